//! Proves a key from the places that two calls touch, where the solver cannot follow what they
//! compute.
//!
//! Let neither call change a place that the other reads or changes, but for places that both only
//! add to. Then each does after the other just what it does alone, and both orders end in one state.
//! An invariant holds there at each of its keys, if at most one of the calls changes what it reads
//! at that key: it then reads what it does after that call alone. So the calls can conflict only
//! where their places meet, and the solver is left a question about their arguments.

use super::candidates::Finder;
use super::footprint::{Footprint, Location, Place, Tracer};
use super::numbering::Numbering;
use super::{Alternatives, Equality, encoded_alike};
use crate::analysis::prover::{Prover, View};
use crate::analysis::world::{Call, Race};
use crate::smt::{Binder, Declaration, Effort, Op, Solver, Sort, Symbol, Term, Verdict, dump};
use std::collections::BTreeSet;

/// The most ways in which the places of two calls may meet.
const MEETINGS_LIMIT: usize = 256;

/// Where a call is, among the keys of one place or of one invariant.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Spot {
    /// One that is `None` or missing may be any.
    keys: Vec<Option<Term>>,
    condition: Term,
}

/// A spot of the left call and one of the right, which must not be the same.
type Meeting = [Spot; 2];

impl Spot {
    /// The same spot, with each variable that is known to equal something replaced by that.
    fn of(place: &Place) -> Self {
        let mut spot =
            Self { keys: place.keys.clone(), condition: Term::all(place.guards.iter().copied()) };
        loop {
            let pin = |guard: &Term| {
                guard.variables().into_iter().find_map(|variable| guard.pins(&[variable.term()]))
            };
            let Some((variable, value)) = spot.condition.conjuncts().iter().find_map(pin) else {
                return spot;
            };
            spot = spot.with(&[variable], &[value]);
        }
    }

    fn with(&self, variables: &[Term], values: &[Term]) -> Self {
        let replaced = |term: Term| term.substitute(variables, values);
        Self {
            keys: self.keys.iter().map(|key| key.map(replaced)).collect(),
            condition: replaced(self.condition),
        }
    }

    /// One instance of it, with an unknown constant for each variable.
    fn instance(&self) -> Self {
        let terms = self.keys.iter().flatten().chain([&self.condition]);
        let variables = BTreeSet::from_iter(terms.flat_map(|term| term.variables()));
        let variables: Vec<_> = variables.into_iter().map(|it| it.term()).collect();
        let unknown = |_| Symbol::fresh(Declaration::of(Sort::Int)).of(&[]);
        self.with(&variables, &Vec::from_iter(variables.iter().map(unknown)))
    }
}

/// The key of the conflict between the two calls in question, unless their places may always meet.
pub fn key(prover: &mut Prover<'_>, updates: [usize; 2]) -> Option<Alternatives> {
    let race = prover.race(View::Proof).ok()?;
    let invariants = prover.world(View::Proof).ok()?.invariants.clone();
    let object = prover.object;
    let mut tracer = Tracer::new(&race.state, race.calls.iter().flat_map(|call| &call.arguments));
    let mut trace = |call: &Call<'_>| {
        let outcome = &call.alone.outcome;
        let mut footprint = Footprint::default();
        tracer.trace([&race.state, &outcome.state], &Location::default(), &mut footprint)?;
        let shown =
            outcome.value.terms().into_iter().filter(|_| !object.updates[call.update].allow_stale);
        for term in shown.chain([outcome.completes()]) {
            footprint.reads.extend(tracer.reads(term)?.iter().cloned());
        }
        Some(footprint)
    };
    let footprints = [trace(&race.calls[0])?, trace(&race.calls[1])?];
    let finders = race.calls.each_ref().map(|call| Finder::new(&race.semantics, object, call));
    let suggest = |meeting: &Meeting| equalities(prover, &finders, meeting);

    dump::set_topic(|| "the places that two calls touch".to_owned());
    let mut meetings = of_effects(&footprints);
    let mut found: BTreeSet<_> = meetings.iter().map(suggest).collect();
    if found.contains(&BTreeSet::new()) {
        return None;
    }
    for (position, &(_, holds)) in invariants.verdicts.iter().enumerate() {
        let more = of_invariant(&mut tracer, &footprints, holds)?;
        let suggested: Vec<_> = more.iter().map(suggest).collect();
        let is_news = |it: &BTreeSet<_>| !found.iter().any(|known| known.is_subset(it));
        let premises = [holds, invariants.hold()];
        if !suggested.iter().any(is_news)
            || !race.calls.iter().any(|it| preserves(it, position, premises))
        {
            meetings.extend(more);
            found.extend(suggested);
        }
    }
    if found.contains(&BTreeSet::new()) || meetings.len() > MEETINGS_LIMIT {
        return None;
    }
    let found: Alternatives = found.into_iter().map(Vec::from_iter).collect();
    confirms(prover, &race, updates, &found, &meetings).then_some(found)
}

fn meeting(left: Spot, right: Spot) -> Option<Meeting> {
    let differ = |(a, b): (&Option<Term>, &Option<Term>)| {
        a.zip(*b).is_some_and(|(a, b)| a.as_int().is_some() && b.as_int().is_some() && a != b)
    };
    let is_possible = left.condition != Term::FALSE && right.condition != Term::FALSE;
    (is_possible && !left.keys.iter().zip(&right.keys).any(differ)).then_some([left, right])
}

