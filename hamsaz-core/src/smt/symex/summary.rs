//! Closed forms for what a loop does to each value that it changes.
//!
//! Each closed form gives the value after any prefix of the items. So it also gives the value that
//! one pass starts from, which lets the forms of other values build on it.

use super::loops::is_impossible;
use crate::smt::logic::rewrite::{
    Definition, assumption, expand, replace_applications, replacement,
};
use crate::smt::logic::term::{Binder, Declaration, Op, Sort, Symbol, Term};
use crate::smt::values::stream::Stream;
use rustc_hash::FxHashMap;
use std::cell::RefCell;

/// Under how many different sets of equalities one subterm of a pass is read. Their number can
/// double with each write to a collection. Past it the subterm is left as it is, which is less
/// likely to give a closed form, and never gives a wrong one.
const CONTEXT_LIMIT: usize = 16;

/// How many tuples of keys are known to name one element.
const ALIAS_LIMIT: usize = 64;

pub(super) const COMPUTED: &str = "what a loop computes";

/// What a walk found for each subterm, in each of the contexts in which it met it.
struct Memo<C>(FxHashMap<Term, Vec<(C, Term)>>);

impl<C: PartialEq + Clone> Memo<C> {
    fn new() -> Self {
        Self(FxHashMap::default())
    }

    /// `None` if the term has been met in too many other contexts.
    fn get_or(
        &mut self,
        term: Term,
        context: &C,
        compute: impl FnOnce(&mut Self) -> Term,
    ) -> Option<Term> {
        let met = self.0.entry(term).or_default();
        if let Some(&(_, known)) = met.iter().find(|(other, _)| other == context) {
            return Some(known);
        }
        if met.len() >= CONTEXT_LIMIT {
            return None;
        }
        let result = compute(self);
        self.0.entry(term).or_default().push((context.clone(), result));
        Some(result)
    }
}

/// Tuples of keys that all name one element.
type Aliases = Vec<Vec<Term>>;

/// Keys of a leaf, each with a term that it is known to equal.
type Pins = Vec<(Term, Term)>;

/// The aliases, with those that the equalities in a condition add.
fn aliases_under(condition: Term, aliases: &Aliases) -> Aliases {
    let mut all = aliases.clone();
    for equality in condition.conjuncts().iter().map(|term| term.node()) {
        let (Op::Equal, &[a, b]) = (&equality.op, &equality.arguments[..]) else { continue };
        let swap = |&key: &Term| match key {
            _ if key == a => b,
            _ if key == b => a,
            _ => key,
        };
        for position in 0..all.len() {
            let swapped = all[position].iter().map(swap).collect();
            if all.len() < ALIAS_LIMIT && !all.contains(&swapped) {
                all.push(swapped);
            }
        }
    }
    all.sort_unstable();
    all
}

/// A leaf that a loop changes.
#[derive(Clone)]
pub struct Carried {
    /// Its value when a pass starts, as a function of `keys`.
    pub symbol: Symbol,
    pub keys: Vec<Term>,
    pub initial: Term,
    /// Its value when that pass ends.
    pub next: Term,
    /// The membership of the collection that it lies in, if the loop changes that too.
    pub container: Option<Symbol>,
}

/// What one pass does to a leaf. The terms are over the stream's variables and the leaf's keys.
#[derive(Clone)]
enum Effect {
    /// Each pass sets only its own element: the one whose keys at these places are its variables.
    Own(Vec<Term>, Term),
    /// Makes a flag this value, under a condition.
    Latch(bool, Term),
    Add(Term),
    /// Under a condition, keeps the greater or else the lesser of the leaf and a value.
    Extreme {
        is_greatest: bool,
        when: Term,
        value: Term,
    },
    Overwrite {
        when: Term,
        value: Term,
    },
    /// Something else, to no element but those that satisfy the condition.
    Unknown(Term),
}

