//! Decides, as the program compiles, whether a value of one shape can be carried over into another.
//!
//! It can if no data is lost and none has to be guessed. All of this runs in a constant, where there
//! are no iterators, no `?` and no `format!`.

use super::shape::{Record, Shape, are_same};

/// A longer message loses its end.
const MESSAGE_BYTES: usize = 768;

const OPENING: &str = "the migration cannot be derived: ";
const ADVICE: &str =
    ". Write `migrate = function`, and use `hamsaz::carry_over` for the other parts";

/// Why there is no derived migration.
struct Obstacle {
    bytes: [u8; MESSAGE_BYTES],
    length: usize,
}

impl Obstacle {
    const fn new(place: Place, problem: &[&str]) -> Self {
        let mut obstacle = Self { bytes: [0; MESSAGE_BYTES], length: 0 };
        obstacle.append(&[OPENING, "`", place.owner]);
        if let Some(variant) = place.variant {
            obstacle.append(&["::", variant]);
        }
        if let Some(field) = place.field {
            obstacle.append(&[".", field]);
        }
        obstacle.append(&["` "]);
        obstacle.append(problem);
        obstacle.append(&[ADVICE]);
        obstacle
    }

    const fn append(&mut self, mut pieces: &[&str]) {
        while let [piece, rest @ ..] = pieces
            && piece.len() <= MESSAGE_BYTES - self.length
        {
            let free = self.bytes.split_at_mut(self.length).1;
            free.split_at_mut(piece.len()).0.copy_from_slice(piece.as_bytes());
            self.length += piece.len();
            pieces = rest;
        }
    }

    const fn text(&self) -> &str {
        match str::from_utf8(self.bytes.split_at(self.length).0) {
            Ok(text) => text,
            Err(_) => OPENING,
        }
    }
}

/// The innermost part of a marked type that is being compared.
#[derive(Clone, Copy)]
struct Place {
    owner: &'static str,
    variant: Option<&'static str>,
    field: Option<&'static str>,
}

impl Place {
    const fn of(owner: &'static str) -> Self {
        Self { owner, variant: None, field: None }
    }

    /// The place of a struct or an enum that lies here. In an `Option`, the field says more.
    const fn enter(self, name: &'static str) -> Self {
        let is_of_std =
            are_same(name, "Option") || are_same(name, "Result") || are_same(name, "Reverse");
        if is_of_std && self.field.is_some() { self } else { Self::of(name) }
    }
}

/// Returns from the function with an obstacle, if there is one.
macro_rules! stop_at {
    ($obstacle:expr) => {
        if let Some(obstacle) = $obstacle {
            return Some(obstacle);
        }
    };
}

/// Stops the build, with the reason, unless every `old` value can be made a `new` one.
#[track_caller]
pub const fn assert_derivable(old: &Shape, new: &Shape) {
    if let Some(obstacle) = obstacle(old, new) {
        panic!("{}", obstacle.text());
    }
}

/// The two types themselves may have any names, since the program says that they correspond.
const fn obstacle(old: &Shape, new: &Shape) -> Option<Obstacle> {
    let place = Place::of(new.name());
    match (old, new) {
        (Shape::Struct(old), Shape::Struct(new)) => between_records(old, new, place),
        (Shape::Enum(_, old), Shape::Enum(_, new)) => between_variants(old, new, place),
        _ => between(old, new, place),
    }
}

