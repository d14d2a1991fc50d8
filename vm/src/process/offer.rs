//! What stands for a process in a channel's queue. The process owns this memory, and the `channel` layer works it.

use std::num::NonZeroU64;
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};

use super::{Header, Member};
use crate::program::{Op, Role};
use crate::value::{Value, heap};

/// The start of whatever stands in a queue: a process itself, or one offer of a process.
#[repr(C)]
pub struct Link {
    pub next: *mut Link,
    pub prev: *mut Link,
    /// A process's position, which is the action that it waits at. An offer has no action here.
    pub pc: *const Op,
}

impl Link {
    pub const UNLINKED: Self = Self { next: ptr::null_mut(), prev: ptr::null_mut(), pc: Op::NOWHERE };
}

/// One action of a process that waits for several things at once.
#[repr(C)]
pub struct Offer {
    /// `next` is null while the offer is in no queue.
    pub link: Link,
    pub process: NonNull<Header>,
    /// Where the process is, an arm of its choice, or an action that it has gathered.
    pub action: *const Op,
    pub channel: Value,
    pub role: Role,
    /// As in [`ActionId`](super::ActionId).
    pub summand: u32,
    pub member: Option<Member>,
    pub daemon: bool,
    pub party: Party,
    pub path: Path,
    pub via: Option<Via>,
}

/// How an offer can be met.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Path {
    Fast,
    /// Only by the scheduler: it is tentative, a proxy's, or on a route.
    Slow,
    /// Also without waking its process, which is a buffer with this offer and the opposite one.
    Buffer,
}

/// Who stands behind an offer. All but the first are proxies of the host.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Party {
    Process,
    /// Sends or receives as a process does.
    Host,
    /// Meets nobody, and reports whoever passes it and finds no partner.
    Monitor,
    /// A monitor that also keeps those who come from the waiters behind it.
    Barrier,
    /// Takes the first sender that reaches it out of the channel, with its message unsent.
    Interceptor,
}

impl Party {
    /// Whether it can be the partner in a rendezvous.
    pub fn communicates(self) -> bool {
        matches!(self, Self::Process | Self::Host)
    }
}

/// The address of a route's `via`, which the frame of the waiting process keeps alive.
pub type Via = NonZeroU64;

/// Offers, whose memory is charged to the run.
#[derive(Default)]
pub struct OfferList(Vec<Offer>);

impl Deref for OfferList {
    type Target = Vec<Offer>;

    #[inline(always)]
    fn deref(&self) -> &Vec<Offer> {
        &self.0
    }
}

impl DerefMut for OfferList {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Vec<Offer> {
        &mut self.0
    }
}

impl OfferList {
    #[cold]
    pub fn grow(&mut self, more: usize) {
        heap::refund(self.bytes());
        self.0.reserve_exact(more);
        heap::charge(self.bytes());
    }

    #[inline(always)]
    pub(super) fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<Offer>()
    }
}

impl Drop for OfferList {
    fn drop(&mut self) {
        heap::refund(self.bytes());
    }
}
