//! Works out the keys of one call.
//!
//! The analysis gives each step the same meaning in `analysis/keys/terms.rs`. Where a step has no
//! value here, the call is taken to have every key, which errs on the side of coordinating.

use super::parse::Parsed;
use super::{
    Access, ComputedKey, ComputedKeys, FIRST_COMPUTED, Form, FreshId, Part, Shape, Step, template,
};
use std::borrow::Cow;
use std::collections::BTreeSet;

/// The most key sets of one call. With more, it counts as having every key.
pub const KEY_SETS_LIMIT: usize = 1024;

/// A key's value, encoded.
pub type KeyValue<'a> = Cow<'a, [u8]>;

/// The values of some keys that are compared together, by position.
pub type KeySet<'a> = Vec<(u8, KeyValue<'a>)>;

/// The value of a step.
pub(super) enum Datum<'a> {
    Read(&'a Parsed<'a>),
    Number(i128),
    Text(String),
}

impl From<bool> for Datum<'_> {
    fn from(truth: bool) -> Self {
        Self::Number(truth.into())
    }
}

impl Datum<'_> {
    pub fn number(&self) -> Option<i128> {
        match *self {
            Self::Number(number) => Some(number),
            Self::Read(&Parsed { shape: Shape::Unsigned, head, .. }) => head.try_into().ok(),
            Self::Read(&Parsed { shape: Shape::Signed, head, .. }) => {
                Some((head >> 1).cast_signed() ^ -(head & 1).cast_signed())
            }
            Self::Read(_) | Self::Text(_) => None,
        }
    }

    pub fn text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            Self::Read(parsed) if parsed.shape == Shape::Text => parsed.text(),
            Self::Read(_) | Self::Number(_) => None,
        }
    }
}

/// Why a step has no value.
#[derive(Clone, Copy)]
enum Missing {
    /// The call has no such part.
    Absent,
    /// It cannot be worked out.
    Unknown,
}

/// A call's arguments, with one element picked of each collection that is being gone over.
struct Reading<'a> {
    arguments: &'a [Parsed<'a>],
    fresh_ids: &'a [(FreshId, Parsed<'a>)],
    picked: Vec<(&'a Part, usize)>,
}

impl<'a> Reading<'a> {
    fn find(&self, argument: u8, path: &[Access]) -> Result<Datum<'a>, Missing> {
        let mut value = self.arguments.get(usize::from(argument)).ok_or(Missing::Unknown)?;
        for (depth, &access) in path.iter().enumerate() {
            let index = match (access, value.shape) {
                (Access::Field(index), Shape::Fields(_))
                | (Access::Index(index), Shape::Array(_) | Shape::Collection) => index as usize,
                (Access::Variant(index), Shape::Variants(_)) if value.head == index.into() => 0,
                (Access::Variant(_), Shape::Variants(_)) => return Err(Missing::Absent),
                (Access::Tag, Shape::Variants(_)) => return Ok(Datum::Number(value.head as i128)),
                (Access::Each, Shape::Array(_) | Shape::Collection) => {
                    let is_this = |it: &Part| it.argument == argument && it.path == path[..=depth];
                    self.picked.iter().find(|(it, _)| is_this(it)).ok_or(Missing::Unknown)?.1
                }
                _ => return Err(Missing::Unknown),
            };
            value = value.parts.get(index).ok_or(Missing::Absent)?;
        }
        Ok(Datum::Read(value))
    }

    fn run(
        &self,
        step: &Step,
        mut operands: Vec<Result<Datum<'a>, Missing>>,
    ) -> Result<Datum<'a>, Missing> {
        match step {
            Step::Read(part) => self.find(part.argument, &part.path),
            Step::Fresh(id) => {
                let drawn = self.fresh_ids.iter().find(|(known, _)| known == id);
                drawn.map(|(_, value)| Datum::Read(value)).ok_or(Missing::Unknown)
            }
            // The branch that is not taken need have no value.
            Step::Choose => {
                let is_true = operands.remove(0)?.number().ok_or(Missing::Unknown)? != 0;
                operands.remove(usize::from(!is_true))
            }
            _ => {
                let operands: Vec<_> = operands.into_iter().collect::<Result<_, _>>()?;
                compute(step, &operands).ok_or(Missing::Unknown)
            }
        }
    }

    fn value(&self, key: &ComputedKey) -> Result<Vec<u8>, Missing> {
        let datum =
            key.fold(|step, operands| self.run(step, operands)).ok_or(Missing::Unknown)??;
        let encoded = match (&datum, key.form) {
            (_, Form::Presence) => Ok(Vec::new()),
            (Datum::Read(parsed), _) if key.steps.len() == 1 => Ok(parsed.bytes.to_vec()),
            (datum, _) if let Some(text) = datum.text() => postcard::to_stdvec(text),
            (Datum::Read(parsed), _) if parsed.shape == Shape::Opaque => Ok(parsed.bytes.to_vec()),
            (datum, Form::Signed) => postcard::to_stdvec(&datum.number().ok_or(Missing::Unknown)?),
            (datum, Form::Unsigned) => {
                let number = datum.number().and_then(|number| u128::try_from(number).ok());
                postcard::to_stdvec(&number.ok_or(Missing::Unknown)?)
            }
        };
        encoded.map_err(|_| Missing::Unknown)
    }

    /// Calls `visit` with each way to pick an element of every one of these collections.
    fn for_each_pick(
        &mut self,
        elements: &'a [Part],
        visit: &mut dyn FnMut(&Self) -> Option<()>,
    ) -> Option<()> {
        let Some((element, others)) = elements.split_first() else { return visit(self) };
        let length = match self.find(element.argument, element.path.split_last()?.1) {
            Ok(Datum::Read(Parsed {
                shape: Shape::Array(_) | Shape::Collection, parts, ..
            })) => parts.len(),
            Err(Missing::Absent) => 0,
            Ok(_) | Err(Missing::Unknown) => return None,
        };
        for index in 0..length {
            self.picked.push((element, index));
            self.for_each_pick(others, visit)?;
            self.picked.pop();
        }
        Some(())
    }
}

