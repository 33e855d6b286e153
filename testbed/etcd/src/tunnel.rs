//! Carries the members' connections to each other as pieces, which the links of the run deliver in
//! order. In each member's folder, the socket of every other member is this tunnel's.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::path::PathBuf;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use serde::{Deserialize, Serialize};
use smrbench_runtime::{Payload, Site};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{UnixListener, UnixStream};

const PIECE_BYTES: usize = 256 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct StreamId {
    dialler: Site,
    number: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Piece {
    Open(StreamId),
    Data(StreamId, Payload),
    Close(StreamId),
}

struct Stream {
    socket: UnixStream,
    unwritten: VecDeque<u8>,
    /// The far end has closed, so this one does once all is written.
    is_closing: bool,
}

struct Peer {
    listener: UnixListener,
    is_reachable: bool,
    streams: BTreeMap<StreamId, Stream>,
}

pub struct Tunnel {
    own_socket: PathBuf,
    last_id: StreamId,
    peers: BTreeMap<Site, Peer>,
    outgoing: Vec<(Site, Piece)>,
    scratch: Vec<u8>,
}

impl Tunnel {
    /// `sockets` has a path for each site.
    pub fn new(site: Site, sockets: &[PathBuf]) -> io::Result<Self> {
        let mut peers = BTreeMap::new();
        for (peer, path) in (0..).zip(sockets).filter(|&(peer, _)| peer != site) {
            let (listener, streams) = (UnixListener::bind(path)?, BTreeMap::new());
            peers.insert(peer, Peer { listener, is_reachable: true, streams });
        }
        Ok(Self {
            own_socket: sockets[usize::from(site)].clone(),
            last_id: StreamId { dialler: site, number: 0 },
            peers,
            outgoing: Vec::new(),
            scratch: vec![0; PIECE_BYTES],
        })
    }

    pub fn handle_piece(&mut self, from: Site, piece: Piece) {
        let Some(Peer { streams, .. }) = self.peers.get_mut(&from) else { return };
        match piece {
            Piece::Open(id) => match Stream::dial(&self.own_socket) {
                Ok(stream) => drop(streams.insert(id, stream)),
                Err(_) => self.outgoing.push((from, Piece::Close(id))),
            },
            Piece::Data(id, bytes) => match streams.get_mut(&id) {
                Some(stream) => stream.unwritten.extend(&*bytes),
                None => self.outgoing.push((from, Piece::Close(id))),
            },
            Piece::Close(id) => {
                streams.get_mut(&id).into_iter().for_each(|it| it.is_closing = true)
            }
        }
    }

    /// While the link to a site is broken, connections to it fail, as they would to a dead process.
    pub fn handle_link(&mut self, site: Site, is_up: bool) {
        if let Some(peer) = self.peers.get_mut(&site)
            && std::mem::replace(&mut peer.is_reachable, is_up)
            && !is_up
        {
            let ids = std::mem::take(&mut peer.streams).into_keys();
            self.outgoing.extend(ids.map(|id| (site, Piece::Close(id))));
        }
    }

    /// Its new process knows none of the old connections.
    pub fn handle_restart(&mut self, site: Site) {
        self.peers.get_mut(&site).into_iter().for_each(|peer| peer.streams.clear());
    }

    /// Serves the member's sockets, and gives the pieces to send.
    pub fn poll_pieces(&mut self, cx: &mut Context<'_>) -> impl Iterator<Item = (Site, Piece)> {
        for (&site, peer) in &mut self.peers {
            while let Poll::Ready(Ok((socket, _))) = peer.listener.poll_accept(cx) {
                if peer.is_reachable {
                    self.last_id.number += 1;
                    peer.streams.insert(self.last_id, Stream::new(socket));
                    self.outgoing.push((site, Piece::Open(self.last_id)));
                }
            }
            peer.streams.retain(|&id, stream| {
                let mut send = |piece| self.outgoing.push((site, piece));
                let written = stream.poll_write(cx);
                if stream.is_closing {
                    return written.is_pending();
                }
                let read = stream.poll_read(cx, &mut self.scratch, |it| send(Piece::Data(id, it)));
                let has_ended = read.is_ready() || matches!(written, Poll::Ready(Err(_)));
                if has_ended {
                    send(Piece::Close(id));
                }
                !has_ended
            });
        }
        self.outgoing.drain(..)
    }
}

impl Stream {
    fn new(socket: UnixStream) -> Self {
        Self { socket, unwritten: VecDeque::new(), is_closing: false }
    }

    /// A Unix socket connects or fails at once.
    fn dial(path: &PathBuf) -> io::Result<Self> {
        let socket = std::os::unix::net::UnixStream::connect(path)?;
        socket.set_nonblocking(true)?;
        UnixStream::from_std(socket).map(Self::new)
    }

    fn poll_write(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while let (front @ [_, ..], _) = self.unwritten.as_slices() {
            let written = ready!(Pin::new(&mut self.socket).poll_write(cx, front))?;
            self.unwritten.drain(..written);
        }
        Poll::Ready(Ok(()))
    }

    /// Ready once the member has closed it.
    fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        scratch: &mut [u8],
        mut take: impl FnMut(Payload),
    ) -> Poll<()> {
        loop {
            let mut room = ReadBuf::new(scratch);
            match (ready!(Pin::new(&mut self.socket).poll_read(cx, &mut room)), room.filled()) {
                (Ok(()), bytes @ [_, ..]) => take(bytes.to_vec().into()),
                _ => return Poll::Ready(()),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::future::poll_fn;

    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    /// Two sites, each with a folder of its own.
    struct Pair {
        folder: tempfile::TempDir,
        tunnels: Vec<Tunnel>,
    }

    impl Pair {
        fn new() -> Self {
            let mut pair = Self { folder: tempfile::tempdir().unwrap(), tunnels: Vec::new() };
            pair.tunnels = vec![pair.tunnel(0), pair.tunnel(1)];
            pair
        }

        fn socket(&self, at: Site, of: Site) -> PathBuf {
            self.folder.path().join(format!("{at}-{of}"))
        }

        fn tunnel(&self, at: Site) -> Tunnel {
            Tunnel::new(at, &[0, 1].map(|of| self.socket(at, of))).unwrap()
        }

        /// Carries pieces until `work` is done.
        async fn during<T>(&mut self, work: impl Future<Output = T>) -> T {
            let carry = poll_fn(|cx| {
                for from in [0, 1] {
                    let pieces: Vec<_> = self.tunnels[usize::from(from)].poll_pieces(cx).collect();
                    for (to, piece) in pieces {
                        self.tunnels[usize::from(to)].handle_piece(from, piece);
                        cx.waker().wake_by_ref();
                    }
                }
                Poll::Pending
            });
            tokio::select! { done = work => done, never = carry => never }
        }

        /// The two ends of a connection from site 0 to site 1.
        async fn connect(&mut self) -> (UnixStream, UnixStream) {
            let member = UnixListener::bind(self.socket(1, 1)).unwrap();
            let near = UnixStream::connect(self.socket(0, 1)).await.unwrap();
            (near, self.during(member.accept()).await.unwrap().0)
        }

        async fn rest_of(&mut self, mut stream: UnixStream) -> Vec<u8> {
            let mut bytes = Vec::new();
            self.during(stream.read_to_end(&mut bytes)).await.unwrap();
            bytes
        }
    }

    #[tokio::test]
    async fn all_that_was_written_before_a_close_arrives() {
        let mut pair = Pair::new();
        let (mut near, far) = pair.connect().await;
        let sent: Vec<u8> = (0..3 * PIECE_BYTES).map(|at| (at % 251) as u8).collect();
        pair.during(near.write_all(&sent)).await.unwrap();
        drop(near);
        assert!(pair.rest_of(far).await == sent);
    }

    #[tokio::test]
    async fn a_connection_to_a_member_that_does_not_listen_ends() {
        let mut pair = Pair::new();
        let near = UnixStream::connect(pair.socket(0, 1)).await.unwrap();
        assert!(pair.rest_of(near).await.is_empty());
    }

    #[tokio::test]
    async fn a_broken_link_ends_both_ends() {
        let mut pair = Pair::new();
        let (near, far) = pair.connect().await;
        pair.tunnels[0].handle_link(1, false);
        assert!(pair.rest_of(near).await.is_empty() && pair.rest_of(far).await.is_empty());
    }
}
