//! Unary gRPC calls straight on HTTP/2, which leaves etcd as much of the CPU as can be.

use anyhow::{Context, Result, ensure};
use bytes::{BufMut, Bytes, BytesMut};
use h2::client::{Builder, SendRequest};
use http::uri::{Authority, PathAndQuery};
use http::{HeaderValue, Request, Uri, header};
use prost::Message;
use std::net::SocketAddr;
use tokio::net::TcpStream;

/// A flag for compression, and the message's length.
const PREFIX_BYTES: usize = 5;
const WINDOW_BYTES: u32 = 16 << 20;

pub struct Channel {
    authority: Authority,
    requests: SendRequest<Bytes>,
}

impl Channel {
    pub async fn connect(address: SocketAddr) -> Result<Self> {
        let socket = TcpStream::connect(address).await?;
        socket.set_nodelay(true)?;
        let handshake =
            Builder::new().initial_connection_window_size(WINDOW_BYTES).handshake(socket);
        let (requests, connection) = handshake.await?;
        tokio::spawn(connection);
        Ok(Self { authority: address.to_string().parse()?, requests })
    }

    pub async fn call<R: Message + Default>(
        &self,
        method: &'static str,
        request: impl Message,
    ) -> Result<R> {
        let uri = Uri::builder().scheme("http").authority(self.authority.clone());
        let head = Request::post(uri.path_and_query(PathAndQuery::from_static(method)).build()?)
            .header(header::CONTENT_TYPE, HeaderValue::from_static("application/grpc"))
            .header(header::TE, HeaderValue::from_static("trailers"));
        let mut body = BytesMut::with_capacity(PREFIX_BYTES + request.encoded_len());
        body.put_u8(0);
        body.put_u32(request.encoded_len().try_into()?);
        request.encode(&mut body)?;
        let mut requests = self.requests.clone().ready().await?;
        let (response, mut sending) = requests.send_request(head.body(())?, false)?;
        sending.send_data(body.freeze(), true)?;

        let (head, mut stream) = response.await?.into_parts();
        let mut reply = Vec::new();
        while let Some(chunk) = stream.data().await.transpose()? {
            stream.flow_control().release_capacity(chunk.len())?;
            reply.extend_from_slice(&chunk);
        }
        // A failure without a body has its status in the head.
        let trailers = stream.trailers().await?.unwrap_or(head.headers);
        let is_ok = trailers.get("grpc-status").is_some_and(|status| status == "0");
        ensure!(is_ok, "{method} failed: {trailers:?}");
        Ok(R::decode(reply.get(PREFIX_BYTES..).context("a reply without a message")?)?)
    }
}
