//! The typed tree: what a function means, with nothing left to look up or infer.
//!
//! Both the solver's input and the Rust that replicas run are made from this tree alone. Every
//! borrow, dereference and coercion is a node, every local has a number, every call names its
//! callee, and operands are evaluated in the order in which they stand, unless a node says otherwise.

mod path;
mod pattern;
mod print;
mod visit;

pub use path::Path;
pub use pattern::{BindingMode, Overlap, Pattern, PatternKind};
pub use print::Names;

use crate::ir::{Arithmetic, Derive, Head, RangeKind, Type};
use num_bigint::BigInt;
use proc_macro2::TokenStream;

/// A function or a constant that the user marked, or a model of one of std's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct DefId(pub usize);

/// An expression or a pattern of one function's source. Each pass keeps its results by it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(pub usize);

/// A variable of one function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct LocalId(pub usize);

/// What a jump leaves: a function, a condition, a closure, a loop or a labelled block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Target(pub NodeId);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mutability {
    Shared,
    Mutable,
}

pub struct Function {
    pub locals: Vec<Local>,
    /// The values of the constants that it declares.
    pub constants: Vec<Expr>,
    pub parameters: Vec<Pattern>,
    pub guards: Vec<Condition>,
    pub promises: Vec<Promise>,
    pub target: Target,
    pub body: Expr,
    /// The traits that it uses of types with a generic parameter or a marked impl, to be checked for each instance.
    pub requirements: Vec<Requirement>,
    /// The source of each node, for messages.
    pub origins: Vec<TokenStream>,
}

/// A use of a trait of std on a type.
#[derive(Clone)]
pub struct Requirement {
    pub of: Type,
    /// With none, the type's maps and sets compare their keys.
    pub derive: Option<Derive>,
    pub node: NodeId,
}

#[derive(Clone)]
pub struct Local {
    /// For the printer. The number alone tells variables apart.
    pub name: String,
    pub of: Type,
    pub is_mutable: bool,
}

/// A test that only looks, and that a `return` inside it ends.
pub struct Condition {
    pub target: Target,
    pub holds: Expr,
}

/// What a call promises of later states.
pub struct Promise {
    pub node: NodeId,
    pub text: String,
    /// Each `old(..)`, which is evaluated before the body.
    pub olds: Vec<(LocalId, Expr)>,
    /// A shared borrow of the later state, which the condition has as `self`.
    pub this: LocalId,
    /// What the body returned.
    pub result: LocalId,
    pub condition: Condition,
}

#[derive(Clone)]
pub struct Expr {
    pub kind: Kind,
    pub of: Type,
    /// The source that it was made from. Several expressions can share one.
    pub node: NodeId,
}

#[derive(Clone)]
pub enum Kind {
    Literal(Literal),
    /// One of the function's own constants, by position.
    Constant(usize),

    // Places. As an operand, a place is moved or copied. As a place, a value gets a temporary.
    Local(LocalId),
    /// The content of a `Box` counts as its only field.
    Field(Box<Expr>, usize),
    /// The target of a `&` or a `&mut`.
    Deref(Box<Expr>),
    /// A `String` as a `str`, or an array or a `Vec` as a slice.
    Unsize(Box<Expr>),
    /// An element of a sequence by position, or a value of a map by a borrowed key.
    Index(Box<Expr>, Box<Expr>),
    /// `items[range]`.
    Subslice(Box<Expr>, Box<Expr>),

    Borrow(Mutability, Box<Expr>),
    /// A range, or a `&mut` to an iterator, used as an iterator.
    AsIterator(Box<Expr>),
    /// A reference to a closure, used as a closure.
    AsClosure(Box<Expr>),

    Tuple(Vec<Expr>),
    /// An array or a `Vec` of these elements.
    Sequence(Vec<Expr>),
    /// An array of copies of a value, or a `Vec` of so many clones of it.
    Repeat(Box<Expr>, Option<Box<Expr>>),
    Range(RangeKind, Option<Box<Expr>>, Option<Box<Expr>>),
    /// A struct or a variant. Fields are given by position, and the others come from `base`.
    Construct {
        variant: usize,
        fields: Vec<(usize, Expr)>,
        base: Option<Box<Expr>>,
    },

