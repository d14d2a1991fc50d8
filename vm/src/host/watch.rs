//! Channels whose other end is elsewhere.
//!
//! A *sentry* is a proxy that stands in both queues of a channel and meets nobody. It takes the channel off the
//! fast path, and the [`Watcher`] hears of whoever passes it. The watcher may then *seize* a sender: that leaves
//! the channel and waits as for a host call, with its message and its choice untouched, until it is told its fate.
//! A *barrier* is a sentry that lets nobody pass, for a channel whose senders and receivers meet in another run.

use std::time::Duration;

use pivm_bytecode::module::Ctor;
use pivm_bytecode::{CtorId, Instr, Label};

use super::errand::Business;
use super::{Host, HostOpId, Pending, Remote};
use crate::abort::Abort;
use crate::collect;
use crate::raw::{Duty, Offers, Process, Role, Side, Value, Waiter, WakeHandle};
use crate::sched::{Run, Worker};
use crate::scope::ScopeEffect;
use crate::sync::Parallel;

/// Joins a run to others. Whatever takes a [`Host`] is called on one worker at a time.
pub trait Watcher: Send + Sync {
    /// Somebody may have begun to wait on each of these watched channels.
    fn alert(&self, host: &mut dyn Host, channels: &mut dyn Iterator<Item = &Value>);

    /// The [interceptor](Watch::intercept) on `channel` is gone. A sender has reached it and been seized, but may since have
    /// been cancelled.
    fn intercepted(
        &self,
        host: &mut dyn Host,
        seat: HostOpId,
        channel: &Value,
        sender: Option<(HeldSender, Vec<Value>)>,
    );

    /// A seized sender has been cancelled or withdrawn.
    fn recall(&self, host: &mut dyn Host, sender: HostOpId);

    /// Whether any channel that other runs can use passes `test`. They count as channels that the host holds.
    fn any_channel(&self, test: &mut dyn FnMut(&Value) -> bool) -> bool;

    /// Whether the run must go on, though none of its processes needs that.
    fn is_busy(&self) -> bool;

    /// Whether others wait for this run to let go of something, so that it should collect garbage when idle.
    fn holds_remote_channels(&self) -> bool;

    /// Lends the watcher a worker that has nothing to do, until there is mail or `timeout` has passed.
    fn await_mail(&self, remote: &Remote, timeout: Option<Duration>);

    /// The run has ended, and every errand that met a partner has been told so.
    fn conclude(&self, host: &mut dyn Host, ending: Ending);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// No step was possible.
    Quiescent,
    /// The host asked for it.
    Stopped,
    /// By `exit`, an event or a limit.
    Abrupt,
}

/// A sender, of the program or of the host, that waits for [`Watch::release`].
pub struct HeldSender {
    /// For a send of the host's, the id that it was given.
    pub id: HostOpId,
    /// The time until its `after` is due.
    pub timeout: Option<Duration>,
    /// Whether it has other sends or receives on offer, which nobody can meet meanwhile.
    pub is_choosing: bool,
    /// Whether it ends with this send and no `;` waits for it, so that good news need not hurry.
    pub is_last: bool,
    state: SenderState,
}

/// What a sender had on offer when it was seized.
#[derive(Clone, Copy)]
pub(crate) struct SenderState {
    /// The send.
    pub action: Label,
    /// When its `after` is due, and which that is.
    pub timer: Option<(u64, Label)>,
    pub is_choosing: bool,
}

pub enum SendOutcome {
    /// Its message has been received.
    Taken,
    /// It has not, and the sender offers all its actions again.
    Returned,
    /// It never can be, so the sender is garbage.
    Stuck,
    Failed(RemoteFault),
}

/// A fault that a `try` can also catch as a more specific event.
#[derive(Clone)]
pub struct RemoteFault {
    /// It has one field, for the message.
    pub event: Option<CtorId>,
    pub message: String,
}

