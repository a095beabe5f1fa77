//! What the runtime knows of the opaque types that the analysis has models of.

use super::lookup::{Codec, Equality};
use crate::object::copies::instants;
use crate::object::copies::order::{Ranked, SortKey, unsigned};
use std::any::{Any, TypeId};
use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::num::NonZero;
use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// What the samples of each type are made of. The times among them are in seconds.
const SAMPLE_NUMBERS: [u32; 8] = [0, 1, 2, 5, 100, 86_400, 1_700_000_000, 1_800_000_000];

/// A known type. Each value has a number of its own, which is a stored format.
pub trait Numbered: Sized + Send + Sync + 'static {
    /// Numbers ascend as their values do, except for a `Decimal`.
    fn number(&self) -> u128;

    /// The value that has a number.
    fn numbered(number: u128) -> Option<Self>;

    /// Samples ascend with their position.
    fn sample(position: usize) -> Option<Self>;
}

fn signed(number: u128) -> i128 {
    number.cast_signed().wrapping_add(i128::MIN)
}

/// What is known of one type.
struct Entry {
    /// Its [`Codec`] and its [`Equality`].
    ways: Box<dyn Any + Send + Sync>,
    samples: LazyLock<Vec<Box<dyn Any + Send + Sync>>>,
}

fn entry<T: Numbered>() -> (TypeId, Entry) {
    let codec = Codec::<T> {
        encode: |value| Some(value.number().to_be_bytes().to_vec()),
        decode: |bytes| {
            let number = u128::from_be_bytes(bytes.try_into().ok()?);
            T::numbered(number).filter(|value| value.number() == number)
        },
    };
    let is_identical: Equality<T> = |a, b| a.number() == b.number();
    let samples: LazyLock<_> = LazyLock::new(|| {
        (0..SAMPLE_NUMBERS.len()).filter_map(T::sample).map(|it| Box::new(it) as _).collect()
    });
    (TypeId::of::<T>(), Entry { ways: Box::new((codec, is_identical)), samples })
}

