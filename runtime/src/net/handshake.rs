//! Makes connections. The dialler presents the run's token, its name and its [`Standing`];
//! the listener answers with its own. Both resume from there. The
//! connections of a bundle are made together, and each says how many they are.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Duration;
use std::{fmt, io};

use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::mpsc::UnboundedSender;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::{MAX_CONNECTIONS, Party, monotonic_us, tcp};
use crate::ProcessId;

/// Tells a listener from an echo: a dialler of a closed loopback port can connect to itself.
const WELCOME: [u8; 8] = *b"smrbench";
const PATIENCE: Duration = Duration::from_secs(10);
const FIRST_RETRY: Duration = Duration::from_millis(5);
const LONGEST_RETRY: Duration = Duration::from_millis(200);
/// Connections yet to present the token. More are closed at once, and a dialler tries again.
const MAX_STRANGERS: usize = 1_024;

/// The secret of one run.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Token(pub [u8; 16]);

impl Token {
    /// Reads a token from `stream`, and fails unless it is this one.
    pub async fn expect_on(self, stream: &mut TcpStream) -> io::Result<()> {
        // As one number, so that the time taken tells nothing of where they differ.
        if stream.read_u128().await? == u128::from_be_bytes(self.0) {
            Ok(())
        } else {
            Err(io::Error::other("wrong token"))
        }
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}

/// How far one end of a link has got.
#[derive(Clone, Copy, Default)]
pub(super) struct Standing {
    pub restarts: u32,
    /// It has `received` so many bytes from the process of the peer that had restarted so often.
    pub peer_restarts: u32,
    pub received: u64,
}

impl Standing {
    fn to_bytes(self) -> Vec<u8> {
        let Self { restarts, peer_restarts, received } = self;
        [&restarts.to_be_bytes()[..], &peer_restarts.to_be_bytes(), &received.to_be_bytes()]
            .concat()
    }

    async fn read(stream: &mut TcpStream) -> io::Result<Self> {
        let (restarts, peer_restarts) = (stream.read_u32().await?, stream.read_u32().await?);
        Ok(Self { restarts, peer_restarts, received: stream.read_u64().await? })
    }
}

/// All the connections of a link.
pub(super) struct Connected {
    pub peer: Party,
    pub streams: Vec<TcpStream>,
    /// The peer's.
    pub standing: Standing,
}

#[derive(Clone, Copy)]
pub(super) struct Hello {
    pub token: Token,
    pub from: Party,
    pub standing: Standing,
    pub connections: u8,
}

/// One attempt of a dialler, as the listener gathers it.
struct DialAttempt {
    /// By the dialler's clock.
    began_us: u64,
    connections: usize,
    connected: Connected,
}

/// Tries until it succeeds or the party ends.
pub(super) async fn dial(
    hello: Hello,
    peer: Party,
    address: SocketAddr,
    done: UnboundedSender<Connected>,
) {
    let mut retry = FIRST_RETRY;
    loop {
        match in_time(call(hello, peer, address)).await {
            Ok(connected) => return drop(done.send(connected)),
            Err(error) if retry == FIRST_RETRY => {
                tracing::info!("cannot reach {peer:?} at {address}, and will keep trying: {error}");
            }
            Err(_) => {}
        }
        sleep(retry).await;
        retry = LONGEST_RETRY.min(retry * 2);
    }
}

async fn call(hello: Hello, peer: Party, address: SocketAddr) -> io::Result<Connected> {
    let began_us = monotonic_us();
    let greeting = |_| greet(hello, began_us, address);
    let mut greetings: JoinSet<_> = (0..hello.connections.max(1)).map(greeting).collect();
    let mut connected = Connected { peer, streams: Vec::new(), standing: Standing::default() };
    while let Some(greeted) = greetings.join_next().await {
        let (stream, standing) = greeted??;
        connected.streams.push(stream);
        connected.standing = standing;
    }
    Ok(connected)
}

async fn greet(
    hello: Hello,
    began_us: u64,
    address: SocketAddr,
) -> io::Result<(TcpStream, Standing)> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    if !address.ip().is_loopback() {
        tcp::avoid_bbr(&socket);
    }
    let mut stream = socket.connect(address).await?;
    stream.set_nodelay(true)?;
    let name = match hello.from {
        Party::Clients(region) => [0, region, 0],
        Party::Replica(id) => [1, id.shard, id.site],
    };
    let (standing, began_us) = (hello.standing.to_bytes(), began_us.to_be_bytes());
    let greeting = [&hello.token.0[..], &name, &standing, &began_us, &[hello.connections.max(1)]];
    stream.write_all(&greeting.concat()).await?;
    if stream.read_u64().await?.to_be_bytes() != WELCOME {
        return Err(io::Error::other("something else listens there"));
    }
    let standing = Standing::read(&mut stream).await?;
    Ok((stream, standing))
}

/// Hands on the connections that present `token`. They still need their [`welcome`].
pub(super) async fn listen(listener: TcpListener, token: Token, done: UnboundedSender<Connected>) {
    let (mut strangers, mut calls) = (JoinSet::new(), HashMap::new());
    loop {
        tokio::select! {
            biased;
            Some(Ok(identified)) = strangers.join_next() => match identified {
                Ok(call) => drop(gather(&mut calls, call).map(|connected| done.send(connected))),
                Err(error) => tracing::debug!("closed a connection: {error}"),
            },
            accepted = listener.accept() => match accepted {
                Ok(_) if strangers.len() >= MAX_STRANGERS => {}
                Ok((stream, _)) => drop(strangers.spawn(in_time(identify(stream, token)))),
                Err(_) => sleep(LONGEST_RETRY).await,
            },
        }
    }
}

/// Returns a dialler's connections once all have come. A later attempt ends an earlier one.
fn gather(calls: &mut HashMap<Party, DialAttempt>, mut call: DialAttempt) -> Option<Connected> {
    let peer = call.connected.peer;
    match calls.remove(&peer) {
        Some(later) if later.began_us > call.began_us => call = later,
        Some(same) if same.began_us == call.began_us => {
            call.connected.streams.extend(same.connected.streams);
        }
        _ => {}
    }
    if call.connected.streams.len() >= call.connections {
        return Some(call.connected);
    }
    calls.insert(peer, call);
    None
}

async fn identify(mut stream: TcpStream, token: Token) -> io::Result<DialAttempt> {
    token.expect_on(&mut stream).await?;
    let mut name = [0; 3];
    stream.read_exact(&mut name).await?;
    let peer = match name {
        [0, region, _] => Party::Clients(region),
        [_, shard, site] => Party::Replica(ProcessId::new(shard, site)),
    };
    let (standing, began_us) = (Standing::read(&mut stream).await?, stream.read_u64().await?);
    let connections = MAX_CONNECTIONS.min(stream.read_u8().await?.into());
    stream.set_nodelay(true)?;
    stream.writable().await?;
    let connected = Connected { peer, streams: vec![stream], standing };
    Ok(DialAttempt { began_us, connections, connected })
}

/// Answers a dialler, and tells whether that worked. A fresh socket has room for the answer.
pub(super) fn welcome(streams: &[TcpStream], standing: Standing) -> bool {
    let answer = [&WELCOME[..], &standing.to_bytes()].concat();
    streams.iter().all(|stream| stream.try_write(&answer).is_ok_and(|bytes| bytes == answer.len()))
}

async fn in_time<T>(work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    timeout(PATIENCE, work).await?
}
