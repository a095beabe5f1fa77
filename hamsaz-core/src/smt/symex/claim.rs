//! Runs the function of a proof or a law, which alone may use quantifiers.

use super::eval::{Evaluator, Flow};
use super::input::Inputs;
use super::semantics::Semantics;
use super::traits::Need;
use crate::ir::{AdtId, Claim, Form, Head, Refusal, Site, Type};
use crate::smt::logic::domain::Domain;
use crate::smt::logic::term::{Term, Variable};
use crate::smt::values::fault::{Fault, FaultKind};
use crate::smt::values::names::name_input;
use crate::smt::values::table::width;
use crate::smt::values::universe::{OPAQUE_VALUES, Universe};
use crate::smt::values::value::Value;
use num_bigint::BigInt;
use std::mem;

/// What an evaluator keeps while it runs a claim.
#[derive(Clone)]
pub(super) struct Proving<'p> {
    /// The largest magnitude of an `Int` that must not make the claim panic.
    int_limit: BigInt,
    universe: Option<Universe>,
    assumptions: &'p [Site],
    is_under_quantifier: bool,
    examples: Vec<Example<'p>>,
    wishes: Vec<Term>,
}

/// A value that stands for all that a quantifier ranges over.
#[derive(Clone)]
pub struct Example<'p> {
    pub site: Option<Site>,
    pub value: Value<'p>,
    pub of: Type,
    /// Whether the quantified property holds of it without a fault.
    pub passes: Term,
}

/// A claim's run on unknown arguments.
pub struct Trial<'p> {
    pub arguments: Vec<Value<'p>>,
    /// It is dead if the function never returns.
    pub value: Value<'p>,
    pub faults: Vec<Fault>,
    pub examples: Vec<Example<'p>>,
    /// What small arguments must satisfy, and what would make them easy to read.
    pub constraints: Vec<Term>,
    pub wishes: Vec<Term>,
}

impl<'p> Trial<'p> {
    pub fn new(
        semantics: &Semantics<'p>,
        claim: &'p Claim,
        int_limit: BigInt,
    ) -> Result<Self, Refusal> {
        let chosen_types =
            if semantics.bound.is_some() { claim.generics.clone() } else { Vec::new() };
        let universe = semantics.program.has_quantifiers().then_some(Universe { chosen_types });
        let limit = |_: &_| int_limit.clone();
        let mut inputs = Inputs::new(semantics, &limit).within(universe.as_ref());
        let arguments: Vec<_> = claim.parameters.iter().map(|(_, of)| inputs.any(of)).collect();
        for (value, (name, of)) in arguments.iter().zip(&claim.parameters) {
            name_input(semantics.program, value, of, name);
        }
        let Inputs { constraints, mut wishes, .. } = inputs;
        let sizes = universe.iter().flat_map(|it| &it.chosen_types).map(Universe::size);
        wishes.splice(..0, sizes.map(|size| size.equals(Term::int(OPAQUE_VALUES))));

        let assumptions =
            if let Form::Proof { assumptions } = &claim.form { &assumptions[..] } else { &[] };
        let mut evaluator = Evaluator::new(semantics);
        evaluator.proving = Some(Proving {
            int_limit,
            universe,
            assumptions,
            is_under_quantifier: false,
            examples: Vec::new(),
            wishes,
        });
        for (_, of) in &claim.parameters {
            evaluator.admit(of)?;
        }
        let generics = claim.generics.clone().into();
        let value = evaluator.run(|this| this.call(claim.function, generics, arguments.clone()))?;
        let value = value.unwrap_or(Value::Dead);
        let (examples, wishes) =
            evaluator.proving.map(|p| (p.examples, p.wishes)).unwrap_or_default();
        Ok(Self { arguments, value, faults: evaluator.faults, examples, constraints, wishes })
    }
}

fn free_variables(holds: Term, faults: &[Fault]) -> Vec<Term> {
    let terms = faults.iter().map(|fault| fault.condition).chain([holds]);
    let mut variables: Vec<_> = terms.flat_map(Term::variables).collect();
    variables.sort_unstable();
    variables.dedup();
    variables.into_iter().map(Variable::term).collect()
}

impl<'p> Evaluator<'p> {
    pub(super) fn note_assumed(&mut self) {
        let site = self.site;
        if self.proving.as_ref().zip(site).is_some_and(|(p, site)| p.assumptions.contains(&site)) {
            self.fail_if(Term::TRUE, FaultKind::Assumed);
        }
    }

