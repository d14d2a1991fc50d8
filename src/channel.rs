//! Typed channels between the host and a program.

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
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::block;
use crate::data::side_channel::{self, Slot};
use crate::data::{self, Message};
use crate::datum::{ConversionError, Datum};
use crate::error::{Error, Result};
use crate::run::{Delivery, Endpoint, Received, Receiver};

/// A channel of a running program. `T` is a tuple: `Chan<String, Int>` is a `Channel<(String, i64)>`.
///
/// The host sends and receives as a process does: by rendezvous, first come, first served. Channels are
/// [`Data`](crate::Data) too, so they can travel in messages. Clones are the same channel, and are equal.
///
/// While the host holds a channel on which a process waits, the run goes on. Once it has ended, every
/// operation fails with [`Error::Ended`]. The async forms work under any executor.
pub struct Channel<T> {
    /// `None` only in the sample value that is made to check a type.
    endpoint: Option<Arc<Endpoint>>,
    message: PhantomData<fn(T) -> T>,
}

impl<T: Message> Channel<T> {
    /// Waits until `message` has been taken.
    pub fn send(&self, message: T) -> Result<()> {
        self.endpoint().run.check_may_block()?;
        block::on(self.send_async(message))
    }

    /// As [`send`](Self::send), but gives up after `timeout`. [`Error::Timeout`] means that nobody has
    /// the message. A timeout of zero sends only to a receiver that is already waiting.
    pub fn send_timeout(&self, message: T, timeout: Duration) -> Result<()> {
        let endpoint = self.endpoint();
        endpoint.run.check_may_block()?;
        let (op, mut result) = endpoint.offer(self.encode(message)?);
        let result = match block::with_timeout(timeout, &mut result) {
            Some(result) => result,
            None => {
                endpoint.withdraw(op);
                match block::on(result) {
                    Err(Canceled) if !endpoint.root.remote().has_ended() => return Err(Error::Timeout),
                    result => result,
                }
            }
        };
        block::on(self.sent(result))
    }

    /// As [`send`](Self::send), in a future.
    ///
    /// Dropping the future withdraws the message, unless a receiver takes it first. Nothing then tells
    /// which happened; where that matters, use [`send_timeout`](Self::send_timeout) or keep the future.
    pub async fn send_async(&self, message: T) -> Result<()> {
        struct WithdrawOnDrop<'p>(&'p Endpoint, Option<HostOpId>);

