//! Processes that wait for the host, and the host waiting on channels.
//!
//! The host sends and receives through a *proxy*: a process that never runs and only makes one offer. So it
//! queues, meets a choice and commits a scope exactly as a part of the program does.

use std::ops::{Deref, DerefMut};

use hashbrown::{HashMap, HashSet};

use super::{Cancel, Deferred, Host, OnSent, Remote, Reply};
use crate::abort::Abort;
use crate::context::Context;
use crate::raw::{Flags, Kind, Process, Role, Value, WakeHandle, heap};
use crate::sched::{Worker, WorldStopped};
use crate::sync::Parallel;
use crate::{extra::Extra, ops, unwind};

/// The processes that have business with the host.
#[derive(Default)]
pub(crate) struct Waits {
    pub calls: HashMap<u64, WakeHandle>,
    /// See [`Deferred::passive`].
    pub passive: HashMap<u64, WakeHandle>,
    pub errands: HashMap<u64, WakeHandle>,
    /// Errands that were withdrawn while they were seized.
    pub recalled: HashSet<u64>,
}

pub struct Pending {
    id: u64,
    business: Business,
    /// No barrier stops it.
    has_pass: bool,
}

type Done = Box<dyn FnOnce(&mut Context, Result<&mut [Value], Abort>) + Send>;

pub(super) enum Business {
    Call {
        cancel: Option<Cancel>,
        passive: bool,
    },
    /// `values` is the channel, and then the message.
    Errand {
        values: Vec<Value>,
        done: Option<Done>,
        met: bool,
    },
}

impl Pending {
    /// With an allowance for what the host keeps meanwhile.
    const BYTES: usize = 256;

    pub(super) fn attach(extra: &mut Extra, id: u64, business: Business) {
        heap::charge(Self::BYTES);
        extra.pending = Some(Box::new(Self { id, business, has_pass: false }));
    }

    pub(super) fn id(&self) -> HostOpId {
        HostOpId(self.id)
    }

    /// The call has been answered, so there is nothing to cancel.
    pub(super) fn disarm(&mut self) {
        if let Business::Call { cancel, .. } = &mut self.business {
            _ = unwind::catch(|| *cancel = None);
        }
    }

    pub fn has_pass(&self) -> bool {
        self.has_pass
    }

    pub fn is_errand(&self) -> bool {
        matches!(self.business, Business::Errand { .. })
    }

    pub fn is_passive(&self) -> bool {
        matches!(self.business, Business::Call { passive: true, .. })
    }

    pub fn values(&self) -> &[Value] {
        match &self.business {
            Business::Errand { values, .. } => values,
            Business::Call { .. } => &[],
        }
    }

    /// Records that the proxy has met a partner, and returns its message, to be taken or filled.
    pub fn meet(&mut self) -> &mut [Value] {
        let Business::Errand { values, met, .. } = &mut self.business else {
            unreachable!("only a proxy meets")
        };
        *met = true;
        &mut values[1..]
    }
}

impl Drop for Pending {
    fn drop(&mut self) {
        heap::refund(Self::BYTES);
        // Either may wake a task of the host's.
        _ = unwind::catch(|| match &mut self.business {
            Business::Call { cancel, .. } => cancel.take().into_iter().for_each(|cancel| cancel()),
            Business::Errand { done, .. } => *done = None,
        });
    }
}

/// Names a send or receive of the host's, so that it can be withdrawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct HostOpId(pub(super) u64);

impl HostOpId {
    /// No other errand of the run has the same.
    pub fn number(self) -> u64 {
        self.0
    }
}

impl Remote {
    pub fn new_op(&self) -> HostOpId {
        HostOpId(self.serial())
    }
}

impl Host for Worker<'_> {
    fn send(&mut self, id: HostOpId, channel: &Value, message: Vec<Value>, done: OnSent) {
        let done: Done = Box::new(|context, result| done(context, result.map(drop)));
        self.errand(id, Role::sender(message.len()), channel, message, false, done);
    }

    fn deliver(&mut self, channel: &Value, message: Vec<Value>, done: OnSent) {
        let id = self.remote().new_op();
        let done: Done = Box::new(|context, result| done(context, result.map(drop)));
        self.errand(id, Role::sender(message.len()), channel, message, true, done);
        self.withdraw(id);
    }

    fn receive(&mut self, id: HostOpId, channel: &Value, arity: usize, done: Done) {
        self.errand(id, Role::receiver(arity), channel, vec![Value::UNIT; arity], false, done);
    }

    /// Takes back a send or receive, unless it has met its partner. One that is seized must hear its fate first.
    fn withdraw(&mut self, id: HostOpId) {
        let mut waits = self.run.shared.waits.lock();
        let proxy = waits.errands.get(&id.0).and_then(WakeHandle::claim);
        let is_seized = waits.calls.contains_key(&id.0) && waits.recalled.insert(id.0);
        drop(waits);
        if is_seized {
            self.remote().recall(id);
        }
        proxy.into_iter().for_each(|proxy| self.end::<Parallel>(proxy));
    }

    /// Starts the process value `closure` with `args`, outside any scope.
    fn spawn(&mut self, closure: &Value, args: Vec<Value>, daemon: bool) -> Result<(), Abort> {
        ops::callee(&self.program, closure, Kind::Process, args.len())?;
        let mut process = self.instantiate(closure, args, None);
        process.set(Flags::DAEMON, daemon);
        self.enqueue(process);
        Ok(())
    }

    fn answer(
        &mut self,
        HostOpId(call): HostOpId,
        result: &mut dyn FnMut(&mut Context) -> Result<Value, Abort>,
    ) {
        let waits = self.run.shared.waits.lock();
        let caller = waits.calls.get(&call).or(waits.passive.get(&call)).and_then(WakeHandle::claim);
        drop(waits);
        let Some(mut caller) = caller else { return };
        let result = self.guarded(result);
        let extra = caller.extra_mut();
        extra.pending.iter_mut().for_each(|pending| pending.disarm());
        match result {
            Ok(value) => extra.reply = Some(value),
            Err(abort) => extra.abort = Some(abort),
        }
        self.enqueue(caller);
    }
}

