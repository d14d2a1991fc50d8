//! What a watcher does on a worker. [`Watch`] has the terms.

use std::time::Duration;

use pivm_bytecode::Instr;
use pivm_bytecode::module::Ctor;

use super::{Run, Worker};
use crate::channel::{Class, Offers, Waiter};
use crate::gc::is_deadlock;
use crate::host::{
    Callback, Exempt, HeldSender, HostOpId, RemoteFault, SendOutcome, SenderState, Wait, Watch,
};
use crate::process::{HostWaitKind, Party, Process, Proxy};
use crate::program::{Role, Side};
use crate::scope::ScopeEffect;
use crate::sync::Parallel;
use crate::value::{Abort, Confined, Value};

impl Watch for Worker<'_> {
    fn monitor(&mut self, channel: &Value) -> HostOpId {
        self.post_on_both_sides(channel, Party::Monitor)
    }

    fn add_barrier(&mut self, channel: &Value) -> HostOpId {
        self.post_on_both_sides(channel, Party::Barrier)
    }

    fn intercept(&mut self, channel: &Value) -> HostOpId {
        let id = self.remote().new_op();
        let interceptor = self.start_proxy(id, Proxy::default(), Callback::None);
        let mut offers = Offers::default();
        assert!(offers.add(&interceptor, channel, Role::receiver(0), Party::Interceptor, self.mode).is_ok());
        let mut locked = offers.lock(&mut self.eval.contention, self.mode);
        let sender = locked
            .find(0, Class::default(), |waiter| claim_sender(self.run, waiter, &mut self.local.effects));
        if let Some((sender, state)) = sender {
            drop(locked);
            self.hand_over(interceptor, channel.clone(), sender, state);
            self.run_effects();
        } else {
            assert!(locked.post(interceptor, Process::wait).is_ok());
        }
        id
    }

    fn is_awaited(&mut self, channel: &Value, side: Side) -> bool {
        self.find_waiter(channel, side, |_| Some(())).is_some()
    }

    fn hold_sender(&mut self, channel: &Value) -> Option<(HeldSender, Vec<Value>)> {
        let (run, mut effects) = (self.run, Vec::new());
        loop {
            let (sender, state) =
                self.find_waiter(channel, Side::Send, |waiter| claim_sender(run, waiter, &mut effects))?;
            self.local.effects.append(&mut effects);
            let held = self.hold(sender, state);
            self.run_effects();
            if held.is_some() {
                return held;
            }
        }
    }

    fn release(&mut self, held: &HeldSender, channel: &Value, outcome: SendOutcome) {
        let mut waits = self.run.shared.waits.lock();
        let Some(mut sender) = waits.claim_caller(held.id.0) else { return };
        let is_withdrawn = waits.recalled.remove(&held.id.0);
        drop(waits);
        if sender.is_proxy() {
            let outcome = match outcome {
                SendOutcome::Returned if is_withdrawn => SendOutcome::Stuck,
                _ => outcome,
            };
            self.release_proxy(sender, held.id, channel, outcome);
        } else {
            self.complete_call(&mut sender);
            if let Some(sender) = self.resume(sender) {
                self.release_process(sender, held, channel, outcome);
            }
        }
        self.run_effects();
    }

    fn fail_waiters(
        &mut self,
        channel: &Value,
        side: Side,
        fault: &RemoteFault,
        exempt: Exempt,
    ) -> (usize, usize) {
        let (run, mut claimed, mut exempted) = (self.run, Vec::new(), 0);
        let events = events(fault);
        self.find_waiter(channel, side, |waiter| {
            let (forest, member) = (run.forest.lock(), waiter.member());
            if member.is_some_and(|member| forest.is_shadowed(member.node)) {
                return None;
            }
            let is_daemon = waiter.is_daemon()
                || waiter.role().serves()
                || member.is_some_and(|member| forest.is_standing(member.node));
            let may_wait = waiter.party() == Party::Process
                && (exempt == Exempt::All || exempt == Exempt::Daemons && is_daemon);
            if may_wait && forest.first_caught(waiter.tries(), member, &events, &run.program).is_none() {
                exempted += 1;
            } else {
                claimed.extend(waiter.claim(Parallel));
            }
            None::<()>
        });
        let raised = claimed.len();
        claimed.into_iter().for_each(|process| self.raise_remote(process, fault));
        self.run_effects();
        (raised, exempted)
    }
}