        impl Drop for WithdrawOnDrop<'_> {
            fn drop(&mut self) {
                if let Some(op) = self.1 {
                    self.0.withdraw(op);
                }
            }
        }

        let (op, result) = self.endpoint().offer(self.encode(message)?);
        let mut offer = WithdrawOnDrop(self.endpoint(), Some(op));
        let result = result.await;
        offer.1 = None;
        self.sent(result).await
    }

    /// Leaves `message` in the channel and returns at once, as `c!(v) | P` does. Any thread may call this.
    ///
    /// Messages queue in order, and count towards the run's memory. Those not taken by its end are dropped.
    /// If one fails on its way to another machine, the run ends with that fault.
    pub fn post(&self, message: T) -> Result<()> {
        if let Some(outcome) = self.endpoint().run.outcome() {
            return Err(Error::Ended(outcome));
        }
        self.endpoint().post(self.encode(message)?);
        Ok(())
    }

    /// Waits for a message.
    pub fn recv(&self) -> Result<T> {
        self.endpoint().run.check_may_block()?;
        block::on(self.recv_async())
    }

    /// As [`recv`](Self::recv), but gives up after `timeout`. A timeout of zero takes only a message whose
    /// sender is already waiting.
    pub fn recv_timeout(&self, timeout: Duration) -> Result<T> {
        self.endpoint().run.check_may_block()?;
        let mut receiver = Receiver::new(self.endpoint(), T::TYPES.len());
        let received = block::with_timeout(timeout, poll_fn(|task| receiver.poll(task.waker())))
            .unwrap_or_else(|| {
                receiver.no_wait = true;
                block::on(poll_fn(|task| receiver.poll(task.waker())))
            });
        drop(receiver);
        block::on(self.received(received))
    }

    /// As [`recv`](Self::recv), in a future.
    ///
    /// Dropping the future loses nothing: a message that had just arrived goes to the next receive.
    pub async fn recv_async(&self) -> Result<T> {
        let mut receiver = Receiver::new(self.endpoint(), T::TYPES.len());
        let received = poll_fn(|task| receiver.poll(task.waker())).await;
        drop(receiver);
        self.received(received).await
    }

    /// Receives on the thread that steps the run, where `read_mail` stands in for waiting.
    pub(crate) fn recv_now(&self, mut read_mail: impl FnMut()) -> Result<Option<T>> {
        let mut receiver = Receiver::new(self.endpoint(), T::TYPES.len());
        receiver.no_wait = true;
        // One round finishes an earlier receive, one posts ours, and one reads its result.
        for _ in 0..3 {
            match receiver.poll(Waker::noop()) {
                Poll::Ready(Received::Message(delivery)) => return self.decode(delivery).map(Some),
                Poll::Ready(_) => break,
                Poll::Pending => read_mail(),
            }
        }
        self.endpoint().run.outcome().map_or(Ok(None), |outcome| Err(Error::Ended(outcome)))
    }

    fn encode(&self, message: T) -> Result<Vec<Datum>> {
        let (endpoint, rust_types) = (self.endpoint(), T::TYPES.iter().map(|rust| rust.id()));
        let run = &endpoint.run;
        let copy = data::encode_message(run, &message).map_err(Error::data)?;
        let copy =
            run.dynamic.coerce(&run.module, || endpoint.declared(), rust_types, copy).map_err(Error::data)?;
        endpoint.type_channels(&copy);
        Ok(copy)
    }

    fn decode(&self, delivery: Delivery) -> Result<T> {
        let message = delivery.map_err(Error::undelivered)?;
        let _typed = self.endpoint().type_channels(&message);
        data::decode(&self.endpoint().run, message).map_err(Error::data)
    }

    async fn sent(&self, result: Result<Result<(), ConversionError>, Canceled>) -> Result<()> {
        match result {
            Ok(result) => result.map_err(Error::undelivered),
            Err(Canceled) => Err(Error::Ended(self.endpoint().run.ended().await)),
        }
    }

    async fn received(&self, received: Received) -> Result<T> {
        match received {
            Received::Message(delivery) => self.decode(delivery),
            Received::Nothing => Err(Error::Timeout),
            Received::Ended => Err(Error::Ended(self.endpoint().run.ended().await)),
        }
    }
}

impl<T> Channel<T> {
    pub(crate) fn new(endpoint: Arc<Endpoint>) -> Self {
        Self { endpoint: Some(endpoint), message: PhantomData }
    }

    pub(crate) fn endpoint(&self) -> &Arc<Endpoint> {
        self.endpoint.as_ref().expect("a `Deserialize` must not use a channel")
    }

    fn identity(&self) -> Option<*const Endpoint> {
        self.endpoint.as_ref().map(Arc::as_ptr)
    }
}

impl<T> Clone for Channel<T> {
    fn clone(&self) -> Self {
        Self { endpoint: self.endpoint.clone(), message: PhantomData }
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
        let id = self.endpoint.as_ref().map_or(0, |endpoint| endpoint.root.id());
        write!(f, "Channel<{}>#{id}", any::type_name::<T>())
    }
}

impl<T: Message> Serialize for Channel<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        side_channel::serialize(side_channel::CHANNEL, Slot::Channel(self.endpoint().clone()), serializer)
    }
}

impl<'de, T: Message> Deserialize<'de> for Channel<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        side_channel::deserialize(side_channel::CHANNEL, deserializer, |slot| {
            if let Slot::Channel(endpoint) = slot {
                return Ok(Self::new(endpoint));
            }
            side_channel::put(Slot::ChannelType(TypeId::of::<T>(), T::TYPES));
            Ok(Self { endpoint: None, message: PhantomData })
        })
    }
}
