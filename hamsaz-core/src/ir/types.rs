//! Types. The typed tree has them as Rust does, and the IR has them [erased](Type::erased).

use super::{Float, Opaque};
use num_bigint::BigInt;
use std::collections::BTreeSet;

/// A type constructor applied to arguments.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Type {
    pub head: Head,
    pub arguments: Vec<Type>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Head {
    Bool,
    Char,
    Integer(Integer),
    Float(Float),
    Text,
    /// `hamsaz::types::VersionVector`.
    Versions,
    Opaque(Opaque),
    Tuple,
    Adt(AdtId),
    Map(Order),
    Set(Order),
    Vec,
    Deque,
    Array(usize),
    Mut,
    /// A closure. Its arguments are the parameters and then the result.
    Closure,
    Iterator,
    /// `&T`. This and the next five are in the typed tree only.
    Ref,
    Boxed,
    Str,
    Slice,
    /// Its argument is the type of its ends, even if it has none.
    Range(RangeKind),
    Phantom,
    /// A generic parameter of the enclosing function or type.
    Parameter(usize),
    /// Not inferred yet. It never leaves lowering.
    Variable(usize),
    /// The type of something that was refused. It matches every type, so one mistake is one error.
    Refused,
}

/// Which of std's ranges a range is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum RangeKind {
    HalfOpen,
    Inclusive,
    From,
    To,
    ToInclusive,
    Full,
}

impl RangeKind {
    /// The name of the type in `core::ops`.
    pub fn name(self) -> &'static str {
        match self {
            Self::HalfOpen => "Range",
            Self::Inclusive => "RangeInclusive",
            Self::From => "RangeFrom",
            Self::To => "RangeTo",
            Self::ToInclusive => "RangeToInclusive",
            Self::Full => "RangeFull",
        }
    }

    pub fn includes_end(self) -> bool {
        matches!(self, Self::Inclusive | Self::ToInclusive)
    }
}

/// In which order a map or set is iterated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Order {
    Sorted,
    Hashed,
    /// That of the items of a heap, in its model. They are told apart without any trait.
    Identity,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Integer {
    Primitive {
        name: &'static str,
        signed: bool,
        bits: u32,
    },
    /// `hamsaz::Int`.
    Int,
    /// A mathematical integer, which only the models of std use.
    Wide,
}

impl Integer {
    pub const USIZE: Self = Self::Primitive { name: "usize", signed: false, bits: 64 };
    pub const U8: Self = Self::Primitive { name: "u8", signed: false, bits: 8 };
    pub const U32: Self = Self::Primitive { name: "u32", signed: false, bits: 32 };
    pub const I32: Self = Self::Primitive { name: "i32", signed: true, bits: 32 };
    pub const I64: Self = Self::Primitive { name: "i64", signed: true, bits: 64 };

    /// The primitive of this name.
    pub fn primitive(name: &str) -> Option<Self> {
        const NAMES: [&str; 12] = [
            "u8", "u16", "u32", "u64", "u128", "usize", "i8", "i16", "i32", "i64", "i128", "isize",
        ];
        let name = NAMES.into_iter().find(|&known| known == name)?;
        let bits = name[1..].parse().unwrap_or(64);
        Some(Self::Primitive { name, signed: name.starts_with('i'), bits })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Primitive { name, .. } => name,
            Self::Int => "Int",
            Self::Wide => "Wide",
        }
    }

    pub fn is_signed(self) -> bool {
        !matches!(self, Self::Primitive { signed: false, .. })
    }

    /// The value of this type that has the same low bits.
    pub fn wrapped(self, value: BigInt) -> BigInt {
        let Some((low, high)) = self.range() else { return value };
        let count = high - &low + 1;
        ((value - &low) % &count + &count) % count + low
    }

    /// The smallest and the largest value.
    pub fn range(self) -> Option<(BigInt, BigInt)> {
        let power = |bits: u32| BigInt::from(1) << bits;
        match self {
            Self::Primitive { signed: false, bits, .. } => Some((BigInt::ZERO, power(bits) - 1)),
            Self::Primitive { bits, .. } => Some((-power(bits - 1), power(bits - 1) - 1)),
            Self::Int => Some((i128::MIN.into(), i128::MAX.into())),
            Self::Wide => None,
        }
    }
}

impl Head {
    pub fn of(self, arguments: impl IntoIterator<Item = Type>) -> Type {
        Type { head: self, arguments: arguments.into_iter().collect() }
    }
}

