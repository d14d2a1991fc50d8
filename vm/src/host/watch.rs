//! Channels whose other end is elsewhere.
//!
//! A *monitor* is a proxy that stands in both queues of a channel and meets nobody. It takes the channel off the
//! fast path, and the [`Watcher`] hears of whoever passes it. The watcher may then *hold* a sender: that leaves
//! the channel and waits as for a host call, with its message and its choice untouched, until it is released.
//!
//! A *barrier* is a monitor that lets nobody pass, for a channel whose senders and receivers meet in another run.
//! An *interceptor* keeps the place of a remote receiver in the queue. The sender that reaches it is held at once,
//! before a later receiver can take its message.

use std::time::Duration;

use pivm_bytecode::CtorId;

use super::{Host, HostOpId, Remote, Side};
use crate::process::ActionId;
use crate::value::Value;

/// Joins a run to others. Whatever takes a [`Host`] is called on one worker at a time.
pub trait Watcher: Send + Sync {
    /// Somebody may have begun to wait on each of these watched channels.
    fn alert(&self, host: &mut dyn Host, channels: &mut dyn Iterator<Item = &Value>);

    /// The [interceptor](Watch::intercept) on `channel` is gone. A sender has reached it and is held,
    /// unless it has since been cancelled.
    fn intercepted(
        &self,
        host: &mut dyn Host,
        interceptor: HostOpId,
        channel: &Value,
        sender: Option<(HeldSender, Vec<Value>)>,
    );

    /// A held sender has been cancelled or withdrawn.
    fn recall(&self, host: &mut dyn Host, sender: HostOpId);

    /// Whether any channel that other runs can use passes `test`. They count as channels that the host holds.
    fn any_channel(&self, test: &mut dyn FnMut(&Value) -> bool) -> bool;

    /// Whether the run must go on, though none of its processes needs that.
    fn is_busy(&self) -> bool;

    /// Whether other runs wait for this one to drop their channels, so it should collect garbage when idle.
    fn holds_remote_channels(&self) -> bool;

    /// Lends the watcher a worker that has nothing to do, until there is mail or `timeout` has passed.
    fn await_mail(&self, remote: &Remote, timeout: Option<Duration>);

    /// The run has ended, and every operation that met a partner has been told so.
    fn conclude(&self, host: &mut dyn Host, ending: Ending);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// No step was possible.
    Quiescent,
    /// The host asked for it.
    Stopped,
    /// By `exit`, an event or a limit.
    Abrupt,
}

/// A sender, of the program or of the host, that waits for [`Watch::release`].
pub struct HeldSender {
    /// For a send of the host's, the id that it was given.
    pub id: HostOpId,
    /// The time until its `after` is due.
    pub timeout: Option<Duration>,
    /// Whether it has other sends or receives on offer, which nobody can meet meanwhile.
    pub is_choosing: bool,
    /// Whether it ends with this send and no `;` waits for it, so the acknowledgement may be delayed.
    pub is_last: bool,
    pub(crate) state: SenderState,
}

/// What a sender had on offer before it was held.
#[derive(Clone, Copy)]
pub(crate) struct SenderState {
    /// The send.
    pub action: ActionId,
    /// When its `after` is due, and which that is.
    pub timer: Option<(u64, ActionId)>,
    pub is_choosing: bool,
}

pub enum SendOutcome {
    /// Its message has been received.
    Taken,
    /// It has not, and the sender offers all its actions again.
    Returned,
    /// It never can be, so the sender is garbage.
    Stuck,
    Failed(RemoteFault),
}

/// A fault that a `try` can also catch as a more specific event.
#[derive(Clone)]
pub struct RemoteFault {
    /// It has one field, for the message.
    pub event: Option<CtorId>,
    pub message: String,
}

/// Who goes on waiting in spite of [`RemoteFault`], unless a `try` would catch it. The host is always told.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Exempt {
    Nobody,
    /// Daemons and replications, which may wait for ever.
    Daemons,
    All,
}

/// How many references to its channel a monitor or a barrier holds, and so does a send or receive.
pub const PROXY_REFERENCES: usize = 2;

/// What a watcher may do on a worker. Each id is for [`Host::withdraw`].
pub trait Watch {
    /// Has the watcher alerted of whoever waits on `channel` from now on. Those may still be collected.
    fn monitor(&mut self, channel: &Value) -> HostOpId;

    /// As `monitor`, but those who come later meet nobody here, unless by [`Host::deliver`].
    fn add_barrier(&mut self, channel: &Value) -> HostOpId;

    /// Queues an interceptor among the receivers. The sender that reaches it goes to [`Watcher::intercepted`].
    fn intercept(&mut self, channel: &Value) -> HostOpId;

    /// Whether the program or the host waits on that side of `channel`.
    fn is_awaited(&mut self, channel: &Value, side: Side) -> bool;

    /// Holds the oldest sender, and gives a copy of its message. A scope that it is tentative in is committed.
    fn hold_sender(&mut self, channel: &Value) -> Option<(HeldSender, Vec<Value>)>;

    /// Ends the wait of a sender that is held on `channel`, unless it has been cancelled.
    fn release(&mut self, sender: &HeldSender, channel: &Value, outcome: SendOutcome);

    /// Raises `fault` in those who wait on that side of `channel`. Returns how many, and how many were exempt.
    fn fail_waiters(
        &mut self,
        channel: &Value,
        side: Side,
        fault: &RemoteFault,
        exempt: Exempt,
    ) -> (usize, usize);
}
