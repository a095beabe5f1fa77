//! Loops: unrolled where the items can be listed, and otherwise put in closed form.

use super::defaults::with_defaults;
use super::eval::{Evaluator, Exit, Flow, Run, Stop};
use super::summary::{Carried, Summaries};
use crate::ir::Body;
use crate::limits::STEP_LIMIT;
use crate::smt::logic::domain::Domain;
use crate::smt::logic::rewrite::{Definition, assumption, expand};
use crate::smt::logic::term::{Declaration, Sort, Symbol, Term, Variable};
use crate::smt::solver::ask::{Solver, Verdict};
use crate::smt::solver::lease::Effort;
use crate::smt::values::fault::{Fault, FaultKind};
use crate::smt::values::stream::Stream;
use crate::smt::values::value::Value;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// The most items that a proof unrolls a loop for.
const UNROLL_LIMIT: usize = 8;

/// How many passes of a `while` or a `loop` a search for a witness follows, beyond one for each element that an input may have.
const SEARCH_PASSES: usize = 2;

/// A leaf of the store: its cell, and its position among that cell's leaves.
type LeafId = (usize, usize);

/// The store with some of its leaves replaced.
fn replaced<'p>(
    store: &[Value<'p>],
    mut by: impl FnMut(LeafId, &[Term]) -> Option<Term>,
) -> Vec<Value<'p>> {
    let replace = |(cell, value): (usize, &Value<'p>)| {
        let mut position = 0;
        value.map_leaves(&[], &mut |leaf| {
            position += 1;
            by((cell, position - 1), &leaf.keys).unwrap_or(leaf.term)
        })
    };
    store.iter().enumerate().map(replace).collect()
}

/// Whether it is proved that two passes which fail in one order also fail in the other.
fn fails_in_either_order(
    stream: &Stream,
    carried: &BTreeMap<LeafId, Carried>,
    fails: Term,
) -> bool {
    let own = &stream.domain.variables;
    let [a, b]: [Vec<_>; 2] = [(); 2].map(|()| own.iter().map(unknown).collect());
    let in_turn = |first: &[Term], second: &[Term]| {
        let after_first = |leaf: &Carried| {
            let body = leaf.next.substitute(own, first);
            (leaf.symbol, Definition { parameters: leaf.keys.clone(), body })
        };
        let after_first = carried.values().map(after_first).collect();
        fails.substitute(own, first) | expand(fails.substitute(own, second), &after_first)
    };
    is_impossible(!Term::equal_all(&a, &b) & !in_turn(&a, &b).equals(in_turn(&b, &a)))
}

fn unknown(_: &Term) -> Term {
    Symbol::fresh(Declaration::of(Sort::Int)).of(&[])
}

/// Whether a formula is proved false, whatever the items of the loops and closures around it.
pub(super) fn is_impossible(formula: Term) -> bool {
    let free: Vec<_> = formula.variables().into_iter().map(Variable::term).collect();
    let formula = formula.substitute(&free, &free.iter().map(unknown).collect::<Vec<_>>());
    formula == Term::FALSE
        || Solver::new(formula, Effort::Matching).check(Term::TRUE) == Verdict::Impossible
}

impl<'p> Evaluator<'p> {
    pub(super) fn run_loop(&mut self, items: &Value<'p>, body: &'p Body) -> Flow<()> {
        let stream = self.stream(items)?;
        let is_bounded = self.semantics.bound.is_some();
        match stream.domain.support.as_ref().map(Vec::len) {
            Some(count) if is_bounded || (count <= UNROLL_LIMIT && !stream.is_unordered) => {
                self.unroll(&stream, count, body)
            }
            _ => {
                self.loop_depth += 1;
                let result = self.summarise(&stream, body);
                self.loop_depth -= 1;
                result
            }
        }
    }

