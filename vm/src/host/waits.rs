//! The processes that wait for the host, and the proxies through which the host waits on channels.

use std::mem;

use hashbrown::{HashMap, HashSet};

use super::{Cancel, OnReceived};
use crate::process::{Process, WakeHandle};
use crate::unwind;
use crate::value::heap;

/// By the id in each process's `HostWait`. A `Wait` runs the host's code as it is dropped, so never under the lock.
#[derive(Default)]
pub(crate) struct Waits {
    /// Callers of host functions, and senders that the watcher holds.
    pub calls: HashMap<u64, Wait>,
    /// See [`Deferred::passive`](super::Deferred::passive).
    pub passive: HashMap<u64, Wait>,
    pub proxies: HashMap<u64, Wait>,
    /// Sends of the host's that were withdrawn while the watcher held them.
    pub recalled: HashSet<u64>,
}

pub(crate) struct Wait {
    pub handle: WakeHandle,
    pub callback: Callback,
}

#[derive(Default)]
pub(crate) enum Callback {
    #[default]
    None,
    /// Called if the wait is dropped.
    Cancel(Cancel),
    /// Called if the proxy has met a partner or failed.
    Done(OnReceived),
}

impl Waits {
    pub fn remove(&mut self, id: u64) -> Option<Wait> {
        self.proxies.remove(&id).or_else(|| self.calls.remove(&id)).or_else(|| self.passive.remove(&id))
    }

    /// Takes the process that waits for the call `id`, unless it has been cancelled.
    pub fn claim_caller(&self, id: u64) -> Option<Process> {
        self.calls.get(&id).or_else(|| self.passive.get(&id))?.handle.claim()
    }
}

impl Wait {
    /// With an allowance for what the host keeps meanwhile.
    const BYTES: usize = 256;

    pub fn new(process: &mut Process, callback: Callback) -> Self {
        heap::charge(Self::BYTES);
        Self { handle: process.handle(), callback }
    }

    /// Ends a wait that has had its answer, so that there is nothing to cancel.
    pub fn complete(mut self) {
        _ = unwind::catch(|| drop(mem::take(&mut self.callback)));
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        heap::refund(Self::BYTES);
        // Calling or dropping the callback may wake a task of the host's.
        _ = unwind::catch(|| {
            if let Callback::Cancel(cancel) = mem::take(&mut self.callback) {
                cancel();
            }
        });
    }
}
