//! The two ends of a connection that carries frames. Peers and clients use the same.

use super::security::Stream;
use crate::format::frame::{self, FRAME_BYTES_LIMIT, PREFIX_BYTES};
use crate::format::ids::GroupId;
use bytes::BytesMut;
use futures_util::{StreamExt, future};
use serde::de::DeserializeOwned;
use std::io;
use std::time::{Duration, Instant};
use tokio::io::{AsyncRead, AsyncWriteExt, BufWriter, ReadHalf, WriteHalf};
use tokio::time::timeout;
use tokio_util::codec::{FramedRead, LengthDelimitedCodec};

const BUFFER_BYTES: usize = 64 << 10;
/// How long one frame may take while its bytes keep coming.
const FRAME_TIMEOUT: Duration = Duration::from_secs(60);

pub struct Connection {
    pub reader: FrameReader,
    /// It takes frames as `format::frame` encodes them.
    pub writer: FrameWriter,
}

pub type FrameWriter = BufWriter<WriteHalf<Stream>>;

pub struct FrameReader(FramedRead<ReadHalf<Stream>, LengthDelimitedCodec>);

impl Connection {
    pub fn new(stream: Stream) -> Self {
        let (reader, writer) = tokio::io::split(stream);
        let codec = LengthDelimitedCodec::builder()
            .little_endian()
            .length_field_length(PREFIX_BYTES)
            .max_frame_length(FRAME_BYTES_LIMIT)
            .new_codec();
        Self {
            reader: FrameReader(FramedRead::with_capacity(reader, codec, BUFFER_BYTES)),
            writer: BufWriter::with_capacity(BUFFER_BYTES, writer),
        }
    }

    pub async fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.writer.write_all(bytes).await?;
        self.writer.flush().await
    }
}

impl FrameReader {
    /// The stream itself, for the bytes that come before the first frame.
    pub fn unframed(&mut self) -> &mut (impl AsyncRead + Unpin) {
        self.0.get_mut()
    }

    pub fn set_limit(&mut self, frame_bytes: usize) {
        self.0.decoder_mut().set_max_frame_length(frame_bytes);
    }

    /// The body of the next frame that has one, unless the other side is silent for so long.
    pub async fn next_body(&mut self, silence: Duration) -> io::Result<BytesMut> {
        let mut started = Instant::now();
        loop {
            let buffered = self.0.read_buffer().len();
            match timeout(silence, self.0.next()).await {
                Ok(Some(Ok(keep_alive))) if keep_alive.is_empty() => started = Instant::now(),
                Ok(Some(body)) => return body,
                Ok(None) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Err(_)
                    if self.0.read_buffer().len() != buffered
                        && started.elapsed() < FRAME_TIMEOUT => {}
                Err(_) => {
                    return Err(io::Error::new(io::ErrorKind::TimedOut, "it has gone silent"));
                }
            }
        }
    }

    /// The body of the next frame, if all of that has arrived. It never waits.
    pub async fn arrived_body(&mut self) -> io::Result<Option<BytesMut>> {
        // The end of the stream is left for `next_body` to report.
        let frame = future::poll_immediate(self.0.next()).await.flatten().transpose()?;
        Ok(frame.filter(|body| !body.is_empty()))
    }

    pub async fn arrived_message<V: DeserializeOwned>(
        &mut self,
        group: GroupId,
    ) -> io::Result<Option<V>> {
        let decode = |body: BytesMut| frame::decode_message(group, &body).map_err(io::Error::other);
        self.arrived_body().await?.map(decode).transpose()
    }

    pub async fn next_message<V: DeserializeOwned>(
        &mut self,
        group: GroupId,
        silence: Duration,
    ) -> io::Result<V> {
        frame::decode_message(group, &self.next_body(silence).await?).map_err(io::Error::other)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::frame::KEEP_ALIVE;

    async fn read(bytes: &[u8]) -> io::Result<u32> {
        let (near, mut far) = tokio::io::duplex(1024);
        far.write_all(bytes).await.unwrap();
        Connection::new(Box::new(near))
            .reader
            .next_message(GroupId::FIRST, Duration::from_millis(20))
            .await
    }

    #[tokio::test]
    async fn keep_alives_are_skipped_and_a_wrong_or_endless_frame_is_an_error() {
        let sound = frame::encode_message(GroupId::FIRST, &7_u32);
        assert_eq!(read(&[&KEEP_ALIVE, &sound[..]].concat()).await.unwrap(), 7);
        let started = Instant::now();
        assert_eq!(read(&sound[..6]).await.unwrap_err().kind(), io::ErrorKind::TimedOut);
        assert!(started.elapsed() < FRAME_TIMEOUT, "silence inside a frame counts as any other");
        assert_eq!(read(&[0xff; 4]).await.unwrap_err().kind(), io::ErrorKind::InvalidData);
        let stray = read(&frame::encode_message(GroupId(3), &7_u32)).await.unwrap_err();
        assert!(stray.to_string().contains("is for group 3"), "{stray}");
    }
}