impl Deref for Worker<'_> {
    type Target = Context;

    fn deref(&self) -> &Context {
        &self.eval.context
    }
}

impl DerefMut for Worker<'_> {
    fn deref_mut(&mut self) -> &mut Context {
        &mut self.eval.context
    }
}

impl Worker<'_> {
    fn errand(
        &mut self,
        id: HostOpId,
        role: Role,
        channel: &Value,
        mut values: Vec<Value>,
        has_pass: bool,
        done: Done,
    ) {
        if let Err(abort) = ops::expect(channel, Kind::Channel) {
            _ = unwind::catch(|| done(self, Err(abort)));
            return;
        }
        values.insert(0, channel.clone());
        let mut proxy = self.proxy(id, values, Some(done));
        proxy.extra_mut().pending.iter_mut().for_each(|pending| pending.has_pass = has_pass);
        let worker = self;
        if let Some(proxy) = worker.offer_for_host(proxy, channel, role) {
            worker.end::<Parallel>(proxy);
        }
        worker.run_effects::<Parallel>();
    }

    pub(super) fn proxy(&mut self, id: HostOpId, values: Vec<Value>, done: Option<Done>) -> Process {
        let run = self.run;
        let mut proxy = self.eval.pool.start(&run.program, run.entry, None);
        proxy.set(Flags::DAEMON.or(Flags::SUSPENDED), true);
        Pending::attach(proxy.extra_mut(), id.0, Business::Errand { values, done, met: false });
        run.shared.waits.lock().errands.insert(id.0, proxy.handle());
        proxy
    }

    /// Starts a deferred call and leaves its process waiting. Returns the process if it cannot wait.
    pub(crate) fn defer(&mut self, mut process: Process, deferred: Deferred) -> Result<(), Process> {
        let remote = &self.run.shared.remote;
        let id = remote.serial();
        let passive = deferred.passive && process.flags().any(Flags::DAEMON) && process.join().is_none();
        // Mail is read under this lock, so no answer can come before the process waits.
        let _no_mail = self.run.reading.lock();
        let reply = Reply::new(remote.clone(), id);
        let cancel = match self.eval.context.guarded(|_| Ok((deferred.start)(reply))) {
            Ok(cancel) => cancel,
            Err(abort) => {
                process.extra_mut().abort = Some(abort);
                process.set(Flags::SUSPENDED, true);
                return Err(process);
            }
        };
        Pending::attach(process.extra_mut(), id, Business::Call { cancel, passive });
        let mut waits = self.run.shared.waits.lock();
        if passive { &mut waits.passive } else { &mut waits.calls }.insert(id, process.handle());
        process.wait()
    }

    /// Ends a process's business with the host, for better or worse.
    pub(crate) fn conclude(&mut self, mut pending: Pending, abort: &mut Option<Abort>) {
        let mut waits = self.run.shared.waits.lock();
        let Waits { calls, passive, errands, .. } = &mut *waits;
        [calls, passive, errands].into_iter().for_each(|table| _ = table.remove(&pending.id));
        drop(waits);
        self.tell_host(&mut pending, abort);
    }

    /// After the end of a run: tells the host of each exchange that took place too late for its proxy to run.
    pub(crate) fn conclude_errands(&mut self, stopped: &WorldStopped) {
        let waits = self.run.shared.waits.lock();
        let proxies: Vec<_> =
            waits.errands.values().map(|proxy| proxy.resident(stopped).requisition()).collect();
        drop(waits);
        for mut proxy in proxies {
            let Extra { pending, abort, .. } = proxy.extra_mut();
            pending.iter_mut().for_each(|pending| self.tell_host(pending, abort));
        }
    }

    fn tell_host(&mut self, pending: &mut Pending, abort: &mut Option<Abort>) {
        if let Business::Errand { values, done, met } = &mut pending.business {
            let result = abort.take().map(Err).or(met.then_some(Ok(&mut values[1..])));
            if let Some(result) = result
                && let Some(done) = done.take()
            {
                // A panic drops what `done` holds, which is how the host learns of it.
                _ = unwind::catch(|| done(&mut self.eval.context, result));
            }
        }
    }
}
