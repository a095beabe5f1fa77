//! Keys that are computed from a call's arguments: a field, an element, a cleaned string.
//!
//! Such a key is a short program inside the plan, and not generated code. A node obeys the plan in
//! its cluster's log, which another build may have made, so it must be able to run any plan's keys.
//! That makes these types a stored format: variants may be appended, and no meaning may change.

mod evaluate;
mod parse;
mod template;
mod text;

pub use evaluate::{KEY_SETS_LIMIT, KeySet, KeyValue, key_sets};
pub use template::is_supported_template;
pub use text::TextOperation;

use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

/// In a key, this position and the later ones are those of computed keys. The earlier ones are
/// those of arguments.
pub const FIRST_COMPUTED: u8 = 32;

/// The most computed keys of one update.
pub const COMPUTED_KEYS_LIMIT: usize = 200;

/// The computed keys of one update.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ComputedKeys {
    /// How each argument is encoded. One that no key looks into has an empty layout.
    pub layouts: Vec<Layout>,
    /// The keys, from position [`FIRST_COMPUTED`] on.
    pub keys: Vec<ComputedKey>,
}

impl ComputedKeys {
    /// The key at a position, unless that is an argument's.
    pub fn get(&self, position: u8) -> Option<&ComputedKey> {
        self.keys.get(usize::from(position.checked_sub(FIRST_COMPUTED)?))
    }

    /// The ids that its keys read. To work those out, they follow a call's arguments in this order.
    pub fn fresh_ids(&self) -> BTreeSet<FreshId> {
        let steps = self.keys.iter().flat_map(|key| &key.steps);
        steps.filter_map(|step| if let Step::Fresh(id) = step { Some(*id) } else { None }).collect()
    }
}

/// How the values of a type are encoded. Each shape is followed by those of its parts.
pub type Layout = Vec<Shape>;

/// How one value is encoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Shape {
    /// An unsigned integer, a float's bits, a `bool`, a `char`, or the filler of an empty value.
    Unsigned,
    /// A signed integer or an `Int`.
    Signed,
    /// A string.
    Text,
    /// A length, and bytes that can only be compared.
    Opaque,
    /// So many values in a row.
    Fields(u32),
    /// A position, and the fields of that one among so many variants.
    Variants(u32),
    /// A filler, and so many values of one shape.
    Array(u32),
    /// A length, and that many values of one shape. Those of a map have two fields.
    Collection,
}

/// One expression of a call's arguments.
///
/// A call may lack it, as when it reads another variant's field, or have many, when it reads each
/// element of a collection.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ComputedKey {
    /// The expression, with each operation after its operands.
    pub steps: Vec<Step>,
    /// What is made of its value.
    pub form: Form,
}

/// How a key's value becomes bytes. They are those that an argument of that value would have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Form {
    /// A number that was computed is written as an unsigned one.
    Unsigned,
    /// It is written as a signed one.
    Signed,
    /// Only whether the call has the key counts. This tells the variants of a command apart.
    Presence,
}

/// One operation of a key. Truth is 1 or 0, and a character is its code.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Step {
    /// A part of an argument.
    Read(Part),
    /// A constant.
    Number(i128),
    /// A constant string.
    Text(String),
    /// `a + b`, with no limit.
    Add,
    /// `a * b`, likewise.
    Multiply,
    /// Euclidean division.
    Divide,
    /// Its remainder.
    Modulo,
    /// `a == b`.
    Equal,
    /// `a >= 0`.
    AtLeastZero,
    /// `!a`.
    Not,
    /// `a && b`.
    And,
    /// `if a { b } else { c }`.
    Choose,
    /// A function of strings.
    Apply(TextOperation),
    /// `format!` with this template, which names so many operands by position.
    Format(String, u8),
    /// An id that the call draws.
    Fresh(FreshId),
}

/// A `Uuid` that a call draws. It follows from the call's stamp.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct FreshId {
    /// How many values the call draws before it.
    pub turn: u8,
    /// Whether it is of `now_v7`, and not of `new_v4`.
    pub is_timed: bool,
    /// Whether it is written out, as an operand of `format!`.
    pub is_text: bool,
}

impl FreshId {
    /// The function of `Uuid` that draws it.
    pub fn function(self) -> &'static str {
        if self.is_timed { "now_v7" } else { "new_v4" }
    }
}

impl Step {
    /// How many values it takes.
    pub fn operands(&self) -> usize {
        match self {
            Self::Read(_) | Self::Number(_) | Self::Text(_) | Self::Fresh(_) => 0,
            Self::AtLeastZero | Self::Not => 1,
            Self::Add | Self::Multiply | Self::Divide | Self::Modulo | Self::Equal | Self::And => 2,
            Self::Choose => 3,
            Self::Apply(operation) => operation.operands(),
            Self::Format(_, count) => usize::from(*count),
        }
    }
}

/// A place inside an argument.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Part {
    /// The argument's position.
    pub argument: u8,
    /// The way from there.
    pub path: Vec<Access>,
}

impl Part {
    /// The place one access further in.
    pub fn then(&self, access: Access) -> Self {
        Self { argument: self.argument, path: [&self.path[..], &[access]].concat() }
    }

    /// The elements of collections that it lies in, outermost first.
    pub fn elements(&self) -> impl Iterator<Item = Self> {
        let ends = self.path.iter().enumerate().filter(|(_, access)| **access == Access::Each);
        ends.map(|(end, _)| Self { argument: self.argument, path: self.path[..=end].to_vec() })
    }
}

/// One step into a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Access {
    /// A field, by position.
    Field(u32),
    /// The fields of an enum, if it is of this variant.
    Variant(u32),
    /// The position of an enum's variant.
    Tag,
    /// The element of a sequence at this index, if there is one.
    Index(u32),
    /// Any element of a collection. Keys that are compared together read the same one.
    Each,
}

impl ComputedKey {
    /// The key that is just this part.
    pub fn of(part: Part) -> Self {
        Self { steps: vec![Step::Read(part)], form: Form::Unsigned }
    }

    /// The parts that it reads.
    pub fn parts(&self) -> impl Iterator<Item = &Part> {
        self.steps
            .iter()
            .filter_map(|step| if let Step::Read(part) = step { Some(part) } else { None })
    }

    /// Runs its steps, with `run` to give each its meaning. `None` if they are no expression.
    pub fn fold<V>(&self, mut run: impl FnMut(&Step, Vec<V>) -> V) -> Option<V> {
        let mut stack = Vec::new();
        for step in &self.steps {
            let operands = stack.split_off(stack.len().checked_sub(step.operands())?);
            stack.push(run(step, operands));
        }
        stack.pop().filter(|_| stack.is_empty())
    }
}
