//! Finds where an `Int` may be treated as unbounded, and where it needs exact overflow rules.
//!
//! An `Int` that moves by a small step per call cannot overflow in an object's lifetime. That
//! rests on two assumptions: an object makes fewer than 2^44 calls, counting each pass of a loop
//! as one, and no sum over a collection passes 2^116 unless one of its terms can. A term that
//! gets there at once, and not step by step, makes its sum exact.

use super::session::begin_task;
use super::world::World;
use crate::ir::{Object, Program, Refusal, Site, UpdateBody};
use crate::limits::INITIAL_INT_BITS;
use crate::plan::Side;
use crate::smt::{
    Binder, Effort, IntLeaf, IntPath, Op, Overflow, Role, Semantics, Solver, Symbol, Term, Texts,
    Verdict, int_leaves,
};
use num_bigint::BigInt;
use num_traits::ToPrimitive;
use petgraph::graphmap::DiGraphMap;
use std::collections::{BTreeMap, BTreeSet, HashMap};

const STEP_BITS: u32 = 72;
const LIFETIME_BITS: u32 = 44;

fn power(bits: u32) -> f64 {
    f64::from(bits).exp2()
}

/// How large each stored `Int` can get, and which operations can therefore overflow.
pub struct Growth {
    bounds: BTreeMap<IntPath, Size>,
    pub exact_sites: BTreeSet<Option<Site>>,
}

/// A bound on a term's magnitude: `weight` times the largest of a group of `Int`s, plus a rest.
#[derive(Clone, Copy, Default)]
struct Size {
    weight: f64,
    /// The rest, with a sum over a collection counted as one of its terms.
    step: f64,
    /// The same where it is a term of a sum. A sum that all those terms share counts in full, since
    /// its passes are made once and added many times.
    repeated: f64,
    /// The rest in full.
    most: f64,
    /// The rest without what only a lifetime of steps adds up to.
    sudden: f64,
}

impl Size {
    fn constant(value: f64) -> Self {
        Self { weight: 0.0, step: value, repeated: value, most: value, sudden: value }
    }

    fn combine(self, other: Self, each: impl Fn(f64, f64) -> f64) -> Self {
        Self {
            weight: each(self.weight, other.weight),
            step: each(self.step, other.step),
            repeated: each(self.repeated, other.repeated),
            most: each(self.most, other.most),
            sudden: each(self.sudden, other.sudden),
        }
    }

    /// That of a stored `Int` which starts within `start`, and stays within `bound`.
    fn growing(start: f64, bound: f64) -> Self {
        Self { sudden: start.min(bound), ..Self::constant(bound) }
    }

    fn scaled(self, factor: f64) -> Self {
        self.combine(self, |part, _| if part == 0.0 { 0.0 } else { part * factor })
    }
}

/// Works out sizes. Stored `Int`s are numbered, and the last number is all those in keys.
struct Ruler<'a, F> {
    stored: &'a HashMap<Symbol, usize>,
    size_of_stored: F,
    known: HashMap<Term, Size>,
}

impl<'a, F: FnMut(usize) -> Size> Ruler<'a, F> {
    fn new(stored: &'a HashMap<Symbol, usize>, size_of_stored: F) -> Self {
        Self { stored, size_of_stored, known: HashMap::new() }
    }

    fn size(&mut self, term: Term) -> Size {
        if let Some(&known) = self.known.get(&term) {
            return known;
        }
        let node = term.node();
        let float = |n: &BigInt| n.magnitude().to_f64().unwrap_or(f64::INFINITY);
        let size = match (&node.op, &node.arguments[..]) {
            (Op::Int(value), _) => Size::constant(float(value)),
            (Op::DontCare(_), _) => Size::default(),
            (Op::Apply(symbol), _) if let Some(&stored) = self.stored.get(symbol) => {
                (self.size_of_stored)(stored)
            }
            (Op::Apply(symbol), _) if let Some((low, high)) = &symbol.declaration().range => {
                Size::constant(float(low).max(float(high)))
            }
            // A primitive that is made an `Int` is marked, so a bare variable is a key.
            (Op::Variable(_) | Op::Bound { .. } | Op::Bind(Binder::Pick(_), _), _) => {
                (self.size_of_stored)(self.stored.len())
            }
            (Op::Ite, &[_, a, b]) => self.size(a).combine(self.size(b), f64::max),
            (Op::Linear(factors, constant), parts) => factors.iter().zip(parts).fold(
                Size::constant(float(constant)),
                |sum, (factor, &part)| {
                    sum.combine(self.size(part).scaled(float(factor)), |a, b| a + b)
                },
            ),
            (Op::Multiply, &[a, b]) => match (self.size(a), self.size(b)) {
                (a, b) | (b, a) if b.weight == 0.0 => {
                    Size { sudden: a.scaled(b.sudden).sudden, ..a.scaled(b.most) }
                }
                _ => Size::constant(f64::INFINITY),
            },
            (Op::Divide, &[a, b]) => {
                let rounding = Size::constant(1.0);
                self.size(a)
                    .scaled(b.as_int().map_or(1.0, |divisor| float(&divisor).recip()))
                    .combine(rounding, |a, b| a + b)
            }
            (Op::Modulo, &[_, b]) => self.size(b),
            (Op::Bind(Binder::Sum, _), &[_, each]) => {
                let each = self.size(each);
                let assumed = power(STEP_BITS + LIFETIME_BITS);
                let total = |term: f64| term.max(assumed.min(term * power(LIFETIME_BITS)));
                let most = if each.sudden > assumed { f64::INFINITY } else { total(each.most) };
                Size {
                    weight: each.weight * power(LIFETIME_BITS),
                    step: each.repeated,
                    repeated: if node.loose == 0 { most } else { each.repeated },
                    most,
                    sudden: total(each.sudden),
                }
            }
            _ => Size::constant(f64::INFINITY),
        };
        self.known.insert(term, size);
        size
    }