    // Operators of std's own types. Those of a marked type are calls.
    Not(Box<Expr>),
    Negate(Box<Expr>),
    Arithmetic(Arithmetic, Box<Expr>, Box<Expr>),
    /// Scalars are compared by value. All other operands are shared borrows.
    Compare(Comparison, Box<Expr>, Box<Expr>),
    And(Box<Expr>, Box<Expr>),
    Or(Box<Expr>, Box<Expr>),
    /// `as`. To an error of any type, it is `anyhow!(value)` or the coercion of a `Box`.
    Cast(Box<Expr>),
    /// Evaluates the value, and then the place.
    Assign {
        place: Box<Expr>,
        value: Box<Expr>,
    },

    Call(Box<Callee>, Vec<Expr>),
    /// `Type::calls().update(..)`. It encodes the arguments, and does not run the update.
    CallValue(DefId, Vec<Expr>),
    /// A call of a closure.
    Invoke(Box<Expr>, Vec<Expr>),
    Closure(Box<Closure>),
    /// `From::from`, on the error that a `?` returns.
    Convert(Box<Expr>),
    /// The same with a `From` that is not marked. The call is rejected, so nothing reads the result.
    ConvertUnseen(Box<Expr>),
    Format(Format),
    Log(Box<Log<Expr, Format>>),
    /// An error of anyhow with this message.
    Error(Format),
    Panic {
        prefix: String,
        message: Option<Format>,
    },

    Block(Vec<Statement>, Option<Box<Expr>>),
    Labelled(Target, Box<Expr>),
    /// Binds a value for `body`. Unlike with `let`, its temporaries live until `body` ends.
    With {
        local: LocalId,
        value: Box<Expr>,
        body: Box<Expr>,
    },
    If(Box<Expr>, Box<Expr>, Option<Box<Expr>>),
    /// `let pattern = place`, in a condition.
    Matches(Box<Pattern>, Box<Expr>),
    Match(Box<Expr>, Vec<Arm>),
    For {
        target: Target,
        pattern: Box<Pattern>,
        items: Box<Expr>,
        body: Box<Expr>,
    },
    /// `while`, or `loop` if it has no condition.
    While {
        target: Target,
        condition: Option<Box<Expr>>,
        body: Box<Expr>,
    },
    /// `return` or `break`.
    Exit(Target, Option<Box<Expr>>),
    Continue(Target),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    /// It is within the range of its type.
    Integer(BigInt),
    /// Decimal digits, or `inf`, with their sign.
    Float(String),
    Bool(bool),
    Char(char),
    Text(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Clone)]
pub struct Callee {
    pub function: DefId,
    /// A type for each generic parameter of its signature.
    pub generics: Vec<Type>,
    /// How this item can name it, if it is a free function or a free constant.
    pub path: Option<syn::Path>,
}

#[derive(Clone)]
pub struct Closure {
    pub target: Target,
    pub is_move: bool,
    pub parameters: Vec<ClosureParameter>,
    pub body: Expr,
}

#[derive(Clone)]
pub struct ClosureParameter {
    pub pattern: Pattern,
    /// Whether each call may pass references of another lifetime, as when the type is written.
    pub is_higher_ranked: bool,
}

/// A macro that prints or logs. Every replica evaluates its arguments, and one runs the macro.
#[derive(Clone)]
pub struct Log<E, F> {
    pub path: syn::Path,
    /// What stands before the message, with a placeholder for each of `values`.
    pub fields: TokenStream,
    /// Shared borrows, in the tree.
    pub values: Vec<E>,
    pub message: Option<F>,
}

/// Formatted text.
#[derive(Clone)]
pub struct Format {
    /// It names its arguments by position.
    pub template: String,
    pub arguments: Vec<FormatArgument>,
}

#[derive(Clone)]
pub struct FormatArgument {
    /// A shared borrow.
    pub value: Expr,
    pub usage: Usage,
}

/// What a template does with one argument.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub is_displayed: bool,
    /// Whether that is also or only by a trait such as `LowerHex`.
    pub is_number: bool,
    pub is_debugged: bool,
    /// As a width or a precision.
    pub is_count: bool,
}

