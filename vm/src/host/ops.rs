//! What the host may do on a worker: start processes, and send and receive as a part of the program does.

use std::ops::DerefMut;

use super::{Context, Remote, Watch};
use crate::value::{Abort, Value};

/// Names a send or receive of the host's, so that it can be withdrawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct HostOpId(pub(crate) u64);

impl HostOpId {
    /// No other operation of the run has the same.
    pub fn number(self) -> u64 {
        self.0
    }
}

impl Remote {
    pub fn new_op(&self) -> HostOpId {
        HostOpId(self.serial())
    }
}

/// Called when a message has been taken, or has proved unfit.
pub type OnSent = Box<dyn FnOnce(&mut Context, Result<(), Abort>) + Send>;

/// Called with the message that has come, or the reason why none can.
pub type OnReceived = Box<dyn FnOnce(&mut Context, Result<&mut [Value], Abort>) + Send>;

/// A worker, as a posted closure sees it.
///
/// If an operation is withdrawn, or the run ends before it meets a partner, its callback is dropped.
pub trait Host: DerefMut<Target = Context> + Watch {
    fn send(&mut self, id: HostOpId, channel: &Value, message: Vec<Value>, done: OnSent);

    /// As `send`, but past any barrier, and only to a receiver that is waiting already.
    fn deliver(&mut self, channel: &Value, message: Vec<Value>, done: OnSent);

    /// Waits for a message of `arity` values.
    fn receive(&mut self, id: HostOpId, channel: &Value, arity: usize, done: OnReceived);

    /// Takes back an operation, unless it has met its partner. A send that is held ends when it is released.
    fn withdraw(&mut self, id: HostOpId);

    /// Starts the process value `closure` with `args`, outside any scope.
    fn spawn(&mut self, closure: &Value, args: Vec<Value>, daemon: bool) -> Result<(), Abort>;

    /// Takes the process that waits for a deferred call, unless it has been cancelled, and gives it `result`.
    fn answer(&mut self, call: HostOpId, result: &mut dyn FnMut(&mut Context) -> Result<Value, Abort>);
}
