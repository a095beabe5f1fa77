//! A recursive function, as some function of the fields that it reads, which changes those that it writes.

use super::eval::{Evaluator, Flow, Stop, pointer_to};
use super::foreign::DRAWS_CELL;
use super::input::Inputs;
use super::iterators::hides_hash_order;
use super::semantics::Overflow;
use super::traits::Need;
use crate::ir::{FunctionId, Head, Integer, Program, Site, Type};
use crate::smt::logic::term::Term;
use crate::smt::values::fault::FaultKind;
use crate::smt::values::value::{Step, Value};
use std::collections::BTreeSet;
use std::rc::Rc;

/// How many recursive calls a search for a witness follows.
const SEARCH_DEPTH_LIMIT: usize = 3;

/// All that a function's footprint depends on.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Recursion {
    function: FunctionId,
    generics: Rc<[Type]>,
    can_draw: bool,
    is_order_fixed: bool,
}

/// What a function may touch, by position among the [`fields`] of its arguments.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Footprint {
    reads: BTreeSet<usize>,
    writes: BTreeSet<usize>,
    scans: BTreeSet<(Site, bool)>,
    has_side_effects: bool,
}

/// The paths to the parts of a type that are neither structs nor tuples, with their types.
fn fields(program: &Program, of: &Type) -> Vec<(Vec<Step>, Type)> {
    if of.head != Head::Tuple && !matches!(of.head, Head::Adt(id) if !program.adt(id).is_enum) {
        return vec![(Vec::new(), of.clone())];
    }
    let inside = |(at, part): (usize, Type)| {
        fields(program, &part)
            .into_iter()
            .map(move |(path, of)| ([vec![Step::Part(at)], path].concat(), of))
    };
    program.parts(of).into_iter().enumerate().flat_map(inside).collect()
}

impl Recursion {
    /// The types of the parameters and of the result. What a call draws counts as one more `&mut` parameter.
    fn signature(&self, program: &Program) -> (Vec<Type>, Type) {
        let types = program.functions[self.function.0].recursion.iter().flatten();
        let mut parameters = Vec::from_iter(types.map(|of| of.instantiate(&self.generics)));
        let result = parameters.pop().unwrap_or(Type::UNIT);
        let draws = Head::Tuple.of([Integer::USIZE.into(), Integer::USIZE.into()]);
        parameters.extend(self.can_draw.then(|| Head::Mut.of([draws])));
        (parameters, result)
    }
}

impl<'p> Evaluator<'p> {
    pub(super) fn call_recursive(
        &mut self,
        function: FunctionId,
        generics: Rc<[Type]>,
        mut arguments: Vec<Value<'p>>,
    ) -> Flow<Value<'p>> {
        if self.semantics.bound.is_some() {
            return self.follow_recursion(function, generics, arguments);
        }
        let program = self.program();
        let can_draw = self.can_draw && !self.is_in_promise;
        let recursion =
            Recursion { function, generics, can_draw, is_order_fixed: self.has_fixed_order() };
        let footprint = self.footprint(&recursion)?;
        self.scans.reached.extend(&footprint.scans);
        if footprint.has_side_effects {
            self.note_side_effect()?;
        }
        let (parameters, result) = recursion.signature(program);
        arguments.extend(can_draw.then(|| pointer_to(DRAWS_CELL)));
        let (mut whole, of) =
            self.data(&Value::tuple(arguments.clone()), &Head::Tuple.of(parameters.clone()));
        hides_hash_order([&whole]).map_err(Stop::Refused)?;
        let fields = fields(program, &of);
        let read = Vec::from_iter(
            footprint.reads.iter().flat_map(|&at| whole.read(&fields[at].0).digest()),
        );

