//! Joins runs on several machines through a NATS server. `docs/distribution.md` gives the semantics.
//!
//! | Layer | Gives |
//! |---|---|
//! | `server`, `cluster`, `status`, `relay`, `driver` | Packets between nodes, which may be lost |
//! | `link` | A stream of bytes between two nodes that loses and repeats nothing, until it breaks for good |
//! | `frame`, `message`, `types` | What the streams carry |
//! | `node` | Rendezvous across a link, and the names of channels |

mod cluster;
mod driver;
mod frame;
mod limits;
mod link;
mod message;
mod node;
mod relay;
mod server;
mod status;
mod types;
mod wire;

use std::fmt;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

pub use node::{Node, is_failure};
pub use server::without_secrets;

/// Has no `Debug`, since it holds secrets.
#[derive(Clone)]
pub struct Options {
    /// One URL, or several of one cluster with commas between them.
    pub url: String,
    pub serve: Vec<String>,
    pub connect: Vec<String>,
    /// How long a node may be silent, and a connected channel without a server.
    pub timeout: Duration,
    /// A login in the URL takes precedence.
    pub login: Option<Login>,
    pub root_certificates: Option<PathBuf>,
    /// A certificate and its key.
    pub client_certificate: Option<(PathBuf, PathBuf)>,
}

#[derive(Clone)]
pub enum Login {
    Password(String, String),
    Token(String),
    /// A file with a JWT and a seed.
    Credentials(PathBuf),
    /// A file with a seed.
    Nkey(PathBuf),
}

impl Options {
    pub fn new(url: &str) -> Self {
        let (serve, connect, login, root_certificates, client_certificate) = Default::default();
        let timeout = Duration::from_secs(10);
        Self { url: url.into(), serve, connect, timeout, login, root_certificates, client_certificate }
    }
}

/// Why a run could not join.
#[derive(Debug)]
pub enum Error {
    /// The options are wrong, or do not fit the program.
    Usage(String),
    Connect(String),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Usage(message) | Self::Connect(message)) = self;
        f.write_str(message)
    }
}

impl std::error::Error for Error {}

/// Ignores poisoning, since a panic on a worker stops the run anyway.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