pub struct Summaries<'a, 'p> {
    stream: &'a Stream<'p>,
    leaves: Vec<Carried>,
    effects: Vec<Option<Effect>>,
    /// For the leaves with [`Effect::Own`], which keys stand for the stream's variables.
    owners: FxHashMap<Symbol, (usize, Vec<usize>)>,
    /// Each leaf as the current pass finds it.
    at_start: FxHashMap<Symbol, Definition>,
    depth: usize,
    /// By the variables of a prefix of the stream, the term that stands for all that the loop does in it.
    identities: RefCell<FxHashMap<Vec<Term>, Term>>,
    /// Whether anything seen so far depends on the order of the items.
    pub needs_order: bool,
}

impl Carried {
    fn current(&self) -> Term {
        self.symbol.of(&self.keys)
    }

    /// Whether a pass leaves the leaf alone wherever `condition` is false.
    fn changes_only_if(&self, condition: Term) -> bool {
        assumption(!condition).apply(self.next) == self.current()
    }

    /// The leaf after a pass that found it as `was`.
    fn flag_after(&self, was: bool) -> Term {
        let is = |flag: Term| if was { flag } else { !flag };
        let after = assumption(is(self.current())).apply(self.next);
        // Where the change is at one key, the leaf at that key is this same leaf.
        let pins = is(!after).conjuncts().into_iter().filter_map(|term| term.pins(&self.keys));
        let (keys, values): (Vec<_>, Vec<_>) = pins.unzip();
        assumption(is(self.current().substitute(&keys, &values))).apply(after)
    }

    fn only_gains(&self) -> bool {
        self.current().sort() == Sort::Bool && self.flag_after(true) == Term::TRUE
    }

    /// Whether no pass writes to an element and then leaves it out of `container`.
    fn is_kept_where_absent(&self, container: &Self) -> bool {
        self.changes_only_if(container.next)
            || is_impossible(!container.next & !self.next.equals(self.current()))
    }

    /// `value` minus the leaf, which each of `aliases` equals here. A new element counts from 0.
    fn increase(
        &self,
        value: Term,
        aliases: &Aliases,
        gains: Option<Symbol>,
        memo: &mut Memo<Aliases>,
    ) -> Term {
        if aliases.iter().any(|keys| self.symbol.of(keys) == value) {
            return Term::int(0);
        }
        let node = value.node();
        let by_form = |memo: &mut Memo<Aliases>| match (&node.op, &node.arguments[..]) {
            (Op::Ite, &[condition, then, otherwise]) => {
                let is_presence = gains
                    .is_some_and(|member| aliases.iter().any(|keys| member.of(keys) == condition));
                let otherwise = match is_presence {
                    true => otherwise,
                    false => self.increase(otherwise, aliases, gains, memo),
                };
                let then = self.increase(then, &aliases_under(condition, aliases), gains, memo);
                condition.pick(then, otherwise)
            }
            (Op::Linear(..), parts)
                if let Some(&part) = parts.iter().find(|p| p.applies(&[self.symbol])) =>
            {
                value - part + self.increase(part, aliases, gains, memo)
            }
            _ => value - self.current(),
        };
        memo.get_or(value, aliases, by_form).unwrap_or_else(|| value - self.current())
    }

    /// `value`, with the leaf in place of each read at keys that a condition makes its own.
    fn unaliased(&self, value: Term, pinned: &Pins, memo: &mut Memo<Pins>) -> Term {
        let in_place = |term: Term, pinned: &Pins| {
            if pinned.is_empty() {
                return term;
            }
            let (keys, values): (Vec<_>, Vec<_>) = pinned.iter().copied().unzip();
            let alias = self.current().substitute(&keys, &values);
            replacement(&[alias], &[self.current()]).apply(term)
        };
        let node = value.node();
        let by_form = |memo: &mut Memo<Pins>| {
            let (Op::Ite, &[condition, then, otherwise]) = (&node.op, &node.arguments[..]) else {
                return in_place(value, pinned);
            };
            let mut more = pinned.clone();
            for pin in condition.conjuncts().into_iter().filter_map(|term| term.pins(&self.keys)) {
                if more.iter().all(|&(key, _)| key != pin.0) {
                    more.push(pin);
                }
            }
            let condition = in_place(condition, &more);
            let then = self.unaliased(then, &more, memo);
            condition.pick(then, self.unaliased(otherwise, pinned, memo))
        };
        memo.get_or(value, pinned, by_form).unwrap_or(value)
    }

