//! What a process carries only when it is off the fast path. The layers above give these fields their meaning.

use std::sync::Arc;

use super::{ActionId, Join, Process, Summands};
use crate::program::{Role, Side};
use crate::sync::Mutex;
use crate::value::{Abort, Confined, Value};

#[derive(Default)]
pub struct Extra {
    pub timer: Option<Timer>,
    /// The new copy of a replication that it has chosen as its partner.
    pub awaits: Option<Box<Await>>,
    pub host: Option<Box<HostWait>>,
    /// The result of the host function that it is at.
    pub reply: Option<Value>,
    /// The failure of the instruction that it is at, which is still to be dealt with.
    pub abort: Option<Abort>,
    pub member: Option<Member>,
    /// The innermost `;` that waits for it.
    pub join: Option<Arc<Join>>,
    pub pending_choice: Option<Arc<PendingChoice>>,
}

/// A process's entry among the timers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timer {
    pub deadline: u64,
    pub serial: u64,
    /// The `After`.
    pub action: ActionId,
    pub shard: u8,
}

/// A node in the forest of scopes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(pub u32);

/// A process's place in the forest.
#[derive(Clone, Copy)]
pub struct Member {
    pub node: NodeId,
    /// If false it is certain. If true it may be out of date.
    pub tentative: bool,
}

/// A general choice, or a standing copy, whose processes are still running up to their first actions.
///
/// Each holds a reference until it is there, and the last to drop one offers all the actions.
#[derive(Default)]
pub struct PendingChoice {
    /// Each is at a single action.
    pub arrived: Mutex<Vec<Process>>,
    /// If it is a copy that takes the place of another.
    pub renewal: Option<Mutex<Renewal>>,
}

/// What a new standing copy is expected to offer, and the fuel that it has burnt on the way.
pub struct Renewal {
    pub offers: Vec<StandingOffer>,
    pub fuel: i64,
}

/// An action of a standing copy.
pub struct StandingOffer {
    pub channel: Confined,
    pub key: ActionKey,
}

/// The address of a channel, a side of it, and the number of values in a message.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ActionKey(u64, Side, u32);

impl ActionKey {
    pub fn new(channel: &Value, role: Role) -> Self {
        Self(channel.address(), role.side(), role.arity())
    }

    pub fn opposite(self) -> Self {
        Self(self.0, self.1.opposite(), self.2)
    }
}

/// What a process keeps while it waits for an expected partner.
pub struct Await {
    pub key: ActionKey,
    pub serial: u64,
    /// The actions of its general choice that have not been offered.
    pub siblings: Vec<Process>,
}

/// What a process has to do with the host.
pub struct HostWait {
    pub id: u64,
    pub kind: HostWaitKind,
}

pub enum HostWaitKind {
    /// It waits for an answer.
    Call,
    /// As `Call`, but the answer matters only if somebody waits on a channel in its frame.
    PassiveCall,
    Proxy(Proxy),
}

/// A process that never runs, and only makes an offer for the host.
#[derive(Default)]
pub struct Proxy {
    /// The channel, if the proxy keeps its waiters from the collector.
    pub channel: Value,
    /// To be taken by a partner, or filled by one.
    pub message: Vec<Value>,
    pub has_met: bool,
    pub passes_barriers: bool,
}

impl Proxy {
    pub fn new(channel: &Value, message: Vec<Value>) -> Self {
        Self { channel: channel.clone(), message, has_met: false, passes_barriers: false }
    }
}

impl Extra {
    #[inline(always)]
    pub(super) fn is_blank(&self) -> bool {
        matches!(
            self,
            Self {
                timer: None,
                awaits: None,
                host: None,
                reply: None,
                abort: None,
                member: None,
                join: None,
                pending_choice: None
            }
        )
    }

    /// Whether a step of the process would commit no scope.
    #[inline]
    pub fn is_committed(&self) -> bool {
        self.pending_choice.is_none() && self.member.is_none_or(|member| !member.tentative)
    }

    /// Whether its wait will end even if no partner comes.
    #[inline]
    pub fn wakes_itself(&self) -> bool {
        self.timer.is_some() || self.awaits.is_some()
    }
}

impl Process {
    #[inline]
    pub fn member(&self) -> Option<Member> {
        self.extra()?.member
    }

    /// Its node, if it may be tentative.
    #[inline]
    pub fn tentative_node(&self) -> Option<NodeId> {
        self.member().filter(|member| member.tentative).map(|member| member.node)
    }

    pub fn join(&self) -> Option<&Arc<Join>> {
        self.extra()?.join.as_ref()
    }

    pub fn pending_choice(&self) -> Option<&Arc<PendingChoice>> {
        self.extra()?.pending_choice.as_ref()
    }

    #[inline]
    pub fn host_wait(&self) -> Option<&HostWait> {
        self.extra()?.host.as_deref()
    }

    pub fn wait_for_host(&mut self, id: u64, kind: HostWaitKind) {
        self.extra_mut().host = Some(Box::new(HostWait { id, kind }));
    }

    #[inline]
    pub fn proxy(&self) -> Option<&Proxy> {
        if let HostWaitKind::Proxy(proxy) = &self.host_wait()?.kind { Some(proxy) } else { None }
    }

    pub fn proxy_mut(&mut self) -> Option<&mut Proxy> {
        self.host_wait()?;
        if let HostWaitKind::Proxy(proxy) = &mut self.extra_mut().host.as_mut()?.kind {
            Some(proxy)
        } else {
            None
        }
    }

    #[inline]
    pub fn is_proxy(&self) -> bool {
        self.proxy().is_some()
    }

    /// Has the scheduler deal with `abort` before the process runs again.
    pub fn abort_later(&mut self, abort: Abort) {
        self.extra_mut().abort = Some(abort);
        self.suspend();
    }

    /// Every value that it holds, but for the handlers of its private `try`s.
    pub fn values(&self) -> impl Iterator<Item = &Value> {
        let stack = self.stack().map_or(&[][..], |stack| stack.values());
        let proxy =
            self.proxy().into_iter().flat_map(|proxy| [&proxy.channel].into_iter().chain(&proxy.message));
        let results = self
            .extra()
            .into_iter()
            .flat_map(|extra| extra.reply.iter().chain(extra.abort.as_ref().and_then(Abort::event)));
        let summands = self.summands().into_iter().flat_map(Summands::values);
        self.registers().iter().chain(stack).chain(summands).chain(proxy).chain(results)
    }
}
