//! What is known of a type when the program is compiled.

/// A trait whose meaning the analysis knows only if it is derived, or is std's own.
#[derive(Clone, Copy)]
#[allow(missing_docs, reason = "each is the trait of its name")]
pub enum Known {
    Clone,
    PartialEq,
    PartialOrd,
    Ord,
    Hash,
    Debug,
    Default,
    Display,
    IntoIterator,
}

/// The facts of a type, with everything inside it.
#[derive(Clone, Copy)]
pub struct Facts {
    /// Whether it has an invariant.
    pub has_invariants: bool,
    /// A bit for each [`Known`] trait that does the same on every replica, and no more than the
    /// analysis takes it to. The bit of a trait that the type lacks means nothing.
    derives: u16,
    /// A bit for each known type whose name something inside it has, without being that type.
    pub imitations: u32,
}

impl Facts {
    /// Those of a number or a string.
    pub const SCALAR: Self = Self { has_invariants: false, derives: u16::MAX, imitations: 0 }
        .without(Known::IntoIterator);

    /// Those of a tuple, before its parts count.
    pub const PRODUCT: Self = Self::SCALAR.without(Known::Display);

    /// Those of a type of another crate, for which its user vouches.
    pub const OPAQUE: Self = Self::PRODUCT.without(Known::Default);

    /// Those of a float or a `Decimal`. A type argument's equal values must be identical, and theirs are not.
    pub const LOOSE: Self = Self::OPAQUE
        .without(Known::PartialEq)
        .without(Known::PartialOrd)
        .without(Known::Ord)
        .without(Known::Hash);

    /// Those of a type that has the name of the known type with this bit.
    pub const fn of_known(bit: u32, is_genuine: bool) -> Self {
        Self { imitations: if is_genuine { 0 } else { bit }, ..Self::OPAQUE }
    }

    /// Those of a struct or an enum, before its parts count.
    pub const fn of_marked(has_invariants: bool) -> Self {
        Self { has_invariants, derives: 0, imitations: 0 }
    }

    /// Whether the analysis knows what this trait does on the type.
    pub const fn has(self, known: Known) -> bool {
        self.derives & 1 << known as u16 != 0
    }

    /// The same facts, and that it knows this trait.
    #[must_use]
    pub const fn with(self, known: Known) -> Self {
        Self { derives: self.derives | 1 << known as u16, ..self }
    }

    /// The same facts, but that it does not.
    #[must_use]
    pub const fn without(self, known: Known) -> Self {
        Self { derives: self.derives & !(1 << known as u16), ..self }
    }

    /// The facts of a type that is made of both.
    #[must_use]
    pub const fn and(self, other: Self) -> Self {
        Self {
            has_invariants: self.has_invariants || other.has_invariants,
            derives: self.derives & other.derives,
            imitations: self.imitations | other.imitations,
        }
    }

    /// The facts of a generic type with this argument. A derive applies only if that has the trait too.
    #[must_use]
    pub const fn given(self, argument: Self) -> Self {
        Self { derives: self.derives & argument.derives, ..self }
    }

    /// The facts of a fixed number of these, such as an array.
    pub(super) const fn in_array(self) -> Self {
        self.without(Known::Display).with(Known::IntoIterator)
    }

    /// The facts of a collection of these that has a fixed order, and is empty by default.
    pub(super) const fn in_order(self) -> Self {
        self.in_array().with(Known::Default)
    }

    /// The facts of a hashed collection of these, whose order differs between replicas.
    pub(super) const fn in_hash_order(self) -> Self {
        self.in_order().without(Known::Debug).without(Known::IntoIterator)
    }
}
