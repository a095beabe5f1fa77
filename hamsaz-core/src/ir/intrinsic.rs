//! The few operations that the models of std are built from.

/// An operator on two integers of the first one's type. It panics where Rust's does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
    ShiftLeft,
    ShiftRight,
    BitAnd,
    BitOr,
    BitXor,
}

impl Arithmetic {
    /// The operators that Rust has a symbol for, with that symbol and their trait in `core::ops`.
    pub const OPERATORS: [(Self, &str, &str); 10] = [
        (Self::Add, "+", "Add"),
        (Self::Subtract, "-", "Sub"),
        (Self::Multiply, "*", "Mul"),
        (Self::Divide, "/", "Div"),
        (Self::Remainder, "%", "Rem"),
        (Self::ShiftLeft, "<<", "Shl"),
        (Self::ShiftRight, ">>", "Shr"),
        (Self::BitAnd, "&", "BitAnd"),
        (Self::BitOr, "|", "BitOr"),
        (Self::BitXor, "^", "BitXor"),
    ];

    fn row(self) -> (Self, &'static str, &'static str) {
        let found = Self::OPERATORS.into_iter().find(|&(known, ..)| known == self);
        found.expect("only a model raises to a power, and it does so by a call")
    }

    pub fn symbol(self) -> &'static str {
        self.row().1
    }

    pub fn trait_name(self) -> &'static str {
        self.row().2
    }
}

/// A function whose code the analysis does not read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Foreign {
    /// With its types, this tells it from others.
    pub name: &'static str,
    pub kind: ForeignKind,
    /// Whether the name does not, so that only calls at one site are known to be of one function.
    pub is_known_by_site: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ForeignKind {
    /// Its result depends on its arguments alone.
    Total,
    /// The same, and so does whether it panics.
    Partial,
    /// Its result also depends on the time of the call.
    Clock,
    /// Its result also depends on the next value that the call draws.
    Random,
    /// It draws a value that nothing else ever draws.
    Fresh,
}

impl ForeignKind {
    pub fn draws(self) -> bool {
        !matches!(self, Self::Total | Self::Partial)
    }

    /// Whether it takes one of the call's random numbers.
    pub fn is_random(self) -> bool {
        matches!(self, Self::Random | Self::Fresh)
    }
}

macro_rules! named {
    ($(#[$doc:meta])* enum $name:ident {
        $($(#[$meta:meta])* $variant:ident,)*
        $(; $($(#[$more_meta:meta])* $more:ident($type:ty),)*)?
    }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum $name {
            $($(#[$meta])* $variant,)*
            $($($(#[$more_meta])* $more($type),)*)?
        }

        impl $name {
            /// The variant of this name, if it has no fields.
            pub fn named(name: &str) -> Option<Self> {
                match name {
                    $(stringify!($variant) => Some(Self::$variant),)*
                    _ => None,
                }
            }
        }
    };
}

named! {
    /// A pure function of strings, which the solver knows only as some function.
    enum TextFunction {
        Bytes,
        Characters,
        CharacterAt,
        ByteAt,
        Concatenate,
        FromCharacter,
        StartsWith,
        EndsWith,
        Contains,
        /// What comes before the first match of the second string.
        Before,
        After,
        BeforeLast,
        AfterLast,
        /// How many pieces the second string splits the first into.
        Pieces,
        PieceAt,
        Words,
        WordAt,
        Lines,
        LineAt,
        TrimStartMatches,
        TrimEndMatches,
        Trim,
        TrimStart,
        TrimEnd,
        Lowercase,
        Uppercase,
        AsciiLowercase,
        AsciiUppercase,
        Replace,
        IsAlphabetic,
        IsNumeric,
        IsWhitespace,
        IsLowercase,
        IsUppercase,
    }
}

named! {
    /// An operation that the translation to the solver knows itself.
    enum Intrinsic {
        /// Its argument, at another type.
        Identity,
        /// Its argument with every `&mut` in it replaced by its target.
        Owned,
        /// Its argument, which std clones.
        Clone,
        /// Its argument, which std prints with `Display`.
        Displayed,

        Default,
        Equal,
        /// `<`, by `PartialOrd`.
        Less,
        /// `<`, by `Ord`.
        Precedes,
        /// `!`, on a `bool` or an integer.
        Not,
        /// `-`, on a float or a known type.
        Negate,
        /// `as`.
        Cast,
        /// `From`, between integers, strings and collections.
        Convert,
        /// Whether an integer is in the range of the second argument's type.
        Fits,
        /// A string that is some fixed function of its arguments.
        Format,
        /// The same, and whether it panics is some function of them too.
        FormatOrPanic,
        /// The same, with the template `{}`.
        Written,
        /// The error that `?` returns. If its type changes, it is some function of the first.
        Propagate,
        Power,
        CountOnes,
        /// `Some` or `Ok` of its argument.
        Success,

        /// Whether a closure is true of every value of its parameter's type.
        ForAll,
        /// Marks the place past an assumption of a proof.
        Assumed,

        /// A call of an update with these arguments, which nothing can look inside.
        CallValue,
        /// `emit` or `schedule`. It changes nothing, but replicas must agree on its arguments and its turn.
        SideEffect,

        /// A replica's count in a version vector.
        VersionOf,
        /// A version vector with one count replaced.
        WithVersion,
        /// The greater of each two counts.
        JoinVersions,
        /// Whether no count of the second is above the first's.
        CoversVersions,

        /// A sequence of the arguments.
        Sequence,
        /// An array with its argument at every position.
        Filled,
        Length,
        IsEmpty,
        Has,
        /// The element under a key or at a position, which must be there.
        Get,
        GetMut,
        /// The key of a map or a set that equals this one, or else this one.
        StoredKey,
        /// Refuses a set whose equal items can differ, for a method that may give either one.
        EitherKey,

        Put,
        /// Removes a key or a position. Other positions stay as they are.
        Drop,
        /// Removes the element with this index.
        Remove,
        /// The keys of a map or a set, or the positions of a sequence, in order.
        Keys,
        /// The position of the element with this index. Positions ascend, but may have gaps.
        Position,
        LastPosition,
        PushBack,
        PushFront,
        PopBack,
        PopFront,
        Extend,

        /// An iterator whose rest is not known. It can be held and dropped, and any use is refused.
        Unknown,
        /// The result of code that is refused. It lets the analysis look for further refusals.
        Refused,
        Iterate,
        Map,
        Filter,
        FilterMap,
        MapWhile,
        SkipWhile,
        FlatMap,
        Chain,
        Reverse,
        Enumerate,
        Take,
        TakeWhile,
        /// Refuses an iterator whose closures can panic, where the model does not run them as std does.
        Total,
        /// The same where items are skipped, which matters only if std may skip a closure with them.
        Skipping,
        /// The first iterator, which may have more items after a `None` if the second may.
        ResumingLike,
        /// A stable sort by a key.
        SortBy,
        /// The same by a comparator. If it has no key, the result is `None`, or else is refused.
        SortWith,
        Next,
        /// Leaves an iterator only the items of the second, which was made of it by leaving some out.
        Narrow,
        First,
        Last,
        /// Whether a closure changes nothing when it is called on an item.
        IsPure,
        /// `None` if the closure changes anything.
        All,
        Count,
        Sum,
        /// The first item with the least key.
        Least,
        /// The last item with the greatest key.
        Greatest,
        Collect,
        ;
        Arithmetic(Arithmetic),
        Text(TextFunction),
        Foreign(Foreign),
    }
}
