//! Decodes a state whose bytes come a page at a time, so that they are never all in memory.

use super::{DecodeError, Foreign, Reader, Source};
use bytes::Bytes;
use std::any::TypeId;
use std::borrow::Cow;

/// No encoded number is longer.
const NUMBER_BYTES_LIMIT: usize = 19;

/// An encoded state.
pub enum StateBytes<'a> {
    /// In one piece.
    Whole(&'a [u8]),
    /// Cut at any places.
    Paged(&'a mut dyn Iterator<Item = Bytes>),
}

impl<'a> StateBytes<'a> {
    /// Decodes one value that must fill the bytes.
    pub fn decode<V>(
        self,
        decode: impl FnOnce(&mut dyn Source) -> Result<V, DecodeError>,
    ) -> Result<V, DecodeError> {
        match self {
            Self::Whole(bytes) => Reader::new(bytes).whole(decode),
            Self::Paged(pages) => {
                let mut reader = PageReader { pages, buffer: Vec::new(), position: 0 };
                let value = decode(&mut reader)?;
                reader.finish().map(|()| value)
            }
        }
    }

    /// All the bytes at once.
    pub fn into_whole(self) -> Cow<'a, [u8]> {
        match self {
            Self::Whole(bytes) => bytes.into(),
            Self::Paged(pages) => Vec::from_iter(pages).concat().into(),
        }
    }
}

struct PageReader<'a> {
    pages: &'a mut dyn Iterator<Item = Bytes>,
    buffer: Vec<u8>,
    position: usize,
}

impl PageReader<'_> {
    /// The unread bytes at hand. They are fewer than `wanted` only at the end of the state.
    fn fill(&mut self, wanted: usize) -> &[u8] {
        while self.buffer.len() - self.position < wanted
            && let Some(page) = self.pages.next()
        {
            self.buffer.drain(..self.position);
            self.buffer.extend_from_slice(&page);
            self.position = 0;
        }
        &self.buffer[self.position..]
    }

    fn number<V>(
        &mut self,
        read: impl FnOnce(&mut Reader<'_>) -> Result<V, DecodeError>,
    ) -> Result<V, DecodeError> {
        let mut reader = Reader::new(self.fill(NUMBER_BYTES_LIMIT));
        let number = read(&mut reader)?;
        let unread = reader.rest.len();
        self.position = self.buffer.len() - unread;
        Ok(number)
    }

    fn bytes(&mut self) -> Result<&[u8], DecodeError> {
        let length = self.length()?;
        if self.fill(length).len() < length {
            return Err(DecodeError::Truncated);
        }
        let start = self.position;
        self.position += length;
        Ok(&self.buffer[start..self.position])
    }
}

impl Source for PageReader<'_> {
    fn unsigned(&mut self, max: u128) -> Result<u128, DecodeError> {
        self.number(|reader| reader.unsigned(max))
    }

    fn signed(&mut self, max: i128) -> Result<i128, DecodeError> {
        self.number(|reader| reader.signed(max))
    }

    fn int(&mut self) -> Result<i128, DecodeError> {
        self.number(|reader| reader.int())
    }

    /// It cannot be checked against what is left. A collection grows only as its elements are read,
    /// so one that is too long fails at the end of the bytes.
    fn length(&mut self) -> Result<usize, DecodeError> {
        let length = self.number(|reader| reader.take::<u64>("length"))?;
        usize::try_from(length).map_err(|_| DecodeError::Truncated)
    }

    fn variant(&mut self, count: usize) -> Result<usize, DecodeError> {
        self.number(|reader| reader.variant(count))
    }

    fn text(&mut self) -> Result<String, DecodeError> {
        super::text_of(self.bytes()?)
    }

    fn opaque(&mut self, _: TypeId, _: &'static str) -> Result<Foreign<'_>, DecodeError> {
        self.bytes().map(Foreign::Encoded)
    }

    fn finish(&mut self) -> Result<(), DecodeError> {
        Reader::new(self.fill(1)).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::object::codec::{SPILL_BYTES, Sink, Writer};
    use crate::object::data::Data;
    use std::collections::{BTreeMap, HashSet};

    type Value = (BTreeMap<u128, String>, HashSet<Vec<String>>, i64);

    fn value_with_texts_of(length: usize) -> Value {
        let text = |letter: &str| letter.repeat(length);
        let rows = [0, 300, u128::MAX].map(|key| (key, text("é")));
        let lists = ["a", "b", "c"].map(|letter| vec![text(letter); 2]);
        (rows.into(), lists.into(), i64::MIN)
    }

    fn decode_in_pages_of(length: usize, bytes: &[u8]) -> Result<Value, DecodeError> {
        let mut pages = bytes.chunks(length).map(Bytes::copy_from_slice);
        StateBytes::Paged(&mut pages).decode(<Value as Data<()>>::decode)
    }

    #[test]
    fn a_state_reads_alike_wherever_its_pages_end() {
        let value = value_with_texts_of(20);
        let bytes = Writer::of::<(), _>(&value).into_bytes();
        for length in 1..=bytes.len() {
            assert_eq!(decode_in_pages_of(length, &bytes).as_ref(), Ok(&value));
            assert_eq!(decode_in_pages_of(7, &bytes[..length - 1]), Err(DecodeError::Truncated));
        }
        let longer = [&bytes[..], &[0]].concat();
        assert_eq!(decode_in_pages_of(1, &longer), Err(DecodeError::TrailingBytes));
    }

    impl Sink for Vec<Vec<u8>> {
        fn write(&mut self, bytes: &[u8]) {
            self.push(bytes.to_vec());
        }
    }

    #[test]
    fn a_large_state_is_written_in_pieces_that_add_up_to_its_encoding() {
        let value = value_with_texts_of(SPILL_BYTES);
        let pieces: Vec<Vec<u8>> =
            Writer::stream(Vec::new(), |writer| Data::<()>::encode(&value, writer));
        assert!(pieces.iter().all(|piece| piece.len() < 3 * SPILL_BYTES));
        assert!(pieces.concat() == Writer::of::<(), _>(&value).into_bytes());
    }
}