    /// Runs a body until it jumps out, so this has no value of its own.
    pub(super) fn run_open_loop(&mut self, body: &'p Body) -> Flow<Value<'p>> {
        if let Some(bound) = self.semantics.bound {
            for _ in 0..bound.max(1) + SEARCH_PASSES {
                self.run_body(body, Vec::new())?;
            }
            self.fail_if(Term::TRUE, FaultKind::PastBound);
            return Err(Stop::Diverged);
        }
        self.open_loops_met += 1;
        let variables = Term::fresh_variables(1);
        let (start, end) = (Term::int(0), Term::int(STEP_LIMIT));
        let member = start.at_most(variables[0]) & variables[0].below(end);
        let passes = Stream::new(
            Domain { variables, support: None },
            member,
            Value::Unset,
            Some((start, end)),
        );
        self.loop_depth += 1;
        let result = self.summarise(&passes, body);
        self.loop_depth -= 1;
        result?;
        self.fail_if(Term::TRUE, FaultKind::Steps);
        Err(Stop::Diverged)
    }

    fn unroll(&mut self, stream: &Stream<'p>, count: usize, body: &'p Body) -> Flow<()> {
        let points = stream.domain.support.iter().flatten();
        let by_rank = |point: &'_ Vec<Term>| {
            let rank: Option<Vec<_>> =
                stream.domain.at(&stream.rank, point).iter().map(|r| r.as_int()).collect();
            Some((rank?, point.clone()))
        };
        let mut sorted = points.map(by_rank).collect::<Option<BTreeMap<_, _>>>();
        let mut rest = stream.clone();
        let mut is_left = Term::TRUE;
        for _ in 0..sorted.as_ref().map_or(count, BTreeMap::len) {
            let (found, point) = match sorted.as_mut().and_then(BTreeMap::pop_first) {
                Some((_, point)) => (stream.domain.at(&[stream.member], &point)[0], point),
                None => {
                    let (found, point) = rest.first();
                    is_left = is_left & found;
                    (is_left, point)
                }
            };
            let is_later = Term::precedes(&stream.domain.at(&stream.rank, &point), &stream.rank);
            self.consume(stream, || found & !is_later);
            let run = |this: &mut Self| this.run_body(body, vec![stream.item_at(&point)]);
            self.branch(found, run, |_| Ok(Value::unit()))?;
            rest = stream.filtered(is_later);
        }
        self.consume(stream, || Term::TRUE);
        Ok(())
    }

    /// Runs the body once from a store in which all that it can change is unknown.
    fn generic_run(
        &mut self,
        stream: &Stream<'p>,
        body: &'p Body,
    ) -> Flow<(Run<'p>, BTreeMap<LeafId, Carried>)> {
        let before = self.store.clone();
        let measured = self.measures.len();
        let mut carried = BTreeMap::<LeafId, Carried>::new();
        loop {
            self.measures.truncate(measured);
            let start = replaced(&before, |id, keys| carried.get(&id).map(|c| c.symbol.of(keys)));
            let run = self.isolate(|this| {
                this.store.clone_from(&start);
                this.run_body(body, vec![stream.item.clone()])
            })?;
            let known = carried.len();
            let after = run.end.as_ref().map_or(&start, |(_, store)| store);
            for (cell, (old, new)) in start.iter().zip(after).enumerate() {
                if matches!(old, Value::Unset | Value::Dead) || old == new {
                    continue;
                }
                let outline = |value: &Value<'p>| value.map_leaves(&[], &mut |_| Term::int(-1));
                if outline(old) != outline(new) {
                    return self.refuse(
                        "this loop changes a `&mut` reference, a closure or an iterator that \
                         outlives one pass: keep a key or an index instead",
                    );
                }
                let initial = before[cell].leaves();
                let mut member = FxHashMap::<Vec<Term>, LeafId>::default();
                for (position, (old, new)) in old.leaves().into_iter().zip(new.leaves()).enumerate()
                {
                    let within = member.get(&old.keys[..old.around]).copied();
                    if old.around < old.keys.len() {
                        member.insert(old.keys.clone(), (cell, position));
                    }
                    if old.term != new.term || carried.contains_key(&(cell, position)) {
                        let container = within.and_then(|id| carried.get(&id)).map(|c| c.symbol);
                        let fresh = || Symbol::fresh(Declaration::of(new.term.sort()));
                        let symbol =
                            carried.get(&(cell, position)).map_or_else(fresh, |c| c.symbol);
                        let initial = initial[position].term;
                        let next = new.term;
                        carried.insert(
                            (cell, position),
                            Carried { symbol, keys: old.keys, initial, next, container },
                        );
                    }
                }
            }
            if carried.len() == known {
                // A cell that came out unchanged was skipped above.
                // A pass that leaves the loop has a store of its own. A helper that can return
                // early would else make each write seem to depend on what it checked.
                let mut goes_on = assumption(Term::all(run.exits.iter().map(|it| !it.condition)));
                for (&(cell, position), leaf) in &mut carried {
                    leaf.next = goes_on.apply(after[cell].leaves()[position].term);
                }
                return Ok((run, carried));
            }
        }
    }

