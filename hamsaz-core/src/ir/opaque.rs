//! Types whose parts the analysis does not see, and those among them whose functions it knows.

use super::{Arithmetic, Head, Integer, Type};
use std::fmt;
use std::hash::{Hash, Hasher};

/// A type of std or of a well-known crate. The library has a block of models under its name.
#[derive(Debug, PartialEq, Eq)]
pub struct Known {
    pub name: &'static str,
    /// How people write it. It is found by these, or by their last segment if it is `is_named`.
    pub written: &'static [&'static str],
    /// The feature of hamsaz that it needs, which is named after its crate.
    pub feature: Option<&'static str>,
    pub usage: Usage,
    pub has_default: bool,
}

/// Where a value of a known type may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usage {
    /// Anywhere.
    Stored,
    /// In code, and in what an update returns. It holds any error, and only its message travels.
    AnyError,
    InCode,
}

const fn known(
    name: &'static str,
    written: &'static [&'static str],
    feature: Option<&'static str>,
    usage: Usage,
) -> Known {
    Known { name, written, feature, usage, has_default: false }
}

const fn with_default(
    name: &'static str,
    written: &'static [&'static str],
    feature: Option<&'static str>,
) -> Known {
    Known { has_default: true, ..known(name, written, feature, Usage::Stored) }
}

const CHRONO: Option<&str> = Some("chrono");
const UUID: Option<&str> = Some("uuid");
const DECIMAL: Option<&str> = Some("rust_decimal");

macro_rules! table {
    ($($non_zero:literal $generic:literal)*; $($other:expr,)*) => {
        &[$($other,)* $(known($non_zero, &[$non_zero, $generic], None, Usage::Stored),)*]
    };
}

/// A macro cannot see imports, so `Duration` is both std's and chrono's.
static KNOWN: &[Known] = table![
    "NonZeroU8" "NonZero<u8>" "NonZeroU16" "NonZero<u16>" "NonZeroU32" "NonZero<u32>"
    "NonZeroU64" "NonZero<u64>" "NonZeroU128" "NonZero<u128>" "NonZeroUsize" "NonZero<usize>"
    "NonZeroI8" "NonZero<i8>" "NonZeroI16" "NonZero<i16>" "NonZeroI32" "NonZero<i32>"
    "NonZeroI64" "NonZero<i64>" "NonZeroI128" "NonZero<i128>" "NonZeroIsize" "NonZero<isize>";
    with_default("Duration", &["Duration", "TimeDelta"], None),
    known("SystemTime", &["SystemTime"], None, Usage::Stored),
    known("Instant", &["Instant"], None, Usage::Stored),
    with_default("DateTime", &["DateTime<Utc>"], CHRONO),
    with_default("NaiveDate", &["NaiveDate"], CHRONO),
    with_default("NaiveDateTime", &["NaiveDateTime"], CHRONO),
    with_default("NaiveTime", &["NaiveTime"], CHRONO),
    known("Weekday", &["Weekday"], CHRONO, Usage::Stored),
    with_default("Uuid", &["Uuid"], UUID),
    with_default("Decimal", &["Decimal"], DECIMAL),
    known("Utc", &["Utc"], CHRONO, Usage::InCode),
    known("Days", &["Days"], CHRONO, Usage::InCode),
    known("Months", &["Months"], CHRONO, Usage::InCode),
    known("RoundingStrategy", &["RoundingStrategy"], DECIMAL, Usage::InCode),
    known("AnyError", &["anyhow::Error"], Some("anyhow"), Usage::AnyError),
    known("BoxedError", &["Box<dyn Error>"], None, Usage::AnyError),
    known("ForeignError", &["an error of another crate"], None, Usage::InCode),
    known("Formatter", &["Formatter"], None, Usage::InCode),
    known("Random", &["a generator of random numbers"], None, Usage::InCode),
];