    /// When `value` is not just the leaf, and what it is then.
    fn overwrite(&self, value: Term, known: &mut FxHashMap<Term, (Term, Term)>) -> (Term, Term) {
        if let Some(&found) = known.get(&value) {
            return found;
        }
        let node = value.node();
        let found = match (&node.op, &node.arguments[..]) {
            _ if value == self.current() => (Term::FALSE, Term::dont_care(node.sort)),
            (Op::Ite, &[condition, then, otherwise]) => {
                let then = self.overwrite(then, known);
                let otherwise = self.overwrite(otherwise, known);
                (condition.pick(then.0, otherwise.0), condition.pick(then.1, otherwise.1))
            }
            _ => (Term::TRUE, value),
        };
        known.insert(value, found);
        found
    }
}

impl Effect {
    fn map(&self, mut change: impl FnMut(Term) -> Term) -> Self {
        match *self {
            Self::Own(ref keys, value) => Self::Own(keys.clone(), change(value)),
            Self::Latch(to, when) => Self::Latch(to, change(when)),
            Self::Add(delta) => Self::Add(change(delta)),
            Self::Extreme { is_greatest, when, value } => {
                Self::Extreme { is_greatest, when: change(when), value: change(value) }
            }
            Self::Overwrite { when, value } => {
                Self::Overwrite { when: change(when), value: change(value) }
            }
            Self::Unknown(when) => Self::Unknown(change(when)),
        }
    }

    fn reads(&self, symbols: &[Symbol]) -> bool {
        let mut reads = false;
        self.map(|term| {
            reads |= term.applies(symbols);
            term
        });
        reads
    }
}

impl<'a, 'p> Summaries<'a, 'p> {
    pub fn new(stream: &'a Stream<'p>, leaves: Vec<Carried>, depth: usize) -> Self {
        let owner = |(index, leaf): (usize, &Carried)| {
            let place = |&variable: &Term| {
                leaf.keys.iter().position(|key| leaf.changes_only_if(key.equals(variable)))
            };
            let places: Option<_> = stream.domain.variables.iter().map(place).collect();
            Some((leaf.symbol, (index, places?)))
        };
        let owners = leaves.iter().enumerate().filter_map(owner).collect();
        let effects = vec![None; leaves.len()];
        let at_start = FxHashMap::default();
        let mut this = Self {
            stream,
            leaves,
            effects,
            owners,
            at_start,
            depth,
            identities: RefCell::default(),
            needs_order: false,
        };
        let candidates: Vec<_> =
            (0..this.leaves.len()).map(|index| this.candidates(index)).collect();
        let earlier = stream.earlier();
        loop {
            let open: Vec<_> =
                (0..this.leaves.len()).filter(|&i| this.effects[i].is_none()).collect();
            let symbols: Vec<_> = open.iter().map(|&index| this.leaves[index].symbol).collect();
            let ready = open.iter().find_map(|&index| {
                Some((index, candidates[index].iter().find(|effect| !effect.reads(&symbols))?))
            });
            let done = match ready {
                Some((index, effect)) => {
                    this.needs_order |= matches!(effect,
                        Effect::Overwrite { value, .. } if value.mentions(&stream.domain.variables));
                    this.effects[index] = Some(effect.map(|term| this.resolve(term)));
                    vec![index]
                }
                None if open.is_empty() => return this,
                None => {
                    this.needs_order = true;
                    for &index in &open {
                        this.leaves[index].next = this.resolve(this.leaves[index].next);
                        this.effects[index] =
                            Some(Effect::Unknown(this.footprint(index, &symbols)));
                    }
                    open
                }
            };
            for index in done {
                this.at_start.insert(this.leaves[index].symbol, this.after(index, &earlier));
            }
        }
    }