    fn proving(&mut self) -> &mut Proving<'p> {
        self.proving.as_mut().expect("`for_all` refuses all but claims")
    }

    /// Whether `property` holds of every value of type `of`.
    pub(super) fn for_all(&mut self, property: &Value<'p>, of: &Type) -> Flow<Term> {
        if self.proving.is_none() {
            return self.refuse("a quantifier cannot run, so only a proof or a hook may use one");
        }
        let program = self.program();
        if !program.is_data(of) {
            return self.refuse(
                "a quantifier ranges over data: write its parameter's type without `&mut`",
            );
        }
        // One type of the IR stands for all kinds of range.
        if program.holds(of, &|part| part.head == Head::Adt(AdtId::RANGE)) {
            return self
                .refuse("a quantifier cannot range over ranges: let it range over their ends");
        }
        self.require(Need::Keys, of)?;
        let has_collections = program.holds(of, &Type::is_growable);
        let (holds, faults) = match self.semantics.bound {
            None if has_collections => self.for_the_worst(property, of)?,
            None => self.quantified(property, of)?,
            Some(_) => {
                // The digits of a small version vector stand for few of them.
                let is_exact =
                    !has_collections && !program.holds(of, &|part| part.head == Head::Versions);
                let whole = match is_exact {
                    true => self.quantified(property, of)?,
                    false => (
                        Term::TRUE,
                        vec![Fault {
                            condition: Term::TRUE,
                            kind: FaultKind::PastBound,
                            site: None,
                        }],
                    ),
                };
                self.by_example(property, of, whole)?
            }
        };
        faults.into_iter().for_each(|fault| self.raise(fault));
        Ok(holds)
    }

    fn test(&mut self, property: &Value<'p>, value: &Value<'p>) -> Flow<(Term, Vec<Fault>)> {
        let call = |this: &mut Self| this.invoke(property, vec![value.clone()]);
        self.purely("the closure of a quantifier", call)
            .map(|(holds, faults)| (holds.truth(), faults))
    }

    /// An unknown value, as a function of `keys`, and what it must satisfy if it is small.
    fn unknown(&mut self, of: &Type, keys: &[Term]) -> (Value<'p>, Term) {
        let semantics = self.semantics.clone();
        let Proving { int_limit, universe, wishes, .. } = self.proving();
        let limit = |_: &_| int_limit.clone();
        let mut inputs = Inputs::new(&semantics, &limit).within(universe.as_ref());
        let value = inputs.value(of, &None, keys);
        wishes.append(&mut inputs.wishes);
        (value, Term::all(inputs.constraints))
    }

    fn quantified(&mut self, property: &Value<'p>, of: &Type) -> Flow<(Term, Vec<Fault>)> {
        let variables = Term::fresh_variables(width(self.program(), of));
        let value = Value::unflatten(self.program(), of, &mut variables.iter().copied());
        let outer = mem::replace(&mut self.proving().is_under_quantifier, true);
        let result = self.test(property, &value);
        let whole_ranges = self.semantics.with_bound(None);
        let proving = self.proving();
        proving.is_under_quantifier = outer;
        let (holds, faults) = result?;
        let is_value = |int_limit: &BigInt| {
            let limit = |_: &_| int_limit.clone();
            Inputs::new(&whole_ranges, &limit)
                .within(proving.universe.as_ref())
                .is_valid_key(of, &variables)
        };
        let any = is_value(&(BigInt::from(1) << 127));
        let within_limit = is_value(&proving.int_limit);
        let domain = Domain { variables, support: None };
        let anywhere = |fault: &Fault| {
            let range = if fault.is_real() { within_limit } else { any };
            fault.when(domain.exists(range & fault.condition))
        };
        Ok((domain.all(any, holds), faults.iter().map(anywhere).collect()))
    }

    /// The solver cannot range over collections. One unknown collection stands in, which may be
    /// the one that fails if any does. That proves a `forall`, and learns little from assuming one.
    fn for_the_worst(&mut self, property: &Value<'p>, of: &Type) -> Flow<(Term, Vec<Fault>)> {
        if self.loop_depth > 0 {
            return self.refuse("a quantifier over collections cannot stand in a loop: make the collection a parameter of the proof");
        }
        let program = self.program();
        let is_empty_enum =
            |part: &Type| matches!(part.head, Head::Adt(id) if program.adt(id).variants.is_empty());
        if program.holds(of, &is_empty_enum) {
            return self.refuse(
                "a quantifier over collections cannot range over an enum without variants too",
            );
        }
        let (value, _) = self.unknown(of, &[]);
        let (holds, faults) = self.test(property, &value)?;
        // Which one fails depends on the variables of the closures around this one.
        let (value, _) = self.unknown(of, &free_variables(holds, &faults));
        let (holds, faults) = self.test(property, &value)?;
        let site = self.site;
        self.proving().examples.push(Example { site, value, of: of.clone(), passes: holds });
        Ok((holds, faults))
    }

    /// In a search, the property at one value that a counterexample can show. The search must
    /// pick a value that fails, unless `whole` says that none does.
    fn by_example(
        &mut self,
        property: &Value<'p>,
        of: &Type,
        whole: (Term, Vec<Fault>),
    ) -> Flow<(Term, Vec<Fault>)> {
        if self.proving().is_under_quantifier {
            return Ok(whole);
        }
        let known = self.proving().examples.len();
        let (value, is_valid) = self.unknown(of, &[]);
        let (holds, mut faults) = self.test(property, &value)?;
        if !free_variables(holds, &faults).is_empty() {
            self.proving().examples.truncate(known);
            return Ok(whole);
        }
        let is_inexact = whole.1.iter().filter(|fault| fault.kind == FaultKind::PastBound);
        let is_inexact = Term::any(is_inexact.map(|fault| fault.condition));
        let fails = Term::any(faults.iter().filter(|f| f.is_real()).map(|fault| fault.condition));
        let site = self.site;
        let passes = holds & !fails;
        let condition = !is_valid | (passes & (!whole.0 | is_inexact));
        faults.push(Fault { condition, kind: FaultKind::PastBound, site });
        self.proving().examples.insert(known, Example { site, value, of: of.clone(), passes });
        Ok((holds, faults))
    }
}
