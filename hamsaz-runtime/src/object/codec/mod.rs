//! The bytes of states, arguments and answers. This is a stored format.
//!
//! Integers are LEB128, signed ones zigzagged first. A string or a collection is its length and
//! then its content, and an enum is its variant's position and then its fields. Every value takes
//! at least one byte, so a length can be checked against the bytes that are left.

mod pages;

pub use pages::StateBytes;

use super::data::Data;
use std::any::{Any, TypeId};

/// The largest magnitude of an `Int` argument. The analysis counts on it.
pub const ARGUMENT_INT_LIMIT: u128 = 1 << hamsaz_core::limits::ARGUMENT_INT_BITS;

/// A writer with a sink passes its bytes on once it holds this many.
const SPILL_BYTES: usize = 64 << 10;

/// The bytes of arguments or of an answer. Most are short enough to need no allocation.
pub type Encoded = smallvec::SmallVec<[u8; 16]>;

/// Why bytes are not a value of the expected type.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    /// They end too soon.
    #[error("the encoded value ends too soon")]
    Truncated,
    /// They go on after the value.
    #[error("bytes follow the encoded value")]
    TrailingBytes,
    /// They hold something that this kind of value cannot be.
    #[error("the encoded value holds an invalid {0}")]
    Invalid(&'static str),
    /// An `Int` argument is beyond 64 bits.
    #[error("an Int argument is beyond ±2^64")]
    WideInt,
    /// A float is a NaN.
    #[error("a float is a NaN, which replicas cannot hold")]
    NotANumber,
    /// An opaque type refused them, or has no sample.
    #[error("{0}")]
    Opaque(String),
}

/// A value of an opaque type, as a source can give it.
pub enum Foreign<'a> {
    /// Still encoded.
    Encoded(&'a [u8]),
    /// Still encoded, and an argument of a call.
    Argument(&'a [u8]),
    /// One of the user's samples.
    Sample(&'a dyn Any),
}

/// Where the scalars of a value come from: bytes, a witness, or a random generator.
pub trait Source {
    /// An integer from 0 to `max`.
    fn unsigned(&mut self, max: u128) -> Result<u128, DecodeError>;
    /// An integer from `-max - 1` to `max`.
    fn signed(&mut self, max: i128) -> Result<i128, DecodeError>;
    /// The content of an `Int`.
    fn int(&mut self) -> Result<i128, DecodeError>;
    /// The number of elements of a collection.
    fn length(&mut self) -> Result<usize, DecodeError>;
    /// A position below `count`.
    fn variant(&mut self, count: usize) -> Result<usize, DecodeError>;
    /// A string.
    fn text(&mut self) -> Result<String, DecodeError>;
    /// A value of the opaque type with this id and name.
    fn opaque(&mut self, id: TypeId, name: &'static str) -> Result<Foreign<'_>, DecodeError>;
    /// Checks that nothing is left.
    fn finish(&mut self) -> Result<(), DecodeError>;

    /// Passes over whatever is left.
    fn skip_rest(&mut self) {}

    /// The number that a float of so many bits is encoded as.
    fn float(&mut self, bits: u32) -> Result<u64, DecodeError> {
        self.unsigned((1 << bits) - 1).map(|number| number as u64)
    }

    /// A character.
    fn character(&mut self) -> Result<char, DecodeError> {
        let code = self.unsigned(u128::from(char::MAX))?;
        u32::try_from(code).ok().and_then(char::from_u32).ok_or(DecodeError::Invalid("char"))
    }
}

/// Decodes bytes, which may be hostile.
pub struct Reader<'a> {
    rest: &'a [u8],
    reads_arguments: bool,
}

impl<'a> Reader<'a> {
    /// A reader of a state or an answer.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, reads_arguments: false }
    }

    /// A reader of arguments, whose `Int`s are limited.
    #[inline]
    pub fn for_arguments(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, reads_arguments: true }
    }

    /// Decodes one value that must fill the bytes.
    #[inline]
    pub fn whole<V>(
        mut self,
        decode: impl FnOnce(&mut dyn Source) -> Result<V, DecodeError>,
    ) -> Result<V, DecodeError> {
        let value = decode(&mut self)?;
        self.finish().map(|()| value)
    }

    #[inline(never)]
    fn take<V: serde::Deserialize<'a>>(&mut self, what: &'static str) -> Result<V, DecodeError> {
        let (value, rest) = postcard::take_from_bytes(self.rest).map_err(|why| match why {
            postcard::Error::DeserializeUnexpectedEnd => DecodeError::Truncated,
            _ => DecodeError::Invalid(what),
        })?;
        self.rest = rest;
        Ok(value)
    }

    /// Most numbers take one or two bytes, which need none of postcard's wide arithmetic.
    #[inline]
    fn number(&mut self, what: &'static str) -> Result<u128, DecodeError> {
        let number;
        (number, self.rest) = match *self.rest {
            [low @ ..0x80, ref rest @ ..] => (low.into(), rest),
            [low, high @ ..0x80, ref rest @ ..] => {
                (u16::from(low & 0x7f) | u16::from(high) << 7, rest)
            }
            _ => return self.take(what),
        };
        Ok(number.into())
    }

    #[inline]
    fn signed_number(&mut self, what: &'static str) -> Result<i128, DecodeError> {
        self.number(what).map(|n| (n >> 1).cast_signed() ^ -(n & 1).cast_signed())
    }

    fn bytes(&mut self) -> Result<&'a [u8], DecodeError> {
        let length = self.length()?;
        let (bytes, rest) = self.rest.split_at(length);
        self.rest = rest;
        Ok(bytes)
    }
}

