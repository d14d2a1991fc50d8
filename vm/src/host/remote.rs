//! A run as other threads see it: a mailbox and a stop switch.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use super::roots::Handles;
use super::{Context, Host, HostOpId};
use crate::control::{Control, Halt};
use crate::sync::{self, AtomicBool, AtomicU64, Condvar, Mutex, Relaxed};
use crate::unwind;
use crate::value::{Abort, Confined, Value};

pub(crate) type Mail = Box<dyn FnOnce(&mut dyn Host) + Send>;

#[derive(Clone)]
pub struct Remote(pub(super) Arc<Inner>);

pub(super) struct Inner {
    control: Arc<Control>,
    mailbox: Mutex<Mailbox>,
    /// A hint that spares busy workers the lock.
    has_mail: AtomicBool,
    /// Wakes the last worker, which sleeps here when it has no work.
    arrived: Condvar,
    pub handles: Mutex<Handles>,
    /// Serial numbers start here. A public channel has the index of its global in place of one.
    pub globals: u64,
    serial: AtomicU64,
}

#[derive(Default)]
struct Mailbox {
    mail: VecDeque<Mail>,
    /// The processes that some of the mail will start. See [`Remote::start`].
    starting: VecDeque<Confined>,
    /// Watched channels that some of the mail will show to the watcher.
    alerts: Vec<Confined>,
    sleeping: bool,
    /// For a run on the caller's thread: who wants to know of new mail.
    waker: Option<Waker>,
    closed: bool,
}

impl Remote {
    pub(crate) fn new(control: Control, globals: u64) -> Self {
        Self(Arc::new(Inner {
            control: Arc::new(control),
            mailbox: Mutex::default(),
            has_mail: AtomicBool::new(false),
            arrived: Condvar::new(),
            handles: Mutex::default(),
            globals,
            serial: AtomicU64::new(globals),
        }))
    }

    /// Has a worker run `mail`, after all that was posted before. If the run ends first, `mail` is dropped.
    pub fn post(&self, mail: impl FnOnce(&mut dyn Host) + Send + 'static) {
        let mut mailbox = self.0.mailbox.lock();
        if mailbox.closed {
            // What the closure holds may post as it is dropped.
            drop(mailbox);
            return drop(mail);
        }
        mailbox.mail.push_back(Box::new(mail));
        self.0.has_mail.store(true, Relaxed);
        let (sleeping, waker) = (mem::take(&mut mailbox.sleeping), mailbox.waker.take());
        drop(mailbox);
        if sleeping {
            self.0.arrived.notify_one();
        }
        if let Some(waker) = waker {
            unwind::wake(waker);
        }
    }

    /// Has a worker start `process`, a process value of this run with no parameters, as a daemon outside any
    /// scope. It is for an object that must wake somebody as it is dropped, when it has no `Context`.
    pub fn start(&self, process: Confined) {
        let mut mailbox = self.0.mailbox.lock();
        if mailbox.closed {
            drop(mailbox);
            return drop(process);
        }
        mailbox.starting.push_back(process);
        drop(mailbox);
        self.post(|host| {
            let process = host.remote().0.mailbox.lock().starting.pop_front();
            // Nobody is left to tell if it is no such process.
            if let Some(process) = process {
                _ = host.spawn(process.get(), Vec::new(), true);
            }
        });
    }

    /// Tells the watcher that somebody has passed the monitor of `channel`.
    #[cold]
    pub(crate) fn alert(&self, channel: &Value) {
        let mut mailbox = self.0.mailbox.lock();
        mailbox.alerts.push(Confined::new(channel.clone()));
        let is_first = mailbox.alerts.len() == 1;
        drop(mailbox);
        if is_first {
            self.post(|host| {
                let mut alerts = mem::take(&mut host.remote().0.mailbox.lock().alerts);
                alerts.dedup_by_key(|channel| channel.get().address());
                if let Some(watcher) = host.shared.watcher.get().cloned() {
                    watcher.alert(host, &mut alerts.iter().map(Confined::get));
                }
            });
        }
    }

    pub(crate) fn recall(&self, sender: HostOpId) {
        self.post(move |host| {
            if let Some(watcher) = host.shared.watcher.get().cloned() {
                watcher.recall(host, sender);
            }
        });
    }

