//! Values without unknowns: read from a model, and written as Rust or as atoms.

use super::table::Table;
use super::value::Value;
use crate::ir::{Head, Program, Type};
use crate::plan::Atom;
use crate::smt::logic::term::Term;
use crate::smt::logic::text::Texts;
use crate::smt::logic::versions;
use num_bigint::BigInt;
use num_traits::ToPrimitive;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Concrete {
    /// An integer, a `bool`, a `char` or an opaque value.
    Number(BigInt),
    Text(String),
    /// A variant's position, which is 0 in a tuple or a struct, and its fields.
    Fields(usize, Vec<Concrete>),
    /// The elements of a sequence or a set, or the pairs of a map.
    Items(Vec<Concrete>),
}

/// Reads and writes the values of one program.
pub struct Notation<'p> {
    pub program: &'p Program,
    pub texts: &'p Texts,
    /// The numbers that each opaque type's values have. A value is written as its rank.
    pub opaque: BTreeMap<String, BTreeSet<BigInt>>,
}

impl<'p> Notation<'p> {
    pub fn new(program: &'p Program, texts: &'p Texts) -> Self {
        Self { program, texts, opaque: BTreeMap::new() }
    }

    pub fn field_types(&self, of: &Type, variant: usize) -> Vec<Type> {
        match of.head {
            Head::Adt(id) => self.program.adt(id).variants[variant].field_types(&of.arguments),
            _ => of.arguments.clone(),
        }
    }

    fn is_enum(&self, of: &Type) -> bool {
        matches!(of.head, Head::Adt(id) if self.program.adt(id).is_enum)
    }

    /// A value under a model, unless it rests on something over-approximated.
    pub fn read(
        &mut self,
        value: &Value,
        of: &Type,
        fill: &mut dyn FnMut(Term) -> Term,
    ) -> Option<Concrete> {
        let fields =
            |this: &mut Self, variant: usize, tuple: &Value, fill: &mut dyn FnMut(Term) -> Term| {
                let types = this.field_types(of, variant).into_iter().enumerate();
                let fields: Option<_> =
                    types.map(|(at, of)| this.read(&tuple.part(at), &of, fill)).collect();
                Some(Concrete::Fields(variant, fields?))
            };
        match (value, &of.head) {
            (Value::Scalar(term), Head::Bool) => {
                Some(Concrete::Number(fill(*term).as_bool()?.into()))
            }
            (Value::Scalar(term), Head::Text) => {
                Some(Concrete::Text(self.texts.text(&fill(*term).as_int()?)?.into()))
            }
            (Value::Tuple(parts), _) if self.program.is_heap(of) => {
                let Concrete::Items(counts) =
                    self.read(&parts[0], &self.program.parts(of)[0], fill)?
                else {
                    return None;
                };
                let copies = |entry: &Concrete| match entry {
                    Concrete::Fields(_, pair) if let Concrete::Number(more) = &pair[1] => {
                        Some(vec![pair[0].clone(); usize::from(more.to_u8()?) + 1])
                    }
                    _ => None,
                };
                Some(Concrete::Items(
                    counts.iter().map(copies).collect::<Option<Vec<_>>>()?.concat(),
                ))
            }
            (Value::Scalar(term), head) => {
                let number = fill(*term).as_int()?;
                if let Head::Opaque(opaque) = head {
                    self.opaque.entry(opaque.name().to_owned()).or_default().insert(number.clone());
                }
                Some(Concrete::Number(number))
            }
            (Value::Tuple(_), _) => fields(self, 0, value, fill),
            (Value::Enum(tag, payloads), _) => {
                let variant = fill(*tag).as_int()?.to_usize()?;
                fields(self, variant, payloads.get(variant)?, fill)
            }
            (Value::Table(table), _) => {
                let mut items = BTreeMap::new();
                for point in table.support.as_ref()? {
                    let point: Vec<_> = point.iter().map(|&term| fill(term)).collect();
                    if !fill(table.has(&point)).as_bool()? {
                        continue;
                    }
                    let key = || {
                        Value::unflatten(self.program, &of.arguments[0], &mut point.iter().copied())
                    };
                    let item = match of.head {
                        Head::Set(_) => key(),
                        Head::Map(_) => Value::tuple([key(), table.get(&point)]),
                        _ => table.get(&point),
                    };
                    let order: Option<Vec<_>> = point.iter().map(|term| term.as_int()).collect();
                    items.insert(order?, self.read(&item, &of.item(), fill)?);
                }
                Some(Concrete::Items(items.into_values().collect()))
            }
            _ => None,
        }
    }

