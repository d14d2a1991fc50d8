//! What a VM, its channels and its host functions share. A run and its endpoints refer to each other.

mod endpoint;
mod typing;

use std::cell::Cell;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::thread::{self, ThreadId};
use std::{mem, ptr};

pub use endpoint::{Delivery, Endpoint, Received, Receiver};
use futures_channel::oneshot;
use hashbrown::HashMap;
use pivm_bytecode::Verified;
use pivm_vm::unwind;

use crate::datum::{CtorMap, DynamicTypes};
use crate::error::{Error, Result};
use crate::outcome::Outcome;

/// Holds neither the machine nor any host function, so a channel that outlives its run keeps little alive.
pub struct Run {
    pub module: Arc<Verified>,
    pub ctors: CtorMap,
    pub dynamic: DynamicTypes,
    /// The endpoint of each channel that the host holds, by the id of its root.
    pub endpoints: Mutex<HashMap<u64, Weak<Endpoint>>>,
    /// Why the run was stopped, if that was for a fault outside any process.
    pub fault: OnceLock<String>,
    completion: Mutex<Completion>,
    /// The thread that steps the run, if it has none of its own.
    owner: Option<ThreadId>,
}

enum Completion {
    Pending(Vec<oneshot::Sender<Outcome>>),
    Done(Outcome),
}

thread_local! {
    /// The address of the run that this thread is working for.
    static WORKING_FOR: Cell<usize> = const { Cell::new(0) };
}

/// Ignores poisoning: no lock in this crate is held while its data is inconsistent.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Run {
    pub fn new(module: Arc<Verified>, owner: Option<ThreadId>) -> Arc<Self> {
        let completion = Mutex::new(Completion::Pending(Vec::new()));
        let (ctors, dynamic, endpoints, fault) = Default::default();
        Arc::new(Self { module, ctors, dynamic, endpoints, fault, completion, owner })
    }

    /// Does `work`, during which the run depends on this thread, so that blocking on the run is an error.
    pub fn as_worker<T>(&self, work: impl FnOnce() -> T) -> T {
        struct Restore(usize);

        impl Drop for Restore {
            fn drop(&mut self) {
                WORKING_FOR.set(self.0);
            }
        }

        let _restore = Restore(WORKING_FOR.replace(ptr::from_ref(self).addr()));
        work()
    }

    /// Fails on a thread that the run depends on.
    pub fn check_may_block(&self) -> Result<()> {
        let owns = |owner| owner == thread::current().id() && self.outcome().is_none();
        let needed = WORKING_FOR.get() == ptr::from_ref(self).addr() || self.owner.is_some_and(owns);
        if needed { Err(Error::WouldDeadlock) } else { Ok(()) }
    }

    pub fn outcome(&self) -> Option<Outcome> {
        match &*lock(&self.completion) {
            Completion::Done(outcome) => Some(outcome.clone()),
            Completion::Pending(_) => None,
        }
    }

    /// Called once.
    pub fn end(&self, outcome: &Outcome) {
        let fault = self.fault.get().map(|message| Outcome::fault(message.clone()));
        let outcome = fault.as_ref().unwrap_or(outcome);
        let before = mem::replace(&mut *lock(&self.completion), Completion::Done(outcome.clone()));
        if let Completion::Pending(listeners) = before {
            for listener in listeners {
                // A waker that panics must not stop the others from being woken.
                _ = unwind::catch(|| listener.send(outcome.clone()));
            }
        }
    }

    pub async fn ended(&self) -> Outcome {
        let (listener, receiver) = oneshot::channel();
        match &mut *lock(&self.completion) {
            Completion::Done(outcome) => return outcome.clone(),
            Completion::Pending(listeners) => {
                if listeners.len() == listeners.capacity() {
                    listeners.retain(|listener| !listener.is_canceled());
                }
                listeners.push(listener);
            }
        }
        receiver.await.expect("a listener is dropped only with its run")
    }
}