impl From<Head> for Type {
    fn from(head: Head) -> Self {
        head.of([])
    }
}

impl From<Integer> for Type {
    fn from(integer: Integer) -> Self {
        Head::Integer(integer).into()
    }
}

impl Type {
    pub const UNIT: Self = Self { head: Head::Tuple, arguments: Vec::new() };
    pub const BOOL: Self = Self { head: Head::Bool, arguments: Vec::new() };
    pub const TEXT: Self = Self { head: Head::Text, arguments: Vec::new() };
    pub const REFUSED: Self = Self { head: Head::Refused, arguments: Vec::new() };

    /// This type with its generic parameters replaced.
    pub fn instantiate(&self, generics: &[Type]) -> Type {
        match self.head {
            Head::Parameter(index) => generics.get(index).cloned().unwrap_or(Self::REFUSED),
            _ => self.head.clone().of(self.arguments.iter().map(|a| a.instantiate(generics))),
        }
    }

    /// This type without what the solver need not tell apart.
    ///
    /// Without interior mutability a shared reference cannot be told from a copy of its target, so
    /// `&T` is `T`, `str` is `String` and `[T]` is `Vec<T>`. Only `&mut` is kept.
    pub fn erased(&self) -> Type {
        let head = match &self.head {
            Head::Ref | Head::Boxed => return self.arguments[0].erased(),
            Head::Phantom => return Self::UNIT,
            Head::Str => Head::Text,
            Head::Slice => Head::Vec,
            Head::Range(_) => Head::Adt(AdtId::RANGE),
            head => head.clone(),
        };
        head.of(self.arguments.iter().map(Self::erased))
    }

    /// What it refers to, if it is a reference of either kind.
    pub fn pointee(&self) -> Option<&Type> {
        matches!(self.head, Head::Ref | Head::Mut).then(|| &self.arguments[0])
    }

    /// What is left after following every reference.
    pub fn peeled(&self) -> &Type {
        self.pointee().map_or(self, Self::peeled)
    }

    /// What `*` or a method call looks through to: the target of a reference, or the content of a `Box`.
    pub fn dereferenced(&self) -> Option<&Type> {
        matches!(self.head, Head::Ref | Head::Mut | Head::Boxed).then(|| &self.arguments[0])
    }

    /// What is left after following every reference and every `Box`.
    pub fn unboxed(&self) -> &Type {
        self.dereferenced().map_or(self, Self::unboxed)
    }

    pub fn float(&self) -> Option<Float> {
        if let Head::Float(float) = self.head { Some(float) } else { None }
    }

    pub fn is_hashed(&self) -> bool {
        matches!(self.head, Head::Map(Order::Hashed) | Head::Set(Order::Hashed))
    }

    /// Whether any head within it passes `test`. Fields of structs and enums are not entered.
    pub fn mentions(&self, test: &impl Fn(&Head) -> bool) -> bool {
        test(&self.head) || self.arguments.iter().any(|argument| argument.mentions(test))
    }

    /// The arguments that make this type, with its `count` generic parameters, the same as `other`.
    /// A parameter that it does not use is `()`.
    pub fn matching(&self, other: &Type, count: usize) -> Option<Vec<Type>> {
        let mut arguments = vec![None; count];
        self.bind(other, &mut arguments)?;
        Some(arguments.into_iter().map(|argument| argument.unwrap_or(Self::UNIT)).collect())
    }

    fn bind(&self, other: &Type, arguments: &mut [Option<Type>]) -> Option<()> {
        if let Head::Parameter(index) = self.head {
            return (arguments.get_mut(index)?.get_or_insert_with(|| other.clone()) == other)
                .then_some(());
        }
        (self.head == other.head && self.arguments.len() == other.arguments.len()).then_some(())?;
        self.arguments
            .iter()
            .zip(&other.arguments)
            .try_for_each(|(own, theirs)| own.bind(theirs, arguments))
    }

    /// The generic parameters in it.
    pub fn parameters(&self) -> BTreeSet<usize> {
        match self.head {
            Head::Parameter(index) => BTreeSet::from([index]),
            _ => self.arguments.iter().flat_map(Self::parameters).collect(),
        }
    }

    pub fn integer(&self) -> Option<Integer> {
        if let Head::Integer(integer) = self.head { Some(integer) } else { None }
    }

