//! Reads the rules in `grammar/`. The package's README describes their notation.

use crate::types::Type;
use crate::unify::Substitution;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::LazyLock;

const LEAVES: &str = include_str!("../grammar/leaves.rules");

const BRANCHES: [&str; 13] = [
    include_str!("../grammar/calls.rules"),
    include_str!("../grammar/control.rules"),
    include_str!("../grammar/everyday.rules"),
    include_str!("../grammar/foreign.rules"),
    include_str!("../grammar/iterators.rules"),
    include_str!("../grammar/maps.rules"),
    include_str!("../grammar/options.rules"),
    include_str!("../grammar/references.rules"),
    include_str!("../grammar/scalars.rules"),
    include_str!("../grammar/sequences.rules"),
    include_str!("../grammar/statements.rules"),
    include_str!("../grammar/text.rules"),
    include_str!("../grammar/traits.rules"),
];

/// How many times rarer a `rare` rule is than one of weight 1.
const RARITY: u32 = 5;

/// Every rule.
pub static RULES: LazyLock<Vec<Rule>> = LazyLock::new(|| {
    let leaves = lines(LEAVES).map(|line| Rule::parse(line, true));
    let branches = BRANCHES.into_iter().flat_map(lines).map(|line| Rule::parse(line, false));
    leaves.chain(branches).collect()
});

/// The positions of the rules that can give a type.
pub fn rules_for(of: &Type) -> Rc<[usize]> {
    thread_local! {
        static KNOWN: RefCell<BTreeMap<Type, Rc<[usize]>>> = RefCell::default();
    }
    let fits = |&rule: &usize| Substitution::default().fits(&RULES[rule].result, of);
    let find = || (0..RULES.len()).filter(fits).collect();
    KNOWN.with_borrow_mut(|known| known.entry(of.clone()).or_insert_with(find).clone())
}

fn lines(file: &'static str) -> impl Iterator<Item = &'static str> {
    file.lines().filter(|line| !line.is_empty() && !line.starts_with("//"))
}

/// How much the code around an expression tells rustc about its type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Hint {
    None,
    /// Enough for a literal without a suffix.
    Literal,
    /// Enough for `None` or `collect()`, and for a coercion.
    Expected,
}

/// One way to write a value of some types.
pub struct Rule {
    pub line: &'static str,
    pub weight: u32,
    /// Whether it may be used where the code must stop growing.
    pub is_leaf: bool,
    pub needs: Hint,
    pub result: Type,
    pub pieces: Vec<Piece>,
}

pub enum Piece {
    Text(&'static str),
    Hole(Hole),
    /// The code of the hole with this name, once more.
    Repeat(&'static str),
}

pub struct Hole {
    pub filler: Filler,
    pub name: Option<&'static str>,
    /// Whether the rule's own variables and labels are in scope here.
    pub sees_bindings: bool,
    pub setting: Setting,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Setting {
    Plain,
    /// The value leaves a block or an arm, so it may borrow no temporary.
    Tail,
    /// The rule borrows the value, which is a temporary.
    Temporary,
    Closure,
    /// A closure that may change nothing.
    Pure,
}

/// How a place is used.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Copy,
    Move,
    Share,
    /// Written after the rest of the rule is evaluated.
    Write,
    /// A two-phase borrow, during which the place may still be read.
    Receive,
    Lend,
}

/// What a pattern may do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Binder {
    Name,
    MutableName,
    Irrefutable,
    Refutable,
    /// Matches a place, and so moves nothing.
    Place,
    MutablePlace,
    /// Binds nothing.
    Test,
}

pub enum Filler {
    /// Without a hint of its own, it has that of the rule.
    Value(Option<Hint>, Type),
    Place(Access, Type),
    Pattern(Binder, Type),
    Statements,
    /// Statements, and then a value.
    Body(Type),
    Label(Type),
    Goto(Type),
    /// Writes nothing, and fits only in a function that returns this.
    Returns(Type),
    Type(Type),
    Head(Type),
    Literal(Type),
    OneOf(Vec<&'static str>),
    /// The name of a new helper, given its parameters as a tuple and its result.
    Helper(Type, Type),
    /// An expression that the caller of a `macro_rules!` supplies.
    Fragment(Type),
}

fn hinted(text: &str) -> (Hint, Type) {
    let hint = match text.chars().next() {
        Some('~') => Hint::Expected,
        Some('#') => Hint::Literal,
        _ => Hint::None,
    };
    (hint, Type::parse(text.trim_start_matches(['~', '#'])))
}

impl Rule {
    fn parse(line: &'static str, is_leaf: bool) -> Self {
        let (start, template) =
            line.split_once(" := ").unwrap_or_else(|| panic!("bad rule: {line}"));
        let (weight, result) = match start.split_once(' ') {
            Some(("rare", rest)) => (1, rest),
            Some((number, rest)) if let Ok(number) = number.parse::<u32>() => {
                (number * RARITY, rest)
            }
            _ => (2 * RARITY, start),
        };
        let (needs, result) = hinted(result);
        let chunks: Vec<_> = template.split('`').collect();
        assert!(chunks.len() % 2 == 1, "a hole is left open: {line}");
        let piece = |(position, &chunk): (usize, &&'static str)| {
            if position % 2 == 0 {
                return Piece::Text(chunk);
            }
            if let Some(name) = chunk.strip_prefix('$') {
                return Piece::Repeat(name);
            }
            let is_tail =
                chunks[position - 1].ends_with("=> ") || chunks[position + 1].starts_with(" }");
            Piece::Hole(Hole::parse(chunk, is_tail))
        };
        let pieces = chunks.iter().enumerate().map(piece).collect();
        Self { line, weight, is_leaf, needs, result, pieces }
    }