const fn between(old: &Shape, new: &Shape, place: Place) -> Option<Obstacle> {
    let has_same_name = are_same(old.name(), new.name());
    match (old, new) {
        (
            &Shape::Integer { is_signed: was_signed, bits: old_bits, .. },
            &Shape::Integer { is_signed, bits, .. },
        ) if (was_signed == is_signed && old_bits <= bits) || (is_signed && old_bits < bits) => {
            None
        }
        (Shape::Scalar(_), Shape::Scalar(_))
        | (Shape::Text, Shape::Text)
        | (Shape::Opaque { .. }, Shape::Opaque { .. })
            if has_same_name =>
        {
            None
        }
        (&Shape::Tuple(mut old), &Shape::Tuple(mut new)) if old.len() == new.len() => {
            while let ([old_part, old_rest @ ..], [new_part, new_rest @ ..]) = (old, new) {
                stop_at!(between(old_part, new_part, place));
                old = old_rest;
                new = new_rest;
            }
            None
        }
        (Shape::Array(old_length, old), Shape::Array(length, new)) if *old_length == *length => {
            between(old, new, place)
        }
        (Shape::Tuple(_), Shape::Tuple(_)) | (Shape::Array(..), Shape::Array(..)) => {
            Some(Obstacle::new(place, &["holds a tuple or an array of another length"]))
        }
        (Shape::Collection(_, old), Shape::Collection(_, new)) if has_same_name => {
            between(old, new, place)
        }
        (Shape::Struct(old), Shape::Struct(new)) if has_same_name => {
            between_records(old, new, place.enter(new.name))
        }
        (Shape::Enum(_, old), Shape::Enum(name, new)) if has_same_name => {
            between_variants(old, new, place.enter(name))
        }
        _ if has_same_name => Some(Obstacle::new(
            place,
            &["holds another kind of type under the name `", new.name(), "`"],
        )),
        _ => Some(Obstacle::new(
            place,
            &["held `", old.name(), "`, and now holds `", new.name(), "`"],
        )),
    }
}

const fn between_variants(mut old: &[Record], new: &[Record], place: Place) -> Option<Obstacle> {
    while let [variant, rest @ ..] = old {
        let here = match place.field {
            Some(_) => place,
            None => Place { variant: Some(variant.name), ..place },
        };
        let Some(position) = Record::position(new, variant.name) else {
            return Some(Obstacle::new(
                here,
                &["is gone, and stored values may be of that variant"],
            ));
        };
        stop_at!(between_records(variant, &new[position], here));
        old = rest;
    }
    None
}

const fn between_records(old: &Record, new: &Record, place: Place) -> Option<Obstacle> {
    let mut fields = old.fields;
    while let [field, rest @ ..] = fields {
        let here = match place.field {
            Some(_) => place,
            None => Place { field: Some(field.name), ..place },
        };
        // It may have been renamed, so dropping it could lose data that is still wanted.
        let Some(position) = new.position_of_field(field.name) else {
            return Some(Obstacle::new(here, &["is gone, and its data would be lost"]));
        };
        stop_at!(between(field.shape, new.fields[position].shape, here));
        fields = rest;
    }
    let is_positional = old.position_of_field("0").is_some();
    if is_positional && old.fields.len() != new.fields.len() {
        return Some(Obstacle::new(
            place,
            &["has more fields, and without names it is not clear which are new"],
        ));
    }
    let mut fields = new.fields;
    while let [field, rest @ ..] = fields {
        let has_default = new.default.is_some() || field.default.is_some();
        if old.position_of_field(field.name).is_none() && !has_default {
            let here = Place { field: Some(field.name), ..place };
            return Some(Obstacle::new(
                here,
                &["is new, and neither its type nor the struct around it has a `Default`"],
            ));
        }
        fields = rest;
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::object::Int;
    use crate::object::data::Data;
    use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

    fn is_derivable<Old: Data<()>, New: Data<()>>() -> bool {
        obstacle(Old::SHAPE, New::SHAPE).is_none()
    }

    #[test]
    fn a_type_may_change_only_into_one_that_holds_all_its_values() {
        assert!(is_derivable::<(u8, u32, i8, u64), (u16, i64, i8, Int)>());
        assert!(is_derivable::<HashMap<u8, Vec<u8>>, BTreeMap<u16, VecDeque<Box<u8>>>>());
        assert!(!is_derivable::<u32, i32>());
        assert!(!is_derivable::<i8, u64>());
        assert!(!is_derivable::<u128, Int>());
        assert!(!is_derivable::<Option<u16>, Option<u8>>());
        assert!(!is_derivable::<bool, u8>());
        assert!(!is_derivable::<Vec<u8>, BTreeSet<u8>>());
        assert!(!is_derivable::<[u8; 2], [u8; 3]>());
        assert!(!is_derivable::<(u8,), (u8, u8)>());
        assert!(!is_derivable::<Option<u8>, Result<u8, u8>>());
    }
}
