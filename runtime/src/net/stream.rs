//! What carries a link's bytes until it breaks.

use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWrite, DuplexStream};
use tokio::net::TcpStream;

use super::bundle::Bundle;

pub(super) enum Stream {
    Tcp(TcpStream),
    Bundle(Box<Bundle>),
    /// To another worker of the same process.
    Pipe(DuplexStream),
}

impl Stream {
    /// For `offsets` and `task`, see [`Bundle::new`].
    pub fn over(streams: Vec<TcpStream>, offsets: (u64, u64), task: &Waker) -> Self {
        match <[TcpStream; 1]>::try_from(streams) {
            Ok([only]) => Self::Tcp(only),
            Err(several) => Self::Bundle(Box::new(Bundle::new(several, offsets, task))),
        }
    }

    pub fn sockets(&self) -> Vec<&TcpStream> {
        match self {
            Self::Tcp(stream) => vec![stream],
            Self::Bundle(bundle) => bundle.sockets().collect(),
            Self::Pipe(_) => Vec::new(),
        }
    }

    /// If not, the task is woken when it is.
    #[inline]
    pub fn may_be_readable(&self, cx: &mut Context<'_>) -> bool {
        match self {
            Self::Tcp(stream) => stream.poll_read_ready(cx).is_ready(),
            Self::Bundle(bundle) => bundle.may_be_readable(),
            Self::Pipe(_) => true,
        }
    }

    /// Reads once, and tells whether any bytes came.
    #[inline]
    pub fn read(&mut self, buffer: &mut BytesMut, cx: &mut Context<'_>) -> io::Result<bool> {
        // tokio takes a short read to mean an empty socket, which saves the call that would say so.
        let read = match self {
            Self::Tcp(stream) => pin!(stream.read_buf(buffer)).poll(cx)?,
            Self::Bundle(bundle) => return bundle.read(buffer),
            Self::Pipe(pipe) => pin!(pipe.read_buf(buffer)).poll(cx)?,
        };
        match read {
            Poll::Ready(0) => Err(io::Error::other("the peer closed it")),
            read => Ok(read.is_ready()),
        }
    }

    /// Returns how much it took. At 0 the task is woken when there is room, but not by a bundle.
    #[inline]
    pub fn write(&mut self, slices: &[IoSlice<'_>], cx: &mut Context<'_>) -> io::Result<usize> {
        let written = match (self, slices) {
            (Self::Tcp(stream), [only]) => Pin::new(stream).poll_write(cx, only)?,
            (Self::Tcp(stream), _) => Pin::new(stream).poll_write_vectored(cx, slices)?,
            (Self::Bundle(bundle), _) => return bundle.write(slices),
            (Self::Pipe(pipe), _) => Pin::new(pipe).poll_write_vectored(cx, slices)?,
        };
        match written {
            Poll::Ready(0) => Err(io::Error::other("it takes no more")),
            Poll::Ready(written) => Ok(written),
            Poll::Pending => Ok(0),
        }
    }
}
