//! Channels: a spin lock and two first-in, first-out queues of waiters, which Turner calls the service heap.
//!
//! A process that waits for one action, outside any scope, links itself into the queue. Any other puts an *offer*
//! in each queue, as Go's `select` does. The evaluator's fast path and the scheduler both find partners here.
//!
//! Invariants:
//! - Whoever waits in a queue holds a reference to the channel, so a channel is freed without waiters.
//! - While the lock is free, no waiting sender could meet a waiting receiver. Both queues can be occupied
//!   only by waiters that may not meet, such as two arms of one choice, two labels under one relabelling,
//!   two behind a barrier, or in an untyped notation two actions of different arity.
//! - Several channels are locked in order of rank.
//! - The lock covers finding a partner and taking it from the queue. The message passes after it is released.

mod bookmark;
mod offers;
mod queue;
mod waiter;

pub use bookmark::Class;
pub use offers::Offers;
pub use queue::Contention;
pub use waiter::Waiter;
