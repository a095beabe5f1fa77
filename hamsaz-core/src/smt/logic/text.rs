//! Strings, as integers in the same order.

use super::term::{Declaration, Sort, Symbol, Term};
use crate::ir::TextFunction;
use num_bigint::BigInt;
use num_traits::ToPrimitive;
use std::collections::BTreeSet;

/// No collection or string in memory is longer than this.
pub const LENGTH_LIMIT: u64 = 1 << 56;

/// The strings that a witness is made of where it can be.
const PLAIN_WORDS: [&str; 4] = ["ann", "bob", "eve", "joe"];

/// Others, for code that is particular about its strings.
const ODD_WORDS: [&str; 8] = ["", "a", "A", "1", " a", "a@b.co", "ABC", "abcdefgh"];

/// The strings with a number of their own: the program's literals, and words for witnesses. The
/// numbers lie far apart, which leaves room for every other string.
pub struct Texts {
    known: Vec<String>,
}

/// An argument or a result of a function of strings.
#[derive(Clone, PartialEq)]
enum Plain {
    Text(String),
    Number(u64),
    Truth(bool),
}

impl Texts {
    pub fn new(literals: &BTreeSet<String>) -> Self {
        let mut known = literals.clone();
        known.extend(PLAIN_WORDS.into_iter().chain(ODD_WORDS).map(str::to_owned));
        Self { known: known.into_iter().collect() }
    }

    fn number(index: usize) -> Term {
        Term::int(BigInt::from(index) << 64)
    }

    pub fn find(&self, text: &str) -> Option<Term> {
        self.known.binary_search_by(|known| known.as_str().cmp(text)).ok().map(Self::number)
    }

    pub fn literal(&self, text: &str) -> Term {
        self.find(text).expect("lowering lists every literal")
    }

    pub fn text(&self, number: &BigInt) -> Option<&str> {
        let index: BigInt = number >> 64;
        self.known.get(index.to_usize()?).filter(|_| index << 64 == *number).map(String::as_str)
    }

    pub fn range() -> (BigInt, BigInt) {
        (BigInt::ZERO, BigInt::from(1) << 100)
    }

    pub fn is_known(&self, text: Term) -> Term {
        Term::any((0..self.known.len()).map(|index| text.equals(Self::number(index))))
    }

    pub fn is_plain(&self, text: Term) -> Term {
        Term::any(PLAIN_WORDS.map(|word| text.equals(self.literal(word))))
    }

    /// Applies a function. It is exact on constants, and in a search for a witness on all known
    /// strings. Otherwise it is an unknown function.
    pub fn apply(&self, function: TextFunction, arguments: &[Term], is_bounded: bool) -> Term {
        self.cases(function, arguments, &mut Vec::new(), is_bounded)
    }

    fn cases(
        &self,
        function: TextFunction,
        arguments: &[Term],
        fixed: &mut Vec<Plain>,
        is_bounded: bool,
    ) -> Term {
        let unknown = self.symbol(function).of(arguments);
        let Some(&next) = arguments.get(fixed.len()) else {
            return match run(function, fixed) {
                Some(Plain::Text(text)) => self.find(&text).unwrap_or(unknown),
                Some(Plain::Number(number)) => Term::int(number),
                Some(Plain::Truth(truth)) => truth.into(),
                None => unknown,
            };
        };
        let is_text = takes_text(function, fixed.len());
        let plain = |number: &BigInt| match is_text {
            true => self.text(number).map(|text| Plain::Text(text.to_owned())),
            false => number.to_u64().map(Plain::Number),
        };
        let open = arguments.iter().filter(|argument| argument.as_int().is_none()).count();
        let candidates: Vec<Term> = match next.as_int() {
            Some(_) => vec![next],
            None if !is_bounded || open > 2 => Vec::new(),
            None if is_text => (0..self.known.len()).map(Self::number).collect(),
            None if fixed.is_empty() => (0x20..0x7f).map(Term::int).collect(),
            None => (0..8).map(Term::int).collect(),
        };
        candidates.into_iter().fold(unknown, |rest, candidate| {
            let Some(value) = candidate.as_int().as_ref().and_then(plain) else { return rest };
            fixed.push(value);
            let case = self.cases(function, arguments, fixed, is_bounded);
            fixed.pop();
            next.equals(candidate).pick(case, rest)
        })
    }

