//! Typed channels between the host and a program.

mod port;

use std::any::{self, TypeId};
use std::fmt;
use std::future::poll_fn;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use futures_channel::oneshot::Canceled;
use pivm_vm::host::HostOpId;
pub use port::Port;
use port::{Receipt, Receiver};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::data::smuggle::{self, Cargo};
use crate::data::{self, Datum, Unfit};
use crate::{Error, Message, Result, block};

/// A channel of a running program. `T` is a tuple: `Chan<String, Int>` is a `Channel<(String, i64)>`.
///
/// The host sends and receives as a process does: by rendezvous, first come, first served. Channels are
/// [`Data`](crate::Data) too, so they can travel in messages. Clones are the same channel, and are equal.
///
/// While the host holds a channel on which a process waits, the run goes on. Once it has ended, every
/// operation fails with [`Error::Ended`]. The async forms work under any executor.
pub struct Channel<T> {
    /// Empty only in a value that is made up to check a type.
    port: Option<Arc<Port>>,
    carries: PhantomData<fn(T) -> T>,
}

impl<T: Message> Channel<T> {
    /// Waits until `message` has been taken.
    pub fn send(&self, message: T) -> Result<()> {
        self.port().run.may_block()?;
        block::on(self.send_async(message))
    }

    /// As [`send`](Self::send), but gives up after `timeout`. [`Error::Timeout`] means that nobody has
    /// the message. A timeout of zero sends only to a receiver that is already waiting.
    pub fn send_timeout(&self, message: T, timeout: Duration) -> Result<()> {
        let port = self.port();
        port.run.may_block()?;
        let (errand, mut verdict) = port.offer(self.encode(message)?);
        let verdict = match block::within(timeout, &mut verdict) {
            Some(verdict) => verdict,
            None => {
                port.withdraw(errand);
                match block::on(verdict) {
                    Err(Canceled) if !port.root.remote().has_ended() => return Err(Error::Timeout),
                    verdict => verdict,
                }
            }
        };
        block::on(self.sent(verdict))
    }

    /// As [`send`](Self::send), in a future.
    ///
    /// Dropping the future withdraws the message, unless a receiver takes it first. Nothing then tells
    /// which happened; where that matters, use [`send_timeout`](Self::send_timeout) or keep the future.
    pub async fn send_async(&self, message: T) -> Result<()> {
        struct Offer<'p>(&'p Port, Option<HostOpId>);

