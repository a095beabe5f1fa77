//! Decides the edges between two updates. Only a proof over states of any size removes one.

use super::growth::Growth;
use super::obligation::{Edge, Obligation};
use super::session::begin_task;
use super::world::{Race, World};
use super::{keys, orderings, remedy, witness};
use crate::ir::{Object, Program, Refusal};
use crate::plan::{Conflict, Dependency, Evidence, Fault, MethodId};
use crate::smt::{
    Binder, Effort, Model, Overflow, Semantics, Solver, Term, Texts, Verdict, assumption, dump,
};
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::rc::Rc;

/// Searches this small come before the costly attempt at a proof, and the rest after it.
pub const SMALL: RangeInclusive<usize> = 1..=2;
pub const LARGER: RangeInclusive<usize> = 3..=4;

/// Which meaning of the code a question is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum View {
    Proof,
    WithoutOverflow,
    /// Collections have at most this many elements.
    Search(usize),
}

pub struct Prover<'p> {
    pub program: &'p Program,
    pub texts: &'p Texts,
    pub object: &'p Object,
    growth: &'p Growth,
    /// The meaning that proofs use. The other views differ from it in one choice.
    semantics: Semantics<'p>,
    worlds: BTreeMap<View, World<'p>>,
    /// The two updates in question, with what has been worked out for them.
    pair: (usize, usize),
    races: BTreeMap<View, Rc<Race<'p>>>,
    solvers: BTreeMap<(View, Edge, Effort), Option<Solver>>,
    /// These run the code again, so they are kept.
    orderings: BTreeMap<(View, Edge), Obligation>,
    /// The bound at which a search ran out of steps. Larger ones would too.
    too_hard: BTreeMap<Edge, usize>,
}

/// A small case in which an edge seems to be needed.
pub struct Case<'p> {
    pub view: View,
    pub race: Rc<Race<'p>>,
    pub model: Model,
}

impl<'p> Prover<'p> {
    pub fn new(
        program: &'p Program,
        texts: &'p Texts,
        object: &'p Object,
        growth: &'p Growth,
    ) -> Self {
        let overflow = Overflow::Checked(&growth.exact_sites);
        Self {
            semantics: Semantics::new(program, texts, &object.state.arguments, overflow),
            program,
            texts,
            object,
            growth,
            worlds: BTreeMap::new(),
            pair: (0, 0),
            races: BTreeMap::new(),
            solvers: BTreeMap::new(),
            orderings: BTreeMap::new(),
            too_hard: BTreeMap::new(),
        }
    }

    /// Makes these two updates the ones in question.
    pub fn turn_to(&mut self, left: usize, right: usize) {
        let names = [left, right].map(|update| &self.object.updates[update].name);
        begin_task(|| format!("running {} and {}'", names[0], names[1]));
        self.pair = (left, right);
        self.races.clear();
        self.solvers.clear();
        self.orderings.clear();
        self.too_hard.clear();
    }

