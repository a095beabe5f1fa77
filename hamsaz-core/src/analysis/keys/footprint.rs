//! The places in the state that a call may read or write, as far as its arguments tell.
//!
//! Every answer errs towards more places. A condition that depends on the state is taken to hold,
//! so a footprint is the same in every state.

use crate::smt::{Binder, Op, Sort, Span, Symbol, Term, Value, assumption};
use num_traits::{One, Zero};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;
use std::rc::Rc;

/// The most ways in which one condition is known to hold. Past it, less is known of them.
const WAYS_LIMIT: usize = 16;

/// The most places of one term. With more, the call has no footprint.
const PLACES_LIMIT: usize = 512;

/// Conditions on the arguments and on some variables, which hold together.
type Guards = BTreeSet<Term>;

/// Something can happen only in one of these ways, for some values of their variables.
type Ways = Rc<[Guards]>;

/// Some of the values that one symbol of the state has.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub symbol: Symbol,
    /// Its outermost keys. One that is `None` or missing may be any.
    pub keys: Vec<Option<Term>>,
    pub guards: Guards,
}

impl Place {
    fn has_variables(&self) -> bool {
        self.keys.iter().flatten().any(|key| key.node().variables != 0)
    }
}

#[derive(Default)]
pub struct Footprint {
    pub reads: BTreeSet<Place>,
    /// It may read these too.
    pub writes: BTreeSet<Place>,
    /// It adds to these, and what it adds depends only on what it reads.
    pub additions: BTreeSet<Place>,
}

/// Where a part of the state lies: in which entries of the collections around it.
#[derive(Clone, Default)]
pub struct Location {
    keys: Vec<Term>,
    /// For each of those collections, that it has the entry before the call, and after it.
    members: Vec<[Term; 2]>,
}

pub struct Tracer {
    state: Vec<Symbol>,
    /// The symbols that are known to mean the same in every state.
    fixed: FxHashSet<Symbol>,
    reads: FxHashMap<Term, Rc<[Place]>>,
    ways: FxHashMap<Term, Ways>,
    differences: FxHashMap<(Term, Term), Ways>,
}

fn always() -> Ways {
    Rc::new([Guards::new()])
}

/// Any of these ways, without those that another covers.
fn either(ways: impl IntoIterator<Item = Guards>) -> Ways {
    let all = BTreeSet::from_iter(ways);
    let least = all.iter().filter(|way| !all.iter().any(|it| it != *way && it.is_subset(way)));
    let least: Ways = least.cloned().collect();
    if least.len() > WAYS_LIMIT { always() } else { least }
}

fn both(first: &Ways, second: &Ways) -> Ways {
    if first.len() * second.len() > WAYS_LIMIT {
        return first.clone();
    }
    either(first.iter().flat_map(|a| second.iter().map(move |b| a | b)))
}

fn under(ways: &Ways, places: &[Place]) -> Vec<Place> {
    let with = |place: &Place, way: &Guards| Place { guards: &place.guards | way, ..place.clone() };
    places.iter().flat_map(|place| ways.iter().map(move |way| with(place, way))).collect()
}

/// The arguments of a binder, over new variables.
fn opened(binder: Term, count: u32) -> Vec<Term> {
    binder.open(&Term::fresh_variables(count as usize))
}

fn symbols_of(value: &Value<'_>) -> Vec<Symbol> {
    Vec::from_iter(BTreeSet::from_iter(value.terms().into_iter().flat_map(Term::symbols)))
}

