//! Symbolic states and arguments: of any size for proofs, and small for witnesses.

use super::semantics::Semantics;
use crate::ir::{Head, Integer, Order, Program, Type, Variant};
use crate::smt::logic::domain::Domain;
use crate::smt::logic::term::{Declaration, Sort, Symbol, Term};
use crate::smt::logic::text::{LENGTH_LIMIT, Texts};
use crate::smt::logic::versions;
use crate::smt::values::bytes::{self, packed_length};
use crate::smt::values::table::{SHORT_ARRAY_LIMIT, Span, Table};
use crate::smt::values::universe::{OPAQUE_VALUES, Universe};
use crate::smt::values::value::Value;
use num_bigint::BigInt;

/// The longest array whose positions are listed one by one in a proof.
const LISTED_ARRAY_LIMIT: usize = 8;

/// Where an `Int` lies in a type: the positions of the parts that lead to it. `None` is every
/// `Int` that is part of a key.
pub type IntPath = Option<Vec<usize>>;

/// An `Int` of a value.
pub struct IntLeaf {
    pub path: Vec<usize>,
    pub term: Term,
    /// The keys of the collections around it, and whether it exists under them.
    pub keys: Vec<Term>,
    pub exists: Term,
}

impl IntLeaf {
    /// The sum of its magnitudes under all keys.
    pub fn total_magnitude(&self) -> Term {
        let variables = Term::fresh_variables(self.keys.len());
        let [exists, term] =
            [self.exists, self.term].map(|term| term.substitute(&self.keys, &variables));
        let support = variables.is_empty().then(|| vec![Vec::new()]);
        Domain { variables, support }.sum(exists, term.magnitude())
    }
}

/// The `Int`s of a value, but for those in keys.
pub fn int_leaves(program: &Program, value: &Value, of: &Type) -> Vec<IntLeaf> {
    fn walk(program: &Program, value: &Value, of: &Type, at: IntLeaf, found: &mut Vec<IntLeaf>) {
        let enter = |position: usize, keys: &[Term], exists: Term| IntLeaf {
            path: [&at.path[..], &[position]].concat(),
            keys: [&at.keys, keys].concat(),
            exists: at.exists & exists,
            term: at.term,
        };
        let parts: Vec<(Value, Term)> = match value {
            Value::Scalar(term) if of.integer() == Some(Integer::Int) => {
                return found.push(IntLeaf { term: *term, ..at });
            }
            Value::Table(table) if let Some((_, element)) = of.entries() => {
                return walk(
                    program,
                    &table.element,
                    &element,
                    enter(0, &table.keys, table.member),
                    found,
                );
            }
            Value::Tuple(parts) => parts.iter().map(|part| (part.clone(), Term::TRUE)).collect(),
            Value::Enum(_, payloads) => {
                let fields = |(index, payload): (usize, &Value<'_>)| match payload {
                    Value::Tuple(fields) => (0..fields.len()).map(|field| (index, field)).collect(),
                    _ => Vec::new(),
                };
                let field =
                    |(index, field)| (value.part(index).part(field), value.is_variant(index));
                payloads.iter().enumerate().flat_map(fields).map(field).collect()
            }
            _ => return,
        };
        for (position, ((part, exists), of)) in parts.iter().zip(program.parts(of)).enumerate() {
            walk(program, part, &of, enter(position, &[], *exists), found);
        }
    }
    let root = IntLeaf { path: Vec::new(), term: Term::TRUE, keys: Vec::new(), exists: Term::TRUE };
    let mut found = Vec::new();
    walk(program, value, of, root, &mut found);
    found
}

/// Makes inputs, and collects what must hold of them.
pub struct Inputs<'a, 'p> {
    semantics: &'a Semantics<'p>,
    /// The largest magnitude of each `Int`.
    int_limit: &'a dyn Fn(&IntPath) -> BigInt,
    universe: Option<&'a Universe>,
    /// The operation whose results it makes, if they are not inputs.
    approximates: Option<String>,
    /// What a small input must satisfy. The laws of its symbols say the same of a general one.
    pub constraints: Vec<Term>,
    /// What would make each scalar of a small input easy to read.
    pub wishes: Vec<Term>,
}

