//! Terms over integers and booleans, shared so that equal terms are one id.
//!
//! Strings and opaque values are integers too: any finite set of them embeds in the integers with
//! its order kept. Each thread has its own arena, which ends with the thread.

use super::abort::Abort;
use super::budget::WORK_LIMIT;
use super::index::{TermIndex, mix};
use num_bigint::BigInt;
use num_traits::ToPrimitive;
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::cell::RefCell;
use std::hash::BuildHasher;
use std::rc::Rc;

/// How deep a term may be. Terms are walked by recursion, which must fit the stack.
const DEPTH_LIMIT: u32 = 50_000;

/// Asking for a term takes about as long as this many looks at one.
const STEPS_PER_TERM: u64 = 4;

/// What a new term costs beyond that. It makes the budget bound memory as well as time.
const STEPS_PER_NEW_TERM: u64 = 20;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Term(u32);

/// An uninterpreted constant or function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Symbol(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sort {
    Bool,
    Int,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Bool(bool),
    Int(BigInt),
    /// A value that no permissible run looks at, such as the payload of `None`.
    DontCare(Sort),
    Variable(Variable),
    /// A variable of the binder that lies `depth` binders out.
    Bound {
        depth: u32,
        index: u32,
    },
    Apply(Symbol),
    Not,
    And,
    Ite,
    Equal,
    AtLeastZero,
    /// The arguments times these factors, plus a constant.
    Linear(Vec<BigInt>, BigInt),
    Multiply,
    /// Euclidean, like the solver's.
    Divide,
    Modulo,
    /// Binds this many integer variables in all its arguments.
    Bind(Binder, u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Variable {
    /// A component of the key of every collection with this many levels of collections inside it.
    Key {
        height: u32,
        index: u32,
    },
    /// One that the solver sees quantified.
    Quantified(u32),
    Fresh(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binder {
    All,
    /// The sum of the second argument over the finitely many points that satisfy the first.
    Sum,
    /// A component of the point that satisfies the first argument and is least by the others.
    Pick(u32),
    /// Some function of the arguments, each taken as a function of the variables.
    Unknown(Symbol),
}

/// Bounds on an integer that follow from its form alone.
#[derive(Clone, Copy, Debug, Default)]
pub struct Interval {
    pub low: Option<i128>,
    pub high: Option<i128>,
}

pub struct Node {
    pub op: Op,
    pub arguments: Vec<Term>,
    pub sort: Sort,
    pub interval: Interval,
    /// How many binders out its bound variables reach.
    pub loose: u32,
    /// Bloom filters of what occurs in it, which let a substitution skip it.
    pub variables: u64,
    pub symbols: u64,
    /// Whether it is plainly a version vector.
    pub is_versions: bool,
    depth: u32,
}

#[derive(Clone, Debug)]
pub struct Declaration {
    pub sort: Sort,
    pub range: Option<(BigInt, BigInt)>,
    /// A closed formula that holds of it.
    pub law: Option<Term>,
    /// The operation that it stands for, if it over-approximates one.
    pub approximates: Option<String>,
    /// Whether it names a loop's own state inside a [`Binder::Unknown`].
    pub is_carried: bool,
    /// Whether it says which keys a collection in memory has.
    pub is_membership: bool,
    /// Whether its values are version vectors.
    pub is_versions: bool,
}

#[derive(Default)]
struct Arena {
    nodes: Vec<Rc<Node>>,
    /// The terms, by a hash of their operation and arguments.
    ids: TermIndex,
    declarations: Vec<Rc<Declaration>>,
    named: FxHashMap<String, Symbol>,
    fresh: u32,
    /// The budget is kept here, as every look at a term comes here anyway.
    work_left: u64,
}

thread_local! {
    static ARENA: RefCell<Arena> = RefCell::new(Arena::with_booleans());
}

impl Arena {
    fn with_booleans() -> Self {
        let mut arena = Self { work_left: WORK_LIMIT, ..Self::default() };
        arena.intern(Op::Bool(false), Vec::new());
        arena.intern(Op::Bool(true), Vec::new());
        arena
    }

    fn intern(&mut self, op: Op, arguments: Vec<Term>) -> Term {
        if self.work_left < STEPS_PER_TERM {
            Abort::OverBudget.raise();
        }
        self.work_left -= STEPS_PER_TERM;
        let mut key = FxBuildHasher.hash_one(&op);
        for argument in &arguments[..] {
            key = mix(key, argument.0 as u64);
        }
        let is_it = |term: Term| {
            let node = &self.nodes[term.0 as usize];
            node.op == op && node.arguments == arguments
        };
        if let Some(term) = self.ids.find(key, is_it) {
            return term;
        }
        let term = Term(self.nodes.len() as u32);
        let node = self.describe(op, arguments);
        if node.depth > DEPTH_LIMIT {
            Abort::OverBudget.raise();
        }
        self.work_left = self.work_left.saturating_sub(STEPS_PER_NEW_TERM);
        self.nodes.push(Rc::new(node));
        self.ids.insert(key, term);
        term
    }

    fn describe(&self, op: Op, arguments: Vec<Term>) -> Node {
        let parts: Vec<&Node> = arguments.iter().map(|a| &*self.nodes[a.0 as usize]).collect();
        let mut loose = 0;
        let mut variables = 0;
        let mut symbols = 0;
        let mut depth = 0;
        for part in &parts {
            depth = depth.max(part.depth + 1);
            loose = loose.max(part.loose);
            variables |= part.variables;
            symbols |= part.symbols;
        }
        let mut sort = Sort::Int;
        let mut interval = Interval::of(&op, &parts);
        let mut is_versions = false;
        match &op {
            Op::Bool(_) | Op::Not | Op::And | Op::Equal | Op::AtLeastZero => sort = Sort::Bool,
            Op::Bind(Binder::All, _) => sort = Sort::Bool,
            Op::DontCare(of) => sort = *of,
            Op::Ite => {
                sort = parts[1].sort;
                is_versions = parts[1].is_versions || parts[2].is_versions;
            }
            Op::Variable(variable) => variables = variable.bit(),
            Op::Bound { depth, .. } => loose = depth + 1,
            Op::Apply(symbol) | Op::Bind(Binder::Unknown(symbol), _) => {
                let declaration = &self.declarations[symbol.0 as usize];
                sort = declaration.sort;
                is_versions = declaration.is_versions;
                symbols |= symbol.bit();
                if let Some((low, high)) = &declaration.range {
                    interval = Interval { low: low.to_i128(), high: high.to_i128() };
                }
            }
            _ => {}
        }
        if matches!(op, Op::Bind(..)) {
            loose = loose.saturating_sub(1);
        }
        Node { op, arguments, sort, interval, loose, variables, symbols, is_versions, depth }
    }
}

impl Interval {
    fn exactly(value: Option<i128>) -> Self {
        Self { low: value, high: value }
    }

    fn plus(self, other: Self) -> Self {
        let add = |a: Option<i128>, b: Option<i128>| a?.checked_add(b?);
        Self { low: add(self.low, other.low), high: add(self.high, other.high) }
    }

    fn scaled(self, factor: Option<i128>) -> Self {
        let scale = |bound: Option<i128>| bound?.checked_mul(factor?);
        let low = scale(self.low);
        let high = scale(self.high);
        if factor < Some(0) { Self { low: high, high: low } } else { Self { low, high } }
    }

    pub fn is_natural(self) -> bool {
        self.low >= Some(0)
    }

    fn of(op: &Op, parts: &[&Node]) -> Self {
        let part = |index: usize| parts[index].interval;
        let natural = |high| Self { low: Some(0), high };
        match op {
            Op::Int(value) => Self::exactly(value.to_i128()),
            Op::Ite => Self {
                low: part(1).low.min(part(2).low),
                high: part(1).high.zip(part(2).high).map(|(a, b)| a.max(b)),
            },
            Op::Linear(factors, constant) => {
                let terms = factors.iter().zip(parts).map(|(f, p)| p.interval.scaled(f.to_i128()));
                terms.fold(Self::exactly(constant.to_i128()), Self::plus)
            }
            Op::Multiply if part(0).is_natural() && part(1).is_natural() => {
                natural(part(0).scaled(part(1).high).high)
            }
            Op::Divide if part(0).is_natural() && part(1).low > Some(0) => {
                natural(part(0).high.zip(part(1).low).map(|(a, b)| a / b))
            }
            Op::Modulo if part(1).low > Some(0) => natural(part(1).high.map(|high| high - 1)),
            Op::Bind(Binder::Sum, _) if part(1).is_natural() => natural(None),
            _ => Self::default(),
        }
    }
}

impl Variable {
    pub fn bit(self) -> u64 {
        1 << match self {
            Self::Key { height, index } => (height * 4 + index) % 16,
            Self::Quantified(number) => 16 + number % 16,
            Self::Fresh(number) => 32 + number % 32,
        }
    }

    pub fn term(self) -> Term {
        Term::raw(Op::Variable(self), Vec::new())
    }
}

impl Declaration {
    pub fn of(sort: Sort) -> Self {
        Self {
            sort,
            range: None,
            law: None,
            approximates: None,
            is_carried: false,
            is_membership: false,
            is_versions: false,
        }
    }

    pub fn within(range: Option<(BigInt, BigInt)>) -> Self {
        Self { range, ..Self::of(Sort::Int) }
    }

    pub fn approximating(self, operation: impl Into<String>) -> Self {
        Self { approximates: Some(operation.into()), ..self }
    }
}

impl Symbol {
    pub fn fresh(declaration: Declaration) -> Self {
        ARENA.with_borrow_mut(|arena| {
            arena.declarations.push(Rc::new(declaration));
            Self(arena.declarations.len() as u32 - 1)
        })
    }

    /// The one symbol of this name, and whether it is new.
    pub fn named(name: String, declare: impl FnOnce() -> Declaration) -> (Self, bool) {
        if let Some(known) = ARENA.with_borrow(|arena| arena.named.get(&name).copied()) {
            return (known, false);
        }
        let symbol = Self::fresh(declare());
        ARENA.with_borrow_mut(|arena| arena.named.insert(name, symbol));
        (symbol, true)
    }

    /// The name that it was made under, unless it is a fresh one.
    pub fn name(self) -> Option<String> {
        ARENA.with_borrow(|arena| Some(arena.named.iter().find(|(_, it)| **it == self)?.0.clone()))
    }

    pub fn set_law(self, law: Term) {
        ARENA.with_borrow_mut(|arena| {
            Rc::make_mut(&mut arena.declarations[self.0 as usize]).law = Some(law);
        });
    }

    pub fn declaration(self) -> Rc<Declaration> {
        ARENA.with_borrow(|arena| arena.declarations[self.0 as usize].clone())
    }

    pub fn of(self, arguments: &[Term]) -> Term {
        Term::raw(Op::Apply(self), arguments.to_vec())
    }

    pub fn bit(self) -> u64 {
        1 << (self.0 % 64)
    }
}

impl Term {
    pub const FALSE: Self = Self(0);
    pub const TRUE: Self = Self(1);

    /// The term as given, with no simplification.
    pub(in crate::smt) fn raw(op: Op, arguments: Vec<Term>) -> Self {
        ARENA.with_borrow_mut(|arena| arena.intern(op, arguments))
    }

    pub fn node(self) -> Rc<Node> {
        ARENA.with(|arena| {
            let arena = &mut *arena.borrow_mut();
            if arena.work_left == 0 {
                Abort::OverBudget.raise();
            }
            arena.work_left -= 1;
            arena.nodes[self.0 as usize].clone()
        })
    }

    pub(super) fn work_left() -> u64 {
        ARENA.with_borrow(|arena| arena.work_left)
    }

    pub(super) fn set_work_left(steps: u64) {
        ARENA.with_borrow_mut(|arena| arena.work_left = steps);
    }

    /// How many terms were made before it.
    pub(super) fn number(self) -> usize {
        self.0 as usize
    }

    pub fn sort(self) -> Sort {
        self.node().sort
    }

    /// How many terms this thread has made.
    pub fn count() -> usize {
        ARENA.with_borrow(|arena| arena.nodes.len())
    }

    pub fn fresh_variables(count: usize) -> Vec<Term> {
        let end = ARENA.with_borrow_mut(|arena| {
            arena.fresh += count as u32;
            arena.fresh
        });
        (end - count as u32..end).map(|number| Variable::Fresh(number).term()).collect()
    }

    /// Visits each distinct subterm, outermost first. `enter` says whether to go into it.
    pub fn walk(self, enter: &mut impl FnMut(Term, &Node) -> bool) {
        let mut seen = TermIndex::default();
        let mut stack = vec![self];
        while let Some(term) = stack.pop() {
            let node = term.node();
            if seen.get(term.0 as u64).is_some() {
                continue;
            }
            seen.insert(term.0 as u64, term);
            if enter(term, &node) {
                let mut rest = &node.arguments[..];
                while let [before @ .., last] = rest {
                    stack.push(*last);
                    rest = before;
                }
            }
        }
    }

    /// Whether any of these variables occurs in it.
    pub fn mentions(self, variables: &[Term]) -> bool {
        let bits = variables.iter().fold(0, |bits, variable| bits | variable.node().variables);
        let mut found = false;
        self.walk(&mut |term, node| {
            found |= variables.contains(&term);
            !found && node.variables & bits != 0
        });
        found
    }

    /// Whether any of these symbols occurs in it.
    pub fn applies(self, symbols: &[Symbol]) -> bool {
        let bits = symbols.iter().fold(0, |bits, symbol| bits | symbol.bit());
        let mut found = false;
        self.walk(&mut |_, node| {
            found |= matches!(&node.op, Op::Apply(symbol) if symbols.contains(symbol));
            !found && node.symbols & bits != 0
        });
        found
    }

    /// Whether it holds a binder that passes `test`.
    pub fn binds(self, test: impl Fn(Binder) -> bool) -> bool {
        let mut found = false;
        self.walk(&mut |_, node| {
            found |= matches!(node.op, Op::Bind(binder, _) if test(binder));
            !found
        });
        found
    }

    /// Whether it multiplies and divides by constants only.
    pub fn is_linear(self) -> bool {
        let mut is_linear = true;
        self.walk(&mut |_, node| {
            is_linear &= match node.op {
                Op::Multiply => false,
                Op::Divide | Op::Modulo => node.arguments[1].as_int().is_some(),
                _ => true,
            };
            is_linear
        });
        is_linear
    }

    /// The symbols in it, sorted.
    pub fn symbols(self) -> Vec<Symbol> {
        let mut symbols = Vec::new();
        self.walk(&mut |_, node| {
            if let Op::Apply(symbol) | Op::Bind(Binder::Unknown(symbol), _) = node.op {
                symbols.push(symbol);
            }
            node.symbols != 0
        });
        symbols.sort_unstable();
        symbols.dedup();
        symbols
    }

    /// The free variables in it, sorted.
    pub fn variables(self) -> Vec<Variable> {
        let mut variables = Vec::new();
        self.walk(&mut |_, node| {
            if let Op::Variable(variable) = node.op {
                variables.push(variable);
            }
            node.variables != 0
        });
        variables.sort_unstable();
        variables
    }
}
