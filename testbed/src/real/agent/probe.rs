//! Measures the real round trips between machines, over TCP as the run will go.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, Result};
use smrbench_runtime::net::{Token, bind, monotonic_us};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

const ROUND_TRIPS: usize = 15;
const PATIENCE: Duration = Duration::from_secs(15);

/// Echoes to those who present `token`, and returns where.
pub fn listen(address: Option<IpAddr>, token: Token) -> Result<SocketAddr> {
    let address = address.or_else(address_that_ssh_reached);
    let address = address.context("cannot tell this host's address; give its `address`")?;
    let listener = bind(address, 0).with_context(|| format!("cannot listen on {address}"))?;
    let port = listener.local_addr()?.port();
    tokio::spawn(async move {
        loop {
            match listener.accept().await {
                Ok((stream, _)) => drop(tokio::spawn(timeout(PATIENCE, echo(stream, token)))),
                Err(_) => sleep(Duration::from_millis(100)).await,
            }
        }
    });
    Ok(SocketAddr::new(address, port))
}

fn address_that_ssh_reached() -> Option<IpAddr> {
    std::env::var("SSH_CONNECTION").ok()?.split(' ').nth(2)?.parse().ok()
}

async fn echo(mut stream: TcpStream, token: Token) -> io::Result<()> {
    stream.set_nodelay(true)?;
    token.expect_on(&mut stream).await?;
    for _ in 0..ROUND_TRIPS {
        let byte = stream.read_u8().await?;
        stream.write_u8(byte).await?;
    }
    Ok(())
}

/// The least for each address, in microseconds. A busy host only adds to it, and would have too
/// little delay emulated.
pub async fn round_trips(addresses: Vec<SocketAddr>, token: Token) -> Vec<Result<u64, String>> {
    let measure = async |address| match timeout(PATIENCE, round_trip_us(address, token)).await {
        Ok(measured) => measured.map_err(|error| error.to_string()),
        Err(_) => Err(format!("no answer in {} s", PATIENCE.as_secs())),
    };
    futures::future::join_all(addresses.into_iter().map(measure)).await
}

async fn round_trip_us(address: SocketAddr, token: Token) -> io::Result<u64> {
    let mut stream = TcpStream::connect(address).await?;
    stream.set_nodelay(true)?;
    stream.write_all(&token.0).await?;
    let mut least_us = u64::MAX;
    for _ in 0..ROUND_TRIPS {
        let sent_us = monotonic_us();
        stream.write_u8(0).await?;
        stream.read_u8().await?;
        least_us = least_us.min(monotonic_us() - sent_us);
    }
    Ok(least_us)
}
