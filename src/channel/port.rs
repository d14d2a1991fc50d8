//! The host's end of one channel, whatever its type.
//!
//! Invariants:
//! - A channel has one port, so all its receivers share one [`Inbox`].
//! - The machine has at most one receive from an inbox, and only while that holds no message. So messages
//!   stay in order, and one whose receiver has gone waits for the next.
//! - Only the first receiver in line posts that receive. It or the last to leave withdraws it.
//! - Nothing is posted under the lock: an ended run drops mail at once, and that takes the lock.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker};

use futures_channel::oneshot;
use pivm_vm::host::{HostOpId, Root};
use pivm_vm::unwind;

use crate::Error;
use crate::data::{Datum, Unfit, reason};
use crate::run::{Run, lock};

pub struct Port {
    pub run: Arc<Run>,
    pub root: Root,
    inbox: Mutex<Inbox>,
}

pub type Delivery = Result<Vec<Datum>, Unfit>;

#[derive(Default)]
struct Inbox {
    arrived: Option<Delivery>,
    /// The receive that the machine has, and whether it has been asked back.
    errand: Option<(HostOpId, bool)>,
    /// The receivers, by their numbers.
    line: BTreeMap<u64, Option<Waker>>,
    numbers: u64,
}

impl Inbox {
    fn first_waker(&mut self) -> Option<Waker> {
        self.line.values_mut().next()?.take()
    }

    /// The receive to withdraw, unless that has been done.
    fn recall(&mut self) -> Option<HostOpId> {
        let (errand, recalled) = self.errand.as_mut()?;
        (!std::mem::replace(recalled, true)).then_some(*errand)
    }
}

impl Port {
    pub fn of(run: &Arc<Run>, root: Root) -> Arc<Self> {
        let mut ports = lock(&run.ports);
        let known = ports.entry(root.id()).or_default();
        known.upgrade().unwrap_or_else(|| {
            let port = Arc::new(Self { run: run.clone(), root, inbox: Mutex::default() });
            *known = Arc::downgrade(&port);
            port
        })
    }

    /// Offers `message`. The verdict is cancelled if the offer is withdrawn or the run ends.
    pub fn offer(&self, message: Vec<Datum>) -> (HostOpId, oneshot::Receiver<Result<(), Unfit>>) {
        let (judge, verdict) = oneshot::channel();
        (self.send(message, move |result| _ = judge.send(result)), verdict)
    }

    /// Offers `message` for a sender that does not wait, and so cannot be told that the network has failed it.
    pub fn post(&self, message: Vec<Datum>) {
        let (run, remote) = (self.run.clone(), self.root.remote().clone());
        self.send(message, move |result| {
            if let Err(Error::Network(cause)) = result.map_err(Error::refusal) {
                run.fault.get_or_init(|| cause.to_string());
                remote.stop();
            }
        });
    }

    fn send(&self, message: Vec<Datum>, judge: impl FnOnce(Result<(), Unfit>) + Send + 'static) -> HostOpId {
        let (root, errand) = (self.root.clone(), self.root.remote().new_op());
        self.root.remote().post(move |host| match Datum::into_values(message, host) {
            Ok(message) => {
                let channel = host.channel(&root).expect("a root posts to its own run");
                host.send(
                    errand,
                    &channel,
                    message,
                    Box::new(|_, result| judge(result.map_err(|abort| reason(&abort)))),
                );
            }
            // This wakes the sender's task.
            Err(abort) => _ = unwind::catch(|| judge(Err(reason(&abort)))),
        });
        errand
    }

    pub fn withdraw(&self, errand: HostOpId) {
        self.root.remote().post(move |host| host.withdraw(errand));
    }

    fn request(self: &Arc<Self>, errand: HostOpId, arity: usize) {
        let courier = Courier { port: self.clone(), delivery: None };
        self.root.remote().post(move |host| {
            let channel = host.channel(&courier.port.root).expect("a root posts to its own run");
            host.receive(
                errand,
                &channel,
                arity,
                Box::new(move |context, message| {
                    let message = message.and_then(|message| Datum::copy(context, message));
                    courier.deliver(message.map(|(message, _)| message).map_err(|abort| reason(&abort)));
                }),
            );
        });
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        // A message that no receiver came for goes back into the channel.
        let unclaimed = lock(&self.inbox).arrived.take();
        if let Some(Ok(message)) = unclaimed {
            self.post(message);
        }
        let mut ports = lock(&self.run.ports);
        if ports.get(&self.root.id()).is_some_and(|port| port.strong_count() == 0) {
            ports.remove(&self.root.id());
        }
    }
}

/// Travels with a receive, and tells the inbox when that is over, with a message or without.
struct Courier {
    port: Arc<Port>,
    delivery: Option<Delivery>,
}

impl Courier {
    fn deliver(mut self, delivery: Delivery) {
        self.delivery = Some(delivery);
    }
}

impl Drop for Courier {
    fn drop(&mut self) {
        let mut inbox = lock(&self.port.inbox);
        (inbox.arrived, inbox.errand) = (self.delivery.take(), None);
        let waker = inbox.first_waker();
        drop(inbox);
        waker.into_iter().for_each(unwind::wake);
    }
}

/// A place in the line of receivers.
pub struct Receiver<'p> {
    port: &'p Arc<Port>,
    arity: usize,
    number: u64,
    has_asked: bool,
    /// It wants only what it can have without waiting for the program.
    pub is_leaving: bool,
}

pub enum Receipt {
    Message(Delivery),
    Nothing,
    Ended,
}

impl<'p> Receiver<'p> {
    pub fn new(port: &'p Arc<Port>, arity: usize) -> Self {
        let mut inbox = lock(&port.inbox);
        inbox.numbers += 1;
        let number = inbox.numbers;
        inbox.line.insert(number, None);
        Self { port, arity, number, has_asked: false, is_leaving: false }
    }

    pub fn poll(&mut self, waker: &Waker) -> Poll<Receipt> {
        let (port, remote) = (self.port, self.port.root.remote());
        // Cloning and dropping a waker run the host's code, so neither is done halfway through a change.
        let waker = waker.clone();
        let mut inbox = lock(&port.inbox);
        let (mut request, mut recall) = (None, None);
        if inbox.line.keys().next() == Some(&self.number) {
            if let Some(delivery) = inbox.arrived.take() {
                return Poll::Ready(Receipt::Message(delivery));
            }
            if inbox.errand.is_none() {
                if remote.has_ended() {
                    return Poll::Ready(Receipt::Ended);
                } else if self.is_leaving && self.has_asked {
                    return Poll::Ready(Receipt::Nothing);
                }
                request = Some(inbox.errand.insert((remote.new_op(), false)).0);
                self.has_asked = true;
            }
            recall = self.is_leaving.then(|| inbox.recall()).flatten();
        } else if self.is_leaving {
            return Poll::Ready(Receipt::Nothing);
        }
        let replaced = inbox.line.insert(self.number, Some(waker));
        drop(inbox);
        request.into_iter().for_each(|errand| port.request(errand, self.arity));
        recall.into_iter().for_each(|errand| port.withdraw(errand));
        drop(replaced);
        Poll::Pending
    }
}

impl Drop for Receiver<'_> {
    fn drop(&mut self) {
        let mut inbox = lock(&self.port.inbox);
        let _own_waker = inbox.line.remove(&self.number);
        let (waker, recall) = (inbox.first_waker(), inbox.line.is_empty().then(|| inbox.recall()).flatten());
        drop(inbox);
        waker.into_iter().for_each(unwind::wake);
        recall.into_iter().for_each(|errand| self.port.withdraw(errand));
    }
}
