//! The meaning of `==` and `<` at a type: derived, reversed, or by a marked impl at any depth.

use super::eval::{Evaluator, Flow, Stop};
use super::floats;
use super::input::Inputs;
use super::iterators::hides_hash_order;
use super::loops::is_impossible;
use super::traits::Need;
use crate::ir::{FunctionId, Head, Program, Type};
use crate::smt::logic::abort::expected;
use crate::smt::logic::domain::{Domain, union};
use crate::smt::logic::rewrite::replacement;
use crate::smt::logic::term::{Declaration, Sort, Symbol, Term};
use crate::smt::values::stream::Stream;
use crate::smt::values::table::Table;
use crate::smt::values::value::{Equality, Value};
use std::mem;
use std::rc::Rc;

/// How one value compares with another. None holds where `partial_cmp` gives `None`.
#[derive(Clone, Copy)]
pub(super) struct Comparison {
    pub less: Term,
    pub equal: Term,
    pub greater: Term,
}

impl Comparison {
    const EQUAL: Self = Self { less: Term::FALSE, equal: Term::TRUE, greater: Term::FALSE };

    fn of_keys(a: &[Term], b: &[Term]) -> Self {
        let less = Term::precedes(a, b);
        Self { less, equal: Term::equal_all(a, b), greater: Term::precedes(b, a) }
    }

    /// What an `Ordering` says.
    fn of_value(ordering: &Value<'_>) -> Self {
        let [less, equal, greater] = [0, 1, 2].map(|variant| ordering.is_variant(variant));
        Self { less, equal, greater }
    }

    fn combine(self, other: Self, each: impl Fn(Term, Term) -> Term) -> Self {
        Self {
            less: each(self.less, other.less),
            equal: each(self.equal, other.equal),
            greater: each(self.greater, other.greater),
        }
    }

    fn choose(condition: Term, then: Self, otherwise: Self) -> Self {
        then.combine(otherwise, |then, otherwise| condition.pick(then, otherwise))
    }

    /// As `Ordering::then`.
    fn then(self, next: Self) -> Self {
        Self {
            less: self.less | (self.equal & next.less),
            equal: self.equal & next.equal,
            greater: self.greater | (self.equal & next.greater),
        }
    }

    /// A key that is proved to order any two values in this way, which is then a total order.
    /// Each candidate is a term about the first value, with the same term about the second.
    fn key(self, mut candidates: Vec<(Term, Term)>) -> Option<Vec<Term>> {
        let mut key = Vec::new();
        let mut tie = Term::TRUE;
        let mut seen = Vec::new();
        candidates.retain(|&(part, _)| {
            let is_new = !seen.contains(&part) && !seen.contains(&-part);
            seen.push(part);
            is_new
        });
        // A part may decide only once a later one has tied, so the search starts over each time.
        loop {
            let decides = |&(part, twin): &(Term, Term)| {
                let disagrees = part.below(twin) & !self.less | twin.below(part) & !self.greater;
                is_impossible(tie & disagrees)
            };
            let next = candidates.iter().enumerate().find_map(|(at, &(part, twin))| {
                Some((at, [(part, twin), (-part, -twin)].into_iter().find(decides)?))
            });
            let Some((at, (part, twin))) = next else {
                return is_impossible(tie & !self.equal).then_some(key);
            };
            candidates.remove(at);
            key.push(part);
            tie = tie & part.equals(twin);
        }
    }
}

/// The key that a marked `Ord` sorts by, over a variable for each of a value's [`scalars`].
pub(super) struct KeyTemplate {
    variables: Vec<Term>,
    key: Vec<Term>,
}

/// The terms of a value that a key can be made of. A growable collection gives only its length.
fn scalars(program: &Program, value: &Value<'_>, of: &Type) -> Vec<Term> {
    let own = match value {
        Value::Scalar(term) | Value::Enum(term, _) => Some(*term),
        Value::Table(table) if of.is_growable() => return vec![table.len()],
        _ => None,
    };
    let inside = parts(program, value, of).into_iter();
    own.into_iter().chain(inside.flat_map(|(part, of)| scalars(program, &part, &of))).collect()
}

