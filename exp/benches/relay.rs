//! The limit that the kernel sets on cluster mode: the bytes and hops of a leaderless protocol's
//! fast path over loopback TCP, with no protocol, encoding, store or measurement.
//!
//! Each of three sites has a relay and a closed-loop load generator, a thread each. A relay sends a
//! command to the two others; the next in the ring acknowledges it; the relay then sends a commit
//! to both and answers the client.
//!
//!     cargo bench --bench relay

use std::future::poll_fn;
use std::io;
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::thread;
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

const SITES: usize = 3;
const CLIENTS_A_SITE: usize = 512;
/// About what ids, a key and a timestamp take in smrbench's encoding.
const HEADER_BYTES: usize = 20;
const READ_BYTES: usize = 256 << 10;

/// A frame's first byte. These two carry the payload.
const COMMAND: u8 = 0;
const PROPOSAL: u8 = 1;
/// These are a header alone.
const ACK: u8 = 2;
const COMMIT: u8 = 3;
const REPLY: u8 = 4;

/// A relay's connections.
const CLIENT: usize = 0;
const NEXT: usize = 1;
const PREVIOUS: usize = 2;

struct Connection {
    stream: tokio::net::TcpStream,
    /// Bytes still to come of a frame whose first has been seen, and its kind.
    begun: (usize, u8),
    out: Vec<u8>,
    written: usize,
}

/// What to send, by connection and kind, for a frame of some kind on some connection.
type Rule = fn(usize, u8) -> &'static [(usize, u8)];

fn relay(from: usize, kind: u8) -> &'static [(usize, u8)] {
    match (from, kind) {
        (CLIENT, _) => &[(NEXT, PROPOSAL), (PREVIOUS, PROPOSAL)],
        (PREVIOUS, PROPOSAL) => &[(PREVIOUS, ACK)],
        (_, ACK) => &[(NEXT, COMMIT), (PREVIOUS, COMMIT), (CLIENT, REPLY)],
        _ => &[],
    }
}

fn load_generator(_: usize, _: u8) -> &'static [(usize, u8)] {
    &[(0, COMMAND)]
}

struct Party {
    connections: Vec<Connection>,
    rule: Rule,
    frame: Vec<u8>,
    buffer: Vec<u8>,
    replies: u64,
}

impl Party {
    fn bytes(&self, kind: u8) -> usize {
        if kind <= PROPOSAL { self.frame.len() } else { HEADER_BYTES }
    }

    fn send(&mut self, to: usize, kind: u8) {
        let (bytes, out) = (self.bytes(kind), &mut self.connections[to].out);
        out.push(kind);
        out.extend_from_slice(&self.frame[1..bytes]);
    }

    /// Like a turn of smrbench's own loop: one read from each connection, then the writes.
    fn turn(&mut self, cx: &mut Context<'_>) -> io::Result<()> {
        for from in 0..self.connections.len() {
            let (stream, mut read) =
                (&mut self.connections[from].stream, ReadBuf::new(&mut self.buffer));
            if Pin::new(&mut *stream).poll_read(cx, &mut read)?.is_ready() {
                if stream.poll_read_ready(cx).is_ready() {
                    let _ = pin!(tokio::task::yield_now()).poll(cx);
                }
                match read.filled().len() {
                    0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                    bytes => self.handle(from, bytes),
                }
            }
        }
        for Connection { stream, out, written, .. } in &mut self.connections {
            while *written < out.len()
                && let Poll::Ready(bytes) =
                    Pin::new(&mut *stream).poll_write(cx, &out[*written..])?
            {
                *written += bytes;
            }
            if *written * 2 > out.len() {
                out.drain(..std::mem::take(written));
            }
        }
        Ok(())
    }

    fn handle(&mut self, from: usize, bytes: usize) {
        let (mut at, (mut missing, mut kind)) = (0, self.connections[from].begun);
        while at < bytes {
            if missing == 0 {
                kind = self.buffer[at];
                missing = self.bytes(kind);
            }
            let taken = missing.min(bytes - at);
            (at, missing) = (at + taken, missing - taken);
            if missing == 0 {
                self.replies += u64::from(kind == REPLY);
                (self.rule)(from, kind).iter().for_each(|&(to, kind)| self.send(to, kind));
            }
        }
        self.connections[from].begun = (missing, kind);
    }
}

/// Returns the replies received until `end`, or until a peer that has reached it hangs up.
fn serve(
    streams: Vec<TcpStream>,
    rule: Rule,
    clients: usize,
    payload_bytes: usize,
    end: Instant,
) -> io::Result<u64> {
    let connection = |stream: TcpStream| {
        stream.set_nodelay(true)?;
        stream.set_nonblocking(true)?;
        Ok(Connection { stream: stream.try_into()?, begun: (0, 0), out: Vec::new(), written: 0 })
    };
    tokio::runtime::Builder::new_current_thread().enable_io().build()?.block_on(async {
        let mut party = Party {
            connections: streams.into_iter().map(connection).collect::<io::Result<_>>()?,
            rule,
            frame: vec![0; HEADER_BYTES + payload_bytes],
            buffer: vec![0; READ_BYTES],
            replies: 0,
        };
        (0..clients).for_each(|_| party.send(0, COMMAND));
        poll_fn(|cx| match (party.turn(cx), Instant::now() < end) {
            (Ok(()), true) => Poll::Pending,
            (Err(error), true) => Poll::Ready(Err(error)),
            (_, false) => Poll::Ready(Ok(party.replies)),
        })
        .await
    })
}

fn commands_a_second(payload_bytes: usize, duration: Duration) -> io::Result<f64> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let pair =
        || io::Result::Ok((TcpStream::connect(listener.local_addr()?)?, listener.accept()?.0));
    let (to_next, mut to_previous): (Vec<_>, Vec<_>) =
        (0..SITES).map(|_| pair()).collect::<io::Result<_>>()?;
    to_previous.rotate_right(1);
    let (end, mut threads) = (Instant::now() + duration, Vec::new());
    for (next, previous) in to_next.into_iter().zip(to_previous) {
        let (generator, client) = pair()?;
        let parties = [
            (vec![client, next, previous], relay as Rule, 0),
            (vec![generator], load_generator, CLIENTS_A_SITE),
        ];
        for (streams, rule, clients) in parties {
            threads.push(thread::spawn(move || serve(streams, rule, clients, payload_bytes, end)));
        }
    }
    let replies = threads.into_iter().map(|thread| thread.join().expect("a party panicked"));
    Ok(replies.sum::<io::Result<u64>>()? as f64 / duration.as_secs_f64())
}

fn main() -> io::Result<()> {
    // `cargo test --benches` runs this too, without the flag.
    let measuring = std::env::args().any(|argument| argument == "--bench");
    let duration = Duration::from_millis(if measuring { 2_000 } else { 20 });
    for payload_bytes in [100, 4_096] {
        let mut rates = (0..5)
            .map(|_| commands_a_second(payload_bytes, duration))
            .collect::<io::Result<Vec<_>>>()?;
        rates.sort_by(f64::total_cmp);
        println!("bare relay, {payload_bytes:>4} B: {:>9.0} ops/s (median of 5)", rates[2]);
    }
    Ok(())
}