impl<'a, 'p> Inputs<'a, 'p> {
    pub fn new(semantics: &'a Semantics<'p>, int_limit: &'a dyn Fn(&IntPath) -> BigInt) -> Self {
        Self {
            semantics,
            int_limit,
            universe: None,
            approximates: None,
            constraints: Vec::new(),
            wishes: Vec::new(),
        }
    }

    /// Makes values whose `Int`s may use all their bits.
    pub(super) fn of_any_size(semantics: &'a Semantics<'p>) -> Self {
        Self::new(semantics, &|_| BigInt::from(1) << 127)
    }

    /// Says of each scalar that it is one of the values that quantifiers range over.
    pub(super) fn within(self, universe: Option<&'a Universe>) -> Self {
        Self { universe, ..self }
    }

    pub(super) fn approximating(self, operation: &str) -> Self {
        Self { approximates: Some(operation.to_owned()), ..self }
    }

    fn symbol(&self, declaration: Declaration) -> Symbol {
        Symbol::fresh(Declaration { approximates: self.approximates.clone(), ..declaration })
    }

    fn is_in_universe(&self, of: &Type, term: Term) -> Term {
        self.universe
            .map_or(Term::TRUE, |universe| universe.contains(of, term, self.semantics.texts))
    }

    pub fn any(&mut self, of: &Type) -> Value<'p> {
        self.value(of, &Some(Vec::new()), &[])
    }

    fn range(&self, of: &Type, path: &IntPath) -> Option<(BigInt, BigInt)> {
        let is_bounded = self.semantics.bound.is_some();
        match of.head {
            Head::Integer(Integer::Int) => {
                let limit = (self.int_limit)(path);
                Some((-limit.clone(), limit.min(i128::MAX.into())))
            }
            Head::Integer(integer) => integer.range(),
            Head::Char if is_bounded => Some((0x20.into(), 0x7e.into())),
            Head::Char => Some((BigInt::ZERO, u32::from(char::MAX).into())),
            Head::Text => Some(Texts::range()),
            Head::Versions => is_bounded.then(versions::small_range),
            Head::Bool => Some((BigInt::ZERO, 1.into())),
            Head::Float(float) => Some(float.range()),
            // A `NonZero` is the integer inside it.
            _ if let Some(integer) = of.non_zero() => match is_bounded {
                true => Some((1.into(), OPAQUE_VALUES.into())),
                false => integer
                    .range()
                    .map(|(low, high)| (if integer.is_signed() { low } else { 1.into() }, high)),
            },
            _ if is_bounded && of.is_known_as("Weekday") => Some((BigInt::ZERO, 6.into())),
            _ => is_bounded.then(|| (BigInt::ZERO, (OPAQUE_VALUES - 1).into())),
        }
    }

    pub(super) fn value(&mut self, of: &Type, path: &IntPath, keys: &[Term]) -> Value<'p> {
        let program = self.semantics.program;
        let mut parts = program.parts(of).into_iter().enumerate();
        let mut fields = |this: &mut Self, count: usize| {
            let part = |(position, part)| this.value(&part, &within(path, position), keys);
            Value::tuple(parts.by_ref().take(count).map(part))
        };
        match of.head {
            Head::Bool => self.symbol(Declaration::of(Sort::Bool)).of(keys).into(),
            Head::Adt(id) if program.adt(id).is_enum => {
                let variants = &program.adt(id).variants;
                let tags = (BigInt::ZERO, variants.len().saturating_sub(1).into());
                let tag = self.symbol(Declaration::within(Some(tags))).of(keys);
                Value::Enum(tag, variants.iter().map(|v| fields(self, v.fields.len())).collect())
            }
            Head::Tuple | Head::Adt(_) => fields(self, usize::MAX),
            _ if let Some(length) = packed_length(program, of) => {
                let number = self.symbol(Declaration::within(Some(bytes::range(length)))).of(keys);
                self.wishes.extend(self.semantics.bound.map(|_| number.at_most(Term::int(9))));
                Table::unpacked(program, of, length, number).into()
            }
            _ if let Some(tabulated) = of.tabulated() => {
                let function = self.value(&tabulated, path, keys);
                match (function.part(0), self.semantics.bound) {
                    (Value::Table(table), None) => {
                        let total = Table { member: Term::TRUE, ..(*table).clone() };
                        Value::tuple([total.into(), function.part(1)])
                    }
                    _ => function,
                }
            }
            _ => match (of.entries(), self.semantics.bound) {
                (Some(entries), Some(bound)) => self.small_table(of, &entries, path, bound).into(),
                (Some(entries), None) => self.general_table(of, &entries, path, keys).into(),
                (None, _) => self.scalar(of, path, keys).into(),
            },
        }
    }

    fn scalar(&mut self, of: &Type, path: &IntPath, keys: &[Term]) -> Term {
        if let (Some(float), Some(_)) = (of.float(), self.semantics.bound) {
            let (term, wish) = super::floats::small(float);
            self.wishes.push(wish);
            return term;
        }
        let is_versions = of.head == Head::Versions && self.semantics.bound.is_none();
        let symbol =
            self.symbol(Declaration { is_versions, ..Declaration::within(self.range(of, path)) });
        let term = symbol.of(keys);
        let is_value = self.is_in_universe(of, symbol.of(keys));
        if is_value != Term::TRUE {
            match self.semantics.bound {
                Some(_) if self.universe.is_some_and(|it| it.chosen_types.contains(of)) => {
                    self.constraints.push(is_value)
                }
                // Any other small scalar is a value as it is made.
                Some(_) => self.wishes.push(is_value),
                None => symbol.set_law(is_value.for_all(keys)),
            }
        }
        if self.semantics.bound.is_some() {
            let small = |low: u8, high: u8| term.between(&(low.into(), high.into()));
            self.wishes.push(match of.head {
                Head::Text => {
                    self.constraints.push(self.semantics.texts.is_known(term));
                    self.semantics.texts.is_plain(term)
                }
                Head::Char => small(b'a', b'z'),
                Head::Integer(_) => small(0, 9),
                Head::Versions => versions::is_plain(term),
                _ => small(0, 3),
            });
        }
        term
    }

    /// What holds of the flattened form of every value of this type.
    pub(super) fn is_valid_key(&self, of: &Type, terms: &[Term]) -> Term {
        let key = Value::unflatten(self.semantics.program, of, &mut terms.iter().copied());
        self.is_in_range(of, &key) & Term::equal_all(terms, &key.flatten())
    }

    /// Whether each scalar of a key is in the range of its type. Those of other variants are 0.
    fn is_in_range(&self, of: &Type, key: &Value<'p>) -> Term {
        let program = self.semantics.program;
        let each = |parts: &Value<'p>, types: Vec<Type>| {
            Term::all(
                types.iter().enumerate().map(|(at, of)| self.is_in_range(of, &parts.part(at))),
            )
        };
        match (key, &of.head) {
            (Value::Enum(tag, payloads), Head::Adt(id)) => {
                let fields = |(index, variant): (usize, &Variant)| {
                    let types = variant.field_types(&of.arguments);
                    key.is_variant(index).implies(each(&payloads[index], types))
                };
                let variants = program.adt(*id).variants.iter().enumerate();
                tag.between(&(BigInt::ZERO, BigInt::from(payloads.len()) - 1))
                    & Term::all(variants.map(fields))
            }
            (Value::Table(array), _) if let Some((length, number)) = array.packed() => {
                number.between(&bytes::range(length))
            }
            (Value::Table(array), _) => {
                let elements = array.array_elements();
                Term::all(
                    elements.iter().map(|element| self.is_in_range(&of.arguments[0], element)),
                )
            }
            (Value::Scalar(term), head) if *head != Head::Bool => {
                let in_range =
                    self.range(of, &None).map_or(Term::TRUE, |range| term.between(&range));
                in_range & self.is_in_universe(of, *term)
            }
            _ => each(key, program.parts(of)),
        }
    }

    fn general_table(
        &mut self,
        of: &Type,
        (key, element): &(Type, Type),
        path: &IntPath,
        outer: &[Term],
    ) -> Table<'p> {
        let empty = Table::empty(self.semantics.program, of);
        let keys = [outer, &empty.keys].concat();
        let element = self.value(element, &within(path, 0), &keys);
        if of.is_sequence() {
            let lengths = Declaration::within(Some((BigInt::ZERO, LENGTH_LIMIT.into())));
            let (end, listed) = match of.head {
                Head::Array(length) => {
                    (Term::int(length), Some(length).filter(|&n| n <= LISTED_ARRAY_LIMIT))
                }
                _ => (self.symbol(lengths).of(outer), None),
            };
            return dense(empty, end, element, listed);
        }
        let member =
            self.symbol(Declaration { is_membership: true, ..Declaration::of(Sort::Bool) });
        member
            .set_law(member.of(&keys).implies(self.is_valid_key(key, &empty.keys)).for_all(&keys));
        Table { member: member.of(&keys), element, support: None, ..empty }
    }

    fn small_table(
        &mut self,
        of: &Type,
        (key, element): &(Type, Type),
        path: &IntPath,
        bound: usize,
    ) -> Table<'p> {
        let program = self.semantics.program;
        let empty = Table::empty(program, of);
        let (length, slots) = match of.head {
            // A witness differs from the rest of a long array in a few places at most.
            Head::Array(length) if length > SHORT_ARRAY_LIMIT => {
                let mut value = || self.value(element, &within(path, 0), &[]);
                let mut table = Table::filled(program, of, &value());
                for slot in 0..bound {
                    let here = table.keys[0].equals(Term::int(slot));
                    table.element = Value::choose(here, &value(), &table.element);
                }
                return table;
            }
            Head::Array(length) => (Term::int(length), length),
            _ => (
                Symbol::fresh(Declaration::within(Some((BigInt::ZERO, bound.into())))).of(&[]),
                bound,
            ),
        };
        let mut table = empty;
        let mut previous = None::<Vec<Term>>;
        for slot in 0..slots {
            let point = match of.is_sequence() {
                true => vec![Term::int(slot)],
                false => self.value(key, &None, &[]).flatten(),
            };
            let is_used = Term::int(slot).below(length);
            if let Some(previous) = previous.replace(point.clone()) {
                self.constraints.push(is_used.implies(Term::precedes(&previous, &point)));
            }
            let element = self.value(element, &within(path, 0), &[]);
            // A witness lists every copy of an item of a heap.
            if of.head == Head::Map(Order::Identity) {
                self.constraints.push(element.int().at_most(Term::int(1)));
            }
            let here = is_used & Term::equal_all(&table.keys, &point);
            table.member = table.member | here;
            table.element = Value::choose(here, &element, &table.element);
            table.support.get_or_insert_default().push(point);
            self.wishes.push(!is_used);
        }
        match of.is_sequence() {
            true => Table {
                span: Some(Span { start: Term::int(0), end: length, is_dense: true }),
                ..table
            },
            false => Table { length: Some(length), ..table },
        }
    }
}

fn within(path: &IntPath, position: usize) -> IntPath {
    path.as_ref().map(|path| [&path[..], &[position]].concat())
}

fn dense<'p>(empty: Table<'p>, end: Term, element: Value<'p>, listed: Option<usize>) -> Table<'p> {
    let start = Term::int(0);
    let position = empty.keys[0];
    Table {
        member: start.at_most(position) & position.below(end),
        element,
        span: Some(Span { start, end, is_dense: true }),
        support: listed.map(|count| (0..count).map(|position| vec![Term::int(position)]).collect()),
        ..empty
    }
}
