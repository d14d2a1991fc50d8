//! Threads for work that blocks. One starts only when a job finds all the others busy.

use std::collections::VecDeque;
use std::mem;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, JoinHandle, ThreadId};
use std::time::Duration;

use crate::library::lock;
use crate::limits::MAX_BLOCKING_THREADS;

pub type Job = Box<dyn FnOnce() + Send>;

/// How long a shutdown waits for jobs that have begun. A thread that is still busy then ends with its job.
const GRACE: Duration = Duration::from_millis(250);

#[derive(Clone, Default)]
pub(crate) struct Pool(Arc<Shared>);

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    /// For idle threads: there is a job, or the pool has stopped.
    work: Condvar,
    /// For `stop`: a thread has finished its job and is exiting.
    done: Condvar,
}

#[derive(Default)]
struct State {
    jobs: VecDeque<Job>,
    threads: Vec<JoinHandle<()>>,
    /// The threads that are inside a job.
    busy: Vec<ThreadId>,
    stopped: bool,
}

impl Pool {
    /// Jobs are dropped only outside the lock, since what they hold may submit another.
    pub fn submit(&self, job: Job) {
        let mut state = lock(&self.0.state);
        let all_taken = state.busy.len() + state.jobs.len() >= state.threads.len();
        if all_taken && !state.stopped && state.threads.len() < MAX_BLOCKING_THREADS {
            let shared = self.0.clone();
            state
                .threads
                .extend(thread::Builder::new().name("pivm-blocking".into()).spawn(move || shared.serve()));
        }
        if state.stopped || state.threads.is_empty() {
            drop(state);
            return drop(job);
        }
        state.jobs.push_back(job);
        drop(state);
        self.0.work.notify_one();
    }

    pub fn stop(&self) {
        let mut state = lock(&self.0.state);
        state.stopped = true;
        let (jobs, threads) = (mem::take(&mut state.jobs), mem::take(&mut state.threads));
        self.0.work.notify_all();
        // A job may itself hold the last handle to the library.
        let me = thread::current().id();
        let others_busy = |state: &mut State| state.busy.iter().any(|&id| id != me);
        let waited = self.0.done.wait_timeout_while(state, GRACE, others_busy);
        let busy = waited.unwrap_or_else(PoisonError::into_inner).0.busy.clone();
        drop(jobs);
        for thread in threads.into_iter().filter(|thread| !busy.contains(&thread.thread().id())) {
            _ = thread.join();
        }
    }
}

impl Shared {
    fn serve(&self) {
        let me = thread::current().id();
        let mut state = lock(&self.state);
        while !state.stopped {
            let Some(job) = state.jobs.pop_front() else {
                state = self.work.wait(state).unwrap_or_else(PoisonError::into_inner);
                continue;
            };
            state.busy.push(me);
            drop(state);
            _ = panic::catch_unwind(AssertUnwindSafe(job));
            state = lock(&self.state);
            state.busy.retain(|&id| id != me);
        }
        self.done.notify_all();
    }
}
