//! Rust's types, and the patterns of types that the grammar writes.

use std::fmt;

pub const SIGNED: [&str; 6] = ["i8", "i16", "i32", "i64", "i128", "isize"];
pub const UNSIGNED: [&str; 6] = ["u8", "u16", "u32", "u64", "u128", "usize"];

/// The type parameter of a generated generic helper.
pub const PARAMETER: &str = "Item";

/// Iterators: any, double-ended, and double-ended with a known length.
const ITERATORS: [&str; 3] = ["Iter", "Back", "Exact"];

/// Kinds of code that the grammar defines as it does types.
const CATEGORIES: [&str; 8] =
    ["Statement", "Effect", "Jump", "Loop", "Index", "Span", "Small", "Format"];

/// A head with its arguments. The heads without a name are `&`, `&mut`, `()` for every tuple, `[]`
/// for slices and `[3]` for arrays.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Type {
    pub head: String,
    pub arguments: Vec<Type>,
}

impl Type {
    pub fn new(head: &str, arguments: impl IntoIterator<Item = Type>) -> Self {
        Self { head: head.to_owned(), arguments: arguments.into_iter().collect() }
    }

    pub fn named(head: &str) -> Self {
        Self::new(head, [])
    }

    /// # Panics
    /// If the text is no type. All such text is the generator's own.
    pub fn parse(text: &str) -> Self {
        let mut rest = text;
        let parsed = parse(&mut rest);
        assert!(rest.trim().is_empty() && !parsed.head.is_empty(), "`{text}` is no type");
        parsed
    }

    pub fn is(&self, head: &str) -> bool {
        self.head == head
    }

    pub fn is_signed(&self) -> bool {
        SIGNED.contains(&self.head.as_str())
    }

    pub fn is_integer(&self) -> bool {
        self.is_signed() || UNSIGNED.contains(&self.head.as_str())
    }

    pub fn is_reference(&self) -> bool {
        self.is("&") || self.is("&mut")
    }

    pub fn is_iterator(&self) -> bool {
        ITERATORS.contains(&self.head.as_str())
    }

    pub fn array_length(&self) -> Option<usize> {
        self.head.strip_prefix('[')?.strip_suffix(']')?.parse().ok()
    }

    /// Whether this type or any of its arguments passes a test.
    pub fn contains(&self, test: &impl Fn(&Type) -> bool) -> bool {
        test(self) || self.arguments.iter().any(|argument| argument.contains(test))
    }

    pub fn size(&self) -> usize {
        1 + self.arguments.iter().map(Type::size).sum::<usize>()
    }

    /// Whether a value of it may keep a place borrowed.
    pub fn borrows(&self) -> bool {
        self.contains(&|part| part.is_reference() || part.is_iterator() || part.is("Fn"))
    }

    /// Whether it is sized, and can be written down and passed around freely.
    pub fn is_ordinary(&self) -> bool {
        let is_special = |part: &Type| {
            part.is_iterator()
                || ["Fn", "State", "Token", "Ordering", "Reverse"].contains(&part.head.as_str())
                || CATEGORIES.contains(&part.head.as_str())
        };
        !self.is("str") && !self.is("[]") && !self.contains(&is_special)
    }

    pub fn is_copy(&self) -> bool {
        let owns = ["&mut", "String", "Account", "State", "Token", "Fn", "str", "[]", PARAMETER];
        let is_moved = self.is_collection() || self.is_iterator() || owns.contains(&&*self.head);
        self.is("&") || (!is_moved && self.arguments.iter().all(Type::is_copy))
    }

    pub fn is_collection(&self) -> bool {
        ["Vec", "VecDeque", "BTreeMap", "HashMap", "BTreeSet", "HashSet"].contains(&&*self.head)
    }
}

fn eat(rest: &mut &str, token: &str) -> bool {
    let after = rest.trim_start().strip_prefix(token);
    *rest = after.unwrap_or(rest);
    after.is_some()
}

fn word<'t>(rest: &mut &'t str) -> &'t str {
    let text = rest.trim_start();
    let end = text.find(|letter: char| !letter.is_alphanumeric()).unwrap_or(text.len());
    *rest = &text[end..];
    &text[..end]
}

fn list(rest: &mut &str, close: &str) -> Vec<Type> {
    let mut types = Vec::new();
    while !eat(rest, close) {
        let next = parse(rest);
        assert!(!next.head.is_empty(), "a type is missing before `{rest}`");
        types.push(next);
        eat(rest, ",");
    }
    types
}

fn parse(rest: &mut &str) -> Type {
    if eat(rest, "&") {
        let head = if eat(rest, "mut ") { "&mut" } else { "&" };
        return Type::new(head, [parse(rest)]);
    }
    if eat(rest, "(") {
        return Type::new("()", list(rest, ")"));
    }
    if eat(rest, "[") {
        let element = parse(rest);
        eat(rest, ";");
        let head = format!("[{}]", word(rest));
        eat(rest, "]");
        return Type::new(&head, [element]);
    }
    let head = word(rest);
    Type::new(head, if eat(rest, "<") { list(rest, ">") } else { Vec::new() })
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let arguments: Vec<_> = self.arguments.iter().map(Type::to_string).collect();
        let all = arguments.join(", ");
        if let Some(length) = self.array_length() {
            return write!(f, "[{all}; {length}]");
        }
        match self.head.as_str() {
            "&" => write!(f, "&{all}"),
            "&mut" => write!(f, "&mut {all}"),
            "()" if arguments.len() == 1 => write!(f, "({all},)"),
            "()" => write!(f, "({all})"),
            "[]" => write!(f, "[{all}]"),
            "Fn" => write!(f, "impl Fn({}) -> {}", arguments[0], arguments[1]),
            "Iter" => write!(f, "impl Iterator<Item = {all}>"),
            head if arguments.is_empty() => write!(f, "{head}"),
            head => write!(f, "{head}<{all}>"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_type_prints_as_it_was_written() {
        for text in ["&&mut [u8]", "[(u8,); 2]", "BTreeMap<u8, Vec<(&str, ())>>"] {
            assert_eq!(Type::parse(text).to_string(), text);
        }
    }
}
