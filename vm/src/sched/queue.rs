//! The run queues that workers share. Loom cannot see inside crossbeam's, so there they are locked lists.

#[cfg(not(feature = "loom"))]
pub use lock_free::*;
#[cfg(feature = "loom")]
pub use locked::*;

#[cfg(not(feature = "loom"))]
mod lock_free {
    use crossbeam_deque::{self as deque, Steal};

    use crate::process::Process;

    /// The owner's end of a worker's queue: first in, first out.
    pub type LocalQueue = deque::Worker<Process>;

    /// The other workers' end.
    pub struct Stealer(deque::Stealer<Process>);

    /// Work that a worker left behind when it parked.
    #[derive(Default)]
    pub struct Injector(deque::Injector<Process>);

    pub fn new() -> (LocalQueue, Stealer) {
        let queue = LocalQueue::new_fifo();
        let stealer = Stealer(queue.stealer());
        (queue, stealer)
    }

    fn retry(steal: impl FnMut() -> Steal<()>) -> bool {
        std::iter::repeat_with(steal)
            .find(|result| !result.is_retry())
            .is_some_and(|result| result.is_success())
    }

    impl Stealer {
        /// Moves some processes to `queue`, and says whether there were any.
        pub fn steal(&self, queue: &LocalQueue) -> bool {
            !self.0.is_empty() && retry(|| self.0.steal_batch(queue))
        }
    }

    impl Injector {
        pub fn push(&self, process: Process) {
            self.0.push(process);
        }

        pub fn steal(&self, queue: &LocalQueue) -> bool {
            !self.0.is_empty() && retry(|| self.0.steal_batch(queue))
        }
    }
}

#[cfg(feature = "loom")]
mod locked {
    use std::collections::VecDeque;
    use std::sync::Arc;

    use crate::process::Process;
    use crate::sync::Mutex;

    #[derive(Clone, Default)]
    pub struct LocalQueue(Arc<Mutex<VecDeque<Process>>>);

    pub type Stealer = LocalQueue;
    pub type Injector = LocalQueue;

    pub fn new() -> (LocalQueue, Stealer) {
        let queue = LocalQueue::default();
        (queue.clone(), queue)
    }

    impl LocalQueue {
        pub fn push(&self, process: Process) {
            self.0.lock().push_back(process);
        }

        pub fn pop(&self) -> Option<Process> {
            self.0.lock().pop_front()
        }

        pub fn len(&self) -> usize {
            self.0.lock().len()
        }

        pub fn is_empty(&self) -> bool {
            self.len() == 0
        }

        pub fn steal(&self, queue: &Self) -> bool {
            self.pop().map(|process| queue.push(process)).is_some()
        }
    }
}