    /// A term of one pass, with the leaves that it reads put in closed form.
    pub fn resolve(&mut self, term: Term) -> Term {
        let term = self.with_own_elements(term);
        let resolved = expand(term, &self.at_start);
        self.needs_order |= resolved != term;
        resolved
    }

    /// Each leaf after all the items.
    pub fn finals(&self) -> FxHashMap<Symbol, Definition> {
        let all = self.stream.renamed();
        (0..self.leaves.len())
            .map(|index| (self.leaves[index].symbol, self.after(index, &all)))
            .collect()
    }

    /// No other pass touches a pass's own element, so it finds that as it was before the loop.
    fn with_own_elements(&self, term: Term) -> Term {
        replace_applications(term, &self.owners, |(index, places), written, keys| {
            let is_own = places.iter().map(|&at| &written[at]).eq(&self.stream.domain.variables);
            let leaf = &self.leaves[*index];
            is_own.then(|| leaf.initial.substitute(&leaf.keys, keys))
        })
    }

    /// The ways to read a leaf's change, best first. One fits if it reads no unsolved leaf.
    fn candidates(&mut self, index: usize) -> Vec<Effect> {
        let leaf = self.leaves[index].clone();
        let current = leaf.current();
        let mut effects = Vec::new();
        if let Some((_, places)) = self.owners.get(&leaf.symbol) {
            let keys: Vec<_> = places.iter().map(|&at| leaf.keys[at]).collect();
            let value = leaf.next.substitute(&keys, &self.stream.domain.variables);
            effects.push(Effect::Own(keys, value));
        }
        let (when, value) = leaf.overwrite(leaf.next, &mut FxHashMap::default());
        if current.sort() == Sort::Bool {
            let kept = leaf.flag_after(true);
            let raised = leaf.flag_after(false);
            effects.extend((kept == Term::TRUE).then_some(Effect::Latch(true, raised)));
            effects.extend((raised == Term::FALSE).then_some(Effect::Latch(false, !kept)));
        } else {
            let container = self.leaves.iter().find(|other| Some(other.symbol) == leaf.container);
            let gains = container.filter(|it| it.only_gains() && leaf.is_kept_where_absent(it));
            let gains = gains.map(|container| (container.symbol, container.initial));
            if let Some((_, was_there)) = gains {
                // Nothing reads an absent element, so it may as well be 0.
                self.leaves[index].initial = was_there.pick(leaf.initial, Term::int(0));
            }
            let aliases = vec![leaf.keys.clone()];
            let gains = gains.map(|(member, _)| member);
            effects.push(Effect::Add(leaf.increase(leaf.next, &aliases, gains, &mut Memo::new())));
            let unaliased = leaf.unaliased(leaf.next, &Vec::new(), &mut Memo::new());
            let (when, value) = leaf.overwrite(unaliased, &mut FxHashMap::default());
            for (is_greatest, low, high) in [(true, current, value), (false, value, current)] {
                for test in [low.below(high), low.at_most(high)] {
                    if when.conjuncts().contains(&test) {
                        effects.push(Effect::Extreme {
                            is_greatest,
                            when: assumption(test).apply(when),
                            value,
                        });
                    }
                }
            }
        }
        effects.push(Effect::Overwrite { when, value });
        effects.iter().map(|effect| effect.map(|term| self.with_own_elements(term))).collect()
    }

    /// Equalities on a leaf's keys without which a pass does not change it.
    fn footprint(&self, index: usize, unsolved: &[Symbol]) -> Term {
        let leaf = &self.leaves[index];
        let mut needed = Vec::new();
        leaf.next.walk(&mut |term, _| {
            if term.pins(&leaf.keys).is_some()
                && !term.applies(unsolved)
                && leaf.changes_only_if(term)
            {
                needed.push(term);
            }
            true
        });
        Term::all(needed)
    }