impl Source for Reader<'_> {
    #[inline]
    fn unsigned(&mut self, max: u128) -> Result<u128, DecodeError> {
        let n = self.number("integer")?;
        if n <= max { Ok(n) } else { Err(DecodeError::Invalid("integer")) }
    }

    #[inline]
    fn signed(&mut self, max: i128) -> Result<i128, DecodeError> {
        let n = self.signed_number("integer")?;
        if (-max - 1..=max).contains(&n) { Ok(n) } else { Err(DecodeError::Invalid("integer")) }
    }

    #[inline]
    fn int(&mut self) -> Result<i128, DecodeError> {
        let n = self.signed_number("Int")?;
        let is_too_wide = self.reads_arguments && n.unsigned_abs() > ARGUMENT_INT_LIMIT;
        if is_too_wide { Err(DecodeError::WideInt) } else { Ok(n) }
    }

    fn length(&mut self) -> Result<usize, DecodeError> {
        let length = usize::try_from(self.take::<u64>("length")?).ok();
        length.filter(|&length| length <= self.rest.len()).ok_or(DecodeError::Truncated)
    }

    fn variant(&mut self, count: usize) -> Result<usize, DecodeError> {
        match usize::try_from(self.number("variant")?) {
            Ok(position) if position < count => Ok(position),
            _ => Err(DecodeError::Invalid("variant")),
        }
    }

    fn text(&mut self) -> Result<String, DecodeError> {
        text_of(self.bytes()?)
    }

    fn opaque(&mut self, _: TypeId, _: &'static str) -> Result<Foreign<'_>, DecodeError> {
        self.bytes().map(if self.reads_arguments { Foreign::Argument } else { Foreign::Encoded })
    }

    #[inline]
    fn finish(&mut self) -> Result<(), DecodeError> {
        if self.rest.is_empty() { Ok(()) } else { Err(DecodeError::TrailingBytes) }
    }

    fn skip_rest(&mut self) {
        self.rest = &[];
    }
}

fn text_of(bytes: &[u8]) -> Result<String, DecodeError> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|_| DecodeError::Invalid("string"))
}

/// Takes an encoding in pieces.
pub trait Sink: Any + Send + Sync {
    /// Takes the next piece.
    fn write(&mut self, bytes: &[u8]);
}

impl Sink for Vec<u8> {
    fn write(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }
}

/// Encodes values.
#[derive(Default)]
pub struct Writer {
    bytes: Encoded,
    widest_int: u128,
    has_nan: bool,
    failure: Option<DecodeError>,
    sink: Option<Box<dyn Sink>>,
}

impl Writer {
    /// A writer that holds nothing yet.
    #[inline]
    pub fn new() -> Self {
        Self::default()
    }

    /// A writer that holds one value.
    pub fn of<Site, V: Data<Site>>(value: &V) -> Self {
        let mut writer = Self::new();
        value.encode(&mut writer);
        writer
    }

    /// A writer that holds what another wrote.
    pub fn holding(bytes: Vec<u8>) -> Self {
        Self { bytes: bytes.into(), ..Self::default() }
    }

