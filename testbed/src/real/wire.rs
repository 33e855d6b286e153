//! What travels on the standard input and output of agents.
//!
//! The controller starts one *machine agent* on each machine, directly or through `ssh`. That
//! starts the *members*, the processes of replicas and load generators, and relays for them. Each
//! ends when its input does, so nothing outlives the controller.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::net::{IpAddr, SocketAddr};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use smrbench_runtime::net::{Order, Party, Report, Token, frame};
use smrbench_runtime::result::measurement::ResourceSample;
use smrbench_runtime::spec::Injection;
use smrbench_runtime::support::codec::{self, FRAME_HEADER_BYTES};
use smrbench_runtime::support::limits::MAX_FRAME_BYTES;
use tokio::io::{AsyncRead, AsyncReadExt};

/// Ends the first line of a machine agent. A login script may print before it. It also tells
/// whether a binary fits this one, so the last number rises with any change to these messages.
pub const GREETING: &str =
    concat!("smrbench agent ready: ", env!("CARGO_PKG_VERSION"), ", wire 6\n");

/// How long either side waits out a silence after [`ToMachine::BePatient`].
pub const PATIENT_US: u64 = 120_000_000;

#[derive(Debug, Serialize, Deserialize)]
pub enum ToMachine {
    /// With the controller's clock. An agent that gets none for long ends.
    Ping(u64),
    /// Answer probes at this address, or else at the one that SSH reached.
    Listen(Option<IpAddr>, Token),
    Probe(Vec<SocketAddr>, Token),
    Describe,
    Spawn(Setup),
    Order(Party, Order),
    /// The agent crashes, restarts and pauses its replicas. It may also come during the load.
    Inject(Injection),
    /// The load starts at this time of the machine's clock.
    Start {
        epoch_us: u64,
        /// Whether the run's traffic is on the loopback interface.
        loopback: bool,
    },
    /// Results are about to be sent, and are worth a longer wait for the controller.
    BePatient,
    /// The load has ended: no more faults or samples, the paused go on, and restarts come now.
    Heal,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum FromMachine {
    Pong {
        ping_us: u64,
        clock_us: u64,
    },
    Listening(SocketAddr),
    /// In microseconds, in the order asked.
    RoundTrips(Vec<Result<u64, String>>),
    Report(Party, Report),
    Log {
        member: usize,
        line: String,
    },
    /// `crashed` if the experiment asked for it.
    Exited {
        member: usize,
        status: String,
        crashed: bool,
    },
    Usage(Usage),
    Described(Description),
    /// The resident bytes of all members together.
    Memory(u64),
    /// The machine or a member stood still, unasked, for this span of the load.
    Froze(std::ops::Range<u64>),
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Description {
    pub memory_bytes: u64,
    /// Its settings for TCP.
    pub kernel: BTreeMap<String, String>,
}

/// The first thing that a member reads, with the `Home` of each of its parties.
#[derive(Debug, Serialize, Deserialize)]
pub struct Setup {
    pub member: usize,
    pub label: String,
    /// As JSON, since its tagged enums need a format that describes itself.
    pub spec: String,
    pub parties: Vec<Party>,
    pub token: Token,
    pub address: IpAddr,
    /// For a load generator, the commands that it may have in flight.
    pub most_outstanding: usize,
}

/// One second on one machine. The members' traffic comes with their statuses instead.
#[derive(Debug, Serialize, Deserialize)]
pub struct Usage {
    pub cores: usize,
    /// Those that the agent may use, which a container can make fewer.
    pub allowed_cores: usize,
    pub machine: ResourceSample,
    pub members: Vec<(Process, ResourceSample)>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Process {
    pub member: usize,
    /// Whether it is the program that the member has started. It follows the member's own.
    pub is_program: bool,
}

pub fn encode(value: &impl Serialize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    frame::encode(frame::Kind::Data, value, &mut bytes).map_err(io::Error::other)?;
    Ok(bytes)
}

pub fn decode<T: DeserializeOwned>(frame: &[u8]) -> io::Result<T> {
    codec::decode(frame.get(FRAME_HEADER_BYTES..).unwrap_or_default()).map_err(io::Error::other)
}

pub fn read_blocking<T: DeserializeOwned>(input: &mut impl Read) -> io::Result<T> {
    let mut header = [0; FRAME_HEADER_BYTES];
    input.read_exact(&mut header)?;
    let mut frame = room_for(header)?;
    input.read_exact(&mut frame[FRAME_HEADER_BYTES..])?;
    decode(&frame)
}

/// One frame with its header, to relay or to [`decode`]. `still_coming` is called while a large
/// one comes in parts.
pub async fn read_frame(
    input: &mut (impl AsyncRead + Unpin),
    still_coming: impl Fn(),
) -> io::Result<Vec<u8>> {
    const LARGE_BYTES: usize = 16 << 10;
    let mut header = [0; FRAME_HEADER_BYTES];
    input.read_exact(&mut header).await?;
    let mut frame = room_for(header)?;
    let mut filled = FRAME_HEADER_BYTES;
    while filled < frame.len() {
        match input.read(&mut frame[filled..]).await? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            read => filled += read,
        }
        if frame.len() > LARGE_BYTES {
            still_coming();
        }
    }
    Ok(frame)
}

fn room_for(header: [u8; FRAME_HEADER_BYTES]) -> io::Result<Vec<u8>> {
    let (kind, length) = frame::parse_header(header);
    if kind != frame::Kind::Data || length > MAX_FRAME_BYTES {
        return Err(io::Error::other("these bytes are not from smrbench"));
    }
    let mut frame = vec![0; FRAME_HEADER_BYTES + length];
    frame[..FRAME_HEADER_BYTES].copy_from_slice(&header);
    Ok(frame)
}

/// One line of text, cut if it is very long. `None` at the end of the input.
pub async fn read_line(input: &mut (impl tokio::io::AsyncBufRead + Unpin)) -> Option<String> {
    use tokio::io::AsyncBufReadExt;
    const MAX_LINE_BYTES: u64 = 64 << 10;
    let mut line = Vec::new();
    let read = input.take(MAX_LINE_BYTES).read_until(b'\n', &mut line).await.ok()?;
    (read > 0).then(|| String::from_utf8_lossy(&line).into_owned())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_frame_cut_short_is_an_error(line: String, cut: prop::sample::Index) {
            let frame = encode(&FromMachine::Log { member: 3, line: line.clone() }).unwrap();
            let whole = read_blocking(&mut &frame[..]);
            let same = matches!(whole, Ok(FromMachine::Log { member: 3, line: read }) if read == line);
            prop_assert!(same);
            prop_assert!(read_blocking::<FromMachine>(&mut &frame[..cut.index(frame.len())]).is_err());
        }
    }

    #[test]
    fn text_is_not_taken_for_a_frame() {
        let error = read_blocking::<FromMachine>(&mut &b"Welcome to Debian"[..]).unwrap_err();
        assert!(error.to_string().contains("not from smrbench"));
    }
}
