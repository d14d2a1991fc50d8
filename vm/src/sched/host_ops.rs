//! Processes that wait for the host, and the host waiting on channels.
//!
//! The host sends and receives through a *proxy*: a process that never runs and only makes one offer. So it
//! queues, meets a choice and commits a scope exactly as a part of the program does.

use std::mem;
use std::ops::{Deref, DerefMut};

use super::Worker;
use crate::host::{Callback, Context, Deferred, Host, HostOpId, OnReceived, OnSent, Reply, Wait};
use crate::process::{Flags, HostWait, HostWaitKind, Process, Proxy};
use crate::program::{Role, callee};
use crate::sync::Mode;
use crate::unwind;
use crate::value::check::expect;
use crate::value::{Abort, Kind, Value};

impl Host for Worker<'_> {
    fn send(&mut self, id: HostOpId, channel: &Value, message: Vec<Value>, done: OnSent) {
        let role = Role::sender(message.len());
        self.start_op(id, role, Proxy::new(channel, message), ignore_message(done));
    }

    fn deliver(&mut self, channel: &Value, message: Vec<Value>, done: OnSent) {
        let (id, role) = (self.remote().new_op(), Role::sender(message.len()));
        let proxy = Proxy { passes_barriers: true, ..Proxy::new(channel, message) };
        self.start_op(id, role, proxy, ignore_message(done));
        self.withdraw(id);
    }

    fn receive(&mut self, id: HostOpId, channel: &Value, arity: usize, done: OnReceived) {
        self.start_op(id, Role::receiver(arity), Proxy::new(channel, vec![Value::UNIT; arity]), done);
    }

    fn withdraw(&mut self, id: HostOpId) {
        let mut waits = self.run.shared.waits.lock();
        let proxy = waits.proxies.get(&id.0).and_then(|wait| wait.handle.claim());
        let is_held = waits.calls.contains_key(&id.0) && waits.recalled.insert(id.0);
        drop(waits);
        if is_held {
            self.remote().recall(id);
        }
        if let Some(proxy) = proxy {
            self.end(proxy);
        }
    }

    fn spawn(&mut self, closure: &Value, args: Vec<Value>, daemon: bool) -> Result<(), Abort> {
        callee(&self.program, closure, Kind::Process, args.len())?;
        let mut process = self.instantiate(closure, args, None);
        process.set(Flags::DAEMON, daemon);
        self.enqueue(process);
        Ok(())
    }

    fn answer(&mut self, call: HostOpId, result: &mut dyn FnMut(&mut Context) -> Result<Value, Abort>) {
        let Some(mut caller) = self.run.shared.waits.lock().claim_caller(call.0) else { return };
        match self.guarded(result) {
            Ok(value) => caller.extra_mut().reply = Some(value),
            Err(abort) => caller.abort_later(abort),
        }
        self.complete_call(&mut caller);
        self.enqueue(caller);
    }
}

fn ignore_message(done: OnSent) -> OnReceived {
    Box::new(|context, result| done(context, result.map(drop)))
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
    fn start_op(&mut self, id: HostOpId, role: Role, proxy: Proxy, done: OnReceived) {
        let channel = proxy.channel.clone();
        if let Err(abort) = expect(&channel, Kind::Channel) {
            _ = unwind::catch(|| done(self, Err(abort)));
            return;
        }
        let proxy = self.start_proxy(id, proxy, Callback::Done(done));
        if let Some(proxy) = self.offer_for_host(proxy, &channel, role) {
            self.end(proxy);
        }
        self.run_effects();
    }

    pub(super) fn start_proxy(&mut self, id: HostOpId, proxy: Proxy, callback: Callback) -> Process {
        let run = self.run;
        let mut process = self.eval.pool.start(&run.program, run.entry, None);
        process.set(Flags::DAEMON.or(Flags::SUSPENDED), true);
        process.wait_for_host(id.0, HostWaitKind::Proxy(proxy));
        // If the host has used the id twice, the older wait is dropped after the lock.
        let _older = run.shared.waits.lock().proxies.insert(id.0, Wait::new(&mut process, callback));
        process
    }

    /// Ends the call of a process that has had its answer.
    pub(super) fn complete_call(&mut self, caller: &mut Process) {
        let id = caller.extra_mut().host.take().map(|wait| wait.id);
        if let Some(wait) = id.and_then(|id| self.run.shared.waits.lock().remove(id)) {
            wait.complete();
        }
    }
}

impl<M: Mode> Worker<'_, M> {
    /// Starts a deferred call and leaves its process waiting. Returns the process if it cannot wait.
    pub(super) fn defer(&mut self, mut process: Process, deferred: Deferred) -> Result<(), Process> {
        let remote = &self.run.shared.remote;
        let id = remote.serial();
        let passive = deferred.passive && process.flags().any(Flags::DAEMON) && process.join().is_none();
        // Mail is read under this lock, so no answer can come before the process waits.
        let _no_mail = self.run.reading.lock();
        let reply = Reply::new(remote.clone(), id);
        let cancel = match self.eval.context.guarded(|_| Ok((deferred.start)(reply))) {
            Ok(cancel) => cancel.map_or(Callback::None, Callback::Cancel),
            Err(abort) => {
                process.abort_later(abort);
                return Err(process);
            }
        };
        process.wait_for_host(id, if passive { HostWaitKind::PassiveCall } else { HostWaitKind::Call });
        let mut waits = self.run.shared.waits.lock();
        let table = if passive { &mut waits.passive } else { &mut waits.calls };
        table.insert(id, Wait::new(&mut process, cancel));
        process.wait()
    }

    /// Cancels a call that has had no answer, or tells the host what became of its proxy.
    pub(super) fn finish_host_wait(&mut self, HostWait { id, kind }: HostWait, abort: &mut Option<Abort>) {
        let Some(mut wait) = self.run.shared.waits.lock().remove(id) else { return };
        if let HostWaitKind::Proxy(mut proxy) = kind
            && let Some(result) =
                abort.take().map(Err).or(proxy.has_met.then_some(Ok(&mut proxy.message[..])))
            && let Callback::Done(done) = mem::take(&mut wait.callback)
        {
            // A panic drops what `done` holds, which is how the host learns of it.
            _ = unwind::catch(|| done(&mut self.eval.context, result));
        }
    }
}