    pub fn world(&mut self, view: View) -> Result<&mut World<'p>, Refusal> {
        let semantics = match view {
            View::Proof => self.semantics.clone(),
            View::WithoutOverflow => self.semantics.with_overflow(Overflow::Ignored),
            View::Search(bound) => self.semantics.with_bound(Some(bound)),
        };
        Ok(match self.worlds.entry(view) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                new.insert(World::new(semantics, self.object, &|path| self.growth.limit(path))?)
            }
        })
    }

    pub fn race(&mut self, view: View) -> Result<Rc<Race<'p>>, Refusal> {
        if !self.races.contains_key(&view) {
            let (left, right) = self.pair;
            let race = self.world(view)?.race(left, right)?;
            self.races.insert(view, Rc::new(race));
        }
        Ok(self.races[&view].clone())
    }

    pub fn obligation(&mut self, view: View, edge: Edge) -> Result<Obligation, Refusal> {
        let race = self.race(view)?;
        let object = self.object;
        if !matches!(edge, Edge::Related | Edge::Unsafe(_)) {
            return Ok(Obligation::new(edge, object, self.world(view)?, &race));
        }
        if !self.orderings.contains_key(&(view, edge)) {
            let obligation = orderings::obligation(edge, object, self.world(view)?, &race)?;
            self.orderings.insert((view, edge), obligation);
        }
        Ok(self.orderings[&(view, edge)].clone())
    }

    /// The solver that holds an obligation, unless that is plainly impossible.
    fn solver(
        &mut self,
        view: View,
        edge: Edge,
        effort: Effort,
    ) -> Result<Option<&mut Solver>, Refusal> {
        let key = (view, edge, effort);
        if !self.solvers.contains_key(&key) {
            let mut formula = self.obligation(view, edge)?.formula();
            let race = self.race(view)?;
            if effort == Effort::Search {
                let steps = race.calls.iter().map(|call| &call.alone).chain(&race.after_other);
                let limits =
                    race.calls.iter().map(|call| &call.limits).chain([&self.world(view)?.limits]);
                formula = formula
                    & Term::all(
                        limits
                            .flat_map(|limits| limits.constraints.clone())
                            .chain(steps.map(|step| !step.is_past_bound())),
                    );
            }
            self.solvers
                .insert(key, (formula != Term::FALSE).then(|| Solver::new(formula, effort)));
        }
        dump::set_topic(|| {
            let [left, right] = [self.pair.0, self.pair.1].map(|at| &self.object.updates[at].name);
            format!("{left} and {right}': {edge:?}, {view:?}")
        });
        Ok(self.solvers.get_mut(&key).and_then(Option::as_mut))
    }

    /// Whether it is proved that no calls which satisfy `given` need the edge.
    pub fn refutes(
        &mut self,
        view: View,
        edge: Edge,
        effort: Effort,
        given: impl Fn(&Race<'p>) -> Term,
    ) -> bool {
        let Ok(race) = self.race(view) else { return false };
        let given = given(&race);
        let is_proved = self.solver(view, edge, effort).is_ok_and(|solver| {
            solver.is_none_or(|solver| solver.check(given) == Verdict::Impossible)
        });
        is_proved || (effort == Effort::Matching && self.refutes_by_form(view, edge, given))
    }

    /// The solver sees that two loops agree only if they have one form. They may, once what is given is put into them.
    fn refutes_by_form(&mut self, view: View, edge: Edge, given: Term) -> bool {
        let Ok(formula) = self.obligation(view, edge).map(|it| it.formula()) else { return false };
        if given == Term::TRUE || !formula.binds(|binder| matches!(binder, Binder::Unknown(_))) {
            return false;
        }
        let simpler = assumption(given).apply(formula);
        simpler != formula
            && Solver::new(simpler, Effort::Matching).check(given) == Verdict::Impossible
    }

    /// The costlier attempts at the same proof.
    pub fn refutes_at_length(&mut self, edge: Edge, given: impl Fn(&Race<'p>) -> Term) -> bool {
        let Ok(formula) = self.obligation(View::Proof, edge).map(|it| it.formula()) else {
            return false;
        };
        let has_sums = formula.binds(|binder| binder == Binder::Sum);
        let is_light = formula.is_linear() && !formula.binds(|binder| binder != Binder::All);
        (has_sums && self.refutes(View::Proof, edge, Effort::Comparing, &given))
            || self.refutes(View::Proof, edge, Effort::ModelBuilding, &given)
            || (is_light && self.refutes(View::Proof, edge, Effort::Enumerating, &given))
    }

    /// Looks for small calls that satisfy `given` and need the edge.
    pub fn search(
        &mut self,
        bounds: RangeInclusive<usize>,
        edge: Edge,
        given: impl Fn(&Race<'p>) -> Term,
        wishes: impl Fn(&World<'p>, &Race<'p>) -> Vec<Term>,
    ) -> Option<Case<'p>> {
        let largest = if self.has_collections() { *bounds.end() } else { 1 };
        for bound in *bounds.start()..=largest {
            if self.too_hard.get(&edge).is_some_and(|&smaller| smaller < bound) {
                break;
            }
            let view = View::Search(bound);
            let race = self.race(view).ok()?;
            let wishes = wishes(self.world(view).ok()?, &race);
            match self
                .solver(view, edge, Effort::Search)
                .ok()?
                .map(|solver| solver.model(given(&race), &wishes))
            {
                Some(Ok(model)) => return Some(Case { view, race, model }),
                Some(Err(Verdict::GaveUp)) => drop(self.too_hard.insert(edge, bound)),
                _ => {}
            }
        }
        None
    }

    fn has_collections(&self) -> bool {
        let parameters = [self.pair.0, self.pair.1]
            .into_iter()
            .flat_map(|update| &self.object.updates[update].parameters);
        parameters
            .map(|(_, of)| of)
            .chain([&self.object.state])
            .any(|of| self.program.holds(of, &|part| part.entries().is_some()))
    }

    /// Why an edge is needed, or `None` if it is proved not to be.
    fn evidence(&mut self, edge: Edge) -> Result<Option<(Evidence, Vec<String>)>, Refusal> {
        let formula = self.obligation(View::Proof, edge)?.formula();
        // With sums or picks in it, a proof is slow to fail, so a witness is looked for first.
        let is_heavy = formula.binds(|binder| binder != Binder::All);
        if !is_heavy && self.refutes(View::Proof, edge, Effort::Matching, |_| Term::TRUE) {
            return Ok(None);
        }
        if let Some(found) = witness::find(self, 1..=1, edge) {
            return Ok(Some(found));
        }
        if is_heavy && self.refutes(View::Proof, edge, Effort::Matching, |_| Term::TRUE) {
            return Ok(None);
        }
        if let Some(found) = witness::find(self, 2..=*SMALL.end(), edge) {
            return Ok(Some(found));
        }
        if self.refutes_at_length(edge, |_| Term::TRUE) {
            return Ok(None);
        }
        let without_witness = || match approximations(&[formula]) {
            none if none.is_empty() => (Evidence::Unknown, Vec::new()),
            some => (Evidence::Approximated(some), Vec::new()),
        };
        Ok(Some(witness::find(self, LARGER, edge).unwrap_or_else(without_witness)))
    }

    /// The edges between two analysed updates, where `left <= right`.
    pub fn edges(
        &mut self,
        left: usize,
        right: usize,
    ) -> Result<(Option<Conflict>, Vec<Dependency>), Refusal> {
        self.turn_to(left, right);
        let ids = [left, right].map(MethodId::from_index);
        let mut dependencies = Vec::new();
        for own in usize::from(left == right)..2 {
            let found = self.evidence(Edge::Dependency(own))?;
            dependencies.extend(found.map(|(evidence, _)| Dependency {
                method: ids[own],
                on: ids[1 - own],
                evidence,
            }));
        }
        let Some((evidence, mut advice)) = self.evidence(Edge::Conflict)? else {
            return Ok((None, dependencies));
        };
        let fault =
            if let Evidence::Witness(witness) = &evidence { Some(witness.fault) } else { None };
        let overflow_only = matches!(fault, None | Some(Fault::Rejected(_)))
            && self.race(View::Proof)?.after_other.iter().any(|step| step.can_overflow())
            && self
                .refutes(View::WithoutOverflow, Edge::Conflict, Effort::Matching, |_| Term::TRUE);
        if overflow_only {
            advice.push(witness::overflow_advice(self.overflows_an_int()?));
        }
        if matches!(fault, Some(Fault::ResultsDiffer(_)))
            && self.refutes(View::Proof, Edge::ConflictOfEffects, Effort::Matching, |_| Term::TRUE)
        {
            advice.push(witness::STALE_ADVICE.to_owned());
        }
        if fault == Some(Fault::StatesDiffer) {
            advice.extend(remedy::library_types(self));
        }
        let key = keys::find(self, Edge::Conflict, left, right);
        Ok((
            Some(Conflict { left: ids[0], right: ids[1], key, evidence, overflow_only, advice }),
            dependencies,
        ))
    }

    fn overflows_an_int(&mut self) -> Result<bool, Refusal> {
        let race = self.race(View::Proof)?;
        Ok(race
            .after_other
            .iter()
            .flat_map(|step| &step.outcome.faults)
            .any(|fault| self.growth.exact_sites.contains(&fault.site)))
    }
}

/// The operations in some terms that are only over-approximated.
pub fn approximations(terms: &[Term]) -> Vec<String> {
    let symbols = terms.iter().flat_map(|term| term.symbols());
    symbols
        .filter_map(|symbol| symbol.declaration().approximates.clone())
        .collect::<BTreeSet<_>>()
        .into_iter()
        .collect()
}