/// The fields of a tuple or a struct, the elements of an array, or the payloads of an enum.
fn parts<'p>(program: &Program, value: &Value<'p>, of: &Type) -> Vec<(Value<'p>, Type)> {
    let types = match (value, &of.head) {
        (Value::Scalar(_), _) => Vec::new(),
        (Value::Tuple(_), _) => program.parts(of),
        (Value::Enum(..), Head::Adt(id)) => {
            let variants = program.adt(*id).variants.iter();
            variants.map(|variant| Head::Tuple.of(variant.field_types(&of.arguments))).collect()
        }
        (Value::Table(array), Head::Array(_)) => {
            return array.array_elements().into_iter().map(|it| (it, of.item())).collect();
        }
        _ => expected("a value of a fixed size"),
    };
    types.into_iter().enumerate().map(|(at, of)| (value.part(at), of)).collect()
}

fn as_integer(term: Term) -> Term {
    if term.sort() == Sort::Bool { term.indicator() } else { term }
}

fn is_reversed(program: &Program, of: &Type) -> bool {
    matches!(of.head, Head::Adt(id) if program.adt(id).is_reversed())
}

fn marked(program: &Program, need: Need, of: &Type) -> Option<FunctionId> {
    if let Head::Adt(id) = of.head { need.marked(program.adt(id)) } else { None }
}

fn holds_marked(program: &Program, need: Need, of: &Type) -> bool {
    program.holds(of, &|part| marked(program, need, part).is_some())
}

/// Whether `==` asks anything but that two values are identical.
fn has_own_equality(program: &Program, of: &Type) -> bool {
    holds_marked(program, Need::PartialEq, of) || program.holds(of, &Type::has_loose_equality)
}

/// Whether the variants of an enum are listed in another order than that of their discriminants.
fn is_shuffled(program: &Program, of: &Type) -> bool {
    let Head::Adt(id) = of.head else { return false };
    !program.adt(id).variants.is_sorted_by_key(|variant| variant.discriminant)
}

/// Whether values of a type are ordered as their flattened forms are.
pub(super) fn is_plainly_ordered(program: &Program, of: &Type) -> bool {
    !program.holds(of, &|part| {
        is_reversed(program, part)
            || is_shuffled(program, part)
            || part.has_loose_equality()
            || program.impls(part).cmp.is_some()
    })
}