/// Who goes on waiting in spite of [`RemoteFault`], unless a `try` would catch it. The host is always told.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Exempt {
    Nobody,
    /// Daemons and replications, which may wait for ever.
    Daemons,
    All,
}

/// How many references to its channel a monitor or a barrier holds, and so does a send or receive.
pub const PROXY_REFERENCES: usize = 2;

/// What a watcher may do on a worker. Each id is for [`Host::withdraw`].
pub trait Watch {
    /// Has the watcher alerted of whoever waits on `channel` from now on. Those may still be collected.
    fn monitor(&mut self, channel: &Value) -> HostOpId;

    /// As `monitor`, but those who come later meet nobody here, unless by [`Host::deliver`].
    fn add_barrier(&mut self, channel: &Value) -> HostOpId;

    /// Queues an interceptor among the receivers. The sender that reaches it goes to [`Watcher::intercepted`].
    fn intercept(&mut self, channel: &Value) -> HostOpId;

    /// Whether the program or the host waits on that side of `channel`.
    fn is_awaited(&mut self, channel: &Value, side: Side) -> bool;

    /// Holds the oldest sender, and gives a copy of its message. A scope that it is tentative in is committed.
    fn hold_sender(&mut self, channel: &Value) -> Option<(HeldSender, Vec<Value>)>;

    /// Ends the wait of a sender that is held on `channel`, unless it has been cancelled.
    fn release(&mut self, sender: &HeldSender, channel: &Value, outcome: SendOutcome);

    /// Raises `fault` in those who wait on that side of `channel`. Returns how many, and how many were exempt.
    fn fail_waiters(
        &mut self,
        channel: &Value,
        side: Side,
        fault: &RemoteFault,
        exempt: Exempt,
    ) -> (usize, usize);
}

impl Watch for Worker<'_> {
    fn monitor(&mut self, channel: &Value) -> HostOpId {
        self.post(channel, Duty::Sentry)
    }

    fn add_barrier(&mut self, channel: &Value) -> HostOpId {
        self.post(channel, Duty::Barrier)
    }

    fn intercept(&mut self, channel: &Value) -> HostOpId {
        self.seat(channel)
    }

    fn is_awaited(&mut self, channel: &Value, side: Side) -> bool {
        self.find_waiter(channel, side, |_| Some(())).is_some()
    }

    fn hold_sender(&mut self, channel: &Value) -> Option<(HeldSender, Vec<Value>)> {
        let worker = self;
        let (run, mut effects) = (worker.run, Vec::new());
        loop {
            let (sender, state) =
                worker.find_waiter(channel, Side::Send, |waiter| claim_sender(run, waiter, &mut effects))?;
            worker.local.effects.append(&mut effects);
            let seized = worker.detain(sender, state);
            worker.run_effects::<Parallel>();
            if seized.is_some() {
                return seized;
            }
        }
    }

    /// Ends the wait of a sender that was seized on `channel`, unless it has been cancelled.
    fn release(&mut self, seized: &HeldSender, channel: &Value, fate: SendOutcome) {
        let worker = self;
        let mut waits = worker.run.shared.waits.lock();
        let Some(mut sender) = waits.calls.get(&seized.id.0).and_then(WakeHandle::claim) else { return };
        let recalled = waits.recalled.remove(&seized.id.0);
        drop(waits);
        if sender.is_proxy() {
            worker.release_proxy(sender, seized.id, channel, if recalled { fate.or_stuck() } else { fate });
        } else {
            sender.extra_mut().pending.iter_mut().for_each(|pending| pending.disarm());
            if let Some(sender) = worker.resume::<Parallel>(sender) {
                worker.release_process(sender, seized, channel, fate);
            }
        }
        worker.run_effects::<Parallel>();
    }

    /// Raises `trouble` in those who wait on that side of `channel`. Returns how many, and how many it spared.
    fn fail_waiters(
        &mut self,
        channel: &Value,
        side: Side,
        trouble: &RemoteFault,
        spare: Exempt,
    ) -> (usize, usize) {
        let worker = self;
        let (run, mut claimed, mut spared) = (worker.run, Vec::new(), 0);
        let events = trouble.events();
        worker.find_waiter(channel, side, |waiter| {
            let (forest, member) = (run.forest.lock(), waiter.member());
            if member.is_some_and(|member| forest.is_shadowed(member.node)) {
                return None;
            }
            let is_patient = waiter.is_daemon()
                || waiter.role().serves()
                || member.is_some_and(|member| forest.is_standing(member.node));
            let may_wait =
                !waiter.is_proxy() && (spare == Exempt::All || spare == Exempt::Daemons && is_patient);
            if may_wait && forest.first_caught(member, &events, &run.program).is_none() {
                spared += 1;
            } else {
                claimed.extend(waiter.claim());
            }
            None::<()>
        });
        let raised = claimed.len();
        claimed.into_iter().for_each(|process| worker.trouble(process, trouble));
        worker.run_effects::<Parallel>();
        (raised, spared)
    }
}

