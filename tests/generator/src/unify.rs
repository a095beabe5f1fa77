//! Matches the grammar's patterns of types against types.

use crate::types::Type;

/// The heads that a name such as `Seq` stands for.
pub fn family(name: &str) -> Option<&'static [&'static str]> {
    Some(match name {
        "Array" => &["[2]", "[3]"],
        "Seq" => &["Vec", "VecDeque"],
        "Slice" => &["Vec", "[2]", "[3]", "[]"],
        "Owned" => &["Vec", "[2]", "[3]"],
        "List" => &["Vec", "VecDeque", "[2]", "[3]", "[]"],
        "Map" => &["BTreeMap", "HashMap"],
        "Set" => &["BTreeSet", "HashSet"],
        "Any" => &["Iter", "Back", "Exact"],
        "Inexact" => &["Iter", "Back"],
        "Ends" => &["Back", "Exact"],
        _ => return None,
    })
}

/// The letter of a type variable.
pub fn variable(pattern: &Type) -> Option<char> {
    let mut letters = pattern.head.chars();
    letters.next().filter(|letter| letter.is_ascii_uppercase() && letters.next().is_none())
}

/// A variable's letter says which types it ranges over.
pub fn admits(variable: char, of: &Type) -> bool {
    let is_clone = || of.is_ordinary() && !of.contains(&|part| part.is("&mut"));
    let is_owned = || of.is_ordinary() && !of.borrows();
    let is_ordered = || {
        let is_unordered = |part: &Type| {
            part.is_collection()
                || ["Account", "Parity", "Result", "[]", "f64", "Decimal"]
                    .contains(&part.head.as_str())
        };
        !of.contains(&is_unordered)
    };
    match variable {
        'A' | 'E' => of.is_ordinary(),
        'B' | 'F' => is_clone(),
        'C' | 'D' => is_owned() && of.is_copy(),
        'G' | 'H' => of.is("Point") || of.is("Account"),
        'I' | 'J' => of.is_integer(),
        'K' | 'L' => is_owned() && is_ordered(),
        'M' => is_owned() && !of.is_copy(),
        'N' => of.is_integer() || of.is("Int"),
        'O' => is_clone() && is_ordered(),
        'R' => of.is_ordinary() && of.is_copy(),
        'S' => of.is_signed(),
        'T' | 'V' => is_owned(),
        'U' => of.is_integer() && !of.is_signed(),
        'W' => of.is_integer() || ["bool", "char", "String", "Int"].contains(&of.head.as_str()),
        'Z' => is_owned() && !of.contains(&|part| part.is("Result") || part.is("SystemTime")),
        _ => panic!("`{variable}` is no type variable"),
    }
}

/// What the variables and the families of one rule stand for.
#[derive(Clone, Default)]
pub struct Substitution {
    variables: Vec<(char, Type)>,
    families: Vec<(String, String)>,
}

impl Substitution {
    pub fn variable(&self, letter: char) -> Option<&Type> {
        self.variables.iter().find(|(known, _)| *known == letter).map(|(_, of)| of)
    }

    pub fn head(&self, family: &str) -> Option<&str> {
        self.families.iter().find(|(known, _)| known == family).map(|(_, head)| head.as_str())
    }

    pub fn bind_variable(&mut self, letter: char, of: Type) {
        self.variables.push((letter, of));
    }

    pub fn bind_family(&mut self, family: &str, head: &str) {
        self.families.push((family.to_owned(), head.to_owned()));
    }

    /// Whether the pattern could match. It binds nothing.
    pub fn fits(&mut self, pattern: &Type, of: &Type) -> bool {
        let variables = self.variables.len();
        let families = self.families.len();
        let fits = self.unify(pattern, of);
        self.variables.truncate(variables);
        self.families.truncate(families);
        fits
    }

    /// Binds what makes the pattern equal to the type. After a failure, some may be bound.
    pub fn unify(&mut self, pattern: &Type, of: &Type) -> bool {
        if let Some(letter) = variable(pattern) {
            if let Some(known) = self.variable(letter) {
                return known == of;
            }
            let is_admitted = admits(letter, of);
            if is_admitted {
                self.bind_variable(letter, of.clone());
            }
            return is_admitted;
        }
        match (self.head(&pattern.head), family(&pattern.head)) {
            (Some(head), _) if of.is(head) => {}
            (None, Some(heads)) if heads.contains(&of.head.as_str()) => {
                self.bind_family(&pattern.head, &of.head);
            }
            (None, None) if pattern.head == of.head => {}
            _ => return false,
        }
        let mut pairs = pattern.arguments.iter().zip(&of.arguments);
        pattern.arguments.len() == of.arguments.len()
            && pairs.all(|(pattern, of)| self.unify(pattern, of))
    }

    /// The pattern as a type, if all of it is bound.
    pub fn apply(&self, pattern: &Type) -> Option<Type> {
        if let Some(letter) = variable(pattern) {
            return self.variable(letter).cloned();
        }
        let is_family = family(&pattern.head).is_some();
        let head = if is_family { self.head(&pattern.head)? } else { &pattern.head };
        let arguments = pattern.arguments.iter().map(|argument| self.apply(argument));
        Some(Type::new(head, arguments.collect::<Option<Vec<_>>>()?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_variable_and_a_family_stand_for_one_thing_each() {
        let fits =
            |pattern, of| Substitution::default().fits(&Type::parse(pattern), &Type::parse(of));
        assert!(fits("(Seq<I>, Seq<I>)", "(Vec<u8>, Vec<u8>)"));
        assert!(!fits("(Seq<I>, Seq<I>)", "(Vec<u8>, Vec<i8>)"));
        assert!(!fits("(Seq<I>, Seq<I>)", "(Vec<u8>, VecDeque<u8>)"));
        assert!(!fits("Seq<I>", "Vec<String>"));
    }
}