/// Takes a waiting sender that could meet a process outside its scopes, and commits those.
fn claim_sender(
    run: &Run,
    waiter: Waiter<'_>,
    effects: &mut Vec<ScopeEffect>,
) -> Option<(Process, SenderState)> {
    if !waiter.party().communicates() {
        return None;
    }
    let action = waiter.action_id(&run.program);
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
    let timer = sender.extra().and_then(|extra| extra.timer).map(|timer| (timer.deadline, timer.action));
    let is_choosing = sender.offer_count() > 1;
    Some((sender, SenderState { action, timer, is_choosing }))
}

/// The events that `fault` can be caught as, the more specific first.
fn events(fault: &RemoteFault) -> Vec<Value> {
    let event = |ctor| Value::data(ctor, [Value::string(&fault.message)].into_iter());
    fault.event.into_iter().chain([Ctor::FAULT]).map(event).collect()
}

impl Worker<'_> {
    fn post_on_both_sides(&mut self, channel: &Value, party: Party) -> HostOpId {
        let id = self.remote().new_op();
        let proxy = self.start_proxy(id, Proxy::default(), Callback::None);
        let mut offers = Offers::default();
        for role in [Role::sender(0), Role::receiver(0)] {
            assert!(offers.add(&proxy, channel, role, party, self.mode).is_ok());
        }
        assert!(offers.lock(&mut self.eval.contention, self.mode).post(proxy, Process::wait).is_ok());
        id
    }

    fn find_waiter<T>(
        &mut self,
        channel: &Value,
        side: Side,
        mut visit: impl FnMut(Waiter<'_>) -> Option<T>,
    ) -> Option<T> {
        let visit = |waiter: Waiter<'_>| if waiter.party().communicates() { visit(waiter) } else { None };
        channel.as_channel()?.search(side, &mut self.eval.contention, visit)
    }

    /// Holds `sender`, which has reached `interceptor`, and tells the watcher by mail. No lock is held.
    #[cold]
    pub(super) fn hand_over(
        &mut self,
        interceptor: Process,
        channel: Value,
        sender: Process,
        state: SenderState,
    ) {
        let id = HostOpId(interceptor.host_wait().expect("it is a proxy").id);
        self.end(interceptor);
        let channel = Confined::new(channel);
        let sender =
            self.hold(sender, state).map(|(held, message)| (held, Confined::new(message.into_boxed_slice())));
        self.run.shared.remote.post(move |host| {
            // The collector sees the message only in its sender, and a recall may have come before this.
            let sender = sender.filter(|(held, _)| host.shared.waits.lock().calls.contains_key(&held.id.0));
            let sender = sender.map(|(held, message)| (held, message.into_inner().into_vec()));
            if let Some(watcher) = host.shared.watcher.get().cloned() {
                watcher.intercepted(host, id, channel.get(), sender);
            }
        });
    }

    /// Withdraws the offers of `sender`, copies its message, and has it wait for the watcher unless it is cancelled.
    fn hold(&mut self, mut sender: Process, state: SenderState) -> Option<(HeldSender, Vec<Value>)> {
        let (run, program) = (self.run, &*self.run.program);
        let (held, message, wait);
        if let Some((id, proxy)) = sender.host_wait().map(|wait| HostOpId(wait.id)).zip(sender.proxy()) {
            held = HeldSender { id, timeout: None, is_choosing: false, is_last: false, state };
            message = proxy.message.clone();
            wait = run.shared.waits.lock().proxies.remove(&id.0);
            sender.withdraw_offers(&mut self.eval.contention, self.mode);
        } else {
            let SenderState { action, timer, is_choosing } = state;
            let timeout = timer.map(|(due, _)| Duration::from_nanos(due.saturating_sub(run.control().now())));
            self.finish_wait(&mut sender);
            let [Instr::Send { message: args, .. }, next, ..] =
                &program.module.code[action.position.index()..]
            else {
                unreachable!("only `Send` sends")
            };
            let (remote, is_last) =
                (run.shared.remote.clone(), matches!(next, Instr::End) && sender.join().is_none());
            let id = remote.new_op();
            held = HeldSender { id, timeout, is_choosing, is_last, state };
            let view = sender.view_at(action, program);
            message = args.iter().map(|&arg| view.peek(arg, program).clone()).collect();
            wait = Some(Wait::new(&mut sender, Callback::Cancel(Box::new(move || remote.recall(id)))));
            sender.wait_for_host(id.0, HostWaitKind::Call);
        }
        run.shared.waits.lock().calls.extend(wait.map(|wait| (held.id.0, wait)));
        if let Err(cancelled) = sender.wait() {
            self.end(cancelled);
            return None;
        }
        Some((held, message))
    }

    fn release_process(
        &mut self,
        mut sender: Process,
        held: &HeldSender,
        channel: &Value,
        outcome: SendOutcome,
    ) {
        let (run, program) = (self.run, &*self.run.program);
        let next = match outcome {
            SendOutcome::Taken => {
                sender.choose(held.state.action, program, self.mode);
                self.complete_remote_send(&mut sender, channel);
                if held.is_last {
                    return self.end(sender);
                }
                Some(sender)
            }
            SendOutcome::Returned => match held.state.timer {
                Some((deadline, action)) if deadline <= run.control().now() => self.time_out(sender, action),
                timer => {
                    self.local.deadline = timer.map(|(deadline, _)| deadline);
                    let next = self.offer(sender);
                    self.local.deadline = None;
                    next
                }
            },
            SendOutcome::Stuck => {
                let is_deadlock = is_deadlock(&sender, program, &run.forest.lock());
                return self.leak(sender, is_deadlock);
            }
            SendOutcome::Failed(fault) => {
                sender.choose(held.state.action, program, self.mode);
                return self.raise_remote(sender, &fault);
            }
        };
        if let Some(process) = next {
            self.enqueue(process);
        }
    }

    fn release_proxy(&mut self, mut proxy: Process, id: HostOpId, channel: &Value, outcome: SendOutcome) {
        match outcome {
            SendOutcome::Taken => self.complete_remote_send(&mut proxy, channel),
            SendOutcome::Returned => {
                let mut waits = self.run.shared.waits.lock();
                let wait = waits.calls.remove(&id.0);
                waits.proxies.extend(wait.map(|wait| (id.0, wait)));
                drop(waits);
                let role = Role::sender(proxy.proxy().map_or(0, |proxy| proxy.message.len()));
                let Some(met) = self.offer_for_host(proxy, channel, role) else { return };
                proxy = met;
            }
            SendOutcome::Stuck => {}
            SendOutcome::Failed(fault) => return self.raise_remote(proxy, &fault),
        }
        self.end(proxy);
    }

    /// Raises whichever form of `fault` the innermost `try` wants, or else the plain fault.
    fn raise_remote(&mut self, mut process: Process, fault: &RemoteFault) {
        if process.is_proxy() {
            self.abort(process, Abort::fault(&*fault.message));
            return;
        }
        self.finish_wait(&mut process);
        let mut events = events(fault);
        let (tries, member) = (process.tries(), process.member());
        let caught = self.run.forest.lock().first_caught(tries, member, &events, &self.run.program);
        let event = events.swap_remove(caught.unwrap_or(events.len() - 1));
        self.raise(process, event);
    }
}
