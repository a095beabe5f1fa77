//! Runs IR on symbolic values. Both arms of a branch run, and their stores are merged.

use super::claim::Proving;
use super::iterators::kept_in_hash_order;
use super::recursion::{Footprint, Recursion};
use super::scans::Scans;
use super::semantics::Semantics;
use super::traits::Need;
use crate::ir::{Body, Expr, FunctionId, Label, Place, Program, Refusal, Site, Type, TypeSlot};
use crate::smt::logic::abort::{Abort, expected};
use crate::smt::logic::budget::{self, WORK_LIMIT};
use crate::smt::logic::origin;
use crate::smt::logic::term::Term;
use crate::smt::values::fault::{Fault, FaultKind};
use crate::smt::values::table::Table;
use crate::smt::values::value::{Closure, Frame, Location, Step, Value};
use std::mem;
use std::ops::Range;
use std::rc::Rc;

/// How many calls one run may inline. Models of std count too.
const INLINED_CALL_LIMIT: usize = 20_000;

/// How many terms one run may make.
const TERM_LIMIT: usize = 1_000_000;

/// The same in a search for a witness, which gives up quietly.
const SEARCH_TERM_LIMIT: usize = 20_000;

/// How many steps of work a run in such a search may take.
const SEARCH_WORK_LIMIT: u64 = WORK_LIMIT / 20;

/// How many calls may be in progress at once. Only recursion through a trait gets this far.
const CALL_DEPTH_LIMIT: usize = 256;

/// How many expressions may be in progress at once, which must fit the stack.
const NESTING_LIMIT: usize = 10_000;

const AN_END: &str = "a value, a panic or a jump";

/// An `Int` that a run came across.
#[derive(Clone, Copy)]
pub struct Measure {
    pub term: Term,
    pub role: Role,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    ResultAt(Option<Site>),
    StoredAsKey,
}

/// Why an expression has no value.
pub(super) enum Stop {
    /// It panicked or left, and that is recorded.
    Diverged,
    /// An operation found its operand dead. It never gets past that operation, whose result is dead.
    DeadOperand,
    Refused(Refusal),
}

pub(super) type Flow<T> = Result<T, Stop>;

/// A jump that is on its way to its scope. Earlier ones take precedence.
#[derive(Clone)]
pub(super) struct Exit<'p> {
    pub label: Label,
    pub condition: Term,
    pub store: Vec<Value<'p>>,
    pub value: Value<'p>,
}

/// What running some code did, with conditions relative to its start.
pub(super) struct Run<'p> {
    /// The value and the store, unless it diverged.
    pub end: Option<(Value<'p>, Vec<Value<'p>>)>,
    pub faults: Vec<Fault>,
    pub exits: Vec<Exit<'p>>,
}

#[derive(Clone)]
pub struct Evaluator<'p> {
    pub(super) semantics: Semantics<'p>,
    pub(super) store: Vec<Value<'p>>,
    pub(super) frame: Frame<'p>,
    pub(super) faults: Vec<Fault>,
    pub(super) exits: Vec<Exit<'p>>,
    /// The user's expression that is running.
    pub(super) site: Option<Site>,
    pub(super) loop_depth: usize,
    pub measures: Vec<Measure>,
    pub(super) proving: Option<Proving<'p>>,
    pub scans: Scans,
    /// The state that promises are tested on. Without one, none is made.
    pub probe: Option<Value<'p>>,
    pub(super) is_in_promise: bool,
    /// While a comparator runs, the operands of each `<` in it.
    pub(super) compared: Option<Vec<[Vec<Term>; 2]>>,
    /// The needs whose laws this run helps to prove.
    pub(super) on_trial: Vec<(Need, Type)>,
    /// Whether the code is an update's that has a stamp.
    pub(super) can_draw: bool,
    /// Whether the code is an update's, and so may emit and schedule.
    pub(super) is_in_update: bool,
    /// How often it has come to an `emit` or a `schedule`, on any path.
    pub(super) side_effects_met: usize,
    /// Whether a replica goes over hash collections in a fixed order here, wherever it can.
    pub(super) is_order_fixed: bool,
    /// The recursive functions whose footprints this run helps to find, with what is known so far.
    pub(super) assumed_footprints: Vec<(Recursion, Footprint)>,
    pub(super) recursion_depth: usize,
    pub(super) open_loops_met: usize,
    inlined_calls: usize,
    call_depth: usize,
    nesting: usize,
    first_term: usize,
}

