//! A function's source in normal form: no parentheses, attributes or macros, and an id on each node.
//! Names and types are still as they were written.

use crate::ir::{Arithmetic, Head, RangeKind};
use crate::tree::{Comparison, Literal, Log, Mutability, NodeId, Usage};
use proc_macro2::TokenStream;
use syn::Ident;

pub struct Function {
    pub id: NodeId,
    pub parameters: Vec<Pattern>,
    pub guards: Vec<Condition>,
    pub promises: Vec<Promise>,
    pub body: Expr,
    /// The source of each node, for messages.
    pub origins: Vec<TokenStream>,
}

pub struct Condition {
    pub id: NodeId,
    pub holds: Expr,
}

pub struct Promise {
    pub id: NodeId,
    pub text: String,
    pub olds: Vec<(Pattern, Expr)>,
    /// The bindings of `self` and `result` in the condition.
    pub this: Pattern,
    pub result: Pattern,
    pub condition: Condition,
}

pub struct Expr {
    pub id: NodeId,
    pub kind: Kind,
}

pub struct Path {
    pub qualified: Option<syn::QSelf>,
    pub path: syn::Path,
}

pub enum Kind {
    /// With the type that its suffix gives, if it is a number.
    Literal(Literal, Option<Head>),
    Path(Path),
    Field(Box<Expr>, String),
    Index(Box<Expr>, Box<Expr>),
    Deref(Box<Expr>),
    Borrow(Mutability, Box<Expr>),
    Not(Box<Expr>),
    Negate(Box<Expr>),
    Arithmetic(Arithmetic, Box<Expr>, Box<Expr>),
    Compare(Comparison, Box<Expr>, Box<Expr>),
    And(Box<Expr>, Box<Expr>),
    Or(Box<Expr>, Box<Expr>),
    Assign(Box<Expr>, Box<Expr>),
    CompoundAssign(Arithmetic, Box<Expr>, Box<Expr>),
    Cast(Box<Expr>, Box<syn::Type>),
    Tuple(Vec<Expr>),
    Array(Vec<Expr>),
    ArrayRepeat(Box<Expr>, Box<syn::Expr>),
    Vec(Vec<Expr>),
    VecRepeat(Box<Expr>, Box<Expr>),
    Range(RangeKind, Option<Box<Expr>>, Option<Box<Expr>>),
    Struct {
        path: Path,
        fields: Vec<(String, Expr)>,
        base: Option<Box<Expr>>,
    },
    Call(Box<Expr>, Vec<Expr>),
    MethodCall {
        receiver: Box<Expr>,
        name: Ident,
        turbofish: Vec<syn::Type>,
        arguments: Vec<Expr>,
    },
    Closure(Box<Closure>),
    Format(Format),
    Log(Box<Log<Expr, Format>>),
    /// `anyhow!` with a message.
    Error(Format),
    /// `anyhow!` with a value.
    ErrorOf(Box<Expr>),
    Panic {
        prefix: String,
        message: Option<Format>,
    },
    Block(Box<Block>),
    If(Box<Expr>, Box<Expr>, Option<Box<Expr>>),
    Let(Box<Pattern>, Box<Expr>),
    Match(Box<Expr>, Vec<Arm>),
    For {
        label: Option<Ident>,
        pattern: Box<Pattern>,
        items: Box<Expr>,
        body: Box<Expr>,
    },
    While {
        label: Option<Ident>,
        condition: Option<Box<Expr>>,
        body: Box<Expr>,
    },
    Return(Option<Box<Expr>>),
    Break(Option<Ident>, Option<Box<Expr>>),
    Continue(Option<Ident>),
    Try(Box<Expr>),
    /// Something outside the language, which has its error already.
    Refused,
}

pub struct Closure {
    pub is_move: bool,
    pub parameters: Vec<Pattern>,
    pub result: Option<syn::Type>,
    pub body: Expr,
}

pub struct Format {
    /// It names its arguments by position.
    pub template: String,
    pub arguments: Vec<FormatArgument>,
}

pub struct FormatArgument {
    pub value: Expr,
    pub usage: Usage,
    /// Whether the template itself names it, as in `{total}`.
    pub is_captured: bool,
}

#[derive(Default)]
pub struct Block {
    pub label: Option<Ident>,
    /// Items count from the start of their block, wherever they stand in it.
    pub imports: Vec<syn::ItemUse>,
    pub constants: Vec<Constant>,
    pub statements: Vec<Statement>,
    pub tail: Option<Expr>,
}