impl Tracer {
    pub fn new<'a, 'p: 'a>(
        state: &Value<'p>,
        arguments: impl Iterator<Item = &'a Value<'p>>,
    ) -> Self {
        Self {
            state: symbols_of(state),
            fixed: arguments.flat_map(symbols_of).collect(),
            reads: FxHashMap::default(),
            ways: FxHashMap::default(),
            differences: FxHashMap::default(),
        }
    }

    /// The places on which a term's value can depend. `None` if they cannot be told.
    pub fn reads(&mut self, term: Term) -> Option<Rc<[Place]>> {
        let node = term.node();
        if node.symbols == 0 {
            return Some(Rc::new([]));
        }
        if let Some(known) = self.reads.get(&term) {
            return Some(known.clone());
        }
        let mut places = Vec::new();
        match (&node.op, &node.arguments[..]) {
            (Op::Ite, &[condition, then, otherwise]) => {
                places.extend_from_slice(&self.reads(condition)?);
                places.extend(self.reads_if(condition, then)?);
                places.extend(self.reads_if(!condition, otherwise)?);
            }
            // Unless it can hold, it is false whatever its parts are.
            (Op::And, parts) => {
                for &part in parts {
                    places.extend(self.reads_if(term, part)?);
                }
            }
            // The first argument of every binder says which points count.
            (&Op::Bind(_, count), _) => {
                let variables = Term::fresh_variables(count as usize);
                let parts = term.open(&variables);
                places.extend_from_slice(&self.reads(parts[0])?);
                for &part in &parts[1..] {
                    let counts = if part.mentions(&variables) { parts[0] } else { Term::TRUE };
                    places.extend(self.reads_if(counts, part)?);
                }
            }
            (op, operands) => {
                if let &Op::Apply(symbol) = op {
                    places.extend(self.place(symbol, operands)?);
                }
                for &operand in operands {
                    places.extend_from_slice(&self.reads(operand)?);
                }
            }
        }
        let mut kept: Vec<Place> = Vec::new();
        places.sort_by_key(|place| place.guards.len());
        for place in places {
            let covers = |it: &Place| {
                (it.symbol, &it.keys) == (place.symbol, &place.keys)
                    && it.guards.is_subset(&place.guards)
            };
            if !kept.iter().any(covers) {
                kept.push(place);
            }
            if kept.len() > PLACES_LIMIT {
                return None;
            }
        }
        Some(self.reads.entry(term).or_insert(kept.into()).clone())
    }

    fn reads_if(&mut self, condition: Term, term: Term) -> Option<Vec<Place>> {
        let places = self.reads(term)?;
        // A condition without variables says nothing of which keys are meant.
        let is_telling = condition.node().variables != 0 && !places.is_empty();
        Some(if is_telling { under(&self.ways(condition), &places) } else { places.to_vec() })
    }

    /// The place that a symbol stands for at these keys, if it is one of the state's.
    fn place(&mut self, symbol: Symbol, keys: &[Term]) -> Option<Option<Place>> {
        if self.state.contains(&symbol) {
            let keys = keys.iter().map(|&key| (!key.applies(&self.state)).then_some(key));
            return Some(Some(Place { symbol, keys: keys.collect(), guards: Guards::new() }));
        }
        // A symbol that is named, or that approximates an operation, is one function for all runs.
        // Any other that a run has made up stands for a value that may depend on anything.
        if !self.fixed.contains(&symbol) {
            symbol.declaration().approximates.clone().or_else(|| symbol.name())?;
            self.fixed.insert(symbol);
        }
        Some(None)
    }

    /// The ways in which a condition can hold, in any state.
    fn ways(&mut self, condition: Term) -> Ways {
        if let Some(known) = self.ways.get(&condition) {
            return known.clone();
        }
        let (atom, is_positive) = condition.literal();
        let node = atom.node();
        let is_telling = match node.op {
            // The last arm of a `match` knows its variant only as being none of the others.
            Op::Equal => is_positive || node.arguments.iter().any(|it| it.as_int().is_some()),
            Op::Apply(_) => is_positive,
            Op::AtLeastZero => true,
            _ => false,
        };
        let ways = match (&node.op, is_positive) {
            (Op::Bool(false), _) => either([]),
            (Op::And, true) => {
                node.arguments.iter().fold(always(), |ways, &part| both(&ways, &self.ways(part)))
            }
            (Op::And, false) => {
                either(node.arguments.iter().flat_map(|&part| self.ways(!part).to_vec()))
            }
            (Op::Ite, _) => {
                let signed = |term: Term| if is_positive { term } else { !term };
                let [test, then, otherwise] = [0, 1, 2].map(|at| node.arguments[at]);
                self.ways((test & signed(then)) | (!test & signed(otherwise)))
            }
            (&Op::Bind(Binder::All, count), false) => self.ways(!opened(atom, count)[0]),
            _ if is_telling && node.variables != 0 && !atom.applies(&self.state) => {
                either([[condition].into()])
            }
            _ => always(),
        };
        self.ways.entry(condition).or_insert(ways).clone()
    }

    /// The ways in which a term can differ from another, which is a leaf of the state or zero.
    fn differences(&mut self, term: Term, base: Term) -> Ways {
        if let Some(known) = self.differences.get(&(term, base)) {
            return known.clone();
        }
        let zero = Term::int(0);
        let node = term.node();
        let ways = match (&node.op, &node.arguments[..]) {
            _ if term == base => either([]),
            _ if node.sort == Sort::Bool => {
                self.ways(assumption(!base).apply(term) | !assumption(base).apply(term))
            }
            (Op::Ite, &[condition, then, otherwise]) => {
                let then = both(&self.ways(condition), &self.differences(then, base));
                let otherwise = both(&self.ways(!condition), &self.differences(otherwise, base));
                either([then, otherwise].concat())
            }
            (Op::Linear(_, constant), parts) if base == zero && constant.is_zero() => {
                either(parts.iter().flat_map(|&part| self.differences(part, zero).to_vec()))
            }
            (Op::Linear(..), _) if let Some(part) = summand_with(term, &base.symbols()) => {
                either([self.differences(part, base), self.differences(term - part, zero)].concat())
            }
            (&Op::Bind(Binder::Sum, count), _) if base == zero => {
                let parts = opened(term, count);
                both(&self.ways(parts[0]), &self.differences(parts[1], zero))
            }
            _ => always(),
        };
        self.differences.entry((term, base)).or_insert(ways).clone()
    }

    /// Adds how a part of the state changes.
    pub fn trace(
        &mut self,
        [before, after]: [&Value<'_>; 2],
        at: &Location,
        footprint: &mut Footprint,
    ) -> Option<()> {
        match (before, after) {
            (&Value::Scalar(before), &Value::Scalar(after)) => {
                self.leaf(before, after, at, footprint)
            }
            (Value::Tuple(before), Value::Tuple(after)) => before
                .iter()
                .zip(after.iter())
                .try_for_each(|(a, b)| self.trace([a, b], at, footprint)),
            (Value::Enum(old_tag, before), Value::Enum(new_tag, after)) => {
                self.leaf(*old_tag, *new_tag, at, footprint)?;
                before
                    .iter()
                    .zip(after.iter())
                    .try_for_each(|(a, b)| self.trace([a, b], at, footprint))
            }
            (Value::Table(old), Value::Table(new)) => {
                let ends = |span: Option<Span>| span.map(|it| (it.start, it.end));
                let is_reshaped = (old.member, ends(old.span)) != (new.member, ends(new.span));
                if old.span.is_some() && is_reshaped {
                    return self.sequence(before, after, &at.keys, footprint);
                }
                let mut inside = at.clone();
                inside.keys.extend(old.keys.iter());
                self.leaf(old.member, new.member, &inside, footprint)?;
                inside.members.push([old.member, new.member]);
                self.trace([&old.element, &new.element], &inside, footprint)
            }
            _ => None,
        }
    }

    fn leaf(
        &mut self,
        before: Term,
        after: Term,
        at: &Location,
        footprint: &mut Footprint,
    ) -> Option<()> {
        let keys = &at.keys[..];
        if before == after {
            return Some(());
        }
        let Op::Apply(symbol) = before.node().op else { return None };
        let is_number = before.sort() == Sort::Int;
        let mut patience = PLACES_LIMIT;
        match is_number.then(|| increase(after, symbol, keys, Term::TRUE, &mut patience)).flatten()
        {
            Some(added) => {
                footprint.reads.extend(self.reads(added)?.iter().cloned());
                footprint.additions.extend(places(
                    &[symbol],
                    keys,
                    &self.differences(added, Term::int(0)),
                ));
            }
            None => {
                let ways = self.changes(before, after, at);
                // Elsewhere the leaf keeps its value whatever is read. Without variables in its
                // keys, a place gains nothing from knowing that.
                let (keyed, others): (Vec<_>, Vec<_>) = self
                    .reads_beside(after, &[symbol], keys)?
                    .into_iter()
                    .partition(Place::has_variables);
                footprint.reads.extend(others.into_iter().chain(under(&ways, &keyed)));
                footprint.writes.extend(places(&[symbol], keys, &ways));
            }
        }
        Some(())
    }

    /// The ways in which a leaf can get another value, or come to be in a new entry.
    ///
    /// No code sees the leaf of an entry that is absent. A loop that adds to entries sets all of
    /// those to 0, which would otherwise count as writing to every key.
    fn changes(&mut self, before: Term, after: Term, at: &Location) -> Ways {
        let ways = self.differences(after, before);
        if !ways.contains(&Guards::new()) {
            return ways;
        }
        let was_there = Term::all(at.members.iter().map(|&[old, _]| old));
        let mut ways = self.differences(assumption(was_there).apply(after), before).to_vec();
        for &[old, new] in at.members.iter().filter(|[old, new]| old != new) {
            ways.extend_from_slice(&self.ways(assumption(!old).apply(new)));
        }
        either(ways)
    }

    /// A sequence whose elements may move is one place, as its positions name nothing lasting.
    fn sequence(
        &mut self,
        before: &Value<'_>,
        after: &Value<'_>,
        keys: &[Term],
        footprint: &mut Footprint,
    ) -> Option<()> {
        let symbols = symbols_of(before);
        for (old, new) in before.leaves().into_iter().zip(after.leaves()) {
            let is_span =
                old.around < old.keys.len() && !matches!(old.term.node().op, Op::Apply(_));
            // A sequence that fills its span can gain a position only if the span changes too.
            let ways = match is_span {
                true if old.term == new.term => continue,
                true => self.ways(!assumption(old.term).apply(new.term)),
                false => self.differences(new.term, old.term),
            };
            footprint.reads.extend(self.reads_beside(new.term, &symbols, keys)?);
            footprint.writes.extend(places(&symbols, keys, &ways));
        }
        Some(())
    }

    /// What the new value of a place reads, but for its old value. That is read only where
    /// the place is written.
    fn reads_beside(&mut self, term: Term, own: &[Symbol], keys: &[Term]) -> Option<Vec<Place>> {
        let is_own = |place: &&Place| {
            own.contains(&place.symbol)
                && place.keys.iter().zip(keys).all(|(it, key)| *it == Some(*key))
        };
        Some(self.reads(term)?.iter().filter(|place| !is_own(place)).cloned().collect())
    }
}