    fn rank(&self, name: &str, number: &BigInt) -> u32 {
        self.opaque.get(name).map_or(0, |numbers| numbers.range(..number).count() as u32)
    }

    /// A value as a Rust expression. Opaque values are numbered.
    pub fn rust(&self, value: &Concrete, of: &Type) -> String {
        match (value, &of.head) {
            (Concrete::Number(n), Head::Bool) => (*n != BigInt::ZERO).to_string(),
            (Concrete::Number(n), Head::Char) => {
                format!("{:?}", n.to_u32().and_then(char::from_u32).unwrap_or('?'))
            }
            (Concrete::Number(n), Head::Float(float)) => {
                float.text(float.at(n).unwrap_or_default())
            }
            (Concrete::Number(n), Head::Opaque(opaque)) if of.non_zero().is_none() => {
                format!("{opaque}#{}", self.rank(opaque.name(), n))
            }
            (Concrete::Items(_), _) if self.program.is_heap(of) => {
                self.rust(value, &Head::Vec.of(of.arguments.clone()))
            }
            (Concrete::Number(n), Head::Versions) => {
                format!("VersionVector::from({:?})", versions::counts(n))
            }
            (Concrete::Number(n), _) => n.to_string(),
            (Concrete::Text(text), _) => format!("{text:?}"),
            (Concrete::Items(items), head) => {
                let item = |item: &Concrete| match item {
                    Concrete::Fields(_, pair) if matches!(head, Head::Map(_)) => {
                        format!(
                            "{}: {}",
                            self.rust(&pair[0], &of.arguments[0]),
                            self.rust(&pair[1], &of.arguments[1])
                        )
                    }
                    _ => self.rust(item, &of.arguments[0]),
                };
                let items = items.iter().map(item).collect::<Vec<_>>().join(", ");
                if of.is_sequence() { format!("[{items}]") } else { format!("{{{items}}}") }
            }
            (Concrete::Fields(variant, fields), _) => {
                let types = self.field_types(of, *variant);
                let fields = fields.iter().zip(&types).map(|(field, of)| self.rust(field, of));
                self.constructor(of, *variant, fields.collect())
            }
        }
    }

    /// A tuple, a struct or a variant with these fields.
    pub fn constructor(&self, of: &Type, variant: usize, fields: Vec<String>) -> String {
        let Head::Adt(id) = of.head else {
            return format!("({}{})", fields.join(", "), if fields.len() == 1 { "," } else { "" });
        };
        let adt = self.program.adt(id);
        let variant = &self.program.adt(id).variants[variant];
        let name = match adt.is_enum && !adt.is_std {
            true => format!("{}::{}", adt.name, variant.name),
            false => variant.name.clone(),
        };
        let named = variant.fields.iter().zip(&fields).map(|((name, _), f)| format!("{name}: {f}"));
        match fields.len() {
            0 => name,
            _ if variant.is_positional() => format!("{name}({})", fields.join(", ")),
            _ => format!("{name} {{ {} }}", named.collect::<Vec<_>>().join(", ")),
        }
    }