    fn summarise(&mut self, stream: &Stream<'p>, body: &'p Body) -> Flow<()> {
        let measured = self.measures.len();
        let open_loops_met = self.open_loops_met;
        let side_effects_met = self.side_effects_met;
        let (pass, carried) = self.generic_run(stream, body)?;
        if stream.is_unordered && self.side_effects_met > side_effects_met {
            return self.refuse_hash_order("the passes of this loop emit or schedule in turn");
        }
        let leaves = || Vec::from_iter(carried.values().cloned());
        let has_real_faults_only = pass.faults.iter().all(Fault::is_real);
        if self.open_loops_met > open_loops_met && has_real_faults_only && !stream.is_unordered {
            let finals = self.summarise_as_a_whole(stream, pass, &leaves());
            self.finish_loop(&carried, &finals);
            return Ok(());
        }
        let Run { faults, exits, .. } = pass;
        let mut summaries = Summaries::new(stream, leaves(), self.loop_depth);
        // Beside an open loop, the search for defaults is costly and seldom helps.
        if summaries.needs_order
            && self.open_loops_met == 0
            && let Some(leaves) = with_defaults(leaves(), &stream.domain.variables)
        {
            summaries = Summaries::new(stream, leaves, self.loop_depth);
        }
        let fails = Fault::any(&faults);
        let effects_need_order = summaries.needs_order;
        let mut faults: Vec<Fault> = faults
            .iter()
            .map(|fault| fault.when(summaries.resolve(fault.condition) & stream.member))
            .collect();
        if stream.is_unordered && summaries.needs_order && !effects_need_order {
            summaries.needs_order = !fails_in_either_order(stream, &carried, fails);
        }
        faults.extend(stream.faults.iter().cloned());
        let conditions: Vec<_> =
            exits.iter().map(|exit| summaries.resolve(exit.condition)).collect();
        if stream.is_unordered {
            self.check_order_free(
                stream,
                &summaries,
                (&exits, body),
                carried.is_empty() && faults.is_empty(),
            )?;
        }

        let (leaves, first) = stream.filtered(Term::any(conditions.iter().copied())).first();
        let is_after_exit =
            leaves & Term::precedes(&stream.domain.at(&stream.rank, &first), &stream.rank);
        self.consume(&Stream { faults, ..stream.clone() }, || !is_after_exit);
        // Earlier exits take precedence, so the last needs no condition of its own.
        let last = exits.len().saturating_sub(1);
        for (position, (exit, condition)) in exits.into_iter().zip(conditions).enumerate() {
            let mut at_exit =
                |term| summaries.resolve(term).substitute(&stream.domain.variables, &first);
            self.exits.push(Exit {
                condition: if position == last { leaves } else { leaves & at_exit(condition) },
                store: exit.store.iter().map(|value| value.map_terms(&mut at_exit)).collect(),
                value: exit.value.map_terms(&mut at_exit),
                label: exit.label,
            });
        }
        for measure in &mut self.measures[measured..] {
            measure.term = summaries.resolve(measure.term);
        }
        self.finish_loop(&carried, &summaries.finals());
        Ok(())
    }

    fn finish_loop(
        &mut self,
        carried: &BTreeMap<LeafId, Carried>,
        finals: &FxHashMap<Symbol, Definition>,
    ) {
        self.store = replaced(&self.store, |id, keys| {
            carried.get(&id).map(|c| expand(c.symbol.of(keys), finals))
        });
    }

    fn check_order_free(
        &self,
        stream: &Stream<'p>,
        summaries: &Summaries<'_, 'p>,
        (exits, body): (&[Exit<'p>], &Body),
        is_search: bool,
    ) -> Flow<()> {
        if summaries.needs_order {
            return self
                .refuse_hash_order("one pass of this loop can see or undo the work of another");
        }
        let Some(first) = exits.first() else { return Ok(()) };
        let outcome = |exit: &Exit<'p>| -> Vec<Value<'p>> {
            let own = self.cells_of(body);
            let live = exit.store.iter().enumerate().filter(|(cell, _)| !own.contains(cell));
            live.map(|(_, value)| value.clone()).chain([exit.value.clone()]).collect()
        };
        let is_fixed =
            |value: &Value| !value.terms().iter().any(|t| t.mentions(&stream.domain.variables));
        let is_alike =
            |exit: &Exit<'p>| exit.label == first.label && outcome(exit) == outcome(first);
        if is_search && exits.iter().all(is_alike) && outcome(first).iter().all(is_fixed) {
            return Ok(());
        }
        self.refuse_hash_order("this loop can stop early")
    }
}