        impl Drop for Offer<'_> {
            fn drop(&mut self) {
                self.1.into_iter().for_each(|errand| self.0.withdraw(errand));
            }
        }

        let (errand, verdict) = self.port().offer(self.encode(message)?);
        let mut offer = Offer(self.port(), Some(errand));
        let verdict = verdict.await;
        offer.1 = None;
        self.sent(verdict).await
    }

    /// Leaves `message` in the channel and returns at once, as `c!(v) | P` does. Any thread may call this.
    ///
    /// Messages queue in order, and count towards the run's memory. Those not taken by its end are dropped.
    /// If one fails on its way to another machine, the run ends with that fault.
    pub fn post(&self, message: T) -> Result<()> {
        if let Some(outcome) = self.port().run.outcome() {
            return Err(Error::Ended(outcome));
        }
        self.port().post(self.encode(message)?);
        Ok(())
    }

    /// Waits for a message.
    pub fn recv(&self) -> Result<T> {
        self.port().run.may_block()?;
        block::on(self.recv_async())
    }

    /// As [`recv`](Self::recv), but gives up after `timeout`. A timeout of zero takes only a message whose
    /// sender is already waiting.
    pub fn recv_timeout(&self, timeout: Duration) -> Result<T> {
        self.port().run.may_block()?;
        let mut receiver = Receiver::new(self.port(), T::PARTS.len());
        let receipt =
            block::within(timeout, poll_fn(|task| receiver.poll(task.waker()))).unwrap_or_else(|| {
                receiver.is_leaving = true;
                block::on(poll_fn(|task| receiver.poll(task.waker())))
            });
        drop(receiver);
        block::on(self.received(receipt))
    }

    /// As [`recv`](Self::recv), in a future.
    ///
    /// Dropping the future loses nothing: a message that had just arrived goes to the next receive.
    pub async fn recv_async(&self) -> Result<T> {
        let mut receiver = Receiver::new(self.port(), T::PARTS.len());
        let receipt = poll_fn(|task| receiver.poll(task.waker())).await;
        drop(receiver);
        self.received(receipt).await
    }

    /// Receives on the thread that steps the run, where `read_mail` stands in for waiting.
    pub(crate) fn recv_now(&self, mut read_mail: impl FnMut()) -> Result<Option<T>> {
        let mut receiver = Receiver::new(self.port(), T::PARTS.len());
        receiver.is_leaving = true;
        // One round ends an earlier receive, one makes ours, and one learns how it went.
        for _ in 0..3 {
            match receiver.poll(Waker::noop()) {
                Poll::Ready(Receipt::Message(delivery)) => return self.decode(delivery).map(Some),
                Poll::Ready(_) => break,
                Poll::Pending => read_mail(),
            }
        }
        self.port().run.outcome().map_or(Ok(None), |outcome| Err(Error::Ended(outcome)))
    }

    fn encode(&self, message: T) -> Result<Vec<Datum>> {
        let Port { run, root, .. } = &**self.port();
        let message = data::encode_message(run, &message).map_err(Error::data)?;
        let public = root.global().map(|global| run.module.globals[global.index()].ty);
        run.dynamic.coerce(&run.module, public, T::PARTS, message).map_err(Error::data)
    }

    fn decode(&self, delivery: port::Delivery) -> Result<T> {
        data::decode(&self.port().run, delivery.map_err(Error::refusal)?).map_err(Error::data)
    }

    async fn sent(&self, verdict: Result<Result<(), Unfit>, Canceled>) -> Result<()> {
        match verdict {
            Ok(result) => result.map_err(Error::refusal),
            Err(Canceled) => Err(Error::Ended(self.port().run.ended().await)),
        }
    }

    async fn received(&self, receipt: Receipt) -> Result<T> {
        match receipt {
            Receipt::Message(delivery) => self.decode(delivery),
            Receipt::Nothing => Err(Error::Timeout),
            Receipt::Ended => Err(Error::Ended(self.port().run.ended().await)),
        }
    }
}

impl<T> Channel<T> {
    pub(crate) fn new(port: Arc<Port>) -> Self {
        Self { port: Some(port), carries: PhantomData }
    }

    pub(crate) fn port(&self) -> &Arc<Port> {
        self.port.as_ref().expect("a `Deserialize` must not use a channel")
    }

    fn identity(&self) -> Option<*const Port> {
        self.port.as_ref().map(Arc::as_ptr)
    }
}

impl<T> Clone for Channel<T> {
    fn clone(&self) -> Self {
        Self { port: self.port.clone(), carries: PhantomData }
    }
}

impl<T> PartialEq for Channel<T> {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl<T> Eq for Channel<T> {}

impl<T> Hash for Channel<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity().hash(state);
    }
}

impl<T> fmt::Debug for Channel<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let id = self.port.as_ref().map_or(0, |port| port.root.id());
        write!(f, "Channel<{}>#{id}", any::type_name::<T>())
    }
}

impl<T: Message> Serialize for Channel<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        smuggle::serialize(smuggle::CHANNEL, Cargo::Channel(self.port().clone()), serializer)
    }
}

impl<'de, T: Message> Deserialize<'de> for Channel<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        smuggle::deserialize(smuggle::CHANNEL, deserializer, |cargo| {
            if let Cargo::Channel(port) = cargo {
                return Ok(Self::new(port));
            }
            smuggle::answer(Cargo::ChannelOf(TypeId::of::<T>(), T::PARTS));
            Ok(Self { port: None, carries: PhantomData })
        })
    }
}
