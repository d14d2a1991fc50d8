//! A run as a node of the network.
//!
//! Invariants:
//! - Senders and receivers meet in one place. A sender is held while a copy of its message is offered there, and
//!   resumes only when the verdict is that it was taken.
//! - A message is on offer at one node at a time. It goes to another only when the first has said that it did not
//!   take it, or cannot have been sent it.
//! - Only workers touch the [`State`], one at a time. A [`Turn`] is one such visit, under its lock.
//!
//! Each module uses only those before it:
//!
//! | Module | Holds |
//! |---|---|
//! | `fault`, `warnings` | What the program and its user are told |
//! | `shared`, `state`, `turn` | The data: without the lock, behind it, and both together |
//! | `references` | Reference counts of channels across nodes |
//! | `verdicts`, `outgoing` | Answers to other nodes' offers; this node's offers |
//! | `exports`, `imports`, `services` | The three kinds of remote channel |
//! | `incoming` | Other nodes' offers |
//! | `dispatch` | Frames, broken links and timers |
//! | This one, `setup` | The machine's view of a node, and joining |

mod dispatch;
mod exports;
mod fault;
mod imports;
mod incoming;
mod outgoing;
mod references;
mod services;
mod setup;
mod shared;
mod state;
mod turn;
mod verdicts;
mod warnings;

use std::mem;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

pub use fault::is_failure;
use pivm_vm::Value;
use pivm_vm::host::{Ending, HeldSender, Host, HostOpId, Remote, Watcher};
use shared::Shared;
use state::State;
use turn::Turn;
use warnings::Warnings;

use crate::frame::Frame;
use crate::link::{self, Event};
use crate::lock;
use crate::relay::Listener;

pub struct Node {
    shared: Arc<Shared>,
    inbox: Arc<Inbox>,
    state: Mutex<State>,
    is_held: AtomicBool,
    has_imports: AtomicBool,
    /// Whether senders wait for a server. The host's senders would not keep the run alive by themselves.
    has_backlog: AtomicBool,
}

/// Lets other threads reach the node, through the run's mailbox.
struct Inbox {
    remote: Remote,
    /// Set before the run takes a step.
    node: Mutex<Weak<Node>>,
    warnings: Arc<Mutex<Warnings>>,
    on_failure: Box<dyn Fn(String) + Send + Sync>,
}

impl Inbox {
    fn post(self: &Arc<Self>, work: impl FnOnce(&mut Turn) + Send + 'static) {
        let inbox = self.clone();
        self.remote.post(move |host| {
            let node = lock(&inbox.node).upgrade();
            if let Some(node) = node {
                node.turn(host, work);
            }
        });
    }
}

impl Listener for Arc<Inbox> {
    fn events(&self, events: Vec<Event>) {
        self.post(|turn| turn.events(events));
    }

    fn warning(&self, text: String) {
        if lock(&self.warnings).admit(&text, 1, Instant::now()) {
            self.remote.post(move |host| warnings::write_warning(host, &text));
        }
    }

    fn failure(&self, text: String) {
        (self.on_failure)(text);
        self.remote.stop();
    }

    fn tick(&self) {
        let lines = lock(&self.warnings).tally(Some(Instant::now()));
        for line in lines {
            self.remote.post(move |host| warnings::write_warning(host, &line));
        }
    }
}

impl Node {
    /// While this is set the run does not end, since the host may still use its remote channels.
    pub fn hold(&self, held: bool) {
        self.is_held.store(held, Relaxed);
        self.shared.remote.post(|_| {});
    }

    fn turn(&self, host: &mut dyn Host, work: impl FnOnce(&mut Turn)) {
        self.shared.is_in_turn.store(true, SeqCst);
        let mut state = lock(&self.state);
        let mut turn = Turn::new(&self.shared, &mut state, host);
        turn.forget_answered();
        work(&mut turn);
        self.finish(turn);
        drop(state);
        self.shared.is_in_turn.store(false, SeqCst);
        self.shared.driver.request_flush();
    }

    /// Polls the channels that the turn has marked, and schedules later turns.
    fn finish(&self, mut turn: Turn) {
        turn.dirty.dedup_by_key(|channel| channel.address());
        for channel in &mem::take(&mut turn.dirty) {
            turn.poll_channel(channel);
        }
        for channel in turn.deferred.drain(..) {
            self.inbox.post(move |turn| turn.poll_channel(channel.get()));
        }
        let has_backlog = turn.state.services.iter().any(|service| service.has_backlog);
        self.has_imports.store(!turn.state.imports.is_empty(), Relaxed);
        self.has_backlog.store(has_backlog, Relaxed);
        if let Some(time) = turn.next_alarm(has_backlog) {
            let inbox = self.inbox.clone();
            self.shared.driver.runtime().spawn(async move {
                tokio::time::sleep_until(time.into()).await;
                inbox.post(move |turn| turn.wake(time));
            });
        }
    }
}

impl Watcher for Node {
    fn alert(&self, host: &mut dyn Host, channels: &mut dyn Iterator<Item = &Value>) {
        self.turn(host, |turn| channels.for_each(|channel| turn.poll_channel(channel)));
    }

    fn intercepted(
        &self,
        host: &mut dyn Host,
        receiver: HostOpId,
        channel: &Value,
        sender: Option<(HeldSender, Vec<Value>)>,
    ) {
        self.turn(host, |turn| turn.offer_to_receiver(receiver, channel, sender));
    }

    fn recall(&self, host: &mut dyn Host, sender: HostOpId) {
        self.turn(host, |turn| turn.recall(sender.number()));
    }

    fn any_channel(&self, test: &mut dyn FnMut(&Value) -> bool) -> bool {
        let State { exports, imports, last_live, .. } = &mut *lock(&self.state);
        let likely = exports.at(*last_live).or(imports.at(*last_live));
        let found = likely
            .into_iter()
            .chain(exports.channels())
            .chain(imports.channels())
            .find(|channel| test(channel));
        let Some(channel) = found else { return false };
        *last_live = channel.address();
        true
    }

    fn is_busy(&self) -> bool {
        self.is_held.load(Relaxed) || self.has_backlog.load(Relaxed)
    }

    fn holds_remote_channels(&self) -> bool {
        self.has_imports.load(Relaxed)
    }

    fn await_mail(&self, remote: &Remote, timeout: Option<Duration>) {
        self.shared.driver.await_mail(remote, timeout);
    }

    fn conclude(&self, host: &mut dyn Host, ending: Ending) {
        self.turn(host, |turn| turn.report_forwarded());
        let lines = lock(&self.inbox.warnings).tally(None);
        lines.iter().for_each(|line| warnings::write_warning(host, line));
        let mut bye = Vec::new();
        Frame::Bye { finished: ending == Ending::Quiescent }.write(&mut bye);
        lock(&self.shared.relay.links).finish(&bye);
        let max_wait = if ending == Ending::Stopped {
            self.shared.timeout.min(Duration::from_secs(1))
        } else {
            link::allowance(self.shared.timeout)
        };
        self.shared.driver.complete(self.shared.relay.clone().leave(max_wait, ending != Ending::Stopped));
        self.shared.driver.stop();
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.shared.driver.stop();
    }
}