#[derive(Clone)]
#[expect(clippy::large_enum_variant, reason = "the larger kind is as common as the smaller")]
pub enum Statement {
    Let { pattern: Pattern, value: Option<Expr>, otherwise: Option<Expr> },
    Expr(Expr),
}

#[derive(Clone)]
pub struct Arm {
    /// The guard is tried on each that matches, in order. Under a guard, a `|` within one of them
    /// has no two sides that can match the same value.
    pub alternatives: Vec<Pattern>,
    pub guard: Option<Expr>,
    pub body: Expr,
}

impl Mutability {
    /// The type of such a reference.
    pub fn to(self, target: Type) -> Type {
        match self {
            Self::Shared => Head::Ref.of([target]),
            Self::Mutable => Head::Mut.of([target]),
        }
    }

    /// Which kind of reference a type is, if it is one.
    pub fn of(reference: &Type) -> Option<Self> {
        match reference.head {
            Head::Ref => Some(Self::Shared),
            Head::Mut => Some(Self::Mutable),
            _ => None,
        }
    }
}

impl Comparison {
    const ALL: [Self; 6] = [
        Self::Equal,
        Self::NotEqual,
        Self::Less,
        Self::LessOrEqual,
        Self::Greater,
        Self::GreaterOrEqual,
    ];

    pub fn is_equality(self) -> bool {
        matches!(self, Self::Equal | Self::NotEqual)
    }

    pub fn symbol(self) -> &'static str {
        match self {
            Self::Equal => "==",
            Self::NotEqual => "!=",
            Self::Less => "<",
            Self::LessOrEqual => "<=",
            Self::Greater => ">",
            Self::GreaterOrEqual => ">=",
        }
    }

    /// Its method in `PartialEq` or `PartialOrd`.
    pub fn method(self) -> &'static str {
        match self {
            Self::Equal => "eq",
            Self::NotEqual => "ne",
            Self::Less => "lt",
            Self::LessOrEqual => "le",
            Self::Greater => "gt",
            Self::GreaterOrEqual => "ge",
        }
    }

    pub fn of_method(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|comparison| comparison.method() == name)
    }
}

impl Expr {
    /// An expression from the same source, with this one as its operand.
    pub fn wrapped(self, of: Type, kind: impl FnOnce(Box<Self>) -> Kind) -> Self {
        let node = self.node;
        Self { kind: kind(Box::new(self)), of, node }
    }

    pub fn borrowed(self, mutability: Mutability) -> Self {
        let of = mutability.to(self.of.clone());
        self.wrapped(of, |place| Kind::Borrow(mutability, place))
    }

    /// The target of this reference. Anything else is left as it is.
    pub fn dereferenced(self) -> Self {
        match self.of.pointee().cloned() {
            Some(target) => self.wrapped(target, Kind::Deref),
            None => self,
        }
    }

    /// What is left after following every reference.
    pub fn peeled(self) -> Self {
        if self.of.pointee().is_some() { self.dereferenced().peeled() } else { self }
    }

    /// The place that this one is a part or the target of.
    pub fn base(&self) -> Option<&Expr> {
        match &self.kind {
            Kind::Field(base, _) | Kind::Deref(base) | Kind::Unsize(base) => Some(base),
            Kind::Index(base, _) | Kind::Subslice(base, _) => Some(base),
            _ => None,
        }
    }

    /// This place and those that it lies in, outermost last.
    pub fn bases(&self) -> impl Iterator<Item = &Expr> {
        std::iter::successors(Some(self), |place| place.base())
    }

    /// The variable that this place starts from.
    pub fn root(&self) -> Option<LocalId> {
        match self.bases().last()?.kind {
            Kind::Local(local) => Some(local),
            _ => None,
        }
    }

    /// Whether it is a place that can be found again without running any code.
    pub fn is_plain_place(&self) -> bool {
        match &self.kind {
            Kind::Local(_) => true,
            Kind::Field(base, _) | Kind::Deref(base) => base.is_plain_place(),
            _ => false,
        }
    }
}