    pub fn is_sequence(&self) -> bool {
        matches!(self.head, Head::Vec | Head::Deque | Head::Array(_) | Head::Slice)
    }

    /// Whether it is a collection of no fixed size.
    pub fn is_growable(&self) -> bool {
        matches!(self.head, Head::Vec | Head::Deque | Head::Map(_) | Head::Set(_))
    }

    /// The key and element types of a collection. A sequence is keyed by position.
    pub fn entries(&self) -> Option<(Type, Type)> {
        match (&self.head, &self.arguments[..]) {
            (Head::Map(_), [key, value]) => Some((key.clone(), value.clone())),
            (Head::Set(_), [key]) => Some((key.clone(), Self::UNIT)),
            (_, [element]) if self.is_sequence() => Some((Integer::Wide.into(), element.clone())),
            _ => None,
        }
    }

    /// Whether std compares the two part by part, as it does a `Vec` and an array.
    pub fn is_comparable_with(&self, other: &Type) -> bool {
        let is_alike = self.head == other.head
            || (self.is_sequence() && other.is_sequence())
            || (self.integer().is_some() && other.integer().is_some());
        let mut parts = self.arguments.iter().zip(&other.arguments);
        is_alike && parts.all(|(own, theirs)| own.is_comparable_with(theirs))
    }

    /// The type of the items of a collection, an iterator or a range.
    pub fn item(&self) -> Type {
        match self.head {
            Head::Map(_) => Head::Tuple.of(self.arguments.clone()),
            _ => self.arguments.first().cloned().unwrap_or(Self::REFUSED),
        }
    }

    /// This type with each `&mut` in it replaced by its target.
    pub fn without_mut(&self) -> Type {
        let target = self.target();
        target.head.clone().of(target.arguments.iter().map(Self::without_mut))
    }

    /// What is left after following every `&mut`.
    pub fn target(&self) -> &Type {
        if self.head == Head::Mut { self.arguments[0].target() } else { self }
    }
}

/// The position of a struct or an enum in its program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct AdtId(pub usize);

impl AdtId {
    pub const OPTION: Self = Self(0);
    pub const RESULT: Self = Self(1);
    pub const RANGE: Self = Self(2);
}

/// A struct, which has one variant, or an enum.
#[derive(Clone, Debug, Default)]
pub struct Adt {
    pub name: String,
    pub is_enum: bool,
    /// Whether std defines it.
    pub is_std: bool,
    pub generics: usize,
    pub variants: Vec<Variant>,
    /// The variant that a derived `Default` gives.
    pub default_variant: usize,
    pub derives: Vec<String>,
    /// The traits of std that it has through marked impls.
    pub marked_traits: Vec<String>,
    pub invariants: Vec<super::FunctionId>,
    pub impls: MarkedImpls,
}

/// The hand-written impls of std's traits that are marked, and so can be read.
///
/// Each function takes its arguments by value, and the type's own arguments as its generics.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MarkedImpls {
    pub eq: Option<super::FunctionId>,
    pub partial_cmp: Option<super::FunctionId>,
    pub cmp: Option<super::FunctionId>,
    pub default: Option<super::FunctionId>,
}

#[derive(Clone, Debug, Hash)]
pub struct Variant {
    pub name: String,
    pub discriminant: i128,
    /// Positional fields are named by their positions.
    pub fields: Vec<(String, Type)>,
}

impl Adt {
    /// Whether it is the model of `std::cmp::Reverse`.
    pub fn is_reversed(&self) -> bool {
        self.is_std && self.name == "Reversed"
    }

    /// Whether it is the model of an entry of a map, which holds a `&mut`.
    pub fn is_entry(&self) -> bool {
        self.is_std && self.name.ends_with("Entry")
    }

    /// Whether it is the model of a call that is to be scheduled, which holds nothing of that call.
    pub fn is_call(&self) -> bool {
        self.is_std && self.name == "CallOf"
    }

    /// Whether it is one of std's that neither a state nor a call can hold.
    pub fn is_transient(&self) -> bool {
        self.is_std
            && !matches!(self.name.as_str(), "Option" | "Result" | "Reversed" | "BinaryHeap")
    }
}

impl Variant {
    pub fn field_types(&self, generics: &[Type]) -> Vec<Type> {
        self.fields.iter().map(|(_, field)| field.instantiate(generics)).collect()
    }

    pub fn is_positional(&self) -> bool {
        self.fields.first().is_some_and(|(name, _)| name == "0")
    }
}
