//! Unary gRPC calls over one HTTP/2 connection.

use std::io;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use h2::client::SendRequest;
use http::header::{CONTENT_TYPE, TE};
use http::{HeaderMap, HeaderValue, Method, Uri};
use prost::Message;
use tokio::net::UnixStream;

/// A flag for compression, and the length.
const PREFIX_BYTES: usize = 5;
/// So large that no answer waits for the window to open.
const WINDOW_BYTES: u32 = 1 << 30;

pub struct Channel(SendRequest<Bytes>);

#[derive(Debug)]
pub enum Error {
    /// The server's own, with a code of gRPC.
    Status {
        code: u32,
        message: String,
    },
    Broken(String),
}

impl From<h2::Error> for Error {
    fn from(error: h2::Error) -> Self {
        Self::Broken(error.to_string())
    }
}

impl Channel {
    pub async fn connect(path: &str) -> io::Result<Self> {
        let socket = UnixStream::connect(path).await?;
        let mut builder = h2::client::Builder::new();
        builder.initial_window_size(WINDOW_BYTES).initial_connection_window_size(WINDOW_BYTES);
        let (sender, connection) = builder.handshake(socket).await.map_err(io::Error::other)?;
        // If it breaks, every call says so.
        tokio::spawn(connection);
        Ok(Self(sender))
    }

    pub async fn call<R: Message + Default>(
        &self,
        method: &Uri,
        message: &impl Message,
    ) -> Result<R, Error> {
        let length = message.encoded_len();
        let mut frame = BytesMut::with_capacity(PREFIX_BYTES + length);
        frame.put_u8(0);
        frame.put_u32(length as u32);
        message.encode(&mut frame).map_err(|error| Error::Broken(error.to_string()))?;

        let mut request = http::Request::new(());
        (*request.method_mut(), *request.uri_mut()) = (Method::POST, method.clone());
        const GRPC: HeaderValue = HeaderValue::from_static("application/grpc");
        const TRAILERS: HeaderValue = HeaderValue::from_static("trailers");
        request.headers_mut().extend([(CONTENT_TYPE, GRPC), (TE, TRAILERS)]);
        let (response, mut sending) = self.0.clone().ready().await?.send_request(request, false)?;
        sending.send_data(frame.freeze(), true)?;

        let (head, mut body) = response.await?.into_parts();
        let mut bytes = BytesMut::new();
        while let Some(chunk) = body.data().await.transpose()? {
            body.flow_control().release_capacity(chunk.len())?;
            bytes.put_slice(&chunk);
        }
        // An answer without a message has its status in the head.
        status(&body.trailers().await?.unwrap_or(head.headers))?;
        bytes.advance(PREFIX_BYTES.min(bytes.len()));
        R::decode(bytes.freeze()).map_err(|error| Error::Broken(error.to_string()))
    }
}

fn status(headers: &HeaderMap) -> Result<(), Error> {
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
    match text("grpc-status").parse() {
        Ok(0) => Ok(()),
        Ok(code) => Err(Error::Status { code, message: text("grpc-message").into() }),
        Err(_) => Err(Error::Broken("its answer is not gRPC".into())),
    }
}
