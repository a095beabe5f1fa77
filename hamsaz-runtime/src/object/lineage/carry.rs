//! Carries a value over into the next version of its type.
//!
//! It rewrites the value's encoding. So it needs neither the paths of nested types nor the right to
//! see their fields.

use super::derivable::assert_derivable;
use super::shape::{Record, Shape, WriteDefault};
use crate::object::codec::{DecodeError, Encoded, Foreign, Reader, Source, Writer};
use crate::object::data::Data;
use std::any::TypeId;

/// Makes a value of an earlier version into one of the current version, as `from = ..` does with a
/// whole state. It is for the parts of a hand-written migration that need no thought.
///
/// Fields and variants are matched by name. A new field gets the value that the `Default` of its
/// struct gives it, or else the default of its own type. An integer may get wider. The build fails
/// if any data would be lost, though `cargo check` does not get far enough to see that.
///
/// ```
/// # use hamsaz::replicated;
/// mod v1 {
///     #[hamsaz::replicated]
///     pub struct Item { pub units: u16 }
/// }
///
/// #[replicated]
/// #[derive(Debug, PartialEq)]
/// struct Item { note: Option<String>, units: u32 }
///
/// # fn main() {
/// let items: Vec<Item> = hamsaz::carry_over(vec![v1::Item { units: 7 }]);
/// assert_eq!(items, [Item { note: None, units: 7 }]);
/// # }
/// ```
///
/// # Panics
/// If an opaque type has become another of the same name. In a migration, that refuses the upgrade.
pub fn carry_over<Old: Data<()>, New: Data<()>>(old: Old) -> New {
    const { assert_derivable(Old::SHAPE, New::SHAPE) };
    let old_bytes = Writer::of(&old).into_bytes();
    drop(old);
    let new_bytes = Conversion::between(Old::SHAPE, New::SHAPE).and_then(|conversion| {
        let mut writer = Writer::new();
        Reader::new(&old_bytes).whole(|source| conversion.run(source, &mut writer))?;
        Ok(writer.into_bytes())
    });
    drop(old_bytes);
    let new = new_bytes.and_then(|bytes| Reader::new(&bytes).whole(New::decode));
    new.unwrap_or_else(|why| panic!("the value cannot be carried over: {why}"))
}

/// How the encoding of one shape becomes that of another.
enum Conversion {
    /// One number, which stays as it is.
    Number,
    /// An unsigned number that becomes a signed one.
    GainsSign,
    /// A length and bytes, which stay as they are.
    Bytes,
    Tuple(Vec<Self>),
    Array(usize, Box<Self>),
    Collection(Box<Self>),
    Struct(Fields),
    /// For each old variant, its new position.
    Enum(Vec<(usize, Fields)>),
}

/// The same for the fields of a struct or a variant.
struct Fields {
    old: Vec<Conversion>,
    new: Vec<NewField>,
}

enum NewField {
    /// The old field at this position.
    Kept(usize),
    Added(Encoded),
}

/// Only shapes that [`assert_derivable`] refuses can lead to this.
const MISMATCH: DecodeError = DecodeError::Invalid("shape");

/// A type's name without its modules, which differ in a frozen copy.
fn unqualified(type_name: &str) -> String {
    let paths = type_name.split_inclusive(|it: char| !it.is_alphanumeric() && !"_:".contains(it));
    paths.filter_map(|path| path.rsplit("::").next()).collect()
}

fn encoded(write: WriteDefault) -> Encoded {
    let mut writer = Writer::new();
    write(&mut writer);
    writer.into_encoded()
}