macro_rules! known {
    ($($(#[$feature:meta])* $type:ty { $($item:item)* })* ; $($unsigned:ty)* ; $($signed:ty)*) => {
        known! {
            $($(#[$feature])* $type { $($item)* })*
            $(NonZero<$unsigned> {

                fn number(&self) -> u128 { self.get() as u128 }
                fn numbered(number: u128) -> Option<Self> { Self::new(number as $unsigned) }
                fn sample(position: usize) -> Option<Self> { Self::new(position as $unsigned + 1) }
            })*
            $(NonZero<$signed> {

                fn number(&self) -> u128 { unsigned(self.get() as i128) }
                fn numbered(number: u128) -> Option<Self> { Self::new(signed(number) as $signed) }
                fn sample(position: usize) -> Option<Self> { Self::new(position as $signed + 1) }
            })*
        }
    };
    ($($(#[$feature:meta])* $type:ty { $($item:item)* })*) => {
        $(
            $(#[$feature])*
            impl Numbered for $type { $($item)* }

            $(#[$feature])*
            impl Ranked for $type {
                fn rank(&self, key: &mut SortKey) {
                    key.number(self.number());
                }
            }
        )*

        static ENTRIES: LazyLock<BTreeMap<TypeId, Entry>> = LazyLock::new(|| BTreeMap::from([$($(#[$feature])* entry::<$type>(),)*]));
    };
}

/// A second and its nanoseconds as one number. A leap second has up to twice as many.
#[cfg(feature = "chrono")]
fn with_leap(seconds: i64, nanos: u32) -> u128 {
    unsigned(i128::from(seconds) * 2 * NANOS_PER_SECOND + i128::from(nanos))
}

#[cfg(feature = "chrono")]
fn split(number: u128, nanos_per_second: i128) -> Option<(i64, u32)> {
    let nanos = signed(number);
    Some((
        nanos.div_euclid(nanos_per_second).try_into().ok()?,
        nanos.rem_euclid(nanos_per_second) as u32,
    ))
}

known! {
    Duration {
        fn number(&self) -> u128 {
            self.as_nanos()
        }
        fn numbered(nanos: u128) -> Option<Self> {
            let second = NANOS_PER_SECOND.cast_unsigned();
            Some(Self::new((nanos / second).try_into().ok()?, (nanos % second) as u32))
        }
        fn sample(position: usize) -> Option<Self> {
            Some(Self::from_secs(SAMPLE_NUMBERS[position].into()))
        }
    }
    SystemTime {
        fn number(&self) -> u128 {
            let nanos = |duration: Duration| duration.as_nanos().cast_signed();
            unsigned(self.duration_since(Self::UNIX_EPOCH).map_or_else(|before| -nanos(before.duration()), nanos))
        }
        fn numbered(number: u128) -> Option<Self> {
            let distance = Duration::numbered(signed(number).unsigned_abs())?;
            if signed(number) < 0 { Self::UNIX_EPOCH.checked_sub(distance) } else { Self::UNIX_EPOCH.checked_add(distance) }
        }
        fn sample(position: usize) -> Option<Self> {
            Self::UNIX_EPOCH.checked_add(Duration::sample(position)?)
        }
    }
    Instant {
        fn number(&self) -> u128 {
            unsigned(instants::nanos_of(self))
        }
        fn numbered(number: u128) -> Option<Self> {
            instants::at_nanos(signed(number))
        }
        fn sample(position: usize) -> Option<Self> {
            Self::numbered(SystemTime::sample(position)?.number())
        }
    }
    #[cfg(feature = "chrono")]
    chrono::TimeDelta {
        fn number(&self) -> u128 {
            unsigned(i128::from(self.num_seconds()) * NANOS_PER_SECOND + i128::from(self.subsec_nanos()))
        }
        fn numbered(number: u128) -> Option<Self> {
            split(number, NANOS_PER_SECOND).and_then(|(seconds, nanos)| Self::new(seconds, nanos))
        }
        fn sample(position: usize) -> Option<Self> {
            Self::try_seconds(SAMPLE_NUMBERS[position].into())
        }
    }
    #[cfg(feature = "chrono")]
    chrono::DateTime<chrono::Utc> {
        fn number(&self) -> u128 {
            with_leap(self.timestamp(), self.timestamp_subsec_nanos())
        }
        fn numbered(number: u128) -> Option<Self> {
            let (seconds, nanos) = split(number, 2 * NANOS_PER_SECOND)?;
            chrono::Timelike::with_nanosecond(&Self::from_timestamp(seconds, 0)?, nanos)
        }
        fn sample(position: usize) -> Option<Self> {
            SystemTime::sample(position).map(Self::from)
        }
    }
    #[cfg(feature = "chrono")]
    chrono::NaiveDateTime {
        fn number(&self) -> u128 {
            self.and_utc().number()
        }
        fn numbered(number: u128) -> Option<Self> {
            Some(chrono::DateTime::numbered(number)?.naive_utc())
        }
        fn sample(position: usize) -> Option<Self> {
            Some(chrono::DateTime::sample(position)?.naive_utc())
        }
    }
    #[cfg(feature = "chrono")]
    chrono::NaiveDate {
        fn number(&self) -> u128 {
            self.and_time(chrono::NaiveTime::MIN).number()
        }
        fn numbered(number: u128) -> Option<Self> {
            Some(chrono::NaiveDateTime::numbered(number)?.date())
        }
        fn sample(position: usize) -> Option<Self> {
            Self::from_ymd_opt(2024, 2, 25)?.iter_days().nth(position)
        }
    }
    #[cfg(feature = "chrono")]
    chrono::NaiveTime {
        fn number(&self) -> u128 {
            chrono::NaiveDate::default().and_time(*self).number()
        }
        fn numbered(number: u128) -> Option<Self> {
            Some(chrono::NaiveDateTime::numbered(number)?.time())
        }
        fn sample(position: usize) -> Option<Self> {
            Self::from_hms_opt(3 * position as u32, 0, 0)
        }
    }
    #[cfg(feature = "chrono")]
    chrono::Weekday {
        fn number(&self) -> u128 {
            self.num_days_from_monday().into()
        }
        fn numbered(number: u128) -> Option<Self> {
            Self::try_from(number as u8).ok()
        }
        fn sample(position: usize) -> Option<Self> {
            Self::numbered(position as u128)
        }
    }
    #[cfg(feature = "uuid")]
    uuid::Uuid {
        fn number(&self) -> u128 {
            self.as_u128()
        }
        fn numbered(number: u128) -> Option<Self> {
            Some(Self::from_u128(number))
        }
        fn sample(position: usize) -> Option<Self> {
            Self::numbered(position as u128)
        }
    }
    #[cfg(feature = "rust_decimal")]
    rust_decimal::Decimal {
        fn number(&self) -> u128 {
            u128::from_le_bytes(self.serialize())
        }
        fn numbered(number: u128) -> Option<Self> {
            Some(Self::deserialize(number.to_le_bytes()))
        }
        fn sample(position: usize) -> Option<Self> {
            Some(if position == 0 { Self::ZERO } else { Self::new(i64::from(SAMPLE_NUMBERS[position]) * 25, 2) })
        }
    }
    ; u8 u16 u32 u64 u128 usize ; i8 i16 i32 i64 i128 isize
}

/// A way to encode a known type, and the test that tells all of its values apart.
pub(super) fn ways<T: 'static>() -> Option<&'static (Codec<T>, Equality<T>)> {
    ENTRIES.get(&TypeId::of::<T>())?.ways.downcast_ref()
}

/// The samples of a known type. A witness counts on them: the first is zero, and a `NonZero` counts from 1.
pub(in crate::object) fn samples(id: TypeId) -> Option<&'static [Box<dyn Any + Send + Sync>]> {
    ENTRIES.get(&id).map(|entry| &entry.samples[..])
}

/// Has `IS_GENUINE`, which says whether `T` is a known type, and not just named like one.
pub struct Genuine<T>(PhantomData<T>);

impl<T: Numbered> Genuine<T> {
    /// It is.
    pub const IS_GENUINE: bool = true;
}

/// What lookup finds otherwise.
pub trait Imitation {
    /// It is not.
    const IS_GENUINE: bool = false;
}

impl<T> Imitation for Genuine<T> {}
