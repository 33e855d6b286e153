//! Makes connections. The dialler presents the run's token, its name and how many bytes of the
//! link it has received; the listener answers with its own count. Both resume from there.

use std::net::SocketAddr;
use std::time::Duration;
use std::{fmt, io};

use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc::UnboundedSender;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::Party;
use crate::ProcessId;

/// Tells a listener from an echo: a dialler of a closed loopback port can connect to itself.
const WELCOME: [u8; 8] = *b"smrbench";
const PATIENCE: Duration = Duration::from_secs(10);
const FIRST_RETRY: Duration = Duration::from_millis(5);
const LONGEST_RETRY: Duration = Duration::from_millis(200);
/// Connections yet to present the token. More are closed at once, and a dialler tries again.
const MAX_STRANGERS: usize = 256;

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

pub(super) struct Connection {
    pub peer: Party,
    pub stream: TcpStream,
    pub peer_received: u64,
}

pub(super) struct Hello {
    pub token: Token,
    pub from: Party,
    pub received: u64,
}

/// Tries until it succeeds or the party ends.
pub(super) async fn dial(
    hello: Hello,
    peer: Party,
    address: SocketAddr,
    done: UnboundedSender<Connection>,
) {
    let mut retry = FIRST_RETRY;
    loop {
        match in_time(greet(&hello, peer, address)).await {
            Ok(connection) => return drop(done.send(connection)),
            Err(error) if retry == FIRST_RETRY => {
                tracing::info!("cannot reach {peer:?} at {address}, and will keep trying: {error}");
            }
            Err(_) => {}
        }
        sleep(retry).await;
        retry = LONGEST_RETRY.min(retry * 2);
    }
}

async fn greet(hello: &Hello, peer: Party, address: SocketAddr) -> io::Result<Connection> {
    let mut stream = TcpStream::connect(address).await?;
    stream.set_nodelay(true)?;
    let name = match hello.from {
        Party::Clients(region) => [0, region, 0],
        Party::Replica(id) => [1, id.shard, id.site],
    };
    stream.write_all(&[&hello.token.0[..], &name, &hello.received.to_be_bytes()].concat()).await?;
    if stream.read_u64().await?.to_be_bytes() != WELCOME {
        return Err(io::Error::other("something else listens there"));
    }
    Ok(Connection { peer, peer_received: stream.read_u64().await?, stream })
}

/// Hands on the connections that present `token`. Each still needs its [`welcome`].
pub(super) async fn listen(listener: TcpListener, token: Token, done: UnboundedSender<Connection>) {
    let mut strangers = JoinSet::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(LONGEST_RETRY).await;
            continue;
        };
        while strangers.try_join_next().is_some() {}
        if strangers.len() < MAX_STRANGERS {
            let done = done.clone();
            strangers.spawn(async move {
                match in_time(identify(stream, token)).await {
                    Ok(connection) => drop(done.send(connection)),
                    Err(error) => tracing::debug!("closed a connection: {error}"),
                }
            });
        }
    }
}

async fn identify(mut stream: TcpStream, token: Token) -> io::Result<Connection> {
    token.expect_on(&mut stream).await?;
    let mut name = [0; 3];
    stream.read_exact(&mut name).await?;
    let peer = match name {
        [0, region, _] => Party::Clients(region),
        [_, shard, site] => Party::Replica(ProcessId::new(shard, site)),
    };
    let peer_received = stream.read_u64().await?;
    stream.set_nodelay(true)?;
    stream.writable().await?;
    Ok(Connection { peer, stream, peer_received })
}

/// Answers a dialler, and tells whether that worked. A fresh socket has room for the answer.
pub(super) fn welcome(stream: &TcpStream, received: u64) -> bool {
    let answer = [WELCOME, received.to_be_bytes()].concat();
    stream.try_write(&answer).is_ok_and(|written| written == answer.len())
}

async fn in_time<T>(work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    timeout(PATIENCE, work).await?
}