/// Takes a waiting sender that could meet a process outside its scopes, and commits those.
pub(super) fn claim_sender(
    run: &Run,
    waiter: Waiter<'_>,
    effects: &mut Vec<ScopeEffect>,
) -> Option<(Process, SenderState)> {
    let action = waiter.position(&run.program);
    let sender = match waiter.member().filter(|member| member.tentative) {
        None => waiter.claim_in_place()?,
        Some(member) => {
            let mut forest = run.forest.lock();
            if forest[member.node].cancelled || forest.is_shadowed(member.node) {
                return None;
            }
            let sender = waiter.claim_in_place()?;
            forest.commit(member.node, effects);
            sender
        }
    };
    let (timer, is_choosing) = sender.extra().map_or((None, false), |it| (it.timer, it.offers.len() > 1));
    let timer = timer.map(|timer| (timer.deadline, timer.action));
    Some((sender, SenderState { action, timer, is_choosing }))
}

impl SendOutcome {
    fn or_stuck(self) -> Self {
        if matches!(self, Self::Returned) { Self::Stuck } else { self }
    }
}

impl RemoteFault {
    /// The more specific first.
    fn events(&self) -> Vec<Value> {
        let event = |ctor| Value::data(ctor, [Value::string(&self.message)].into_iter());
        self.event.into_iter().chain([Ctor::FAULT]).map(event).collect()
    }
}

