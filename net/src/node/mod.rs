//! One run among many.
//!
//! Invariants:
//! - Senders and receivers meet at one place. A sender waits, seized, while a copy of its message is offered there,
//!   and goes on only when the verdict is that it was taken.
//! - A message is on offer at one node at a time. It goes to another only when the first has said that it did not
//!   take it, or cannot have been sent it.
//! - Only workers touch the [`State`], one at a time, in a [`Turn`].

mod arrivals;
mod exports;
mod flights;
mod imports;
mod services;
mod setup;
mod trouble;
mod turn;

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use pivm_bytecode::Verified;
use pivm_vm::Value;
use pivm_vm::host::{Ending, HeldSender, Host, HostOpId, Remote, Watcher};
pub use trouble::is_failure;
use trouble::{Events, Warnings};
use turn::{State, Turn};

use crate::driver::Driver;
use crate::frame::Frame;
use crate::link::{self, Event, LinkId, Priority};
use crate::lock;
use crate::relay::{Listener, Relay};
use crate::wire::Key;

pub struct Node {
    me: Key,
    this: Weak<Node>,
    remote: Remote,
    module: Arc<Verified>,
    events: Events,
    timeout: Duration,
    relay: Arc<Relay>,
    driver: Arc<Driver>,
    inbox: Arc<Inbox>,
    state: Mutex<State>,
    /// Arrivals that have had their verdict. That can come on any worker, in a turn or out of one.
    judged: Mutex<Vec<(LinkId, u64)>>,
    /// What is said meanwhile leaves together, at the end of the turn.
    is_in_turn: AtomicBool,
    is_held: AtomicBool,
    has_imports: AtomicBool,
    /// Senders wait for a server. Those of the host would not keep the run going by themselves.
    has_backlog: AtomicBool,
}

/// The way from other threads to the node, which is by the run's mail.
struct Inbox {
    remote: Remote,
    /// Set before the run takes a step.
    node: Mutex<Weak<Node>>,
    warnings: Mutex<Warnings>,
    on_failure: Box<dyn Fn(String) + Send + Sync>,
}

impl Inbox {
    fn post(self: &Arc<Self>, work: impl FnOnce(&mut Turn) + Send + 'static) {
        let inbox = self.clone();
        self.remote.post(move |host| {
            let node = lock(&inbox.node).upgrade();
            node.into_iter().zip([work]).for_each(|(node, work)| node.turn(host, work));
        });
    }
}

impl Listener for Arc<Inbox> {
    fn events(&self, events: Vec<Event>) {
        self.post(|turn| turn.events(events));
    }

    fn warning(&self, text: String) {
        if lock(&self.warnings).admit(&text, 1, Instant::now()) {
            self.remote.post(move |host| trouble::write_warning(host, &text));
        }
    }

    fn failure(&self, text: String) {
        (self.on_failure)(text);
        self.remote.stop();
    }

    fn tick(&self) {
        let lines = lock(&self.warnings).tally(Some(Instant::now()));
        for line in lines {
            self.remote.post(move |host| trouble::write_warning(host, &line));
        }
    }
}

impl Node {
    /// While this is set the run goes on, for a host that may use its remote channels.
    pub fn hold(&self, held: bool) {
        self.is_held.store(held, Relaxed);
        self.remote.post(|_| {});
    }

    fn turn(&self, host: &mut dyn Host, work: impl FnOnce(&mut Turn)) {
        self.is_in_turn.store(true, SeqCst);
        Turn::take(self, &mut lock(&self.state), host, work);
        self.is_in_turn.store(false, SeqCst);
        self.driver.ring();
    }

    /// Returns where the frame starts in the link's stream.
    fn say(&self, link: LinkId, frame: &Frame<'_>) -> u64 {
        self.write(link, frame, true)
    }

    fn write(&self, link: LinkId, frame: &Frame<'_>, is_urgent: bool) -> u64 {
        // Without its verdict, a sender would be left uncertain.
        let priority = Priority { is_urgent, is_vital: matches!(frame, Frame::Verdict(..)) };
        let offset = lock(&self.relay.links).write(link, priority, |stream| frame.write(stream));
        if is_urgent && !self.is_in_turn.load(SeqCst) {
            self.driver.ring();
        }
        offset
    }
}

impl Watcher for Node {
    fn alert(&self, host: &mut dyn Host, channels: &mut dyn Iterator<Item = &Value>) {
        self.turn(host, |turn| channels.for_each(|channel| turn.attend(channel)));
    }

    fn intercepted(
        &self,
        host: &mut dyn Host,
        seat: HostOpId,
        channel: &Value,
        sender: Option<(HeldSender, Vec<Value>)>,
    ) {
        self.turn(host, |turn| turn.supply(seat, channel, sender));
    }

    fn recall(&self, host: &mut dyn Host, sender: HostOpId) {
        self.turn(host, |turn| turn.recall(sender.number()));
    }

    fn any_channel(&self, test: &mut dyn FnMut(&Value) -> bool) -> bool {
        let State { exports, imports, witness, .. } = &mut *lock(&self.state);
        let likely = exports.at(*witness).or(imports.at(*witness));
        let found = likely
            .into_iter()
            .chain(exports.channels())
            .chain(imports.channels())
            .find(|channel| test(channel));
        found.inspect(|channel| *witness = channel.address()).is_some()
    }

    fn is_busy(&self) -> bool {
        self.is_held.load(Relaxed) || self.has_backlog.load(Relaxed)
    }

    fn holds_remote_channels(&self) -> bool {
        self.has_imports.load(Relaxed)
    }

    fn await_mail(&self, remote: &Remote, timeout: Option<Duration>) {
        self.driver.await_mail(remote, timeout);
    }

    fn conclude(&self, host: &mut dyn Host, ending: Ending) {
        self.turn(host, |turn| turn.confess());
        let lines = lock(&self.inbox.warnings).tally(None);
        lines.iter().for_each(|line| trouble::write_warning(host, line));
        let mut bye = Vec::new();
        Frame::Bye { finished: ending == Ending::Quiescent }.write(&mut bye);
        lock(&self.relay.links).finish(&bye);
        let patience = if ending == Ending::Stopped {
            self.timeout.min(Duration::from_secs(1))
        } else {
            link::allowance(self.timeout)
        };
        self.driver.complete(self.relay.clone().leave(patience, ending != Ending::Stopped));
        self.driver.dismiss();
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.driver.dismiss();
    }
}