    /// A leaf after the items of `done`, which is a prefix of the stream over other variables.
    fn after(&self, index: usize, done: &Stream<'p>) -> Definition {
        let leaf = &self.leaves[index];
        let variables = &done.domain.variables;
        let effect = self.effects[index].as_ref().expect("only solved leaves are asked for");
        let initial = leaf.initial;
        let body = match effect
            .map(|term| term.substitute(&self.stream.domain.variables, variables))
        {
            Effect::Own(keys, value) => done
                .member
                .substitute(variables, &keys)
                .pick(value.substitute(variables, &keys), initial),
            Effect::Latch(to, when) => {
                done.domain.exists(done.member & when).pick(to.into(), initial)
            }
            Effect::Add(delta) => initial + done.domain.sum(done.member, delta),
            Effect::Extreme { is_greatest, when, value } => {
                let (found, point) =
                    done.filtered(when).sorted(&[if is_greatest { -value } else { value }]).first();
                let best = value.substitute(variables, &point);
                (found & if is_greatest { initial.below(best) } else { best.below(initial) })
                    .pick(best, initial)
            }
            Effect::Overwrite { when, value } => {
                let (found, point) = done.filtered(when).reversed().first();
                found.pick(value.substitute(variables, &point), initial)
            }
            Effect::Unknown(when) => {
                done.domain.exists(done.member & when).pick(self.unknown(index, done), initial)
            }
        };
        Definition { parameters: leaf.keys.clone(), body }
    }

    /// The symbols in the unknown results of other loops that depend on these leaves. Such a loop
    /// would take a leaf for its own if the two had one name.
    fn symbols_of_inner_loops(&self, leaves: &[usize]) -> Vec<Symbol> {
        let own: Vec<_> = leaves.iter().map(|&it| self.leaves[it].symbol).collect();
        let mut symbols = Vec::new();
        for &leaf in leaves {
            self.leaves[leaf].next.walk(&mut |term, node| {
                let is_loop = matches!(node.op, Op::Bind(Binder::Unknown(_), _));
                if is_loop && term.applies(&own) {
                    symbols.extend(term.symbols());
                }
                !is_loop
            });
        }
        symbols
    }

    /// The keys of an unsolved leaf that have one value wherever any pass changes it, and those values.
    fn fixed_keys(&self, index: usize) -> (Vec<Term>, Vec<Term>) {
        let Some(Effect::Unknown(when)) = self.effects[index] else { return Default::default() };
        let pins =
            when.conjuncts().into_iter().filter_map(|term| term.pins(&self.leaves[index].keys));
        let mut pins = Vec::from_iter(
            pins.filter(|(_, value)| !value.mentions(&self.stream.domain.variables)),
        );
        pins.sort_by_key(|&(key, _)| key);
        pins.dedup_by_key(|&mut (key, _)| key);
        pins.into_iter().unzip()
    }

    /// Whether a pass reads these leaves only at the key that it changes them at.
    fn is_pointwise(&self, unsolved: &[usize]) -> bool {
        let symbols: Vec<_> = unsolved.iter().map(|&it| self.leaves[it].symbol).collect();
        let keys = &self.leaves[unsolved[0]].keys;
        unsolved.iter().all(|&index| {
            let leaf = &self.leaves[index];
            let Some(Effect::Unknown(when)) = self.effects[index] else { return false };
            let pins = when.conjuncts().into_iter().filter_map(|term| term.pins(keys));
            let (pinned, values): (Vec<_>, Vec<_>) = pins.unzip();
            let written: Vec<_> = keys.iter().map(|key| key.substitute(&pinned, &values)).collect();
            let is_own = |at: &[Term]| {
                at.iter().zip(keys.iter().zip(&written)).all(|(it, (key, value))| it == key || it == value)
            };
            let mut reads_own = leaf.keys == *keys;
            leaf.next.walk(&mut |_, node| {
                reads_own &= !matches!(node.op, Op::Apply(it) if symbols.contains(&it) && !is_own(&node.arguments));
                reads_own
            });
            reads_own
        })
    }

