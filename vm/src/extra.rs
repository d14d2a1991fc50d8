//! What a process carries only when it is off the fast path.

use std::sync::Arc;

use crate::abort::Abort;
use crate::host::Pending;
use crate::program::Program;
use crate::raw::{Offers, Process, Stack, Value};
use crate::reporter::ProcessView;
use crate::sched::Timer;
use crate::scope::{Await, Join, Member, PendingChoice};

#[derive(Default)]
pub struct Extra {
    pub offers: Offers,
    pub timer: Option<Timer>,
    /// The new copy of a replication that it has chosen as its partner.
    pub awaits: Option<Box<Await>>,
    /// Its business with the host.
    pub pending: Option<Box<Pending>>,
    /// The calls that it was in when it was set aside.
    pub stack: Option<Box<Stack>>,
    /// The result of the host function that it is at.
    pub reply: Option<Value>,
    /// What the instruction that it is at has come to instead.
    pub abort: Option<Abort>,
    pub member: Option<Member>,
    /// The innermost `;` that waits for it.
    pub join: Option<Arc<Join>>,
    /// The choice or copy whose first steps are being gathered.
    pub pending_choice: Option<Arc<PendingChoice>>,
}

impl Extra {
    /// Whether a step of the process would commit nothing.
    #[inline]
    pub fn is_committed(&self) -> bool {
        self.pending_choice.is_none() && self.member.is_none_or(|member| !member.tentative)
    }

    /// Whether its wait will end even if no partner comes.
    #[inline]
    pub fn wakes_itself(&self) -> bool {
        self.timer.is_some() || self.awaits.is_some()
    }

    /// Whether nothing has a handle for the process.
    pub fn is_detached(&self) -> bool {
        self.offers.is_empty() && !self.wakes_itself() && self.pending.is_none() && self.member.is_none()
    }
}

impl Process {
    #[inline]
    pub fn member(&self) -> Option<Member> {
        self.extra()?.member
    }

    pub fn join(&self) -> Option<&Arc<Join>> {
        self.extra()?.join.as_ref()
    }

    pub fn pending_choice(&self) -> Option<&Arc<PendingChoice>> {
        self.extra()?.pending_choice.as_ref()
    }

    pub fn pending(&self) -> Option<&Pending> {
        self.extra()?.pending.as_deref()
    }

    pub fn view(&self, program: &Program) -> ProcessView<'_> {
        ProcessView { position: self.position(program), registers: self.registers() }
    }

    pub fn stack(&self) -> Option<&Stack> {
        self.extra()?.stack.as_deref()
    }

    /// Whether it stands in for the host on a channel, and is no part of the program.
    #[inline]
    pub fn is_proxy(&self) -> bool {
        self.pending().is_some_and(Pending::is_errand)
    }

    /// Every value that it holds.
    pub fn values(&self) -> impl Iterator<Item = &Value> {
        let extra = self.extra().into_iter().flat_map(|extra| {
            let stack = extra.stack.iter().flat_map(|stack| stack.values());
            let message = extra.pending.iter().flat_map(|pending| pending.values());
            stack.chain(message).chain(&extra.reply).chain(extra.abort.as_ref().and_then(Abort::event))
        });
        self.registers().iter().chain(extra)
    }
}