impl<'p> Evaluator<'p> {
    pub(super) fn equal_operands(&mut self, operands: &[Value<'p>], types: &[Type]) -> Flow<Term> {
        let (a, b, of) = self.operands(operands, types, Need::PartialEq)?;
        hides_hash_order([&a, &b]).map_err(Stop::Refused)?;
        match has_own_equality(self.program(), &of) {
            true => self.lawfully(|this| this.equal(&a, &b, &of)),
            false => Ok(a.equals(&b, Equality::Exact)),
        }
    }

    /// `by` is the trait that is asked.
    pub(super) fn less_operands(
        &mut self,
        operands: &[Value<'p>],
        types: &[Type],
        by: Need,
    ) -> Flow<Term> {
        let (a, b, of) = self.operands(operands, types, by)?;
        if holds_marked(self.program(), by, &of) {
            return self.lawfully(|this| Ok(this.compare(&a, &b, &of, by)?.less));
        }
        let [a, b] = self.compared_keys(&a, &b, &of)?;
        Ok(Term::precedes(&a, &b))
    }

    fn operands(
        &mut self,
        operands: &[Value<'p>],
        types: &[Type],
        need: Need,
    ) -> Flow<(Value<'p>, Value<'p>, Type)> {
        if let ([a @ Value::Scalar(_), b @ Value::Scalar(_)], [left, right, _]) = (operands, types)
            && left.integer().is_some()
            && right.integer().is_some()
        {
            return Ok((a.clone(), b.clone(), left.clone()));
        }
        self.require(need, &types[0])?;
        self.require(need, &types[1])?;
        let (a, left) = self.data(&operands[0], &types[0]);
        let (b, right) = self.data(&operands[1], &types[1]);
        if !left.is_comparable_with(&right) {
            let right = self.program().type_name(&right);
            return self.refuse_impl(&format!("`{need:?}<{right}>`"), &left);
        }
        Ok((a, b, left))
    }

    /// Runs marked impls that are proved not to fail. What faults they seem to have lie in values
    /// that nothing looks at, such as the payload of a `None`.
    pub(super) fn lawfully(&mut self, code: impl FnOnce(&mut Self) -> Flow<Term>) -> Flow<Term> {
        Ok(self.purely("a comparison", |this| code(this).map(Value::from))?.0.truth())
    }

    fn call_marked(
        &mut self,
        function: FunctionId,
        operands: [&Value<'p>; 2],
        of: &Type,
    ) -> Flow<Value<'p>> {
        self.call(function, of.arguments.clone().into(), operands.map(Value::clone).to_vec())
    }

    /// `a == b`.
    pub(super) fn equal(&mut self, a: &Value<'p>, b: &Value<'p>, of: &Type) -> Flow<Term> {
        let program = self.program();
        if let Some(function) = program.impls(of).eq {
            return Ok(self.call_marked(function, [a, b], of)?.truth());
        }
        if !has_own_equality(program, of) {
            return Ok(a.equals(b, Equality::Exact));
        }
        if of.has_loose_equality() {
            return Ok(self.compared_value(a, of).equals(self.compared_value(b, of)));
        }
        if let (Value::Table(a), Value::Table(b)) = (a, b) {
            return self.equal_tables(a, b, of);
        }
        let mut all = Term::TRUE;
        for (at, (part, of)) in parts(program, a, of).iter().enumerate() {
            let same = self.equal(part, &b.part(at), of)?;
            all = all
                & match a {
                    Value::Enum(..) => a.is_variant(at).implies(b.is_variant(at) & same),
                    _ => same,
                };
        }
        Ok(all)
    }

    /// What `==` and `<` go by, for a float or a `Decimal`.
    fn compared_value(&self, value: &Value<'p>, of: &Type) -> Term {
        match (of.float(), self.semantics.bound) {
            (Some(_), _) => floats::compared(value.int()),
            // No two values of a witness are equal.
            (None, Some(_)) => value.int(),
            (None, None) => {
                Symbol::named(format!("value of a {of:?}"), || Declaration::of(Sort::Int))
                    .0
                    .of(&[value.int()])
            }
        }
    }

    fn equal_tables(&mut self, a: &Table<'p>, b: &Table<'p>, of: &Type) -> Flow<Term> {
        let (_, element) = of.entries().unwrap_or_else(|| expected("a collection"));
        let keys = a.key_stream();
        let point = &keys.domain.variables;
        let (has_same_keys, their_point) = if of.is_sequence() {
            (a.len().equals(b.len()), vec![b.position(keys.index()).1])
        } else {
            // Keys are equal only if they are identical.
            let both = Domain { variables: point.clone(), support: union(&a.support, &b.support) };
            (!both.exists(!keys.member.equals(b.has(point))), point.clone())
        };
        let same =
            self.lawfully(|this| this.equal(&a.get(point), &b.get(&their_point), &element))?;
        Ok(has_same_keys & keys.domain.all(keys.member, same))
    }

    /// `a.cmp(b)` or `a.partial_cmp(b)`, as `by` says.
    pub(super) fn compare(
        &mut self,
        a: &Value<'p>,
        b: &Value<'p>,
        of: &Type,
        by: Need,
    ) -> Flow<Comparison> {
        let program = self.program();
        if let Some(function) = marked(program, by, of) {
            let result = self.call_marked(function, [a, b], of)?;
            if by == Need::Ord {
                return Ok(Comparison::of_value(&result));
            }
            let inner = Comparison::of_value(&result.part(1).part(0));
            return Ok(inner.combine(inner, |holds, _| result.is_variant(1) & holds));
        }
        if !holds_marked(program, by, of) {
            let [a, b] = self.compared_keys(a, b, of)?;
            return Ok(Comparison::of_keys(&a, &b));
        }
        if is_reversed(program, of) {
            return self.compare(&b.part(0), &a.part(0), &of.arguments[0], by);
        }
        let is_enum = matches!(a, Value::Enum(..));
        let mut whole = Comparison::EQUAL;
        if is_enum {
            let tags = [a, b].map(|value| vec![self.rank_of_variant(value, of)]);
            whole = Comparison::of_keys(&tags[0], &tags[1]);
            self.note_compared(&tags);
        }
        let theirs = parts(program, b, of);
        for (at, (part, of)) in parts(program, a, of).iter().enumerate() {
            let next = self.compare(part, &theirs[at].0, of, by)?;
            let is_live = if is_enum { a.is_variant(at) } else { Term::TRUE };
            whole = whole.then(Comparison::choose(is_live, next, Comparison::EQUAL));
        }
        Ok(whole)
    }

    /// The keys of two values in which no marked impl is asked.
    fn compared_keys(&mut self, a: &Value<'p>, b: &Value<'p>, of: &Type) -> Flow<[Vec<Term>; 2]> {
        let keys = [self.key_by(a, of, Need::PartialOrd)?, self.key_by(b, of, Need::PartialOrd)?];
        self.note_compared(&keys);
        Ok(keys)
    }

    fn note_compared(&mut self, keys: &[Vec<Term>; 2]) {
        if let Some(compared) = &mut self.compared {
            compared.push(keys.clone());
        }
    }

    fn rank_of_variant(&self, value: &Value<'p>, of: &Type) -> Term {
        match value {
            Value::Enum(tag, _) if !is_shuffled(self.program(), of) => *tag,
            _ => self.number(value, of),
        }
    }

    /// Integers that are ordered as `Ord` orders the value.
    pub(super) fn sort_key(&mut self, value: &Value<'p>, of: &Type) -> Flow<Vec<Term>> {
        self.require(Need::Ord, of)?;
        let (value, of) = self.data(value, of);
        self.key_by(&value, &of, Need::Ord)
    }

    fn key_by(&mut self, value: &Value<'p>, of: &Type, by: Need) -> Flow<Vec<Term>> {
        let program = self.program();
        if of.has_loose_equality() {
            return Ok(vec![self.compared_value(value, of)]);
        }
        if matches!(value, Value::Scalar(_)) || is_plainly_ordered(program, of) {
            return Ok(value.flatten());
        }
        if by == Need::Ord && program.impls(of).cmp.is_some() {
            return self.marked_key(value, of);
        }
        let is_enum = matches!(value, Value::Enum(..));
        let mut key = Vec::from_iter(is_enum.then(|| self.rank_of_variant(value, of)));
        for (at, (part, of)) in parts(program, value, of).iter().enumerate() {
            let is_live = if is_enum { value.is_variant(at) } else { Term::TRUE };
            let terms = self.key_by(part, of, by)?.into_iter();
            key.extend(terms.map(|term| is_live.pick(term, Term::int(0))));
        }
        if is_reversed(program, of) {
            key.iter_mut().for_each(|term| *term = -*term);
        }
        Ok(key)
    }

    fn marked_key(&mut self, value: &Value<'p>, of: &Type) -> Flow<Vec<Term>> {
        let program = self.program();
        let known = self.semantics.facts.borrow().keys.get(of).cloned();
        let template = match known {
            Some(template) => template,
            None => {
                let mut examiner = self.examiner(Need::Ord, of, None)?;
                let template = examiner.find_template(of)?;
                let scanned = examiner.scans.reached.iter().map(|&(site, _)| site);
                self.semantics.facts.borrow_mut().whole_scans.extend(scanned);
                template.map(Rc::new)
            }
        };
        self.semantics.facts.borrow_mut().keys.insert(of.clone(), template.clone());
        if let Some(template) = template {
            let scalars: Vec<_> = scalars(program, value, of).into_iter().map(as_integer).collect();
            let filled = |part: &Term| part.substitute(&template.variables, &scalars);
            return Ok(template.key.iter().map(filled).collect());
        }
        let name = program.type_name(of);
        if program.holds(of, &Type::is_growable) {
            return self.refuse(format!(
                "the analysis finds no key that the `Ord` of `{name}` sorts by: compare the same \
                 fields of both values with `cmp`"
            ));
        }
        // The order is total, so finitely many values have ranks among the integers.
        let declare = || Declaration::of(Sort::Int).approximating(format!("the order of `{name}`"));
        Ok(vec![Symbol::named(format!("rank {of:?}"), declare).0.of(&value.flatten())])
    }

    /// Looks for the key of a marked `Ord` among what it compares, and then among the fields.
    fn find_template(&mut self, of: &Type) -> Flow<Option<KeyTemplate>> {
        let program = self.program();
        let [own, other] = [(); 2].map(|()| Inputs::of_any_size(&self.semantics).any(of));
        self.compared = Some(Vec::new());
        let comparison = self.compare(&own, &other, of, Need::Ord)?;
        let mut found = self.compared.take().unwrap_or_default().concat().concat();
        if !program.holds(of, &Type::is_growable) {
            found.extend(own.flatten());
        }

        let inputs: Vec<_> = [own.terms(), other.terms()].concat();
        let inputs: Vec<_> = inputs.into_iter().flat_map(Term::symbols).collect();
        let [own, other] = [own, other].map(|value| scalars(program, &value, of));
        let variables = Term::fresh_variables(own.len());
        let hole = |(scalar, &variable): (&Term, &Term)| match scalar.sort() {
            Sort::Bool => variable.equals(Term::int(1)),
            Sort::Int => variable,
        };
        let holes: Vec<_> = own.iter().zip(&variables).map(hole).collect();
        let mut generalise = replacement(&own, &holes);
        found.retain(|&part| {
            let general = generalise.apply(part);
            general != part && part.variables().is_empty() && !general.applies(&inputs)
        });
        let mut twin = replacement(&own, &other);
        let key = comparison.key(found.into_iter().map(|part| (part, twin.apply(part))).collect());
        let key = key.map(|key| key.into_iter().map(|part| generalise.apply(part)).collect());
        Ok(key.map(|key| KeyTemplate { variables, key }))
    }

    /// A key that orders any two items as a comparator does. Its parts are looked for among what
    /// the comparator compares.
    pub(super) fn key_of_comparator(
        &mut self,
        stream: &Stream<'p>,
        comparator: &Value<'p>,
    ) -> Flow<Option<Vec<Term>>> {
        let other = stream.renamed();
        let outer = self.compared.replace(Vec::new());
        let items = vec![stream.item.clone(), other.item.clone()];
        let run = self.if_pure(|this| this.invoke(comparator, items));
        let compared = mem::replace(&mut self.compared, outer).unwrap_or_default();
        let Some((order, _)) = run?.filter(|(_, faults)| faults.is_empty()) else {
            return Ok(None);
        };
        let own = &stream.domain.variables;
        let theirs = &other.domain.variables;
        let comparison = Comparison::of_value(&order);
        let Comparison { less, equal, greater } = comparison;
        let in_scope = [less, equal, greater].map(Term::variables).concat();
        let is_about_one = |term: &Term| {
            let is_in_scope = |it| in_scope.contains(&it) || own.contains(&it.term());
            term.mentions(own)
                && !term.mentions(theirs)
                && term.variables().into_iter().all(is_in_scope)
        };
        let found = compared.concat().concat().into_iter().filter(is_about_one);
        Ok(comparison.key(found.map(|part| (part, part.substitute(own, theirs))).collect()))
    }
}
