//! Which server of a cluster to connect to.
//!
//! The client tries servers in sequence, and waits out its whole timeout on a frozen one, even the one that it has
//! just lost. So this dials all of them at once, and sends the client to the first that greets.

use std::io;
use std::time::Duration;

use async_nats::{Server, ServerAddr};
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::link::RETRY;
use crate::wire::Keys;

/// A NATS server sends its greeting first, even before a TLS handshake.
async fn await_greeting(server: &ServerAddr) -> io::Result<()> {
    let addresses: Vec<_> = server.socket_addrs().await?.collect();
    match TcpStream::connect(&addresses[..]).await?.peek(&mut [0]).await? {
        0 => Err(io::ErrorKind::UnexpectedEof.into()),
        _ => Ok(()),
    }
}

/// Returns `server` if it greets within `max_wait`.
async fn dial(server: ServerAddr, max_wait: Duration) -> Option<ServerAddr> {
    timeout(max_wait, await_greeting(&server)).await.ok()?.ok().map(|()| server)
}

/// Among servers that are equally near, the one that is dialled first wins. This spreads the nodes over them.
fn rotate_at_random<T>(servers: &mut [T]) {
    servers.rotate_left((Keys::default().fresh() % servers.len() as u128) as usize);
}

/// Puts the first server that greets at the front, if any does.
pub async fn prefer_responsive(servers: &mut [ServerAddr], max_wait: Duration) {
    rotate_at_random(servers);
    let mut dials: JoinSet<_> = servers.iter().map(|server| dial(server.clone(), max_wait)).collect();
    while let Some(result) = dials.join_next().await {
        if let Ok(Some(first)) = result {
            return servers.sort_by_key(|server| *server != first);
        }
    }
}

/// Dials every server again and again, until one greets.
pub async fn await_responsive(mut servers: Vec<Server>, max_wait: Duration) -> Option<ServerAddr> {
    rotate_at_random(&mut servers);
    let fewest_failures = servers.iter().map(|server| server.failed_attempts).min()?;
    let redial = |server: Server| async move {
        // A server that greets and then rejects the client must not win every time.
        if server.failed_attempts > fewest_failures {
            sleep(RETRY).await;
        }
        loop {
            match dial(server.addr.clone(), max_wait).await {
                Some(address) => return address,
                None => sleep(RETRY).await,
            }
        }
    };
    JoinSet::from_iter(servers.into_iter().map(redial)).join_next().await?.ok()
}