    /// Whether `new` is everywhere within a step of `old`.
    fn is_near(&mut self, new: Term, old: Term) -> bool {
        let mut is_near = true;
        let mut seen = BTreeSet::from([new]);
        let mut pending = vec![new];
        while is_near && let Some(term) = pending.pop() {
            let node = term.node();
            if node.op == Op::Ite {
                pending.extend(node.arguments[1..].iter().filter(|&&side| seen.insert(side)));
            } else {
                is_near = self.size(term - old).step <= power(STEP_BITS);
            }
        }
        is_near
    }
}

/// A measuring run of every update on one state.
struct Survey<'p> {
    world: World<'p>,
    before: Vec<IntLeaf>,
    stored: HashMap<Symbol, usize>,
    /// For each analysed update, when it is permissible and the `Int`s that it leaves.
    after: Vec<(Term, Vec<IntLeaf>)>,
}

impl<'p> Survey<'p> {
    fn new(
        semantics: &Semantics<'p>,
        object: &'p Object,
        growth: &Growth,
    ) -> Result<Self, Vec<Refusal>> {
        let mut world = World::new(semantics.clone(), object, &|path| growth.limit(path))
            .map_err(|refusal| vec![refusal])?;
        let before = int_leaves(semantics.program, &world.state, &object.state);
        let symbol = |(number, leaf): (usize, &IntLeaf)| {
            if let Op::Apply(symbol) = leaf.term.node().op { Some((symbol, number)) } else { None }
        };
        let stored = before.iter().enumerate().filter_map(symbol).collect();
        let mut after = Vec::new();
        let mut refusals = BTreeSet::new();
        for (position, _) in object
            .updates
            .iter()
            .enumerate()
            .filter(|(_, u)| matches!(u.body, UpdateBody::Analysed(_)))
        {
            begin_task(|| format!("running {}", object.updates[position].name));
            match world.call(position, Side::First) {
                Ok(call) => after.push((
                    call.alone.is_permissible,
                    int_leaves(semantics.program, &call.alone.outcome.state, &object.state),
                )),
                Err(refusal) => drop(refusals.insert(refusal)),
            }
        }
        begin_task(|| "the growth of each Int".to_owned());
        if refusals.is_empty() {
            Ok(Self { world, before, stored, after })
        } else {
            Err(refusals.into_iter().collect())
        }
    }

    fn path(&self, number: usize) -> IntPath {
        self.before.get(number).map(|leaf| leaf.path.clone())
    }

    /// What the updates write to a stored `Int`.
    fn writes(&self, number: usize) -> Vec<Term> {
        let Some(old) = self.before.get(number) else {
            return self
                .world
                .measures
                .iter()
                .filter(|m| m.role == Role::StoredAsKey)
                .map(|m| m.term)
                .collect();
        };
        self.after
            .iter()
            .map(|(_, leaves)| leaves[number].term)
            .filter(|&new| new != old.term)
            .collect()
    }

    /// Whether no update adds more than a step each to the sum of these magnitudes.
    fn only_moves(&self, numbers: &BTreeSet<usize>, growth: &Growth) -> bool {
        let mut ruler = Ruler::new(&self.stored, |number| growth.size(&self.path(number)));
        let norm = |leaves: &[IntLeaf]| {
            Term::total(numbers.iter().map(|&number| leaves[number].total_magnitude()))
        };
        !numbers.contains(&self.before.len())
            && self.after.iter().all(|(is_permissible, after)| {
                numbers
                    .iter()
                    .all(|&number| ruler.is_near(after[number].term, self.before[number].term))
                    || {
                        let grows = Term::int(BigInt::from(1) << STEP_BITS)
                            .below(norm(after) - norm(&self.before));
                        let formula = self.world.invariants.hold() & *is_permissible & grows;
                        [Effort::Matching, Effort::Comparing].into_iter().any(|effort| {
                            Solver::new(formula, effort).check(Term::TRUE) == Verdict::Impossible
                        })
                    }
            })
    }
}

