//! The host's end of one channel, whatever its type.
//!
//! Invariants:
//! - A channel has one endpoint, so all its receivers share one [`Inbox`].
//! - An inbox has at most one pending receive in the machine, and only while it holds no message. So messages stay in
//!   order, and a message whose receiver has gone waits for the next.
//! - Only the first receiver in the queue posts that receive. It, or the last receiver to leave, withdraws it.
//! - Nothing is posted under the lock: an ended run drops mail at once, and that takes the lock.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock};
use std::task::{Poll, Waker};

use futures_channel::oneshot;
use pivm_vm::host::{HostOpId, Root};
use pivm_vm::unwind;

use super::{Run, lock};
use crate::datum::{ConversionError, Datum, Declared};
use crate::error::Error;

pub struct Endpoint {
    pub run: Arc<Run>,
    pub root: Root,
    /// The declared type of a private channel, once it has passed.
    pub(super) ty: OnceLock<Declared>,
    inbox: Mutex<Inbox>,
}

pub type Delivery = Result<Vec<Datum>, ConversionError>;

#[derive(Default)]
struct Inbox {
    arrived: Option<Delivery>,
    /// The pending receive, and whether its withdrawal has been posted.
    op: Option<(HostOpId, bool)>,
    /// The receivers, in order of arrival.
    queue: BTreeMap<u64, Option<Waker>>,
    last_number: u64,
}

impl Inbox {
    fn first_waker(&mut self) -> Option<Waker> {
        self.queue.values_mut().next()?.take()
    }

    /// The receive to withdraw, unless that has been done.
    fn op_to_withdraw(&mut self) -> Option<HostOpId> {
        let (op, withdrawn) = self.op.as_mut()?;
        (!std::mem::replace(withdrawn, true)).then_some(*op)
    }
}

impl Endpoint {
    pub fn of(run: &Arc<Run>, root: Root) -> Arc<Self> {
        let mut endpoints = lock(&run.endpoints);
        let known = endpoints.entry(root.id()).or_default();
        known.upgrade().unwrap_or_else(|| {
            let endpoint =
                Arc::new(Self { run: run.clone(), root, ty: OnceLock::new(), inbox: Mutex::default() });
            *known = Arc::downgrade(&endpoint);
            endpoint
        })
    }

    /// Offers `message`. The result is cancelled if the offer is withdrawn or the run ends.
    pub fn offer(&self, message: Vec<Datum>) -> (HostOpId, oneshot::Receiver<Result<(), ConversionError>>) {
        let (sender, receiver) = oneshot::channel();
        let op = self.send(message, move |result| _ = sender.send(result));
        (op, receiver)
    }

    /// Offers `message` without waiting. No sender is left to report a network failure to, so one stops the run.
    pub fn post(&self, message: Vec<Datum>) {
        let (run, remote) = (self.run.clone(), self.root.remote().clone());
        self.send(message, move |result| {
            if let Err(Error::Network(cause)) = result.map_err(Error::undelivered) {
                run.fault.get_or_init(|| cause.to_string());
                remote.stop();
            }
        });
    }

    fn send(
        &self,
        message: Vec<Datum>,
        on_result: impl FnOnce(Result<(), ConversionError>) + Send + 'static,
    ) -> HostOpId {
        let (root, op) = (self.root.clone(), self.root.remote().new_op());
        self.root.remote().post(move |host| match Datum::into_values(message, host) {
            Ok(message) => {
                let channel = host.channel(&root).expect("a root posts to its own run");
                let done = |_: &mut _, result: Result<_, _>| on_result(result.map_err(ConversionError::of));
                host.send(op, &channel, message, Box::new(done));
            }
            // This wakes the sender's task.
            Err(abort) => _ = unwind::catch(|| on_result(Err(ConversionError::of(abort)))),
        });
        op
    }

    pub fn withdraw(&self, op: HostOpId) {
        self.root.remote().post(move |host| host.withdraw(op));
    }