impl Conversion {
    fn between(old: &Shape, new: &Shape) -> Result<Self, DecodeError> {
        Ok(match (old, new) {
            (Shape::Integer { is_signed: false, .. }, Shape::Integer { is_signed: true, .. }) => {
                Self::GainsSign
            }
            (Shape::Integer { .. } | Shape::Scalar(_), _) => Self::Number,
            (Shape::Text, _) => Self::Bytes,
            (Shape::Opaque { type_name: old, .. }, Shape::Opaque { type_name: new, .. }) => {
                let [old, new] = [old(), new()];
                if unqualified(old) != unqualified(new) {
                    return Err(DecodeError::Opaque(format!("`{old}` has become `{new}`")));
                }
                Self::Bytes
            }
            (Shape::Tuple(old), Shape::Tuple(new)) => {
                let parts = old.iter().zip(*new).map(|(old, new)| Self::between(old, new));
                Self::Tuple(parts.collect::<Result<_, _>>()?)
            }
            (Shape::Array(length, old), Shape::Array(_, new)) => {
                Self::Array(*length, Self::between(old, new)?.into())
            }
            (Shape::Collection(_, old), Shape::Collection(_, new)) => {
                Self::Collection(Self::between(old, new)?.into())
            }
            (Shape::Struct(old), Shape::Struct(new)) => Self::Struct(Fields::between(old, new)?),
            (Shape::Enum(_, old), Shape::Enum(_, new)) => {
                let variant = |old: &Record| {
                    let position = Record::position(new, old.name).ok_or(MISMATCH)?;
                    Ok((position, Fields::between(old, &new[position])?))
                };
                Self::Enum(old.iter().map(variant).collect::<Result<_, _>>()?)
            }
            _ => return Err(MISMATCH),
        })
    }

    fn run(&self, source: &mut dyn Source, writer: &mut Writer) -> Result<(), DecodeError> {
        match self {
            Self::Number => writer.unsigned(source.unsigned(u128::MAX)?),
            Self::GainsSign => writer.signed(source.unsigned(i128::MAX as u128)?.cast_signed()),
            Self::Bytes => match source.opaque(TypeId::of::<[u8]>(), "bytes")? {
                Foreign::Encoded(bytes) | Foreign::Argument(bytes) => writer.bytes(bytes),
                Foreign::Sample(_) => return Err(MISMATCH),
            },
            Self::Tuple(parts) => parts.iter().try_for_each(|part| part.run(source, writer))?,
            Self::Array(length, element) => {
                writer.count(source.variant(1)?);
                (0..*length).try_for_each(|_| element.run(source, writer))?;
            }
            Self::Collection(element) => {
                let length = source.length()?;
                writer.count(length);
                (0..length).try_for_each(|_| element.run(source, writer))?;
            }
            Self::Struct(fields) => {
                // A struct without fields is encoded as a filler.
                if fields.old.is_empty() {
                    source.variant(1)?;
                }
                if fields.new.is_empty() {
                    writer.count(0);
                }
                fields.run(source, writer)?;
            }
            Self::Enum(variants) => {
                let (position, fields) = &variants[source.variant(variants.len())?];
                writer.count(*position);
                fields.run(source, writer)?;
            }
        }
        Ok(())
    }
}

impl Fields {
    fn between(old: &Record, new: &Record) -> Result<Self, DecodeError> {
        let mut fields = Self { old: Vec::new(), new: Vec::new() };
        for field in old.fields {
            let position = new.position_of_field(field.name).ok_or(MISMATCH)?;
            fields.old.push(Conversion::between(field.shape, new.fields[position].shape)?);
        }
        // A `Default` is the user's code, so it runs only where it is needed.
        let defaults = match new.default.filter(|_| new.fields.len() > old.fields.len()) {
            Some(write) => {
                let unchanged = Self::between(new, new)?;
                Some(Reader::new(&encoded(write)).whole(|source| unchanged.each(source))?)
            }
            None => None,
        };
        for (position, field) in new.fields.iter().enumerate() {
            fields.new.push(match (old.position_of_field(field.name), &defaults) {
                (Some(old_position), _) => NewField::Kept(old_position),
                (None, Some(defaults)) => NewField::Added(defaults[position].clone()),
                (None, None) => NewField::Added(encoded(field.default.ok_or(MISMATCH)?)),
            });
        }
        Ok(fields)
    }

    /// The new encoding of each old field.
    fn each(&self, source: &mut dyn Source) -> Result<Vec<Encoded>, DecodeError> {
        let converted = |conversion: &Conversion| {
            let mut writer = Writer::new();
            conversion.run(source, &mut writer)?;
            Ok(writer.into_encoded())
        };
        self.old.iter().map(converted).collect()
    }

    fn run(&self, source: &mut dyn Source, writer: &mut Writer) -> Result<(), DecodeError> {
        let kept = self.each(source)?;
        for field in &self.new {
            writer.encoded(match field {
                NewField::Kept(position) => &kept[*position],
                NewField::Added(default) => default,
            });
        }
        Ok(())
    }
}
