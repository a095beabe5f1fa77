//! The typed model of a replicated type's state and methods. Rust's sugar is gone by here.

mod claim;
mod derive;
mod float;
mod intrinsic;
mod opaque;
mod print;
mod types;

pub use claim::{Claim, Form};
pub use derive::{Derive, PRINTED_INSTANT};
pub use float::Float;
pub use intrinsic::{Arithmetic, Foreign, ForeignKind, Intrinsic, TextFunction};
pub use opaque::{Known, Opaque, Usage, without_spaced_brackets};
pub use types::{Adt, AdtId, Head, Integer, MarkedImpls, Order, RangeKind, Type, Variant};

use crate::plan::{Mode, ScanId};
use num_bigint::BigInt;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Mutex;

/// Everything that one object's updates and invariants reach.
#[derive(Debug, Default)]
pub struct Program {
    pub adts: Vec<Adt>,
    pub functions: Vec<Function>,
    /// Every string literal.
    pub texts: BTreeSet<String>,
    /// The source text of each site.
    pub sites: Vec<String>,
    /// The template of each `format!`, with its arguments named by position.
    pub templates: BTreeMap<Site, String>,
    /// The scans that a replica can shorten.
    pub scans: BTreeMap<Site, Scan>,
    /// Whether any closure of the user's changes a variable around it. It may then own that variable.
    pub has_changing_closures: bool,
    /// The models of std that marked code calls, by owner and name.
    pub models_called: BTreeSet<(&'static str, &'static str)>,
    /// The bits of the known types that are named in an `opaque(..)`. Any type of such a name may stand for one.
    pub vouched: u32,
    /// Whether any function reads the clock or draws a value.
    pub has_draws: bool,
    /// Where a replica can go over a hash collection in a fixed order, if it is asked to.
    pub sortable: BTreeSet<Site>,
    /// The updates and invariants in which the analysis has found that hash order would show.
    pub in_fixed_order: Mutex<BTreeSet<FunctionId>>,
    /// The calls and loops that are refused already. The evaluator passes over them, to find the others.
    pub refused: BTreeSet<Site>,
}

/// How a replica can shorten a scan of a collection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Scan {
    /// It can leave out the entries that a call left alone.
    Narrowable(ScanId),
    /// It feeds a sum or a count that can be kept as a running value.
    Totalled,
}

/// A replicated type with its updates, sorted by name.
#[derive(Debug)]
pub struct Object {
    pub name: String,
    pub state: Type,
    pub updates: Vec<Update>,
    /// How its calls are reordered, if they are.
    pub mode: Option<Mode>,
    pub has_promises: bool,
    /// The solver's steps for each question, where that is more than it would get.
    pub rlimit: Option<u32>,
}

#[derive(Debug)]
pub struct Update {
    pub name: String,
    pub parameters: Vec<(String, Type)>,
    pub result: Type,
    /// A hash of its name and of the layout of the two.
    pub signature: u64,
    /// A hash of all the code that it may run.
    pub code: u64,
    pub allow_stale: bool,
    pub is_rare: bool,
    /// Whether it may read the clock or draw a random value.
    pub draws: bool,
    pub escrow: Option<Escrow>,
    pub body: UpdateBody,
}

/// A stock that an update spends from. Both functions take the state and the update's arguments.
#[derive(Debug)]
pub struct Escrow {
    pub spent: FunctionId,
    pub available: FunctionId,
    /// The positions of the arguments that `from` names.
    pub key: Vec<u8>,
    /// Whether it spends once for each line. Both functions then take a line's index last.
    pub has_lines: bool,
    pub site: Site,
}