fn choose_store<'p>(condition: Term, a: &[Value<'p>], b: &[Value<'p>]) -> Vec<Value<'p>> {
    a.iter().zip(b).map(|(a, b)| Value::choose(condition, a, b)).collect()
}

impl<'p> Evaluator<'p> {
    pub fn new(semantics: &Semantics<'p>) -> Self {
        Self {
            semantics: semantics.clone(),
            store: Vec::new(),
            frame: Frame { base: 0, types: &[], generics: Rc::new([]) },
            faults: Vec::new(),
            exits: Vec::new(),
            site: None,
            loop_depth: 0,
            measures: Vec::new(),
            proving: None,
            scans: Scans::default(),
            probe: None,
            is_in_promise: false,
            compared: None,
            on_trial: Vec::new(),
            can_draw: false,
            is_in_update: false,
            side_effects_met: 0,
            is_order_fixed: false,
            assumed_footprints: Vec::new(),
            recursion_depth: 0,
            open_loops_met: 0,
            inlined_calls: 0,
            call_depth: 0,
            nesting: 0,
            first_term: Term::count(),
        }
    }

    pub(super) fn program(&self) -> &'p Program {
        self.semantics.program
    }

    pub(super) fn refuse<T>(&self, message: impl Into<String>) -> Flow<T> {
        Err(Stop::Refused(Refusal { site: self.site, message: message.into() }))
    }

    /// Runs code from outside the evaluator. Gives `None` if it fails on every path.
    pub(super) fn run<T>(
        &mut self,
        code: impl FnOnce(&mut Self) -> Flow<T>,
    ) -> Result<Option<T>, Refusal> {
        let limit = if self.semantics.bound.is_some() { SEARCH_WORK_LIMIT } else { WORK_LIMIT };
        let abort = match budget::limited(limit, || code(self)) {
            Ok(Ok(value)) => return Ok(Some(value)),
            Ok(Err(Stop::Refused(refusal))) => return Err(refusal),
            Ok(Err(Stop::Diverged)) if !self.faults.is_empty() && self.exits.is_empty() => {
                return Ok(None);
            }
            Ok(Err(Stop::Diverged | Stop::DeadOperand)) => Abort::Expected(AN_END),
            Err(abort) => abort,
        };
        // Unwinding leaves `site` at the innermost expression.
        Err(Refusal { site: self.site, message: abort.to_string() })
    }

    pub(super) fn type_in(&self, slot: TypeSlot) -> Type {
        self.frame.types[slot.0].instantiate(&self.frame.generics)
    }

    fn is_alive(&self) -> Term {
        Term::all(self.exits.iter().map(|exit| !exit.condition))
    }

    pub(super) fn raise(&mut self, fault: Fault) {
        if fault.condition != Term::FALSE {
            let fault = fault.under(self.is_alive());
            self.faults.extend((fault.condition != Term::FALSE).then_some(fault));
        }
    }

    pub(super) fn fail_if(&mut self, condition: Term, kind: FaultKind) {
        self.raise(Fault { condition, kind, site: self.site });
    }

    /// Runs code and hands back all that it did, leaving this evaluator as it was.
    pub(super) fn isolate(
        &mut self,
        code: impl FnOnce(&mut Self) -> Flow<Value<'p>>,
    ) -> Flow<Run<'p>> {
        budget::spend(self.store.len());
        let outer_faults = mem::take(&mut self.faults);
        let outer_exits = mem::take(&mut self.exits);
        let outer_store = self.store.clone();
        let flow = code(self);
        let faults = mem::replace(&mut self.faults, outer_faults);
        let exits = mem::replace(&mut self.exits, outer_exits);
        let store = mem::replace(&mut self.store, outer_store);
        match flow {
            Ok(value) => Ok(Run { end: Some((value, store)), faults, exits }),
            Err(Stop::Diverged) if !(faults.is_empty() && exits.is_empty()) => {
                Ok(Run { end: None, faults, exits })
            }
            Err(Stop::Diverged | Stop::DeadOperand) => expected(AN_END),
            Err(refused) => Err(refused),
        }
    }

    pub(super) fn branch(
        &mut self,
        condition: Term,
        then: impl FnOnce(&mut Self) -> Flow<Value<'p>>,
        otherwise: impl FnOnce(&mut Self) -> Flow<Value<'p>>,
    ) -> Flow<Value<'p>> {
        match condition.as_bool() {
            Some(true) => return then(self),
            Some(false) => return otherwise(self),
            None => {}
        }
        let a = self.isolate(then)?;
        let b = self.isolate(otherwise)?;
        for (side, faults) in [(condition, a.faults), (!condition, b.faults)] {
            faults.iter().for_each(|fault| self.raise(fault.under(side)));
        }
        for (side, exits) in [(condition, a.exits), (!condition, b.exits)] {
            let under = |exit: Exit<'p>| Exit { condition: side & exit.condition, ..exit };
            self.exits.extend(exits.into_iter().map(under));
        }
        let value;
        (value, self.store) = match (a.end, b.end) {
            (Some((a, left)), Some((b, right))) => {
                (Value::choose(condition, &a, &b), choose_store(condition, &left, &right))
            }
            (a, b) => a.or(b).ok_or(Stop::Diverged)?,
        };
        Ok(value)
    }

    fn scope(&mut self, label: Label, body: &'p Expr) -> Flow<Value<'p>> {
        let Run { mut end, faults, exits } = self.isolate(|this| this.eval(body))?;
        faults.into_iter().for_each(|fault| self.raise(fault));
        let mut own = Vec::new();
        let mut is_inside = Term::TRUE;
        for exit in exits {
            if exit.label == label {
                is_inside = is_inside & !exit.condition;
                own.push(exit);
            } else {
                self.exits.push(Exit { condition: exit.condition & is_inside, ..exit });
            }
        }
        for Exit { condition, store, value, .. } in own.into_iter().rev() {
            end = Some(match end {
                Some((later, rest)) => (
                    Value::choose(condition, &value, &later),
                    choose_store(condition, &store, &rest),
                ),
                None => (value, store),
            });
        }
        let value;
        (value, self.store) = end.ok_or(Stop::Diverged)?;
        Ok(value)
    }

    pub(super) fn at_site<T>(
        &mut self,
        site: Option<Site>,
        code: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let outer = self.site;
        self.site = site.or(outer);
        origin::enter(self.site);
        let result = code(self);
        self.site = outer;
        origin::enter(outer);
        result
    }

    fn eval_all(&mut self, exprs: &'p [Expr]) -> Flow<Vec<Value<'p>>> {
        exprs.iter().map(|expr| self.eval(expr)).collect()
    }

    pub(super) fn eval(&mut self, expr: &'p Expr) -> Flow<Value<'p>> {
        if self.nesting == NESTING_LIMIT {
            Abort::OverBudget.raise();
        }
        self.nesting += 1;
        let flow = self.eval_by_kind(expr);
        self.nesting -= 1;
        flow
    }

    fn eval_by_kind(&mut self, expr: &'p Expr) -> Flow<Value<'p>> {
        Ok(match expr {
            Expr::Integer(value) => Term::int(value.clone()).into(),
            Expr::Bool(value) => Term::from(*value).into(),
            Expr::Text(text) => self.semantics.texts.literal(text).into(),
            Expr::Tuple(fields) => Value::tuple(self.eval_all(fields)?),
            Expr::Variant { of, index, fields } => {
                let fields = self.eval_all(fields)?;
                self.variant(&self.type_in(*of), *index, fields)
            }
            Expr::Read(place) => {
                let pointer = self.locate(place)?;
                self.read(&pointer)
            }
            Expr::Borrow(place) => self.locate(place)?,
            Expr::Assign(place, value) => {
                let value = self.eval(value)?;
                let pointer = self.locate(place)?;
                self.write(&pointer, &value);
                Value::unit()
            }
            Expr::Is(place, variant) => {
                let pointer = self.locate(place)?;
                self.read(&pointer).is_variant(*variant).into()
            }
            Expr::If(parts) => {
                let [condition, then, otherwise] = &**parts;
                let condition = self.eval(condition)?.truth();
                self.branch(condition, |this| this.eval(then), |this| this.eval(otherwise))?
            }
            Expr::Block(exprs) => self.eval_all(exprs)?.pop().unwrap_or_else(Value::unit),
            Expr::Scope(label, body) => self.scope(*label, body)?,
            Expr::Exit(label, value) => {
                let value = self.eval(value)?;
                let store = self.store.clone();
                self.exits.push(Exit { label: *label, condition: Term::TRUE, store, value });
                return Err(Stop::Diverged);
            }
            Expr::For(.., Some(site))
            | Expr::Loop(_, Some(site))
            | Expr::Call { site: Some(site), .. }
            | Expr::Intrinsic { site: Some(site), .. }
                if self.program().refused.contains(site) =>
            {
                Value::Dead
            }
            Expr::For(items, body, site) => {
                let items = self.eval(items)?;
                match self.at_site(*site, |this| this.run_loop(&items, body)) {
                    Ok(()) | Err(Stop::DeadOperand) => Value::unit(),
                    Err(stop) => return Err(stop),
                }
            }
            Expr::Loop(body, site) => return self.at_site(*site, |this| this.run_open_loop(body)),
            Expr::Closure(body) => {
                Value::Closure(Rc::new(Closure { body, frame: self.frame.clone() }))
            }
            Expr::Invoke(closure, arguments) => {
                let closure = self.eval(closure)?;
                let arguments = self.eval_all(arguments)?;
                self.invoke(&closure, arguments)?
            }
            Expr::Call { function, generics, arguments, site } => {
                let arguments = self.eval_all(arguments)?;
                let generics = generics.iter().map(|&slot| self.type_in(slot)).collect();
                self.at_site(*site, |this| this.call(*function, generics, arguments))?
            }
            Expr::Intrinsic { operation, types, arguments, site } => {
                let arguments = self.eval_all(arguments)?;
                let types: Vec<_> = types.iter().map(|&slot| self.type_in(slot)).collect();
                match self.at_site(*site, |this| this.intrinsic(*operation, &types, &arguments)) {
                    Err(Stop::DeadOperand) => Value::blank(self.program(), &types[arguments.len()]),
                    flow => flow?,
                }
            }
            Expr::Guard(condition, site) => self.at_site(*site, |this| {
                let (holds, faults) = this.purely("a guard", |this| this.eval(condition))?;
                faults.into_iter().for_each(|fault| this.raise(fault));
                this.fail_if(!holds.truth(), FaultKind::Guard);
                Ok(Value::unit())
            })?,
            Expr::Promise { subject, this, holds, site } => {
                self.at_site(*site, |evaluator| evaluator.promise(*subject, *this, holds))?;
                Value::unit()
            }
            Expr::Panic(site) => {
                self.at_site(*site, |this| this.fail_if(Term::TRUE, FaultKind::Panic));
                return Err(Stop::Diverged);
            }
        })
    }

    pub(super) fn variant(&self, of: &Type, index: usize, fields: Vec<Value<'p>>) -> Value<'p> {
        let Value::Enum(_, blanks) = Value::blank(self.program(), of) else { expected("an enum") };
        let mut payloads = blanks.to_vec();
        payloads[index] = Value::tuple(fields);
        Value::Enum(Term::int(index), payloads.into())
    }

    /// Whether the running code goes over hash collections in a fixed order. A promise is tested at any time.
    pub(super) fn has_fixed_order(&self) -> bool {
        self.is_order_fixed && !self.is_in_promise
    }

    /// Notes an `emit` or a `schedule`. It leaves no trace in the store, so that no conflict comes of it.
    pub(super) fn note_side_effect(&mut self) -> Flow<()> {
        if !self.is_in_update || self.is_in_promise {
            return self.refuse("only the body of an update may emit or schedule");
        }
        self.side_effects_met += 1;
        Ok(())
    }

    /// Runs code that must change nothing that existed before it. Its faults are not raised.
    pub(super) fn purely(
        &mut self,
        what: &str,
        code: impl FnOnce(&mut Self) -> Flow<Value<'p>>,
    ) -> Flow<(Value<'p>, Vec<Fault>)> {
        let side_effects_met = self.side_effects_met;
        self.if_pure(code)?.map_or_else(
            || {
                if self.side_effects_met > side_effects_met {
                    return self.refuse(format!(
                        "{what} can neither emit nor schedule: move that into the method's body, \
                         or into a `for` loop"
                    ));
                }
                self.refuse(format!(
                    "{what} must not change anything, draw a random value or leave early: \
                 move that into the method's body, or into a `for` loop"
                ))
            },
            Ok,
        )
    }

    /// The same, but code that does change something just has no result.
    pub(super) fn if_pure(
        &mut self,
        code: impl FnOnce(&mut Self) -> Flow<Value<'p>>,
    ) -> Flow<Option<(Value<'p>, Vec<Fault>)>> {
        let side_effects_met = self.side_effects_met;
        let Run { end, faults, exits } = self.isolate(code)?;
        if self.side_effects_met > side_effects_met {
            return Ok(None);
        }
        let (value, store) = end.unwrap_or((Value::Dead, Vec::new()));
        let is_kept = |(old, new): (&Value, &Value)| *old == Value::Unset || old == new;
        Ok((exits.is_empty() && self.store.iter().zip(&store).all(is_kept))
            .then_some((value, faults)))
    }

    pub(super) fn call(
        &mut self,
        function: FunctionId,
        generics: Rc<[Type]>,
        arguments: Vec<Value<'p>>,
    ) -> Flow<Value<'p>> {
        match self.program().functions[function.0].recursion {
            Some(_) => self.call_recursive(function, generics, arguments),
            None => self.inline(function, generics, arguments),
        }
    }

    pub(super) fn inline(
        &mut self,
        function: FunctionId,
        generics: Rc<[Type]>,
        arguments: Vec<Value<'p>>,
    ) -> Flow<Value<'p>> {
        self.inlined_calls += 1;
        let term_limit = match (self.semantics.bound, &self.proving) {
            (None, _) => TERM_LIMIT,
            (Some(_), None) => SEARCH_TERM_LIMIT,
            // A law is several calls in one.
            (Some(_), Some(_)) => SEARCH_TERM_LIMIT * 8,
        };
        if self.inlined_calls > INLINED_CALL_LIMIT || Term::count() - self.first_term > term_limit {
            return self.refuse(format!(
                "this is too large to analyse: with its calls inlined it passes the limit of \
                 {INLINED_CALL_LIMIT} calls or {TERM_LIMIT} terms; split the update, or mark it \
                 #[coordinated]"
            ));
        }
        let function = &self.program().functions[function.0];
        let base = self.store.len();
        self.store.extend(arguments);
        self.store.resize(base + function.locals, Value::Unset);
        let caller =
            mem::replace(&mut self.frame, Frame { base, types: &function.types, generics });
        let result = self.nested_call(|this| this.eval(&function.body));
        self.frame = caller;
        self.store.truncate(base);
        result
    }

    fn nested_call(&mut self, call: impl FnOnce(&mut Self) -> Flow<Value<'p>>) -> Flow<Value<'p>> {
        if self.call_depth == CALL_DEPTH_LIMIT {
            return self.refuse(format!(
                "calls go more than {CALL_DEPTH_LIMIT} deep here, and the analysis has no model \
                 of recursion through a trait: look for a trait impl that reaches itself"
            ));
        }
        self.call_depth += 1;
        let result = call(self);
        self.call_depth -= 1;
        result
    }

    pub(super) fn invoke(
        &mut self,
        closure: &Value<'p>,
        arguments: Vec<Value<'p>>,
    ) -> Flow<Value<'p>> {
        match closure {
            Value::Closure(closure) => {
                let caller = mem::replace(&mut self.frame, closure.frame.clone());
                let result = self.nested_call(|this| this.run_body(closure.body, arguments));
                self.frame = caller;
                result
            }
            Value::Pointer(_) => self.invoke(&self.read(closure), arguments),
            // A function that a claim is given: see `Type::tabulated`.
            Value::Tuple(parts) if let [Value::Table(table), otherwise] = &parts[..] => {
                let key = self.owned(&Value::tuple(arguments));
                let key = self.key_in(table, &key)?;
                Ok(Value::choose(table.has(&key), &table.get(&key), otherwise))
            }
            Value::Dead => Ok(Value::Dead),
            Value::Ambiguous => self
                .refuse("which closure is called here depends on the data: use `if` at the call"),
            _ => expected("a closure"),
        }
    }

    /// Where the variables of a body of the running function lie.
    pub(super) fn cells_of(&self, body: &Body) -> Range<usize> {
        self.frame.base + body.locals.start..self.frame.base + body.locals.end
    }

    pub(super) fn run_body(
        &mut self,
        body: &'p Body,
        arguments: Vec<Value<'p>>,
    ) -> Flow<Value<'p>> {
        let cells = self.cells_of(body);
        self.store[cells.clone()].iter_mut().zip(arguments).for_each(|(cell, value)| *cell = value);
        let exits = self.exits.len();
        let result = self.eval(&body.expr);
        self.store[cells.clone()].fill(Value::Unset);
        // A closure shares its variables, and those of this body have just ended.
        let is_inner = |value: &Value<'p>| {
            let Value::Closure(inner) = value else { return None };
            let start = inner.frame.base + inner.body.locals.start;
            (cells.start < start && start < cells.end).then_some(())
        };
        let outlives = |store: &[Value<'p>]| {
            let mut outer = store.iter().enumerate().filter(|(cell, _)| !cells.contains(cell));
            outer.any(|(_, value)| value.find(&is_inner).is_some())
        };
        let leaves_with_one =
            |exit: &Exit<'p>| exit.value.find(&is_inner).is_some() || outlives(&exit.store);
        if outlives(&self.store) || self.exits[exits..].iter().any(leaves_with_one) {
            return self.refuse(
                "a closure that is made here outlives the pass or the call that made it: keep the \
                 values that it needs instead",
            );
        }
        result
    }

    /// A pointer to a place.
    fn locate(&mut self, place: &'p Place) -> Flow<Value<'p>> {
        Ok(match place {
            Place::Local(local) => pointer_to(self.frame.base + local.0),
            Place::Temporary(local, value) => {
                let cell = self.frame.base + local.0;
                self.store[cell] = self.eval(value)?;
                pointer_to(cell)
            }
            Place::Field(base, index) | Place::Payload(base, index) => {
                step_into(&self.locate(base)?, &Step::Part(*index))
            }
            Place::Deref(base) => {
                let pointer = self.locate(base)?;
                self.read(&pointer)
            }
            Place::Index(base, index, site) => {
                let pointer = self.locate(base)?;
                let index = self.eval(index)?;
                let table = match self.table_at(&pointer) {
                    Err(Stop::DeadOperand) => return Ok(Value::Dead),
                    table => table?,
                };
                let (key, is_there) = match table.span {
                    Some(_) => {
                        let (is_there, position) = table.position(index.int());
                        (vec![position], is_there)
                    }
                    None => {
                        let key = self.key_in(&table, &index)?;
                        (key.clone(), table.has(&key))
                    }
                };
                self.at_site(*site, |this| this.fail_if(!is_there, FaultKind::Panic));
                step_into(&pointer, &Step::Element(key))
            }
        })
    }

    /// The table in a value, for a use that may show the order of a sequence.
    pub(super) fn table(&self, value: &Value<'p>) -> Flow<Rc<Table<'p>>> {
        let table = self.table_in_any_order(value)?;
        table.unordered.map_or(Ok(table), |site| Err(Stop::Refused(kept_in_hash_order(site))))
    }

    pub(super) fn table_in_any_order(&self, value: &Value<'p>) -> Flow<Rc<Table<'p>>> {
        match value {
            Value::Table(table) => Ok(table.clone()),
            Value::Pointer(_) => self.table_in_any_order(&self.read(value)),
            Value::Dead => Err(Stop::DeadOperand),
            _ => expected("a collection"),
        }
    }

    /// The table that a pointer leads straight to, so that a write through it replaces the table.
    pub(super) fn table_at(&self, pointer: &Value<'p>) -> Flow<Rc<Table<'p>>> {
        match self.read(pointer) {
            Value::Pointer(_) => expected("a collection behind one `&mut`"),
            target => self.table(&target),
        }
    }

    fn cell(&self, cell: usize) -> &Value<'p> {
        self.store.get(cell).unwrap_or_else(|| expected("a `&mut` to a variable that still exists"))
    }

    pub(super) fn read(&self, pointer: &Value<'p>) -> Value<'p> {
        targets(pointer).iter().rfold(Value::Dead, |rest, (condition, Location { cell, path })| {
            Value::choose(*condition, &self.cell(*cell).read(path), &rest)
        })
    }

    pub(super) fn write(&mut self, pointer: &Value<'p>, value: &Value<'p>) {
        for (condition, Location { cell, path }) in targets(pointer) {
            self.store[*cell] = self.cell(*cell).written(path, *condition, value);
        }
    }

    /// A value with each `&mut` in it replaced by its target.
    pub(super) fn owned(&self, value: &Value<'p>) -> Value<'p> {
        let each = |parts: &[Value<'p>]| parts.iter().map(|part| self.owned(part)).collect();
        match value {
            Value::Pointer(_) => self.owned(&self.read(value)),
            Value::Tuple(parts) => Value::Tuple(each(parts)),
            Value::Enum(tag, parts) => Value::Enum(*tag, each(parts)),
            Value::Table(table) => {
                let keys = Term::fresh_variables(table.keys.len());
                let element = self.owned(&table.get(&keys)).substitute(&keys, &table.keys);
                Table { element, ..(**table).clone() }.into()
            }
            _ => value.clone(),
        }
    }

    /// An operand of a trait's method as plain data, and the type of that.
    pub(super) fn data(&self, value: &Value<'p>, of: &Type) -> (Value<'p>, Type) {
        let of = of.without_mut();
        (self.owned(value).conformed(self.program(), &of), of)
    }
}

/// Where a pointer may lead. A dead one leads nowhere.
pub(super) fn targets<'a>(pointer: &'a Value<'_>) -> &'a [(Term, Location)] {
    match pointer {
        Value::Pointer(targets) => targets,
        Value::Dead => &[],
        _ => expected("a `&mut`"),
    }
}

pub(super) fn pointer_to<'p>(cell: usize) -> Value<'p> {
    Value::Pointer([(Term::TRUE, Location { cell, path: Vec::new() })].into())
}

pub(super) fn step_into<'p>(pointer: &Value<'p>, step: &Step) -> Value<'p> {
    if matches!(pointer, Value::Dead) {
        return Value::Dead;
    }
    Value::Pointer(
        targets(pointer).iter().map(|(when, at)| (*when, at.then(step.clone()))).collect(),
    )
}
