//! Decides the edges between two updates. Only a proof over states of any size removes one.

use super::growth::Growth;
use super::obligation::{Edge, Obligation, Waiver};
use super::session::begin_task;
use super::tasks::OfPair;
use super::witness::Found;
use super::world::{Race, World};
use super::{doubt, keys, orderings, remedy, witness};
use crate::ir::{Object, Program, Refusal};
use crate::plan::{Conflict, Dependency, Evidence, Key, MethodId};
use crate::smt::{
    self, Binder, Effort, Model, Overflow, Semantics, Solver, Term, Texts, Verdict, assumption,
    dump,
};
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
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
    pub growth: &'p Growth,
    /// What [`Edge::ConflictBeside`] picks from.
    pub waivers: Vec<Waiver>,
    /// The meaning that proofs use. The other views differ from it in one choice.
    semantics: Semantics<'p>,
    worlds: BTreeMap<View, World<'p>>,
    /// The two updates in question, with what has been worked out for them.
    pair: (usize, usize),
    /// Which of their calls are meant.
    cases: [keys::Case; 2],
    races: BTreeMap<View, Rc<Race<'p>>>,
    solvers: BTreeMap<(View, Edge, Effort), Option<Solver>>,
    obligations: BTreeMap<(View, Edge), Obligation>,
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
            waivers: Vec::new(),
            worlds: BTreeMap::new(),
            pair: (0, 0),
            cases: [None, None],
            races: BTreeMap::new(),
            solvers: BTreeMap::new(),
            obligations: BTreeMap::new(),
            too_hard: BTreeMap::new(),
        }
    }

    /// Makes these two updates the ones in question.
    pub fn turn_to(&mut self, left: usize, right: usize) {
        let names = [left, right].map(|update| &self.object.updates[update].name);
        begin_task(|| format!("running {} and {}'", names[0], names[1]));
        self.pair = (left, right);
        self.waivers.clear();
        self.cases = [None, None];
        self.races.clear();
        self.solvers.clear();
        self.obligations.clear();
        self.too_hard.clear();
    }

    /// Narrows the question to some calls of the same two updates.
    pub fn turn_to_cases(&mut self, cases: [keys::Case; 2]) {
        self.turn_to(self.pair.0, self.pair.1);
        self.cases = cases;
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
            let cases = self.cases.clone();
            let race = self.world(view)?.race(left, right, &cases)?;
            self.races.insert(view, Rc::new(race));
        }
        Ok(self.races[&view].clone())
    }

    pub fn obligation(&mut self, view: View, edge: Edge) -> Result<Obligation, Refusal> {
        if !self.obligations.contains_key(&(view, edge)) {
            let race = self.race(view)?;
            let world = &self.worlds[&view];
            let obligation = match edge {
                Edge::Related | Edge::Unsafe(_) => {
                    orderings::obligation(edge, self.object, world, &race)?
                }
                _ => Obligation::new(edge, &self.waivers_of(edge), self.object, world, &race),
            };
            self.obligations.insert((view, edge), obligation);
        }
        Ok(self.obligations[&(view, edge)].clone())
    }

    fn waivers_of(&self, edge: Edge) -> Vec<&Waiver> {
        let Edge::ConflictBeside(bits) = edge else { return Vec::new() };
        let numbered = self.waivers.iter().enumerate();
        numbered.filter(|(at, _)| bits >> at & 1 == 1).map(|(_, waiver)| waiver).collect()
    }

    /// The names of the places whose ends an edge does not compare.
    pub fn waived_places(&self, edge: Edge) -> Vec<String> {
        let name = |waiver: &Waiver| match waiver {
            Waiver::Place(place) | Waiver::Order(place) => Some(place.name.clone()),
            Waiver::Result(_) => None,
        };
        self.waivers_of(edge).into_iter().filter_map(name).collect()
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
            let steps = self.object.rlimit.filter(|&steps| steps > effort.usual_steps());
            let solver = || Solver::with_budget(formula, effort, steps);
            self.solvers.insert(key, (formula != Term::FALSE).then(solver));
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
        let Ok(obligation) = self.obligation(view, edge) else { return false };
        let given = given(&race);
        let has_products = effort == Effort::Matching && !obligation.formula().is_linear();
        let mut efforts = has_products.then_some(Effort::Linearising).into_iter().chain([effort]);
        let is_proved = efforts.any(|effort| {
            self.solver(view, edge, effort).is_ok_and(|solver| {
                solver.is_none_or(|solver| solver.check(given) == Verdict::Impossible)
            })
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
        let Ok(facts) = self.race(View::Proof).map(|race| given(&race)) else { return false };
        let fixed = smt::with_matches_fixed(formula);
        if fixed != formula && facts != Term::TRUE {
            let simpler = assumption(facts).apply(fixed);
            if Solver::new(simpler, Effort::Matching).check(facts) == Verdict::Impossible {
                return true;
            }
        }
        let has_sums = formula.binds(|binder| binder == Binder::Sum);
        let is_light = formula.is_linear()
            && !formula.binds(|binder| !matches!(binder, Binder::All | Binder::Sum));
        let efforts = [
            (Effort::Comparing, has_sums),
            (Effort::ModelBuilding, true),
            (Effort::Enumerating, is_light),
        ];
        efforts
            .into_iter()
            .any(|(effort, fits)| fits && self.refutes(View::Proof, edge, effort, &given))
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
    fn evidence(&mut self, edge: Edge) -> Result<Option<Evidence>, Refusal> {
        let earlier_limits = smt::times_out_of_steps();
        let obligation = self.obligation(View::Proof, edge)?;
        // With sums or picks in it, a proof is slow to fail, so a witness is looked for first.
        let is_heavy = obligation.formula().binds(|binder| binder != Binder::All);
        let is_proved_at_once =
            |this: &mut Self| this.refutes(View::Proof, edge, Effort::Matching, |_| Term::TRUE);
        if !is_heavy && is_proved_at_once(self) {
            return Ok(None);
        }
        // Such a loop is reason enough for an edge, and larger searches through it are slow.
        let has_unread_loop = obligation.crux.binds(|binder| matches!(binder, Binder::Unknown(_)));
        let mut guessed = None;
        for bound in SMALL.chain(LARGER) {
            if bound == *LARGER.start() {
                // A small case that the over-approximation allows stands in the way of any proof.
                if guessed.is_none() && self.refutes_at_length(edge, |_| Term::TRUE) {
                    return Ok(None);
                }
                if guessed.is_some() || has_unread_loop {
                    break;
                }
            }
            match witness::look(self, bound, edge, |_| Term::TRUE) {
                Some(Found::Sure(witness)) => {
                    return Ok(Some(Evidence::Witness(Box::new(witness))));
                }
                Some(Found::Guessed(guess, open)) if guessed.is_none() || guess.is_outcome_sure => {
                    guessed = Some((guess, open));
                }
                Some(Found::Guessed(..)) | None => {}
            }
            if bound == 1 && is_heavy && is_proved_at_once(self) {
                return Ok(None);
            }
            if guessed.as_ref().is_some_and(|(guess, _)| guess.is_outcome_sure) {
                break;
            }
        }
        let (guess, left_open) = guessed.unzip();
        let mut doubt = doubt::about(self.program, left_open.unwrap_or(obligation.crux), guess);
        doubt.is_out_of_steps = smt::times_out_of_steps() > earlier_limits;
        Ok(Some(Evidence::Unproved(Box::new(doubt))))
    }

    /// The edges between two analysed updates, where `left <= right`.
    pub fn edges(&mut self, left: usize, right: usize) -> Result<OfPair, Refusal> {
        self.turn_to(left, right);
        let ids = [left, right].map(MethodId::from_index);
        let mut found = OfPair::default();
        for own in usize::from(left == right)..2 {
            let dependency = |evidence| Dependency { method: ids[own], on: ids[1 - own], evidence };
            found.dependencies.extend(self.evidence(Edge::Dependency(own))?.map(dependency));
        }
        let Some(evidence) = self.evidence(Edge::Conflict)? else { return Ok(found) };
        let may_be_overflow = evidence.example().is_none_or(|example| example.may_be_overflow);
        let mut conflict = Conflict::new(ids[0], ids[1], evidence);
        conflict.overflow_only = may_be_overflow
            && self.race(View::Proof)?.after_other.iter().any(|step| step.can_overflow())
            && self
                .refutes(View::WithoutOverflow, Edge::Conflict, Effort::Matching, |_| Term::TRUE);
        let earlier_limits = smt::times_out_of_steps();
        (conflict.key, conflict.computed) = keys::of_conflict(self, left, right);
        if conflict.key.alternatives().is_empty() {
            // A witness outweighs any proof.
            let Evidence::Witness(_) = conflict.evidence else { return Ok(found) };
            conflict.key = Key::always();
        }
        if conflict.evidence.example().is_some()
            && conflict.key.is_always()
            && smt::times_out_of_steps() > earlier_limits
        {
            let crux = self.obligation(View::Proof, Edge::Conflict)?.crux;
            conflict.obstacles_to_key = doubt::hardest(self.program, crux);
        }
        found.remedy = remedy::find(self, &mut conflict)?;
        found.conflict = Some(conflict);
        Ok(found)
    }

    pub fn overflows_an_int(&mut self) -> Result<bool, Refusal> {
        let race = self.race(View::Proof)?;
        Ok(race
            .after_other
            .iter()
            .flat_map(|step| &step.outcome.faults)
            .any(|fault| self.growth.exact_sites.contains(&fault.site)))
    }
}
