//! What keys mean in logic.
//!
//! A replica works the same keys out in `plan/computed/evaluate.rs`. A proof about a key holds for
//! the replica as long as two keys that are equal here have equal bytes there.

use crate::analysis::world::Race;
use crate::ir::{Head, Integer, Object, Program, TextFunction, Type};
use crate::plan::computed::{Access, ComputedKey, FIRST_COMPUTED, Form, Part, Step};
use crate::plan::{ArgumentPair, NamedKey, Side};
use crate::smt::{Domain, Sort, Term, Value, formatted, fresh_id};

/// What the positions in a key between two updates stand for.
#[derive(Clone, Copy)]
pub struct Operands<'a> {
    pub object: &'a Object,
    /// The computed keys of the left call and of the right.
    pub computed: [&'a [NamedKey]; 2],
}

impl Operands<'_> {
    /// That the calls of a race match one alternative of a key.
    pub fn match_all(&self, pairs: &[ArgumentPair], race: &Race<'_>) -> Term {
        let [mut left, mut right] = [0, 1].map(|side| self.reading(race, side));
        let are_equal = left.equals(pairs, &mut right);
        left.for_some_with(&right, are_equal)
    }

    pub fn match_any(&self, alternatives: &[Vec<ArgumentPair>], race: &Race<'_>) -> Term {
        Term::any(alternatives.iter().map(|pairs| self.match_all(pairs, race)))
    }

    pub fn reading<'a, 'p>(&'a self, race: &'a Race<'p>, side: usize) -> Reading<'a, 'p> {
        Reading { operands: self, race, side, picked: Vec::new() }
    }
}

/// The value of a key, or of a step in one.
#[derive(Clone)]
pub struct KeyTerms {
    pub is_present: Term,
    pub terms: Vec<Term>,
    /// As a template takes it: `n`, `t` or `u`.
    kind: char,
}

impl KeyTerms {
    pub fn equals(&self, other: &Self) -> Term {
        self.is_present & other.is_present & Term::equal_all(&self.terms, &other.terms)
    }
}

/// An element that stands for any of a collection in an argument.
struct Picked<'p> {
    part: Part,
    domain: Domain,
    member: Term,
    is_of_sequence: bool,
    value: Value<'p>,
}

/// Reads keys of one call. Those that go over a collection all see the same element of it.
pub struct Reading<'a, 'p> {
    operands: &'a Operands<'a>,
    race: &'a Race<'p>,
    side: usize,
    /// Outermost first.
    picked: Vec<Picked<'p>>,
}

/// The type of what an access leads to.
pub fn type_after(program: &Program, of: &Type, access: Access) -> Type {
    match (access, &of.head) {
        (Access::Variant(index), Head::Adt(id)) => {
            Head::Tuple.of(program.adt(*id).variants[index as usize].field_types(&of.arguments))
        }
        (Access::Field(index), _) => program.parts(of).swap_remove(index as usize),
        (Access::Each | Access::Index(_), _) => of.item(),
        (Access::Tag | Access::Variant(_), _) => Integer::U32.into(),
    }
}