    fn symbol(&self, function: TextFunction) -> Symbol {
        use TextFunction::*;
        let declare = || {
            let up_to = |high: u64| Declaration::within(Some((BigInt::ZERO, high.into())));
            let declaration = match function {
                Bytes | Characters | Pieces | Words | Lines => up_to(LENGTH_LIMIT),
                CharacterAt => up_to(char::MAX.into()),
                ByteAt => up_to(u8::MAX.into()),
                StartsWith | EndsWith | Contains | IsAlphabetic | IsNumeric | IsWhitespace
                | IsLowercase | IsUppercase => Declaration::of(Sort::Bool),
                Before | After | BeforeLast | AfterLast | WordAt | LineAt | TrimStartMatches
                | TrimEndMatches | PieceAt | Concatenate | FromCharacter | Trim | TrimStart
                | TrimEnd | Lowercase | Uppercase | AsciiLowercase | AsciiUppercase | Replace => {
                    Declaration::within(Some(Self::range()))
                }
            };
            declaration.approximating("the contents of strings")
        };
        let (symbol, is_new) = Symbol::named(format!("{function:?}"), declare);
        if is_new && matches!(function, Bytes | Characters) {
            let text = Term::fresh_variables(1);
            let zero = Term::int(0);
            symbol
                .set_law(symbol.of(&text).equals(zero).equals(text[0].equals(zero)).for_all(&text));
        }
        symbol
    }
}

fn takes_text(function: TextFunction, position: usize) -> bool {
    use TextFunction::*;
    match function {
        CharacterAt | ByteAt | WordAt | LineAt => position == 0,
        PieceAt => position < 2,
        FromCharacter | IsAlphabetic | IsNumeric | IsWhitespace | IsLowercase | IsUppercase => {
            false
        }
        _ => true,
    }
}

fn run(function: TextFunction, arguments: &[Plain]) -> Option<Plain> {
    use Plain::{Number, Text, Truth};
    use TextFunction::*;
    let character = |code: &u64| char::from_u32(u32::try_from(*code).ok()?);
    Some(match (function, arguments) {
        (Bytes, [Text(s)]) => Number(s.len() as u64),
        (Characters, [Text(s)]) => Number(s.chars().count() as u64),
        (CharacterAt, [Text(s), Number(at)]) => {
            Number(s.chars().nth(*at as usize).map_or(0, u64::from))
        }
        (ByteAt, [Text(s), Number(at)]) => {
            Number(s.as_bytes().get(*at as usize).map_or(0, |&byte| byte.into()))
        }
        (Concatenate, [Text(a), Text(b)]) => Text(format!("{a}{b}")),
        (FromCharacter, [Number(c)]) => Text(character(c)?.into()),
        (StartsWith, [Text(s), Text(part)]) => Truth(s.starts_with(part)),
        (EndsWith, [Text(s), Text(part)]) => Truth(s.ends_with(part)),
        (Contains, [Text(s), Text(part)]) => Truth(s.contains(part)),
        (Before, [Text(s), Text(part)]) => Text(s.split_once(part)?.0.into()),
        (After, [Text(s), Text(part)]) => Text(s.split_once(part)?.1.into()),
        (BeforeLast, [Text(s), Text(part)]) => Text(s.rsplit_once(part)?.0.into()),
        (Pieces, [Text(s), Text(part)]) => Number(s.split(part).count() as u64),
        (PieceAt, [Text(s), Text(part), Number(at)]) => {
            Text(s.split(part).nth(*at as usize)?.into())
        }
        (AfterLast, [Text(s), Text(part)]) => Text(s.rsplit_once(part)?.1.into()),
        (Words, [Text(s)]) => Number(s.split_whitespace().count() as u64),
        (WordAt, [Text(s), Number(at)]) => Text(s.split_whitespace().nth(*at as usize)?.into()),
        (Lines, [Text(s)]) => Number(s.lines().count() as u64),
        (LineAt, [Text(s), Number(at)]) => Text(s.lines().nth(*at as usize)?.into()),
        (TrimStartMatches, [Text(s), Text(part)]) => Text(s.trim_start_matches(part).into()),
        (TrimEndMatches, [Text(s), Text(part)]) => Text(s.trim_end_matches(part).into()),
        (Trim, [Text(s)]) => Text(s.trim().into()),
        (TrimStart, [Text(s)]) => Text(s.trim_start().into()),
        (TrimEnd, [Text(s)]) => Text(s.trim_end().into()),
        (Lowercase, [Text(s)]) => Text(s.to_lowercase()),
        (Uppercase, [Text(s)]) => Text(s.to_uppercase()),
        (AsciiLowercase, [Text(s)]) => Text(s.to_ascii_lowercase()),
        (AsciiUppercase, [Text(s)]) => Text(s.to_ascii_uppercase()),
        (Replace, [Text(s), Text(from), Text(to)]) => Text(s.replace(from, to)),
        (IsAlphabetic, [Number(c)]) => Truth(character(c)?.is_alphabetic()),
        (IsNumeric, [Number(c)]) => Truth(character(c)?.is_numeric()),
        (IsWhitespace, [Number(c)]) => Truth(character(c)?.is_whitespace()),
        (IsLowercase, [Number(c)]) => Truth(character(c)?.is_lowercase()),
        (IsUppercase, [Number(c)]) => Truth(character(c)?.is_uppercase()),
        _ => return None,
    })
}