    fn request(self: &Arc<Self>, op: HostOpId, arity: usize) {
        let guard = ReceiveGuard { endpoint: self.clone(), delivery: None };
        self.root.remote().post(move |host| {
            let channel = host.channel(&guard.endpoint.root).expect("a root posts to its own run");
            let deliver = move |context: &mut _, message: Result<&mut [_], _>| {
                let copy = message.and_then(|message| Datum::copy(context, message));
                guard.deliver(copy.map(|(message, _)| message).map_err(ConversionError::of));
            };
            host.receive(op, &channel, arity, Box::new(deliver));
        });
    }
}

impl Drop for Endpoint {
    fn drop(&mut self) {
        // A message that no receiver came for goes back into the channel.
        let unclaimed = lock(&self.inbox).arrived.take();
        if let Some(Ok(message)) = unclaimed {
            self.post(message);
        }
        let mut endpoints = lock(&self.run.endpoints);
        if endpoints.get(&self.root.id()).is_some_and(|endpoint| endpoint.strong_count() == 0) {
            endpoints.remove(&self.root.id());
        }
    }
}

/// Owned by a pending receive. When it is dropped, it tells the inbox that the receive is over, with or without a
/// message.
struct ReceiveGuard {
    endpoint: Arc<Endpoint>,
    delivery: Option<Delivery>,
}

impl ReceiveGuard {
    fn deliver(mut self, delivery: Delivery) {
        self.delivery = Some(delivery);
    }
}

impl Drop for ReceiveGuard {
    fn drop(&mut self) {
        let mut inbox = lock(&self.endpoint.inbox);
        (inbox.arrived, inbox.op) = (self.delivery.take(), None);
        let waker = inbox.first_waker();
        drop(inbox);
        if let Some(waker) = waker {
            unwind::wake(waker);
        }
    }
}

/// A place in the queue of receivers.
pub struct Receiver<'p> {
    endpoint: &'p Arc<Endpoint>,
    arity: usize,
    number: u64,
    has_requested: bool,
    /// Takes only a message whose sender is already waiting.
    pub no_wait: bool,
}

pub enum Received {
    Message(Delivery),
    Nothing,
    Ended,
}

impl<'p> Receiver<'p> {
    pub fn new(endpoint: &'p Arc<Endpoint>, arity: usize) -> Self {
        let mut inbox = lock(&endpoint.inbox);
        inbox.last_number += 1;
        let number = inbox.last_number;
        inbox.queue.insert(number, None);
        Self { endpoint, arity, number, has_requested: false, no_wait: false }
    }

    pub fn poll(&mut self, waker: &Waker) -> Poll<Received> {
        let (endpoint, remote) = (self.endpoint, self.endpoint.root.remote());
        // Cloning and dropping a waker run the host's code, so neither is done halfway through a change.
        let waker = waker.clone();
        let mut inbox = lock(&endpoint.inbox);
        let (mut request, mut withdrawal) = (None, None);
        if inbox.queue.keys().next() == Some(&self.number) {
            if let Some(delivery) = inbox.arrived.take() {
                return Poll::Ready(Received::Message(delivery));
            }
            if inbox.op.is_none() {
                if remote.has_ended() {
                    return Poll::Ready(Received::Ended);
                } else if self.no_wait && self.has_requested {
                    return Poll::Ready(Received::Nothing);
                }
                request = Some(remote.new_op());
                inbox.op = request.map(|op| (op, false));
                self.has_requested = true;
            }
            if self.no_wait {
                withdrawal = inbox.op_to_withdraw();
            }
        } else if self.no_wait {
            return Poll::Ready(Received::Nothing);
        }
        let replaced = inbox.queue.insert(self.number, Some(waker));
        drop(inbox);
        if let Some(op) = request {
            endpoint.request(op, self.arity);
        }
        if let Some(op) = withdrawal {
            endpoint.withdraw(op);
        }
        drop(replaced);
        Poll::Pending
    }
}

impl Drop for Receiver<'_> {
    fn drop(&mut self) {
        let mut inbox = lock(&self.endpoint.inbox);
        let _own_waker = inbox.queue.remove(&self.number);
        let waker = inbox.first_waker();
        let withdrawal = if inbox.queue.is_empty() { inbox.op_to_withdraw() } else { None };
        drop(inbox);
        if let Some(waker) = waker {
            unwind::wake(waker);
        }
        if let Some(op) = withdrawal {
            self.endpoint.withdraw(op);
        }
    }
}