#[derive(Debug)]
pub enum UpdateBody {
    Analysed(FunctionId),
    /// It is not read. It may change these fields of the state, by position, or else any.
    Coordinated(Option<BTreeSet<usize>>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FunctionId(pub usize);

/// An expression of the user's, for messages. Those inside the models of std have none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Site(pub usize);

/// Why the analysis turns code down. It becomes a compile error.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Refusal {
    pub(crate) site: Option<Site>,
    pub message: String,
}

/// A variable of a function, by position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Local(pub usize);

/// A place to jump to the end of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label(pub usize);

/// A position in a function's table of types, which inference fills in last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TypeSlot(pub usize);

/// A function, a method or a constant. Its parameters are its first locals.
#[derive(Debug, Default)]
pub struct Function {
    pub name: String,
    pub locals: usize,
    pub types: Vec<Type>,
    pub body: Expr,
    /// The types of its parameters and then of its result, if it can reach itself.
    pub recursion: Option<Vec<Type>>,
}

#[derive(Clone, Debug)]
pub enum Expr {
    Integer(BigInt),
    Bool(bool),
    Text(String),
    /// A tuple or a struct.
    Tuple(Vec<Expr>),
    Variant {
        of: TypeSlot,
        index: usize,
        fields: Vec<Expr>,
    },
    Read(Place),
    /// `&mut place`.
    Borrow(Place),
    /// Evaluates the value, then the place.
    Assign(Place, Box<Expr>),
    /// Whether an enum is of this variant.
    Is(Place, usize),
    If(Box<[Expr; 3]>),
    /// Gives the value of the last.
    Block(Vec<Expr>),
    Scope(Label, Box<Expr>),
    /// Leaves a scope with a value: `return`, `break` and `continue`.
    Exit(Label, Box<Expr>),
    /// Runs a body of one parameter on each item.
    For(Box<Expr>, Box<Body>, Option<Site>),
    /// Runs a body until it exits, or else fails when the budget of steps is spent.
    Loop(Box<Body>, Option<Site>),
    Closure(Box<Body>),
    Invoke(Box<Expr>, Vec<Expr>),
    Call {
        function: FunctionId,
        generics: Vec<TypeSlot>,
        arguments: Vec<Expr>,
        site: Option<Site>,
    },
    Intrinsic {
        operation: Intrinsic,
        /// The types of the arguments, and then of the result.
        types: Vec<TypeSlot>,
        arguments: Vec<Expr>,
        site: Option<Site>,
    },
    /// Rejects the call unless the condition holds.
    Guard(Box<Expr>, Option<Site>),
    /// Promises that `holds` stays true, with `this` as what `subject` points to from then on.
    Promise {
        subject: Local,
        this: Local,
        holds: Box<Expr>,
        site: Option<Site>,
    },
    Panic(Option<Site>),
}

/// Code that runs many times within one function.
#[derive(Clone, Debug)]
pub struct Body {
    /// Its own locals, parameters first. They do not live from one run to the next.
    pub locals: Range<usize>,
    pub expr: Expr,
}

#[derive(Clone, Debug)]
pub enum Place {
    Local(Local),
    /// A local that is first given this value.
    Temporary(Local, Box<Expr>),
    Field(Box<Place>, usize),
    /// The fields of an enum's variant, as a tuple.
    Payload(Box<Place>, usize),
    /// The target of a `&mut`.
    Deref(Box<Place>),
    /// An element of a sequence or a map. It panics if there is none.
    Index(Box<Place>, Box<Expr>, Option<Site>),
}

impl Default for Expr {
    fn default() -> Self {
        Self::Tuple(Vec::new())
    }
}

impl Expr {
    pub fn branch(condition: Self, then: Self, otherwise: Self) -> Self {
        Self::If(Box::new([condition, then, otherwise]))
    }

    pub fn and(self, other: Self) -> Self {
        match self {
            Self::Bool(true) => other,
            first => Self::branch(first, other, Self::Bool(false)),
        }
    }

    pub fn or(self, other: Self) -> Self {
        Self::branch(self, Self::Bool(true), other)
    }

    pub fn negated(self) -> Self {
        Self::branch(self, Self::Bool(false), Self::Bool(true))
    }

    pub fn local(local: Local) -> Self {
        Self::Read(Place::Local(local))
    }

    pub fn store(self, local: Local) -> Self {
        Self::Assign(Place::Local(local), Box::new(self))
    }
}

impl Place {
    pub fn field(self, index: usize) -> Self {
        Self::Field(Box::new(self), index)
    }

    pub fn payload(self, variant: usize) -> Self {
        Self::Payload(Box::new(self), variant)
    }

    pub fn target(self) -> Self {
        Self::Deref(Box::new(self))
    }

    /// The place that this one is a part or the target of.
    pub fn base(&self) -> Option<&Place> {
        match self {
            Self::Local(_) | Self::Temporary(..) => None,
            Self::Field(base, _) | Self::Payload(base, _) => Some(base),
            Self::Deref(base) | Self::Index(base, ..) => Some(base),
        }
    }
}

impl Program {
    pub fn adt(&self, id: AdtId) -> &Adt {
        &self.adts[id.0]
    }

    pub fn has_quantifiers(&self) -> bool {
        self.models_called.iter().any(|&(_, name)| name == "forall" || name == "exists")
    }

    /// The types of the values directly inside a value of this type.
    pub fn parts(&self, of: &Type) -> Vec<Type> {
        match of.head {
            Head::Adt(id) => {
                let variants = self.adt(id).variants.iter();
                variants.flat_map(|variant| variant.field_types(&of.arguments)).collect()
            }
            _ => of.arguments.clone(),
        }
    }

    /// Whether a value of this type can hold one whose type passes `test`, or is one.
    pub fn holds(&self, of: &Type, test: &impl Fn(&Type) -> bool) -> bool {
        self.holds_unless_cleared(of, test, &mut Vec::new())
    }