pub struct Constant {
    pub id: NodeId,
    pub name: Ident,
    pub of: syn::Type,
    pub value: Expr,
    /// The same value, for where it is the length of an array.
    pub written: syn::Expr,
}

#[expect(clippy::large_enum_variant, reason = "the larger kind is as common as the smaller")]
pub enum Statement {
    Let { pattern: Pattern, value: Option<Expr>, otherwise: Option<Expr> },
    Expr(Expr),
}

pub struct Arm {
    pub pattern: Pattern,
    pub guard: Option<Expr>,
    pub body: Expr,
}

pub struct Pattern {
    pub id: NodeId,
    pub kind: PatternKind,
}

pub enum PatternKind {
    Wild,
    /// A variable, unless the name turns out to be that of a constant or a variant.
    Name {
        name: Ident,
        by_ref: Option<Mutability>,
        is_mutable: bool,
        inner: Option<Box<Pattern>>,
    },
    Path(Path),
    Literal(Box<Expr>),
    Range {
        start: Option<Box<Expr>>,
        end: Option<Box<Expr>>,
        includes_end: bool,
    },
    Reference(Mutability, Box<Pattern>),
    Tuple(Elements),
    TupleStruct(Path, Elements),
    Struct(Path, Vec<(String, Pattern)>),
    Slice(Elements),
    Or(Vec<Pattern>),
    Typed(Box<Pattern>, Box<syn::Type>),
}

/// Patterns in a row, of which one may stand for the rest: `..`, or `name @ ..`.
#[derive(Default)]
pub struct Elements {
    pub before: Vec<Pattern>,
    pub rest: Option<Box<Pattern>>,
    pub after: Vec<Pattern>,
}

impl Elements {
    pub fn all(&self) -> impl Iterator<Item = &Pattern> {
        self.before.iter().chain(self.rest.as_deref()).chain(&self.after)
    }

    /// Each but the rest, with its position among `count` fields, if they can be so many.
    pub fn positioned(&self, count: usize) -> Option<Vec<(usize, &Pattern)>> {
        let skipped = count.checked_sub(self.before.len() + self.after.len())?;
        let after = (self.before.len() + skipped..).zip(&self.after);
        let positioned = self.before.iter().enumerate().chain(after).collect();
        (skipped == 0 || self.rest.is_some()).then_some(positioned)
    }
}

impl Expr {
    /// Whether it is a closure, perhaps behind a borrow.
    pub fn is_closure(&self) -> bool {
        match &self.kind {
            Kind::Borrow(_, inner) => inner.is_closure(),
            kind => matches!(kind, Kind::Closure(_)),
        }
    }

    /// The expressions directly inside it, unless it declares names or is a jump's target.
    pub fn plain_operands(&self) -> Vec<&Expr> {
        match &self.kind {
            Kind::Field(only, _)
            | Kind::Deref(only)
            | Kind::Borrow(_, only)
            | Kind::Not(only)
            | Kind::Negate(only)
            | Kind::Cast(only, _)
            | Kind::ArrayRepeat(only, _)
            | Kind::ErrorOf(only)
            | Kind::Try(only) => vec![only],
            Kind::Log(log) => log.values.iter().collect(),
            Kind::Index(first, second)
            | Kind::Arithmetic(_, first, second)
            | Kind::Compare(_, first, second)
            | Kind::And(first, second)
            | Kind::Or(first, second)
            | Kind::Assign(first, second)
            | Kind::CompoundAssign(_, first, second)
            | Kind::VecRepeat(first, second) => vec![first, second],
            Kind::Tuple(all) | Kind::Array(all) | Kind::Vec(all) => all.iter().collect(),
            Kind::Range(_, start, end) => {
                start.as_deref().into_iter().chain(end.as_deref()).collect()
            }
            Kind::Struct { fields, base, .. } => {
                fields.iter().map(|(_, field)| field).chain(base.as_deref()).collect()
            }
            Kind::Call(first, arguments) | Kind::MethodCall { receiver: first, arguments, .. } => {
                [&**first].into_iter().chain(arguments).collect()
            }
            Kind::Format(format) => format.arguments.iter().map(|it| &it.value).collect(),
            Kind::Return(value) | Kind::Break(_, value) => value.as_deref().into_iter().collect(),
            Kind::Literal(..)
            | Kind::Path(_)
            | Kind::Closure(_)
            | Kind::Panic { .. }
            | Kind::Error(_)
            | Kind::Block(_)
            | Kind::If(..)
            | Kind::Let(..)
            | Kind::Match(..)
            | Kind::For { .. }
            | Kind::While { .. }
            | Kind::Continue(_)
            | Kind::Refused => Vec::new(),
        }
    }
}