        let what = format!("what the recursive `{}` computes", program.functions[function.0].name);
        let unknown = |role: String, of: &Type| {
            self.unknown_value(&format!("{role} of {recursion:?} {footprint:?}"), &what, &read, of)
        };
        for &at in &footprint.writes {
            let (path, of) = &fields[at];
            whole = whole.written(path, Term::TRUE, &unknown(format!("field {at}"), of));
        }
        let value = unknown("result".to_owned(), &result);
        let fails = unknown("failure".to_owned(), &Head::Bool.into());
        self.fail_if(fails.truth(), FaultKind::Panic);
        for (at, _) in parameters.iter().enumerate().filter(|(_, of)| of.head == Head::Mut) {
            self.write(&arguments[at], &whole.part(at));
        }
        Ok(value)
    }

    fn follow_recursion(
        &mut self,
        function: FunctionId,
        generics: Rc<[Type]>,
        arguments: Vec<Value<'p>>,
    ) -> Flow<Value<'p>> {
        if self.recursion_depth == SEARCH_DEPTH_LIMIT {
            self.fail_if(Term::TRUE, FaultKind::PastBound);
            return Err(Stop::Diverged);
        }
        self.recursion_depth += 1;
        let result = self.inline(function, generics, arguments);
        self.recursion_depth -= 1;
        result
    }

    /// The least footprint that the body keeps to if its recursive calls do.
    fn footprint(&mut self, recursion: &Recursion) -> Flow<Footprint> {
        let assumed = self
            .assumed_footprints
            .iter()
            .find(|(it, _)| it == recursion)
            .map(|(_, it)| it.clone());
        if let Some(known) =
            assumed.or_else(|| self.semantics.facts.borrow().footprints.get(recursion).cloned())
        {
            return Ok(known);
        }
        let mut footprint = Footprint::default();
        loop {
            let wider = self.widened_footprint(recursion, &footprint)?;
            if wider == footprint {
                break;
            }
            footprint = wider;
        }
        let mut facts = self.semantics.facts.borrow_mut();
        facts.whole_scans.extend(footprint.scans.iter().map(|&(site, _)| site));
        // One that rests on an assumption about another may yet grow with it.
        if self.assumed_footprints.is_empty() {
            facts.footprints.insert(recursion.clone(), footprint.clone());
        }
        Ok(footprint)
    }

    /// Adds what one run of the body touches, on any arguments.
    fn widened_footprint(&mut self, recursion: &Recursion, assumed: &Footprint) -> Flow<Footprint> {
        let program = self.program();
        let (parameters, result) = recursion.signature(program);
        let of = Head::Tuple.of(parameters.clone()).without_mut();
        self.require(Need::Keys, &Head::Tuple.of([of.clone(), result.clone()]))?;
        let mut run = Self::new(&self.semantics.with_overflow(Overflow::Exact));
        run.site = self.site;
        run.can_draw = recursion.can_draw;
        // Each caller sees in the footprint whether it must be an update.
        run.is_in_update = true;
        run.is_order_fixed = recursion.is_order_fixed;
        run.on_trial.clone_from(&self.on_trial);
        run.assumed_footprints.clone_from(&self.assumed_footprints);
        run.assumed_footprints.push((recursion.clone(), assumed.clone()));

        let before = Inputs::of_any_size(&run.semantics).any(&of);
        let count = parameters.len() - usize::from(recursion.can_draw);
        let cell = |at: usize| if at == count { DRAWS_CELL } else { DRAWS_CELL + 1 + at };
        run.store = vec![Value::unit(); DRAWS_CELL + 1 + count];
        (0..parameters.len()).for_each(|at| run.store[cell(at)] = before.part(at));
        let argument = |at: usize| {
            if parameters[at].head == Head::Mut { pointer_to(cell(at)) } else { before.part(at) }
        };
        let arguments = (0..count).map(argument).collect();
        let outcome = run.isolate(|this| {
            this.inline(recursion.function, recursion.generics.clone(), arguments)
        })?;

        let mut footprint = assumed.clone();
        footprint.scans.append(&mut run.scans.reached);
        footprint.has_side_effects |= run.side_effects_met > 0;
        let fields = fields(program, &of);
        let mut shown = Vec::from_iter(outcome.faults.iter().map(|fault| fault.condition));
        if let Some((value, store)) = outcome.end {
            let after = Value::tuple((0..parameters.len()).map(|at| store[cell(at)].clone()));
            hides_hash_order([&value, &after]).map_err(Stop::Refused)?;
            shown.extend(value.terms());
            for (at, (path, _)) in fields.iter().enumerate() {
                if after.read(path) != before.read(path) || footprint.writes.contains(&at) {
                    footprint.writes.insert(at);
                    shown.extend(after.read(path).terms());
                }
            }
        }
        let shown = BTreeSet::from_iter(shown.into_iter().flat_map(Term::symbols));
        let is_read = |&at: &usize| {
            before
                .read(&fields[at].0)
                .terms()
                .into_iter()
                .flat_map(Term::symbols)
                .any(|it| shown.contains(&it))
        };
        footprint.reads.extend((0..fields.len()).filter(is_read));
        Ok(footprint)
    }
}