    /// Each struct or enum is entered once, as a few of them can hold very many values.
    fn holds_unless_cleared(
        &self,
        of: &Type,
        test: &impl Fn(&Type) -> bool,
        cleared: &mut Vec<Type>,
    ) -> bool {
        if test(of) {
            return true;
        }
        if !matches!(of.head, Head::Adt(_)) {
            return of.arguments.iter().any(|part| self.holds_unless_cleared(part, test, cleared));
        }
        if cleared.contains(of) {
            return false;
        }
        cleared.push(of.clone());
        self.parts(of).iter().any(|part| self.holds_unless_cleared(part, test, cleared))
    }

    /// Whether a type holds no `&mut`, closure or iterator.
    pub fn is_data(&self, of: &Type) -> bool {
        !self.holds(of, &|part| matches!(part.head, Head::Mut | Head::Closure | Head::Iterator))
    }

    /// Whether two values of a type can be equal, or tie in its order, and still differ.
    pub fn can_tie(&self, of: &Type) -> bool {
        // A marked `Ord` is proved to agree with `==`.
        let has_own_equality = |part: &Type| matches!(part.head, Head::Adt(id) if self.adt(id).marked_traits.iter().any(|it| it == "PartialEq"));
        self.holds(of, &|part| part.has_loose_equality() || has_own_equality(part))
    }

    /// Whether two keys of a map or a set can be equal and still differ.
    pub fn has_loose_keys(&self, of: &Type) -> bool {
        matches!(of.head, Head::Map(order) | Head::Set(order) if order != Order::Identity)
            && self.holds(&of.arguments[0], &Type::has_loose_equality)
    }

    /// Whether a replica can put values of this type in the order of their flattened forms.
    pub fn has_fixed_order(&self, of: &Type) -> bool {
        // Each type that passes needs an impl of the runtime's `Ranked`.
        !self.holds(of, &|part| match part.head {
            Head::Opaque(_) => part
                .known()
                .is_none_or(|it| it.usage != Usage::Stored || self.vouched & it.bit() != 0),
            Head::Range(_) => true,
            Head::Adt(AdtId::OPTION | AdtId::RESULT) => false,
            Head::Adt(id) => {
                let adt = self.adt(id);
                adt.is_std && !adt.is_reversed() && adt.name != "Ordering"
            }
            _ => false,
        })
    }

    pub fn is_heap(&self, of: &Type) -> bool {
        matches!(of.head, Head::Adt(id) if self.adt(id).is_std && self.adt(id).name == "BinaryHeap")
    }

    /// The marked impls of a type. Only a struct or an enum has any.
    pub fn impls(&self, of: &Type) -> MarkedImpls {
        if let Head::Adt(id) = of.head { self.adt(id).impls } else { MarkedImpls::default() }
    }

    /// A type as a user would write it.
    pub fn type_name(&self, of: &Type) -> String {
        let arguments: Vec<_> = of.arguments.iter().map(|a| self.type_name(a)).collect();
        let arguments = arguments.join(", ");
        let name = match &of.head {
            Head::Bool => "bool",
            Head::Char => "char",
            Head::Integer(integer) => integer.name(),
            Head::Text => "String",
            Head::Versions => "VersionVector",
            Head::Float(float) => float.name(),
            Head::Opaque(opaque) => return opaque.to_string(),
            Head::Boxed => "Box",
            Head::Adt(id) if self.adt(*id).is_reversed() => "Reverse",
            // Rust does not write the map of an entry.
            Head::Adt(id) if self.adt(*id).is_entry() => {
                let [key, value] = [0, 1].map(|at| self.type_name(&of.arguments[at]));
                return format!("{}<{key}, {value}>", self.adt(*id).name);
            }
            Head::Adt(id) if self.adt(*id).is_std && self.adt(*id).name == "OutOfRange" => {
                "TryFromIntError"
            }
            Head::Tuple if of.arguments.len() == 1 => return format!("({arguments},)"),
            Head::Range(RangeKind::Full) => return "RangeFull".to_owned(),
            Head::Adt(id) => &self.adt(*id).name,
            Head::Map(Order::Sorted | Order::Identity) => "BTreeMap",
            Head::Map(Order::Hashed) => "HashMap",
            Head::Set(Order::Sorted | Order::Identity) => "BTreeSet",
            Head::Set(Order::Hashed) => "HashSet",
            Head::Vec => "Vec",
            Head::Deque => "VecDeque",
            Head::Tuple => return format!("({arguments})"),
            Head::Array(length) => return format!("[{arguments}; {length}]"),
            Head::Mut => return format!("&mut {arguments}"),
            Head::Ref => return format!("&{arguments}"),
            Head::Slice => return format!("[{arguments}]"),
            Head::Str => "str",
            Head::Range(kind) => kind.name(),
            Head::Phantom => "PhantomData",
            Head::Iterator => return format!("impl Iterator<Item = {arguments}>"),
            Head::Closure => return "a closure".to_owned(),
            Head::Parameter(_) | Head::Variable(_) | Head::Refused => "_",
        };
        if arguments.is_empty() { name.to_owned() } else { format!("{name}<{arguments}>") }
    }
}
