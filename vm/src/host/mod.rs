//! The machine's side of the host interface, which embedders and the standard library share.
//!
//! No other thread ever touches a value. It posts a closure through a [`Remote`], which a worker runs,
//! and it names a channel by a [`Root`].

mod builtin;
mod config;
mod context;
mod ops;
mod primitive;
mod remote;
mod roots;
mod stopwatch;
mod waits;
mod watch;

use std::io;
use std::sync::Arc;

pub use config::{Config, Stress};
#[cfg(jit)]
pub(crate) use context::CALL_COST;
pub use context::Context;
pub(crate) use context::Shared;
pub use ops::{Host, HostOpId, OnReceived, OnSent};
pub(crate) use primitive::PRIMITIVE_COST;
pub use remote::{Remote, Reply, Reservation};
pub use roots::Root;
pub(crate) use waits::{Callback, Wait};
pub(crate) use watch::SenderState;
pub use watch::{Ending, Exempt, HeldSender, PROXY_REFERENCES, RemoteFault, SendOutcome, Watch, Watcher};

pub use crate::program::Side;
use crate::value::{Abort, Cause, Value};

/// An `extern fn`. It runs on a worker and may take its arguments. To answer later it fails with a [`Deferred`].
pub type Native = Arc<dyn Fn(&mut Context, &mut [Value]) -> Result<Value, Abort> + Send + Sync>;

/// Called when the machine no longer wants the answer to a deferred call.
pub type Cancel = Box<dyn FnOnce() + Send>;

/// A host call whose process waits while the others go on.
pub struct Deferred {
    pub(crate) start: Box<dyn FnOnce(Reply) -> Option<Cancel> + Send>,
    pub(crate) passive: bool,
}

impl Deferred {
    /// `start` begins the work and must not block.
    pub fn new(start: impl FnOnce(Reply) -> Option<Cancel> + Send + 'static) -> Self {
        Self { start: Box::new(start), passive: false }
    }

    /// Marks a call that only waits for input on behalf of a daemon, which will pass it to a channel in its
    /// frame. The call delays the end of the run only while somebody waits on such a channel, and it is
    /// collected with its daemon once nobody else holds one.
    pub fn passive(self) -> Self {
        Self { passive: true, ..self }
    }
}

impl From<Deferred> for Abort {
    fn from(deferred: Deferred) -> Self {
        Self(Box::new(Cause::Defer(Box::new(deferred))))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stream {
    Out,
    Err,
    /// One line for each step, if the run is traced.
    Trace,
}

/// Where a run's lines go. An error stops the run.
pub trait Output: Send + Sync {
    /// `line` has no line ending.
    fn line(&self, stream: Stream, line: &str) -> io::Result<()>;

    /// Whether each line may take long, and so must be timed. Reading the clock costs as much as buffering a line.
    fn may_be_slow(&self) -> bool {
        false
    }

    /// Called soon after any line, and before the run sleeps or ends.
    fn flush(&self) -> io::Result<()> {
        Ok(())
    }
}