impl Worker<'_> {
    fn post(&mut self, channel: &Value, duty: Duty) -> HostOpId {
        let id = self.remote().new_op();
        let sentry = self.proxy(id, vec![Value::UNIT], None);
        let mut offers = Offers::default();
        for side in [Side::Send, Side::Receive] {
            assert!(offers.add::<Parallel>(&sentry, channel, Role::on_duty(duty, side)).is_ok());
        }
        assert!(offers.lock::<Parallel>(&mut self.eval.contention).post(sentry, Process::wait).is_ok());
        id
    }

    fn find_waiter<T>(
        &mut self,
        channel: &Value,
        side: Side,
        mut visit: impl FnMut(Waiter<'_>) -> Option<T>,
    ) -> Option<T> {
        let visit = |waiter: Waiter<'_>| if waiter.role().duty().is_some() { None } else { visit(waiter) };
        channel.as_channel()?.search(side, &mut self.eval.contention, visit)
    }

    /// Has a sender that is ours wait for the watcher, unless it has been cancelled.
    pub(super) fn detain(
        &mut self,
        mut sender: Process,
        state: SenderState,
    ) -> Option<(HeldSender, Vec<Value>)> {
        let seized = self.disengage(&mut sender, state);
        self.run.shared.waits.lock().calls.insert(seized.0.id.0, sender.handle());
        sender.wait().map_err(|cancelled| self.end::<Parallel>(cancelled)).ok().map(|()| seized)
    }

    /// Takes back the offers of a sender, and copies its message.
    fn disengage(&mut self, sender: &mut Process, state: SenderState) -> (HeldSender, Vec<Value>) {
        let (run, program) = (self.run, &*self.run.program);
        if let Some(errand) = sender.pending() {
            let (id, message) = (errand.id(), errand.values()[1..].to_vec());
            sender.extra_mut().offers.withdraw::<Parallel>(&mut self.eval.contention);
            run.shared.waits.lock().errands.remove(&id.0);
            return (HeldSender { id, timeout: None, is_choosing: false, is_last: false, state }, message);
        }
        let SenderState { action, timer, is_choosing } = state;
        let patience = timer.map(|(due, _)| Duration::from_nanos(due.saturating_sub(run.control().now())));
        self.finish_wait::<Parallel>(sender);
        let Instr::Send { message, .. } = &program.module.code[action.index()] else {
            unreachable!("only `Send` sends")
        };
        let message = message.iter().map(|&arg| sender.peek(arg, program).clone()).collect();
        let is_last =
            matches!(program.module.code[action.index() + 1], Instr::End) && sender.join().is_none();
        let remote = run.shared.remote.clone();
        let id = remote.new_op();
        let cancel = Box::new(move || remote.recall(id));
        Pending::attach(sender.extra_mut(), id.0, Business::Call { cancel: Some(cancel), passive: false });
        (HeldSender { id, timeout: patience, is_choosing, is_last, state }, message)
    }

    fn release_process(
        &mut self,
        mut sender: Process,
        seized: &HeldSender,
        channel: &Value,
        fate: SendOutcome,
    ) {
        let (run, program) = (self.run, &*self.run.program);
        let next = match fate {
            SendOutcome::Taken => {
                sender.select(program, seized.state.action);
                self.send_away(&mut sender, channel);
                if seized.is_last {
                    return self.end::<Parallel>(sender);
                }
                Some(sender)
            }
            SendOutcome::Returned => match seized.state.timer {
                Some((deadline, action)) if deadline <= run.control().now() => {
                    self.time_out::<Parallel>(sender, action)
                }
                timer => {
                    self.local.deadline = timer.map(|(deadline, _)| deadline);
                    let next = self.offer::<Parallel>(sender);
                    self.local.deadline = None;
                    next
                }
            },
            SendOutcome::Stuck => {
                let is_deadlock = collect::is_deadlock(&sender, run, &run.forest.lock());
                return self.leak::<Parallel>(sender, is_deadlock);
            }
            SendOutcome::Failed(trouble) => {
                sender.select(program, seized.state.action);
                return self.trouble(sender, &trouble);
            }
        };
        next.into_iter().for_each(|process| self.enqueue(process));
    }

    fn release_proxy(&mut self, mut proxy: Process, id: HostOpId, channel: &Value, fate: SendOutcome) {
        match fate {
            SendOutcome::Taken => self.send_away(&mut proxy, channel),
            SendOutcome::Returned => {
                let mut waits = self.run.shared.waits.lock();
                waits.calls.remove(&id.0);
                waits.errands.insert(id.0, proxy.handle());
                drop(waits);
                let role = Role::sender(proxy.pending().map_or(0, |errand| errand.values().len() - 1));
                let Some(met) = self.offer_for_host(proxy, channel, role) else { return };
                proxy = met;
            }
            SendOutcome::Stuck => {}
            SendOutcome::Failed(trouble) => return self.trouble(proxy, &trouble),
        }
        self.end::<Parallel>(proxy);
    }

    /// Raises whichever form of `trouble` the innermost `try` wants, or else the fault.
    fn trouble(&mut self, mut process: Process, trouble: &RemoteFault) {
        if process.is_proxy() {
            process.extra_mut().abort = Some(Abort::fault(&*trouble.message));
            return self.end::<Parallel>(process);
        }
        self.finish_wait::<Parallel>(&mut process);
        let mut events = trouble.events();
        let caught = self.run.forest.lock().first_caught(process.member(), &events, &self.run.program);
        let event = events.swap_remove(caught.unwrap_or(events.len() - 1));
        self.raise::<Parallel>(process, event);
    }
}