impl Known {
    pub fn named(name: &str) -> Option<&'static Self> {
        KNOWN.iter().find(|it| it.name == name)
    }

    /// The type that is written so, with the last segment of each path and no spaces.
    pub fn written_as(text: &str) -> Option<&'static Self> {
        KNOWN.iter().find(|it| it.written.contains(&text))
    }

    /// Whether this build of hamsaz has the crate that it is of.
    pub fn is_enabled(&self) -> bool {
        let features = [
            ("anyhow", cfg!(feature = "anyhow")),
            ("chrono", cfg!(feature = "chrono")),
            ("rust_decimal", cfg!(feature = "rust_decimal")),
            ("uuid", cfg!(feature = "uuid")),
        ];
        self.feature.is_none_or(|feature| features.contains(&(feature, true)))
    }

    /// A bit that no other known type has.
    pub fn bit(&self) -> u32 {
        1 << KNOWN.iter().position(|it| it == self).unwrap_or_default()
    }

    /// The integer inside it, if it is a `NonZero`.
    pub fn non_zero(&self) -> Option<Integer> {
        Integer::primitive(&self.name.strip_prefix("NonZero")?.to_lowercase())
    }

    /// The type of `self operator right`, where `right` is a known type or else an integer.
    pub fn result_of(
        &'static self,
        operator: Arithmetic,
        right: Option<&Self>,
    ) -> Option<&'static Self> {
        use Arithmetic::{Add, Divide, Multiply, Remainder, Subtract};
        let has_date = matches!(self.name, "DateTime" | "NaiveDate" | "NaiveDateTime");
        let is_calendar = has_date || self.name == "NaiveTime";
        let keeps_type = match (self.name, operator, right.map(|it| it.name)) {
            ("Decimal", Add | Subtract | Multiply | Divide | Remainder, Some("Decimal")) => true,
            ("Duration", Multiply | Divide, None) => true,
            ("Duration" | "SystemTime" | "Instant", Add | Subtract, Some("Duration")) => true,
            (_, Add | Subtract, Some("Duration")) => is_calendar,
            (_, Add | Subtract, Some("Days" | "Months")) => has_date,
            (name, Subtract, _) if (is_calendar || name == "Instant") && right == Some(self) => {
                return Self::named("Duration");
            }
            _ => false,
        };
        keeps_type.then_some(self)
    }
}

impl From<&'static Known> for Type {
    fn from(known: &'static Known) -> Self {
        Head::Opaque(Opaque { known: Some(known), ..Opaque::unknown(known.written[0].to_owned()) })
            .into()
    }
}

/// A type that is only cloned and compared, unless it is known. All spellings of a known type are one type.
#[derive(Clone)]
pub struct Opaque {
    /// The last segment of its name, as fingerprints have it.
    pub written: String,
    pub known: Option<&'static Known>,
    /// For a `Duration` that a body writes, the number of its path. Only that says which crate it is of.
    pub path: Option<usize>,
}

impl Opaque {
    pub fn unknown(written: String) -> Self {
        Self { written, known: None, path: None }
    }

    /// What tells it from other types.
    pub fn name(&self) -> &str {
        self.known.map_or(&self.written, |known| known.written[0])
    }
}

impl PartialEq for Opaque {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name() && self.known.is_some() == other.known.is_some()
    }
}

impl Eq for Opaque {}

impl Hash for Opaque {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.name().hash(hasher);
    }
}

impl fmt::Debug for Opaque {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}{}", if self.known.is_some() { "known " } else { "" }, self.name())
    }
}

/// A name as people write it. Fingerprints have spaces round the angle brackets.
impl fmt::Display for Opaque {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&without_spaced_brackets(&self.written))
    }
}

pub fn without_spaced_brackets(text: &str) -> String {
    text.replace(" <", "<")
        .replace("< ", "<")
        .replace(" >", ">")
        .trim_end()
        .replace("> ,", ">,")
        .replace("> >", ">>")
}

impl Type {
    pub fn known(&self) -> Option<&'static Known> {
        if let Head::Opaque(opaque) = &self.head { opaque.known } else { None }
    }

    pub fn is_known_as(&self, name: &str) -> bool {
        self.known().is_some_and(|known| known.name == name)
    }

    /// The integer inside it, if it is a `NonZero`.
    pub fn non_zero(&self) -> Option<Integer> {
        self.known()?.non_zero()
    }

    pub fn is_any_error(&self) -> bool {
        self.known().is_some_and(|known| known.usage == Usage::AnyError)
    }

    /// Whether two values of it can be equal and still differ, as `1.0` and `1.00` or the two zeros do.
    pub fn has_loose_equality(&self) -> bool {
        matches!(self.head, Head::Float(_)) || self.is_known_as("Decimal")
    }
}