    fn unsolved(&self) -> Vec<usize> {
        (0..self.leaves.len())
            .filter(|&i| matches!(self.effects[i], Some(Effect::Unknown(_))))
            .collect()
    }

    /// An unsolved leaf, as some function of its keys and of the loop's identity.
    fn unknown(&self, index: usize, done: &Stream<'p>) -> Term {
        let mut identities = self.identities.borrow_mut();
        let identity =
            *identities.entry(done.domain.variables.clone()).or_insert_with(|| self.identity(done));
        let leaf = &self.leaves[index];
        let sort = leaf.current().sort();
        let shape =
            (self.unsolved().iter().position(|&other| other == index), sort, leaf.keys.len());
        let symbol = Symbol::named(format!("after a loop {shape:?}"), || {
            Declaration::of(sort).approximating(COMPUTED)
        })
        .0;
        symbol.of(&[&[identity], &leaf.keys[..]].concat())
    }

    /// A number for all that the loop is made of. Two runs agree on it only if they run the same
    /// passes on the same values.
    fn identity(&self, done: &Stream<'p>) -> Term {
        let mut variables = done.domain.variables.clone();
        let mut parts = vec![done.member];
        parts.extend(&done.rank);
        let unsolved = self.unsolved();
        // Where each key changes by itself, the loop is as if it ran on that one element.
        let is_pointwise = self.is_pointwise(&unsolved);
        let keys_of = |leaf: &Carried| if is_pointwise { Vec::new() } else { leaf.keys.clone() };
        let fixed_keys =
            |leaf| if is_pointwise { Default::default() } else { self.fixed_keys(leaf) };
        let name_at = |level: usize, position: usize| {
            let leaf = &self.leaves[unsolved[position]];
            let declaration =
                Declaration { is_carried: true, ..Declaration::of(leaf.current().sort()) };
            let shape = (level, position, declaration.sort, keys_of(leaf).len(), done.rank.len());
            Symbol::named(format!("carried {shape:?}"), || declaration.approximating(COMPUTED)).0
        };
        let taken = self.symbols_of_inner_loops(&unsolved);
        let is_taken = |level| (0..unsolved.len()).any(|it| taken.contains(&name_at(level, it)));
        let mut level = self.depth;
        while is_taken(level) {
            level += 1;
        }

        let rename = |(position, &other): (usize, &usize)| {
            let leaf @ Carried { symbol, keys, initial, .. } = &self.leaves[other];
            let (pinned, values) = fixed_keys(other);
            let carried = name_at(level, position).of(&keys_of(leaf));
            let body = Term::equal_all(&pinned, &values).pick(carried, *initial);
            (*symbol, Definition { parameters: keys.clone(), body })
        };
        let canonical: FxHashMap<_, _> = unsolved.iter().enumerate().map(rename).collect();
        for &other in &unsolved {
            let leaf = &self.leaves[other];
            let keys = Term::fresh_variables(keys_of(leaf).len());
            let next = expand(leaf.next, &canonical)
                .substitute(&self.stream.domain.variables, &done.domain.variables);
            // What lies under other keys stays out, so that a call which changes only that changes nothing here.
            let (pinned, values) = fixed_keys(other);
            parts.extend(
                [leaf.initial, next].map(|term| {
                    term.substitute(&pinned, &values).substitute(&keys_of(leaf), &keys)
                }),
            );
            variables.extend(keys);
        }
        let widths = Vec::from_iter(unsolved.iter().map(|&it| keys_of(&self.leaves[it]).len()));
        let name =
            format!("loop {:?}", (level, done.domain.variables.len(), done.rank.len(), widths));
        let symbol = Symbol::named(name, || Declaration::of(Sort::Int).approximating(COMPUTED)).0;
        Term::bind(Binder::Unknown(symbol), &variables, &parts)
    }
}
