//! The traits of std whose derives the analysis knows, and which types have them.

use super::{AdtId, Head, Order, Program, RangeKind, Type};

pub const PRINTED_INSTANT: &str =
    "an `Instant` prints differently in each process: print its distance from another";

/// A trait of std that the analysis knows the derive of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Derive {
    Clone,
    Default,
    PartialEq,
    PartialOrd,
    Ord,
    Hash,
    Debug,
    Display,
}

impl Derive {
    /// Those that a struct or an enum can derive.
    pub const DERIVABLE: [Self; 7] = [
        Self::Clone,
        Self::PartialEq,
        Self::PartialOrd,
        Self::Ord,
        Self::Hash,
        Self::Debug,
        Self::Default,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Clone => "Clone",
            Self::Default => "Default",
            Self::PartialEq => "PartialEq",
            Self::PartialOrd => "PartialOrd",
            Self::Ord => "Ord",
            Self::Hash => "Hash",
            Self::Debug => "Debug",
            Self::Display => "Display",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "Clone" | "Copy" | "ToOwned" => Self::Clone,
            "Default" => Self::Default,
            "PartialEq" | "Eq" => Self::PartialEq,
            "PartialOrd" => Self::PartialOrd,
            "Ord" => Self::Ord,
            "Hash" => Self::Hash,
            "Debug" => Self::Debug,
            "Display" | "ToString" => Self::Display,
            _ => return None,
        })
    }

    /// It, and the traits that std takes to agree with it.
    pub fn with_implied(self) -> Vec<Self> {
        match self {
            Self::Ord => vec![Self::Ord, Self::PartialOrd, Self::PartialEq],
            Self::PartialOrd | Self::Hash => vec![self, Self::PartialEq],
            _ => vec![self],
        }
    }

    /// What to say when a type neither derives this trait nor has a marked impl of it.
    fn unseen(self, type_name: &str) -> String {
        let derive = format!("put `#[derive({self:?})]` on `{type_name}`, below #[replicated]");
        match self {
            Self::Default | Self::PartialEq | Self::PartialOrd | Self::Ord => format!(
                "the analysis cannot see an unmarked `impl {self:?} for {type_name}`: put #[replicated] on it, or {derive}"
            ),
            Self::Clone | Self::Hash | Self::Debug | Self::Display => {
                format!("the analysis knows what `{self:?}` does only if it is derived: {derive}")
            }
        }
    }

    /// Why the analysis does not know what this trait does on a type.
    pub fn obstacle(self, program: &Program, of: &Type) -> Option<String> {
        let name = || program.type_name(of);
        let is_flat = !matches!(self, Self::Clone | Self::Default | Self::PartialEq);
        match of.head {
            Head::Phantom => return None,
            // std has a default only for these two, and it is empty. Any other is a user's.
            Head::Ref | Head::Mut
                if self == Self::Default
                    && !matches!(
                        of.arguments[0].head,
                        Head::Str | Head::Slice | Head::Variable(_)
                    ) =>
            {
                return Some(format!(
                    "the analysis cannot see the `Default` of the reference `{}`: name the value, as in `unwrap_or(&VALUE)`",
                    name()
                ));
            }
            // Cloning a reference copies it.
            Head::Ref if matches!(self, Self::Clone | Self::Default) => return None,
            Head::Opaque(_)
                if self == Self::Default && of.known().is_some_and(|it| it.has_default) => {}
            Head::Opaque(_)
                if matches!(self, Self::Debug | Self::Display)
                    && (of.is_any_error() || of.is_known_as("Random")) =>
            {
                return Some(format!(
                    "the text of `{}` can differ between replicas: return the error itself",
                    name()
                ));
            }
            Head::Opaque(_) if self == Self::Debug && of.is_known_as("Instant") => {
                return Some(PRINTED_INSTANT.to_owned());
            }
            Head::Adt(id) if program.adt(id).is_call() && self == Self::Debug => {
                return Some("the analysis does not know which call this is, so it cannot be printed: print its arguments".to_owned());
            }
            Head::Adt(_) if program.is_heap(of) && self == Self::Default => return None,
            Head::Adt(_) if program.is_heap(of) && self == Self::Debug => {
                return Some("a `BinaryHeap` prints its items in an order that differs between replicas: print `into_sorted_vec` of a clone".to_owned());
            }
            Head::Vec
            | Head::Slice
            | Head::Deque
            | Head::Map(Order::Sorted)
            | Head::Set(Order::Sorted)
                if self == Self::Debug => {}
            Head::Map(_) | Head::Set(_) if self == Self::Debug => {
                return Some(format!(
                    "a `{}` prints its items in an order that differs between replicas: collect them into a `BTreeMap` or a `BTreeSet` first",
                    name()
                ));
            }
            Head::Opaque(_) if self == Self::Default => {
                return Some(format!(
                    "the analysis cannot see the `Default` of the opaque type `{}`: pass the value in",
                    name()
                ));
            }
            Head::Range(kind) if self == Self::Default && kind != RangeKind::HalfOpen => {
                return Some(
                    "the analysis has no model of the default of this range: write the range out"
                        .to_owned(),
                );
            }
            Head::Iterator | Head::Range(_) | Head::Adt(AdtId::RANGE)
                if matches!(self, Self::PartialOrd | Self::Ord)
                    || (of.head == Head::Iterator && self != Self::Clone) =>
            {
                return Some(format!(
                    "the analysis cannot order or print a whole `{}`: work on its items",
                    name()
                ));
            }
            Head::Adt(id) if self == Self::Display => {
                let is_marked = program.adt(id).marked_traits.iter().any(|it| it == "Display");
                return (!is_marked).then(|| format!(
                    "the analysis cannot see how `{}` is displayed: put #[replicated] on its `impl Display`, or derive `Debug` and write `{{:?}}`",
                    name()
                ));
            }
            Head::Adt(AdtId::OPTION) | Head::Vec | Head::Deque | Head::Map(_) | Head::Set(_)
                if self == Self::Default =>
            {
                return None;
            }
            Head::Vec | Head::Slice | Head::Deque | Head::Map(_) | Head::Set(_) if is_flat => {
                return Some(format!(
                    "the analysis cannot order or hash a whole `{}`: use a `String`, a number, an array, or a tuple or struct of them",
                    name()
                ));
            }
            Head::Adt(id) if program.adt(id).is_std => {}
            Head::Adt(id) => {
                let adt = program.adt(id);
                let needed = self.with_implied();
                let is_marked = |need: &Self| adt.marked_traits.contains(&format!("{need:?}"));
                let is_derived = |need: &Self| adt.derives.contains(&format!("{need:?}"));
                if let Some(missing) = needed.iter().find(|it| !is_derived(it) && !is_marked(it)) {
                    return Some(missing.unseen(&adt.name));
                }
                // Its own code says what it does with the fields.
                if is_marked(&self) {
                    return None;
                }
                if matches!(self, Self::Ord | Self::PartialOrd)
                    && !adt.variants.is_sorted_by_key(|v| v.discriminant)
                {
                    return Some(format!(
                        "to compare values of `{}`, list its variants in the order of their discriminants",
                        adt.name
                    ));
                }
                if self == Self::Default && adt.is_enum {
                    return None;
                }
            }
            _ => {}
        }
        program.parts(of).iter().find_map(|part| self.obstacle(program, part))
    }
}

impl Program {
    /// Whether cloning it is sure to run derives alone. That of a generic type applies only if each
    /// type argument is `Clone`, also one that no field holds.
    pub fn has_derived_clone(&self, of: &Type) -> bool {
        let has_doubtful_argument = |part: &Type| {
            matches!(part.head, Head::Adt(id) if !self.adt(id).is_std)
                && !part.arguments.iter().all(|it| self.has_derived_clone(it))
        };
        Derive::Clone.obstacle(self, of).is_none() && !self.holds(of, &has_doubtful_argument)
    }
}