fn places(symbols: &[Symbol], keys: &[Term], ways: &Ways) -> Vec<Place> {
    let keys: Vec<_> = keys.iter().copied().map(Some).collect();
    let whole = |&symbol| Place { symbol, keys: keys.clone(), guards: Guards::new() };
    under(ways, &Vec::from_iter(symbols.iter().map(whole)))
}

/// The first summand of a linear term that has one of these symbols, and no factor.
fn summand_with(term: Term, symbols: &[Symbol]) -> Option<Term> {
    let node = term.node();
    let Op::Linear(factors, _) = &node.op else { return None };
    let mut summands = factors.iter().zip(&node.arguments);
    summands.find(|(factor, part)| factor.is_one() && part.applies(symbols)).map(|(_, &part)| part)
}

/// A term less the symbol at `keys`, if the symbol is gone from that. `known` holds here.
fn increase(
    term: Term,
    symbol: Symbol,
    keys: &[Term],
    known: Term,
    patience: &mut usize,
) -> Option<Term> {
    *patience = patience.checked_sub(1)?;
    let node = term.node();
    let is_same = |(&a, &b): (&Term, &Term)| a == b || known.conjuncts().contains(&a.equals(b));
    let added = match (&node.op, &node.arguments[..]) {
        (Op::Apply(it), at) if *it == symbol && at.iter().zip(keys).all(is_same) => Term::int(0),
        (Op::Ite, &[condition, then, otherwise]) => {
            let then = increase(then, symbol, keys, known & condition, patience)?;
            condition.pick(then, increase(otherwise, symbol, keys, known, patience)?)
        }
        _ => {
            let part = summand_with(term, &[symbol])?;
            term - part + increase(part, symbol, keys, known, patience)?
        }
    };
    (!added.applies(&[symbol])).then_some(added)
}