impl Growth {
    /// Also the first run of every update, so it finds what the translation refuses.
    pub fn of(program: &Program, texts: &Texts, object: &Object) -> Result<Self, Vec<Refusal>> {
        let semantics = Semantics::new(program, texts, &object.state.arguments, Overflow::Measured);
        let mut growth = Self { bounds: BTreeMap::new(), exact_sites: BTreeSet::new() };
        let survey = Survey::new(&semantics, object, &growth)?;
        let mut flows = DiGraphMap::<usize, ()>::new();
        for target in 0..=survey.before.len() {
            flows.add_node(target);
            let mut ruler = Ruler::new(&survey.stored, |source| {
                flows.add_edge(target, source, ());
                Size::default()
            });
            for term in survey.writes(target) {
                ruler.size(term);
            }
        }
        let is_unread = |number: &usize| {
            let field = survey.path(*number).map(|path| path[0]);
            object.updates.iter().any(|update| match &update.body {
                UpdateBody::Coordinated(fields) => {
                    fields.as_ref().zip(field).is_none_or(|(fields, field)| fields.contains(&field))
                }
                UpdateBody::Analysed(_) => false,
            })
        };
        // Sources come before the `Int`s that they flow into.
        for group in petgraph::algo::tarjan_scc(&flows) {
            let mut size = growth.size_by_form(&survey, &group);
            if size.most >= power(127) {
                let mut upstream = petgraph::visit::Dfs::new(&flows, group[0]);
                let is_large =
                    |number: &usize| growth.bound(&survey.path(*number)) > power(STEP_BITS);
                let numbers: BTreeSet<_> =
                    std::iter::from_fn(|| upstream.next(&flows)).filter(is_large).collect();
                let is_slow = |number: &usize| {
                    group.contains(number) || growth.bound(&survey.path(*number)) < power(127)
                };
                if numbers.iter().all(is_slow)
                    && Survey::new(&semantics, object, &growth)?.only_moves(&numbers, &growth)
                {
                    let sources = numbers.iter().filter(|number| !group.contains(number));
                    let steps = power(STEP_BITS) * numbers.len() as f64;
                    let own = Size::growing(steps, steps * power(LIFETIME_BITS));
                    size = sources
                        .map(|&number| growth.size(&survey.path(number)))
                        .fold(own, |sum, source| sum.combine(source, |a, b| a + b));
                }
            }
            if group.iter().any(is_unread) || size.most >= power(127) {
                size = Size::constant(power(127));
            }
            growth.bounds.extend(group.iter().map(|&number| (survey.path(number), size)));
        }
        let mut ruler = Ruler::new(&survey.stored, |number| growth.size(&survey.path(number)));
        let exact = survey.world.measures.iter().filter_map(|measure| match measure.role {
            Role::ResultAt(site) => (ruler.size(measure.term).most >= power(127)).then_some(site),
            Role::StoredAsKey => None,
        });
        let exact_sites = exact.collect();
        Ok(Self { exact_sites, ..growth })
    }

    /// A bound for `Int`s that flow into each other, from the form of what is written to them.
    fn size_by_form(&self, survey: &Survey<'_>, group: &[usize]) -> Size {
        let mut ruler = Ruler::new(&survey.stored, |number| match group.contains(&number) {
            true => Size { weight: 1.0, ..Size::default() },
            false => self.size(&survey.path(number)),
        });
        let mut start = Size::constant(power(INITIAL_INT_BITS));
        let mut step = 0.0_f64;
        let mut pending: Vec<_> = group.iter().flat_map(|&number| survey.writes(number)).collect();
        let mut seen = BTreeSet::new();
        while let Some(term) = pending.pop() {
            let node = term.node();
            let size = ruler.size(term);
            match size.weight {
                _ if node.op == Op::Ite => {
                    pending.extend(node.arguments[1..].iter().filter(|&&side| seen.insert(side)))
                }
                0.0 => start = start.combine(size, f64::max),
                ..=1.0 if size.step <= power(STEP_BITS) => step = step.max(size.step),
                _ => return Size::constant(f64::INFINITY),
            }
        }
        // Counting by ones stays far below what money can reach, and can be multiplied safely.
        Size::growing(start.sudden + step, start.most + step * power(LIFETIME_BITS))
    }

    fn size(&self, path: &IntPath) -> Size {
        self.bounds.get(path).copied().unwrap_or(Size::constant(power(127)))
    }

    fn bound(&self, path: &IntPath) -> f64 {
        self.size(path).most
    }

    /// The largest magnitude of a stored `Int`.
    pub fn limit(&self, path: &IntPath) -> BigInt {
        BigInt::from(1) << ((self.bound(path).log2() as u32) + 1).min(127)
    }

    /// That of every stored `Int`.
    pub fn limits(&self) -> Vec<(&IntPath, BigInt)> {
        self.bounds.keys().map(|path| (path, self.limit(path))).collect()
    }

    /// The stored `Int`s that can reach their limit.
    pub fn fast_paths(&self) -> impl Iterator<Item = &[usize]> {
        self.bounds
            .iter()
            .filter(|(_, size)| size.most >= power(127))
            .filter_map(|(path, _)| path.as_deref())
    }
}
