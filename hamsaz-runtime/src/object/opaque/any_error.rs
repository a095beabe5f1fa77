//! Errors that can hold any other, as what an update returns. Only their messages travel.

use crate::object::codec::{DecodeError, Source, Writer};
use crate::object::data::Data;
use std::error::Error;

macro_rules! boxed {
    ($($type:ty),*) => {$(
        impl<Site> Data<Site> for Box<$type> {
            fn duplicate(&self) -> Self {
                self.to_string().into()
            }

            fn encode(&self, writer: &mut Writer) {
                writer.bytes(self.to_string().as_bytes());
            }

            fn decode(source: &mut dyn Source) -> Result<Self, DecodeError> {
                source.text().map(Self::from)
            }
        }
    )*};
}

boxed!(dyn Error, dyn Error + Send + Sync);

/// How many messages of one error travel. Dropping a chain takes stack for each.
#[cfg(feature = "anyhow")]
const CHAIN_LIMIT: usize = 64;

#[cfg(feature = "anyhow")]
fn messages(error: &anyhow::Error) -> Vec<String> {
    error.chain().take(CHAIN_LIMIT).map(ToString::to_string).collect()
}

#[cfg(feature = "anyhow")]
fn chained(mut messages: Vec<String>) -> anyhow::Error {
    messages.truncate(CHAIN_LIMIT);
    let cause = anyhow::Error::msg(messages.pop().unwrap_or_default());
    messages.into_iter().rfold(cause, anyhow::Error::context)
}

#[cfg(feature = "anyhow")]
impl<Site> Data<Site> for anyhow::Error {
    fn duplicate(&self) -> Self {
        chained(messages(self))
    }

    fn encode(&self, writer: &mut Writer) {
        Data::<Site>::encode(&messages(self), writer);
    }

    fn decode(source: &mut dyn Source) -> Result<Self, DecodeError> {
        Data::<Site>::decode(source).map(chained)
    }
}
