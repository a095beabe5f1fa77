//! The functions of strings that a computed key can use.

use super::evaluate::Datum;
use serde::{Deserialize, Serialize};

macro_rules! operations {
    ($($name:ident($operands:literal) $spelling:literal,)*) => {
        /// A function of strings. Each has the name and the meaning of one that the analysis knows.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        pub enum TextOperation {
            $(#[doc = $spelling] $name,)*
        }

        impl TextOperation {
            /// The operation of this name.
            pub fn named(name: &str) -> Option<Self> {
                match name {
                    $(stringify!($name) => Some(Self::$name),)*
                    _ => None,
                }
            }

            /// A letter for each operand and then for the result: `t` for text, `n` for a number.
            pub fn kinds(self) -> &'static str {
                match self {
                    $(Self::$name => $operands,)*
                }
            }

            /// How a plan writes it, as a method of its first operand.
            pub fn spelling(self) -> &'static str {
                match self {
                    $(Self::$name => $spelling,)*
                }
            }
        }
    };
}

operations! {
    Trim("tt") "trim",
    TrimStart("tt") "trim_start",
    TrimEnd("tt") "trim_end",
    Lowercase("tt") "to_lowercase",
    Uppercase("tt") "to_uppercase",
    AsciiLowercase("tt") "to_ascii_lowercase",
    AsciiUppercase("tt") "to_ascii_uppercase",
    TrimStartMatches("ttt") "trim_start_matches",
    TrimEndMatches("ttt") "trim_end_matches",
    Concatenate("ttt") "concat",
    Before("ttt") "before",
    After("ttt") "after",
    BeforeLast("ttt") "before_last",
    AfterLast("ttt") "after_last",
    Replace("tttt") "replace",
    PieceAt("ttnt") "piece",
    WordAt("tnt") "word",
    FromCharacter("nt") "to_string",
    Bytes("tn") "len",
    Characters("tn") "char_count",
    CharacterAt("tnn") "char_at",
    ByteAt("tnn") "byte_at",
    Pieces("ttn") "piece_count",
    StartsWith("ttn") "starts_with",
    EndsWith("ttn") "ends_with",
    Contains("ttn") "contains",
}

/// The longest string that `replace` may make. Each use can square a length.
const REPLACED_BYTES_LIMIT: usize = 1 << 20;

impl TextOperation {
    pub(super) fn operands(self) -> usize {
        self.kinds().len() - 1
    }

    /// `None` where the function has no value, as for the text before a match that is not there.
    pub(super) fn run(self, operands: &[Datum<'_>]) -> Option<Datum<'static>> {
        let text = |at: usize| operands.get(at)?.text();
        let index = |at: usize| usize::try_from(operands.get(at)?.number()?).ok();
        let count = |count: usize| Datum::Number(count as i128);
        let owned = |text: &str| Datum::Text(text.to_owned());
        Some(match self {
            Self::Trim => owned(text(0)?.trim()),
            Self::TrimStart => owned(text(0)?.trim_start()),
            Self::TrimEnd => owned(text(0)?.trim_end()),
            Self::Lowercase => Datum::Text(text(0)?.to_lowercase()),
            Self::Uppercase => Datum::Text(text(0)?.to_uppercase()),
            Self::AsciiLowercase => Datum::Text(text(0)?.to_ascii_lowercase()),
            Self::AsciiUppercase => Datum::Text(text(0)?.to_ascii_uppercase()),
            Self::TrimStartMatches => owned(text(0)?.trim_start_matches(text(1)?)),
            Self::TrimEndMatches => owned(text(0)?.trim_end_matches(text(1)?)),
            Self::Concatenate => Datum::Text([text(0)?, text(1)?].concat()),
            Self::Before => owned(text(0)?.split_once(text(1)?)?.0),
            Self::After => owned(text(0)?.split_once(text(1)?)?.1),
            Self::BeforeLast => owned(text(0)?.rsplit_once(text(1)?)?.0),
            Self::AfterLast => owned(text(0)?.rsplit_once(text(1)?)?.1),
            Self::Replace
                if text(0)?.len().saturating_mul(text(2)?.len()) > REPLACED_BYTES_LIMIT =>
            {
                return None;
            }
            Self::Replace => Datum::Text(text(0)?.replace(text(1)?, text(2)?)),
            Self::PieceAt => owned(text(0)?.split(text(1)?).nth(index(2)?)?),
            Self::WordAt => owned(text(0)?.split_whitespace().nth(index(1)?)?),
            Self::FromCharacter => Datum::Text(char::from_u32(index(0)?.try_into().ok()?)?.into()),
            Self::Bytes => count(text(0)?.len()),
            Self::Characters => count(text(0)?.chars().count()),
            Self::CharacterAt => count(text(0)?.chars().nth(index(1)?)? as usize),
            Self::ByteAt => count((*text(0)?.as_bytes().get(index(1)?)?).into()),
            Self::Pieces => count(text(0)?.split(text(1)?).count()),
            Self::StartsWith => text(0)?.starts_with(text(1)?).into(),
            Self::EndsWith => text(0)?.ends_with(text(1)?).into(),
            Self::Contains => text(0)?.contains(text(1)?).into(),
        })
    }
}
