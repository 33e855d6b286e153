//! The ports at which replicas listen.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use tokio::net::{TcpListener, TcpSocket};

/// Every peer may dial a whole bundle at once.
const BACKLOG: u32 = 4_096;

/// Keeps a port for a process while that is down. Otherwise any new connection might start there.
pub struct ReservedPort {
    pub port: u16,
    /// Only Linux lets a listener share the port with it.
    _socket: Option<TcpSocket>,
}

impl ReservedPort {
    pub fn new(address: IpAddr) -> io::Result<Self> {
        let socket = bound(address, 0)?;
        let port = socket.local_addr()?.port();
        Ok(Self { port, _socket: cfg!(target_os = "linux").then_some(socket) })
    }
}

/// Listens on `port` of `address`, or with 0 on a free one.
pub fn bind(address: IpAddr, port: u16) -> io::Result<TcpListener> {
    bound(address, port)?.listen(BACKLOG)
}

/// Behind address translation, as on EC2, the machine does not have the address at which it is
/// reached, and takes all that it has.
fn bound(address: IpAddr, port: u16) -> io::Result<TcpSocket> {
    let (socket, any): (_, IpAddr) = match address {
        IpAddr::V4(_) => (TcpSocket::new_v4()?, Ipv4Addr::UNSPECIFIED.into()),
        IpAddr::V6(_) => (TcpSocket::new_v6()?, Ipv6Addr::UNSPECIFIED.into()),
    };
    socket.set_reuseaddr(true)?;
    match socket.bind((address, port).into()) {
        Err(error) if error.kind() == io::ErrorKind::AddrNotAvailable && !address.is_loopback() => {
            socket.bind((any, port).into())
        }
        bound => bound,
    }?;
    Ok(socket)
}