    /// Appends a value's scalars in the order in which the runtime decodes them.
    pub fn atoms(&self, value: &Concrete, of: &Type, atoms: &mut Vec<Atom>) {
        match (value, &of.head) {
            // The samples of a `NonZero` count from 1.
            (Concrete::Number(n), _) if of.non_zero().is_some() => {
                atoms.push(Atom::Opaque(n.to_u32().unwrap_or(1).saturating_sub(1)))
            }
            (Concrete::Number(n), Head::Opaque(opaque)) => {
                atoms.push(Atom::Opaque(self.rank(opaque.name(), n)))
            }
            (Concrete::Number(n), Head::Float(float)) => {
                atoms.push(Atom::Unsigned(float.encoded(float.at(n).unwrap_or_default()).into()))
            }
            (Concrete::Items(_), _) if self.program.is_heap(of) => {
                self.atoms(value, &Head::Vec.of(of.arguments.clone()), atoms)
            }
            (Concrete::Number(n), Head::Versions) => {
                let counts = versions::counts(n);
                atoms.push(Atom::Unsigned(counts.len() as u128));
                let pairs =
                    counts.into_iter().flat_map(|(replica, count)| [replica.into(), count.into()]);
                atoms.extend(pairs.map(Atom::Unsigned));
            }
            (Concrete::Number(n), Head::Integer(integer)) if integer.is_signed() => {
                atoms.push(Atom::Signed(n.to_i128().unwrap_or_default()));
            }
            (Concrete::Number(n), _) => atoms.push(Atom::Unsigned(n.to_u128().unwrap_or_default())),
            (Concrete::Text(text), _) => atoms.push(Atom::Text(text.clone())),
            (Concrete::Items(items), head) => {
                atoms.push(Atom::Unsigned(if matches!(head, Head::Array(_)) {
                    0
                } else {
                    items.len() as u128
                }));
                items.iter().for_each(|item| self.atoms(item, &of.item(), atoms));
            }
            (Concrete::Fields(variant, fields), _) => {
                if self.is_enum(of) || fields.is_empty() {
                    atoms.push(Atom::Unsigned(*variant as u128));
                }
                fields
                    .iter()
                    .zip(self.field_types(of, *variant))
                    .for_each(|(f, of)| self.atoms(f, &of, atoms));
            }
        }
    }

    /// The value whose scalars come next, as the analysis models it. Without `is_listed`, its
    /// collections are in the general form that proofs use.
    pub fn value(
        &self,
        atoms: &mut dyn Iterator<Item = &Atom>,
        of: &Type,
        is_listed: bool,
    ) -> Option<Value<'p>> {
        let mut count =
            || if let Atom::Unsigned(n) = atoms.next()? { usize::try_from(*n).ok() } else { None };
        if self.program.is_heap(of) {
            let mut table = Table::empty(self.program, &self.program.parts(of)[0]);
            for _ in 0..count()? {
                let item = self.value(atoms, &of.arguments[0], is_listed)?.flatten();
                let more =
                    table.has(&item).pick(table.get(&item).int() + Term::int(1), Term::int(0));
                table = table.put(&item, &more.into());
            }
            return Some(Value::tuple([Table {
                support: table.support.clone().filter(|_| is_listed),
                ..table
            }
            .into()]));
        }
        if of.entries().is_some() {
            let length = count()
                .map(|length| if let Head::Array(fixed) = of.head { fixed } else { length })?;
            let mut table = Table::empty(self.program, of);
            for _ in 0..length {
                let item = self.value(atoms, &of.item(), is_listed)?;
                table = match of.head {
                    Head::Set(_) => table.put(&item.flatten(), &Value::unit()),
                    Head::Map(_) => table.put(&item.part(0).flatten(), &item.part(1)),
                    _ => table.push_back(&item),
                };
            }
            return Some(
                Table { support: table.support.clone().filter(|_| is_listed), ..table }
                    .fixed(of)
                    .into(),
            );
        }
        if let Head::Tuple | Head::Adt(_) = of.head {
            let variant =
                if self.is_enum(of) || self.field_types(of, 0).is_empty() { count()? } else { 0 };
            let fields = self
                .field_types(of, variant)
                .into_iter()
                .map(|of| self.value(atoms, &of, is_listed));
            let fields = Value::tuple(fields.collect::<Option<Vec<_>>>()?);
            let Value::Enum(_, blanks) = Value::blank(self.program, of) else {
                return Some(fields);
            };
            let mut payloads = blanks.to_vec();
            payloads[variant] = fields;
            return Some(Value::Enum(Term::int(variant), payloads.into()));
        }
        Some(Value::Scalar(match (atoms.next()?, &of.head) {
            (_, Head::Versions) => return None,
            (Atom::Unsigned(n), Head::Bool) => (*n == 1).into(),
            (Atom::Unsigned(n), Head::Float(float)) => {
                Term::int(float.position(float.decoded(u64::try_from(*n).ok()?)))
            }
            (Atom::Unsigned(n), _) => Term::int(*n),
            (Atom::Signed(n), _) => Term::int(*n),
            (Atom::Opaque(n), _) => Term::int(*n),
            (Atom::Text(text), _) => self.texts.find(text)?,
        }))
    }
}
