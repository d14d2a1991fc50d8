//! What a VM, its channels and its host functions share.

use std::cell::Cell;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::thread::{self, ThreadId};
use std::{mem, ptr};

use futures_channel::oneshot;
use hashbrown::HashMap;
use pivm_bytecode::Verified;
use pivm_vm::unwind;

use crate::channel::Port;
use crate::data::{Dynamic, Names};
use crate::{Error, Outcome, Result};

/// Holds neither the machine nor any host function, so a channel that outlives its run keeps little alive.
pub struct Run {
    pub module: Arc<Verified>,
    pub names: Names,
    pub dynamic: Dynamic,
    /// The one port of each channel that the host holds, by the id of its root.
    pub ports: Mutex<HashMap<u64, Weak<Port>>>,
    /// Why the run was stopped, if that was for a fault outside any process.
    pub fault: OnceLock<String>,
    ending: Mutex<Ending>,
    /// The thread that steps the run, if it has none of its own.
    owner: Option<ThreadId>,
}

enum Ending {
    Awaited(Vec<oneshot::Sender<Outcome>>),
    Known(Outcome),
}

thread_local! {
    /// The address of the run that this thread is working for.
    static SERVING: Cell<usize> = const { Cell::new(0) };
}

/// None of our locks is held while its data is unsound, so a panic elsewhere need not spread.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Run {
    pub fn new(module: Arc<Verified>, owner: Option<ThreadId>) -> Arc<Self> {
        let ending = Mutex::new(Ending::Awaited(Vec::new()));
        let (names, dynamic, ports, fault) = Default::default();
        Arc::new(Self { module, names, dynamic, ports, fault, ending, owner })
    }

    /// Does work during which the run cannot do without this thread.
    pub fn serve<T>(&self, work: impl FnOnce() -> T) -> T {
        struct Restore(usize);

        impl Drop for Restore {
            fn drop(&mut self) {
                SERVING.set(self.0);
            }
        }

        let _restore = Restore(SERVING.replace(ptr::from_ref(self).addr()));
        work()
    }

    /// Fails on a thread that the run needs.
    pub fn may_block(&self) -> Result<()> {
        let owns = |owner| owner == thread::current().id() && self.outcome().is_none();
        let needed = SERVING.get() == ptr::from_ref(self).addr() || self.owner.is_some_and(owns);
        if needed { Err(Error::WouldDeadlock) } else { Ok(()) }
    }

    pub fn outcome(&self) -> Option<Outcome> {
        match &*lock(&self.ending) {
            Ending::Known(outcome) => Some(outcome.clone()),
            Ending::Awaited(_) => None,
        }
    }

    /// Called once.
    pub fn end(&self, outcome: &Outcome) {
        let fault = self.fault.get().map(|message| Outcome::fault(message.clone()));
        let outcome = fault.as_ref().unwrap_or(outcome);
        let before = mem::replace(&mut *lock(&self.ending), Ending::Known(outcome.clone()));
        if let Ending::Awaited(listeners) = before {
            for listener in listeners {
                // A waker that panics must not keep the news from the others.
                _ = unwind::catch(|| listener.send(outcome.clone()));
            }
        }
    }

    pub async fn ended(&self) -> Outcome {
        let (listener, news) = oneshot::channel();
        match &mut *lock(&self.ending) {
            Ending::Known(outcome) => return outcome.clone(),
            Ending::Awaited(listeners) => {
                if listeners.len() == listeners.capacity() {
                    listeners.retain(|listener| !listener.is_canceled());
                }
                listeners.push(listener);
            }
        }
        news.await.expect("a listener is dropped only with its run")
    }
}