fn for_some(picked: &[&Picked<'_>], holds: Term) -> Term {
    if picked.iter().any(|it| it.domain.support.is_some()) {
        return picked.iter().rfold(holds, |holds, it| it.domain.exists(it.member & holds));
    }
    // One quantifier for them all, since the solver finds no term to start an outer one from.
    let variables = picked.iter().flat_map(|it| it.domain.variables.clone()).collect();
    Domain { variables, support: None }.exists(Term::all(picked.iter().map(|it| it.member)) & holds)
}

impl<'p> Reading<'_, 'p> {
    /// That something holds for some choice of the elements that have been read.
    pub fn for_some(&self, holds: Term) -> Term {
        for_some(&Vec::from_iter(&self.picked), holds)
    }

    /// The same, with the elements of another call too.
    pub fn for_some_with(&self, other: &Reading<'_, 'p>, holds: Term) -> Term {
        for_some(&Vec::from_iter(self.picked.iter().chain(&other.picked)), holds)
    }

    pub fn for_all(&self, holds: Term) -> Term {
        !self.for_some(!holds)
    }

    /// The sum of a term over the choices for which a condition holds.
    pub fn sum(&self, condition: Term, term: Term) -> Term {
        let Some((inner, outer)) = self.picked.split_last() else {
            return condition.pick(term, Term::int(0));
        };
        let sum = inner.domain.sum(inner.member & condition, term);
        outer.iter().rfold(sum, |sum, it| it.domain.sum(it.member, sum))
    }

    /// That the elements which have been read are in their collections.
    pub fn exists(&self) -> Term {
        Term::all(self.picked.iter().map(|it| it.member))
    }

    pub fn reads_elements(&self) -> bool {
        !self.picked.is_empty()
    }

    /// The index of the element that has been read, if there is just one, of a sequence.
    pub fn index(&self) -> Option<Term> {
        let [only] = &self.picked[..] else { return None };
        only.is_of_sequence.then(|| only.domain.variables[0])
    }

    /// That the right call has these keys equal to this one's.
    pub fn equals(&mut self, pairs: &[ArgumentPair], right: &mut Reading<'_, 'p>) -> Term {
        Term::all(pairs.iter().map(|pair| self.at(pair.left).equals(&right.at(pair.right))))
    }

    pub fn at(&mut self, position: u8) -> KeyTerms {
        match position.checked_sub(FIRST_COMPUTED) {
            Some(index) => self.key(&self.operands.computed[self.side][usize::from(index)].key),
            None => self.key(&ComputedKey::of(Part { argument: position, path: Vec::new() })),
        }
    }

    fn key(&mut self, key: &ComputedKey) -> KeyTerms {
        if let (Form::Presence, [Step::Read(part)]) = (key.form, &key.steps[..]) {
            return KeyTerms { is_present: self.find(part).0, terms: Vec::new(), kind: 'n' };
        }
        let value = key.fold(|step, operands| self.run(step, &operands));
        let value = value.expect("the analysis makes only whole expressions");
        if key.form == Form::Presence { KeyTerms { terms: Vec::new(), ..value } } else { value }
    }

    /// Whether the call has a part, its value, and its type.
    fn find(&mut self, part: &Part) -> (Term, Value<'p>, Type) {
        let program = self.race.semantics.program;
        let call = &self.race.calls[self.side];
        let argument = usize::from(part.argument);
        let mut value = call.arguments[argument].clone();
        let mut of = self.operands.object.updates[call.update].parameters[argument].1.clone();
        let mut is_present = Term::TRUE;
        let mut here = Part { argument: part.argument, path: Vec::new() };
        for &access in &part.path {
            here.path.push(access);
            value = match (access, &value) {
                (Access::Field(index), _) => value.part(index as usize),
                (Access::Variant(index), _) => {
                    is_present = is_present & value.is_variant(index as usize);
                    value.part(index as usize)
                }
                (Access::Tag, Value::Enum(tag, _)) => (*tag).into(),
                // An argument's positions start at 0, and have no gaps.
                (Access::Index(index), Value::Table(table)) => {
                    is_present = is_present & table.has(&[Term::int(index)]);
                    table.get(&[Term::int(index)])
                }
                (Access::Each, _)
                    if let Some(it) = self.picked.iter().find(|it| it.part == here) =>
                {
                    it.value.clone()
                }
                (Access::Each, Value::Table(table)) => {
                    let keys = table.typed_keys(program, &of);
                    let element = table.get(&keys.domain.variables);
                    let value = match of.head {
                        Head::Map(_) => Value::tuple([keys.item, element]),
                        Head::Set(_) => keys.item,
                        _ => element,
                    };
                    self.picked.push(Picked {
                        part: here.clone(),
                        is_of_sequence: of.is_sequence(),
                        domain: keys.domain,
                        member: is_present & keys.member,
                        value: value.clone(),
                    });
                    value
                }
                (Access::Tag | Access::Index(_) | Access::Each, _) => {
                    unreachable!("a path is made from its argument's type")
                }
            };
            of = type_after(program, &of, access);
        }
        (is_present, value, of)
    }

    fn run(&mut self, step: &Step, operands: &[KeyTerms]) -> KeyTerms {
        let semantics = &self.race.semantics;
        let terms: Vec<_> = operands.iter().map(|it| it.terms[0]).collect();
        let truth = |at: usize| !terms[at].equals(Term::int(0));
        let mut is_present = Term::all(operands.iter().map(|it| it.is_present));
        let mut kind = 'n';
        let term = match step {
            Step::Read(part) => {
                let (is_present, value, of) = self.find(part);
                let kind = if of == Type::TEXT { 't' } else { 'n' };
                return KeyTerms { is_present, terms: value.flatten(), kind };
            }
            Step::Number(number) => Term::int(*number),
            Step::Text(text) => {
                kind = 't';
                semantics.texts.literal(text)
            }
            Step::Fresh(id) => {
                kind = 'u';
                let stamp = Term::from(self.race.calls[self.side].side == Side::Second).indicator();
                fresh_id(id.function(), stamp, Term::int(id.turn))
            }
            Step::Add => terms[0] + terms[1],
            Step::Multiply => terms[0] * terms[1],
            Step::Divide => terms[0].quotient(terms[1]),
            Step::Modulo => terms[0].modulo(terms[1]),
            Step::Equal => terms[0].equals(terms[1]),
            Step::AtLeastZero => Term::int(0).at_most(terms[0]),
            Step::Not => !truth(0),
            Step::And => truth(0) & truth(1),
            Step::Choose => {
                let [condition, then, otherwise] = [0, 1, 2].map(|at| operands[at].is_present);
                is_present = condition & truth(0).pick(then, otherwise);
                kind = operands[1].kind;
                truth(0).pick(terms[1], terms[2])
            }
            Step::Apply(operation) => {
                let function = TextFunction::named(&format!("{operation:?}"));
                let function = function.expect("each operation is named after a function");
                kind = operation.kinds().chars().last().unwrap_or(kind);
                semantics.texts.apply(function, &terms, semantics.bound.is_some())
            }
            Step::Format(template, _) => {
                let kinds = operands.iter().map(|it| it.kind);
                kind = 't';
                formatted(template, &String::from_iter(kinds), &terms)
            }
        };
        let term = if term.sort() == Sort::Bool { term.indicator() } else { term };
        KeyTerms { is_present, terms: vec![term], kind }
    }
}