    /// What the mail holds. The collector starts from these too.
    pub(crate) fn values(&self) -> Vec<Value> {
        let mailbox = self.0.mailbox.lock();
        mailbox.starting.iter().chain(&mailbox.alerts).map(|value| value.get().clone()).collect()
    }

    /// Ends the run promptly.
    pub fn stop(&self) {
        self.control().halt(Halt::Stopped);
        self.post(|_| {});
    }

    pub fn has_ended(&self) -> bool {
        self.control().is_halted()
    }

    /// Wakes `waker` once, when there is mail.
    pub fn on_mail(&self, waker: Waker) {
        let mut mailbox = self.0.mailbox.lock();
        if mailbox.mail.is_empty() && !mailbox.closed {
            let replaced = mailbox.waker.replace(waker);
            // What a waker holds may post as it is dropped.
            drop(mailbox);
            drop(replaced);
        } else {
            drop(mailbox);
            waker.wake();
        }
    }

    pub(crate) fn control(&self) -> &Arc<Control> {
        &self.0.control
    }

    pub(crate) fn serial(&self) -> u64 {
        self.0.serial.fetch_add(1, Relaxed)
    }

    /// A hint, which may be late on another thread than the one that posted.
    pub fn has_mail(&self) -> bool {
        self.0.has_mail.load(Relaxed)
    }

    pub(crate) fn take_mail(&self) -> VecDeque<Mail> {
        let mut mailbox = self.0.mailbox.lock();
        self.0.has_mail.store(false, Relaxed);
        mem::take(&mut mailbox.mail)
    }

    /// Sleeps until there is mail or `timeout` has passed, or spuriously. Says whether there is mail.
    pub(crate) fn await_mail(&self, timeout: Option<Duration>) -> bool {
        let mut mailbox = self.0.mailbox.lock();
        if mailbox.mail.is_empty() {
            mailbox.sleeping = true;
            mailbox = sync::wait(&self.0.arrived, mailbox, timeout);
            mailbox.sleeping = false;
        }
        !mailbox.mail.is_empty()
    }

    /// Refuses mail from now on, unless some is waiting. Says whether it did.
    pub(crate) fn close_if_empty(&self) -> bool {
        let mut mailbox = self.0.mailbox.lock();
        mailbox.closed = mailbox.mail.is_empty();
        mailbox.closed
    }

    pub(crate) fn close(&self) {
        self.0.mailbox.lock().closed = true;
        for mail in self.take_mail() {
            // This may wake whoever waits for the answer.
            _ = unwind::catch(|| drop(mail));
        }
        let mut mailbox = self.0.mailbox.lock();
        let values = (mem::take(&mut mailbox.starting), mem::take(&mut mailbox.alerts));
        let waker = mailbox.waker.take();
        drop(mailbox);
        drop(values);
        if let Some(waker) = waker {
            unwind::wake(waker);
        }
    }
}

/// Memory that the host holds for a program. It counts towards the run's limit until this is dropped, on any thread.
pub struct Reservation {
    remote: Remote,
    bytes: isize,
}

impl Remote {
    pub fn reserve(&self, bytes: usize) -> Reservation {
        let bytes = bytes.try_into().unwrap_or(isize::MAX);
        self.control().grow(bytes);
        Reservation { remote: self.clone(), bytes }
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.remote.control().grow(-self.bytes);
    }
}

/// The right to answer one deferred call. If it is dropped unused, the caller faults.
pub struct Reply {
    remote: Option<Remote>,
    call: u64,
}

impl Reply {
    pub(crate) fn new(remote: Remote, call: u64) -> Self {
        Self { remote: Some(remote), call }
    }

    /// `result` runs on a worker, unless the caller has been cancelled.
    pub fn send(mut self, result: impl FnOnce(&mut Context) -> Result<Value, Abort> + Send + 'static) {
        self.answer(result);
    }

    fn answer(&mut self, result: impl FnOnce(&mut Context) -> Result<Value, Abort> + Send + 'static) {
        let call = self.call;
        if let Some(remote) = self.remote.take() {
            let mut result = Some(result);
            remote.post(move |host| {
                host.answer(HostOpId(call), &mut |context| result.take().expect("it is asked once")(context))
            });
        }
    }
}

impl Drop for Reply {
    fn drop(&mut self) {
        self.answer(|_| Err(Abort::fault("a host function ended without a result")));
    }
}