    /// Passes what `write` writes on to a sink as it goes. Only a hash collection is held whole, as it
    /// must be sorted.
    pub fn stream<S: Sink>(sink: S, write: impl FnOnce(&mut Self)) -> S {
        let mut writer = Self { sink: Some(Box::new(sink)), ..Self::default() };
        write(&mut writer);
        writer.spill();
        let sink: Box<dyn Any> = writer.sink.expect("a writer keeps its sink");
        *sink.downcast().expect("it is the sink that was given")
    }

    #[cold]
    fn spill(&mut self) {
        if let Some(sink) = &mut self.sink {
            sink.write(&self.bytes);
            self.bytes.clear();
        }
    }

    #[inline]
    fn spill_if_full(&mut self) {
        if self.sink.is_some() && self.bytes.len() >= SPILL_BYTES {
            self.spill();
        }
    }

    /// What was written.
    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes.into_vec()
    }

    /// The same, kept in place if it is short.
    #[inline]
    pub fn into_encoded(self) -> Encoded {
        self.bytes
    }

    /// Forgets the bytes, and keeps their room.
    #[inline]
    pub fn clear(&mut self) {
        self.bytes.clear();
    }

    /// The largest magnitude of the `Int`s written.
    pub fn widest_int(&self) -> u128 {
        self.widest_int
    }

    /// Whether a replica would take what was written as arguments.
    #[inline]
    pub fn check_as_arguments(&self) -> Result<(), DecodeError> {
        match &self.failure {
            Some(failure) => Err(failure.clone()),
            None if self.widest_int > ARGUMENT_INT_LIMIT => Err(DecodeError::WideInt),
            None => Ok(()),
        }
    }

    /// Whether what was written can be read back.
    pub(crate) fn check_as_value(&self) -> Result<(), DecodeError> {
        self.failure.clone().map_or(Ok(()), Err)
    }

    /// Whether a NaN was written.
    pub fn has_nan(&self) -> bool {
        self.has_nan
    }

    /// Notes that a value could not be encoded.
    pub fn fail(&mut self, why: DecodeError) {
        self.has_nan |= why == DecodeError::NotANumber;
        self.failure.get_or_insert(why);
    }

    /// Writes an unsigned integer.
    #[inline]
    pub fn unsigned(&mut self, mut n: u128) {
        while n >= 0x80 {
            self.bytes.push(n as u8 | 0x80);
            n >>= 7;
        }
        self.bytes.push(n as u8);
    }

    /// Writes a signed integer.
    #[inline]
    pub fn signed(&mut self, n: i128) {
        self.unsigned(((n << 1) ^ (n >> 127)).cast_unsigned());
    }

    /// Writes the content of an `Int`.
    #[inline]
    pub fn int(&mut self, n: i128) {
        self.widest_int = self.widest_int.max(n.unsigned_abs());
        self.signed(n);
    }

    /// Writes a length, or a variant's position.
    #[inline]
    pub fn count(&mut self, n: usize) {
        self.unsigned(n as u128);
    }

    /// Writes a string or an opaque value.
    pub fn bytes(&mut self, bytes: &[u8]) {
        self.count(bytes.len());
        self.bytes.extend_from_slice(bytes);
    }

    /// Writes bytes that are encoded already.
    pub fn encoded(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
        self.spill_if_full();
    }

    /// Writes a collection whose order is part of its value.
    pub fn sequence<I>(
        &mut self,
        items: impl ExactSizeIterator<Item = I>,
        encode: impl Fn(I, &mut Self),
    ) {
        self.count(items.len());
        for item in items {
            encode(item, self);
            self.spill_if_full();
        }
    }

    /// Writes a hash collection, sorted by its elements' bytes so that every process agrees.
    pub fn unordered<I>(
        &mut self,
        items: impl ExactSizeIterator<Item = I>,
        encode: impl Fn(I, &mut Self),
    ) {
        self.count(items.len());
        let sink = self.sink.take();
        let before = std::mem::take(&mut self.bytes);
        let mut spans = Vec::with_capacity(items.len());
        for item in items {
            let start = self.bytes.len();
            encode(item, self);
            spans.push(start..self.bytes.len());
        }
        let unsorted = std::mem::replace(&mut self.bytes, before);
        self.sink = sink;
        spans.sort_unstable_by(|a, b| unsorted[a.clone()].cmp(&unsorted[b.clone()]));
        spans.into_iter().for_each(|span| self.encoded(&unsorted[span]));
    }
}