fn compute(step: &Step, operands: &[Datum<'_>]) -> Option<Datum<'static>> {
    let number = |at: usize| operands[at].number();
    Some(match step {
        Step::Read(_) | Step::Fresh(_) | Step::Choose => return None,
        Step::Number(number) => Datum::Number(*number),
        Step::Text(text) => Datum::Text(text.clone()),
        Step::Add => Datum::Number(number(0)?.checked_add(number(1)?)?),
        Step::Multiply => Datum::Number(number(0)?.checked_mul(number(1)?)?),
        Step::Divide => Datum::Number(number(0)?.checked_div_euclid(number(1)?)?),
        Step::Modulo => Datum::Number(number(0)?.checked_rem_euclid(number(1)?)?),
        Step::Equal => match operands[0].text() {
            Some(text) => (text == operands[1].text()?).into(),
            None => (number(0)? == number(1)?).into(),
        },
        Step::AtLeastZero => (number(0)? >= 0).into(),
        Step::Not => (number(0)? == 0).into(),
        Step::And => (number(0)? != 0 && number(1)? != 0).into(),
        Step::Apply(operation) => operation.run(operands)?,
        Step::Format(text, _) => Datum::Text(template::render(text, operands)?),
    })
}

/// The values that a call has at each of these lists of positions: one set for each element of a
/// collection that a list reads, in order, and none if the call lacks one of its keys.
///
/// `None` if they cannot be worked out, or are too many.
pub fn key_sets<'a>(
    computed: &ComputedKeys,
    lists: &[impl AsRef<[u8]>],
    arguments: &'a [impl AsRef<[u8]>],
) -> Option<Vec<KeySet<'a>>> {
    let layouts = computed.layouts.iter().zip(arguments);
    let parsed = layouts.map(|(layout, bytes)| Parsed::new(layout, bytes.as_ref()));
    let parsed: Vec<_> = parsed.collect::<Option<_>>()?;
    let fresh_id = |(id, bytes): (FreshId, &'a [u8])| {
        Some((id, Parsed::new(&[if id.is_text { Shape::Text } else { Shape::Opaque }], bytes)?))
    };
    let drawn = arguments.iter().skip(computed.layouts.len()).map(AsRef::as_ref);
    let fresh_ids: Vec<_> =
        computed.fresh_ids().into_iter().zip(drawn).filter_map(fresh_id).collect();
    let mut sets = Vec::new();
    let mut picks = 0;
    for positions in lists.iter().map(AsRef::as_ref) {
        let parts = positions.iter().filter_map(|&at| computed.get(at)).flat_map(|it| it.parts());
        // A collection sorts before those inside it.
        let elements = Vec::from_iter(BTreeSet::from_iter(parts.flat_map(Part::elements)));
        let mut reading = Reading { arguments: &parsed, fresh_ids: &fresh_ids, picked: Vec::new() };
        reading.for_each_pick(&elements, &mut |reading| {
            picks += 1;
            let value = |&at: &u8| match (at < FIRST_COMPUTED, computed.get(at)) {
                (true, _) if let Some(argument) = arguments.get(usize::from(at)) => {
                    Ok((at, argument.as_ref().into()))
                }
                (false, Some(key)) => Ok((at, reading.value(key)?.into())),
                _ => Err(Missing::Unknown),
            };
            match positions.iter().map(value).collect() {
                Ok(set) => sets.push(set),
                Err(Missing::Absent) => {}
                Err(Missing::Unknown) => return None,
            }
            (picks <= KEY_SETS_LIMIT + lists.len()).then_some(())
        })?;
    }
    Some(sets)
}