/// Where one call may change what the other reads or changes.
fn of_effects([left, right]: &[Footprint; 2]) -> BTreeSet<Meeting> {
    let [ours, theirs] = [left, right].map(|it| [&it.reads, &it.additions, &it.writes]);
    let mut meetings = BTreeSet::new();
    for (own_kind, own) in ours.into_iter().enumerate() {
        // Reads do not disturb reads, nor additions additions.
        let others =
            theirs.into_iter().enumerate().filter(|&(kind, _)| kind != own_kind || kind == 2);
        for other in others.flat_map(|(_, places)| places) {
            let same = own.iter().filter(|place| place.symbol == other.symbol);
            meetings.extend(same.filter_map(|place| meeting(Spot::of(place), Spot::of(other))));
        }
    }
    meetings
}

/// Where both calls may change what an invariant reads at one of its keys.
fn of_invariant(
    tracer: &mut Tracer,
    footprints: &[Footprint; 2],
    holds: Term,
) -> Option<BTreeSet<Meeting>> {
    let mut meetings = BTreeSet::new();
    for (variables, clause) in clauses(holds, &[]) {
        let reads = tracer.reads(clause)?;
        let [ours, theirs] = footprints.each_ref().map(|footprint| {
            let mut spots = BTreeSet::new();
            for change in footprint.writes.iter().chain(&footprint.additions) {
                for read in reads.iter().filter(|read| read.symbol == change.symbol) {
                    let Spot { keys, condition } = Spot::of(change);
                    let key = |&variable| {
                        *keys.get(read.keys.iter().position(|&it| it == Some(variable))?)?
                    };
                    spots.insert(Spot { keys: variables.iter().map(key).collect(), condition });
                }
            }
            spots
        });
        for own in &ours {
            meetings.extend(theirs.iter().filter_map(|other| meeting(own.clone(), other.clone())));
        }
    }
    Some(meetings)
}

/// Formulas that hold for all values of their variables exactly if this one holds.
fn clauses(formula: Term, variables: &[Term]) -> Vec<(Vec<Term>, Term)> {
    let node = formula.node();
    let denied = (!formula).conjuncts();
    let is_conclusion = |part: &&Term| {
        let (atom, is_positive) = part.literal();
        !is_positive && matches!(atom.node().op, Op::And | Op::Bind(Binder::All, _))
    };
    match node.op {
        Op::And => node.arguments.iter().flat_map(|&part| clauses(part, variables)).collect(),
        Op::Bind(Binder::All, count) => {
            let own = Term::fresh_variables(count as usize);
            clauses(formula.open(&own)[0], &[variables, &own].concat())
        }
        // Premises, and a conclusion that can be taken apart in turn.
        Op::Not if let [&conclusion] = Vec::from_iter(denied.iter().filter(is_conclusion))[..] => {
            let premise = Term::all(denied.iter().copied().filter(|&part| part != conclusion));
            let inner = clauses(!conclusion, variables).into_iter();
            inner.map(|(variables, clause)| (variables, premise.implies(clause))).collect()
        }
        _ => vec![(variables.to_vec(), formula)],
    }
}

/// Whether a call keeps an invariant in every valid state. It then keeps it after the other call
/// too. `premises` are that invariant alone, which is far easier to work from, and all of them.
fn preserves(call: &Call<'_>, invariant: usize, [own, all]: [Term; 2]) -> bool {
    let completes = call.alone.outcome.completes();
    let plain = Term::all(completes.conjuncts().into_iter().filter(|it| !it.binds(|_| true)));
    let is_broken = !call.alone.invariants.verdicts[invariant].1;
    [own & plain, all & completes].into_iter().any(|premise| is_impossible(premise & is_broken))
}

fn is_impossible(formula: Term) -> bool {
    formula == Term::FALSE
        || Solver::new(formula, Effort::Matching).check(Term::TRUE) == Verdict::Impossible
}

/// The keys of the two calls that seem to be equal wherever two spots meet.
fn equalities(
    prover: &Prover<'_>,
    finders: &[Finder<'_>; 2],
    [left, right]: &Meeting,
) -> BTreeSet<Equality> {
    let equality = |(own, other): (&Option<Term>, &Option<Term>)| {
        let own = finders[0].candidate((*own)?)?;
        let other = finders[1].candidate((*other)?)?;
        encoded_alike(prover.program, &own, &other)
    };
    left.keys.iter().zip(&right.keys).filter_map(equality).collect()
}

/// Whether it is proved that calls whose spots meet match the key.
fn confirms(
    prover: &Prover<'_>,
    race: &Race<'_>,
    updates: [usize; 2],
    found: &Alternatives,
    meetings: &BTreeSet<Meeting>,
) -> bool {
    let mut numbering = Numbering::new(prover.program, prover.object);
    let Some(key) = numbering.key(updates, found) else { return false };
    let misses = !numbering.operands(updates).match_any(key.alternatives(), race);
    meetings.iter().all(|meeting| {
        let [left, right] = meeting.each_ref().map(Spot::instance);
        let known = left.keys.iter().zip(&right.keys).filter_map(|(own, other)| own.zip(*other));
        let meet = left.condition & right.condition & Term::all(known.map(|(a, b)| a.equals(b)));
        is_impossible(meet & misses)
    })
}