    /// Whether the variables that it binds last stay in scope after it.
    pub fn declares(&self) -> bool {
        let starts_with =
            |word| matches!(self.pieces[0], Piece::Text(text) if text.starts_with(word));
        self.result.is("Statement") && starts_with("let ")
    }
}

impl Hole {
    fn parse(text: &'static str, is_tail: bool) -> Self {
        let sees_bindings = text.starts_with('+');
        let text = text.strip_prefix('+').unwrap_or(text);
        let (text, name) = text.split_once(" as ").map_or((text, None), |(a, b)| (a, Some(b)));
        let (setting, text) = match text.split_once(' ') {
            Some(("closure", rest)) => (Setting::Closure, rest),
            Some(("pure", rest)) => (Setting::Pure, rest),
            Some(("temporary", rest)) => (Setting::Temporary, rest),
            _ if is_tail => (Setting::Tail, text),
            _ => (Setting::Plain, text),
        };
        Self { filler: Filler::parse(text), name, sees_bindings, setting }
    }
}

impl Filler {
    fn parse(text: &'static str) -> Self {
        let (keyword, rest) = text.split_once(' ').unwrap_or((text, ""));
        let of = || Type::parse(rest);
        match keyword {
            "copy" => Self::Place(Access::Copy, of()),
            "move" => Self::Place(Access::Move, of()),
            "place" => Self::Place(Access::Share, of()),
            "write" => Self::Place(Access::Write, of()),
            "receiver" => Self::Place(Access::Receive, of()),
            "mut" => Self::Place(Access::Lend, of()),
            "name" => Self::Pattern(Binder::Name, of()),
            "var" => Self::Pattern(Binder::MutableName, of()),
            "bind" => Self::Pattern(Binder::Irrefutable, of()),
            "case" => Self::Pattern(Binder::Refutable, of()),
            "case-place" => Self::Pattern(Binder::Place, of()),
            "case-mut" => Self::Pattern(Binder::MutablePlace, of()),
            "test" => Self::Pattern(Binder::Test, of()),
            "block" => Self::Statements,
            "body" => Self::Body(of()),
            "label" => Self::Label(of()),
            "goto" => Self::Goto(of()),
            "returns" => Self::Returns(of()),
            "type" => Self::Type(of()),
            "head" => Self::Head(of()),
            "literal" => Self::Literal(of()),
            "one" => Self::OneOf(rest.split(' ').collect()),
            "fragment" => Self::Fragment(of()),
            "fn" => {
                let (parameters, result) = rest.split_once(" -> ").unwrap_or((rest, "()"));
                Self::Helper(Type::parse(parameters), Type::parse(result))
            }
            _ => match text.strip_prefix('=') {
                Some(of) => Self::Value(None, Type::parse(of)),
                None => {
                    let (hint, of) = hinted(text);
                    Self::Value(Some(hint), of)
                }
            },
        }
    }
}
