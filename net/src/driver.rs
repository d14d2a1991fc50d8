//! Who runs the network's tasks.
//!
//! A worker with nothing to do runs them while it waits for mail. So a packet goes from the socket to its process
//! and back on one thread, and all that the run has to say by then leaves in one packet. While no worker is idle,
//! a thread of the node's own stands in.

use std::future::poll_fn;
use std::io;
use std::pin::pin;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, OnceLock};
use std::task::Poll;
use std::thread::{self, JoinHandle, Thread};
use std::time::Duration;

use pivm_vm::host::Remote;
use tokio::runtime::{self, Runtime};
use tokio::sync::Notify;

use crate::lock;

/// How long the workers may be busy before the stand-in takes over. Its looking costs them time too, so while they
/// are idle again and again it looks less often, down to the second.
const GRACE: [Duration; 2] = [Duration::from_millis(1), Duration::from_millis(8)];

pub struct Driver {
    /// Until it is dropped.
    runtime: Option<Runtime>,
    /// Goes up when a worker begins to drive and when it stops, so it is odd meanwhile.
    turns: AtomicU64,
    stand_in: OnceLock<Thread>,
    handle: Mutex<Option<JoinHandle<()>>>,
    is_standing_in: AtomicBool,
    is_parked: AtomicBool,
    is_dismissed: AtomicBool,
    relieved: Notify,
    /// Tells the task that publishes to look for packets.
    pub bell: Arc<Notify>,
}

impl Driver {
    pub fn start() -> io::Result<Arc<Self>> {
        let runtime = Some(runtime::Builder::new_current_thread().enable_all().build()?);
        let (turns, stand_in, handle, relieved, bell) = Default::default();
        let (is_standing_in, is_parked, is_dismissed) = Default::default();
        let driver = Self {
            runtime,
            turns,
            stand_in,
            handle,
            is_standing_in,
            is_parked,
            is_dismissed,
            relieved,
            bell,
        };
        let driver = Arc::new(driver);
        let handle = thread::Builder::new().name("pivm-net".into()).spawn({
            let driver = driver.clone();
            move || driver.stand_by()
        })?;
        driver.stand_in.get_or_init(|| handle.thread().clone());
        *lock(&driver.handle) = Some(handle);
        Ok(driver)
    }

    pub fn runtime(&self) -> &Runtime {
        self.runtime.as_ref().expect("it is taken only on drop")
    }

    /// Waits for `task`. The caller may be a thread of another runtime, which cannot drive this one.
    pub fn complete<T: Send + 'static>(&self, task: impl Future<Output = T> + Send + 'static) -> T {
        futures_lite::future::block_on(tokio::task::unconstrained(self.runtime().spawn(task)))
            .unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic()))
    }

    /// There are packets to send. If nobody is driving, whoever comes next looks for them anyway.
    pub fn ring(&self) {
        if self.is_standing_in.load(SeqCst) {
            self.bell.notify_one();
        }
    }

    /// Drives on a worker, until it has mail or `timeout` has passed.
    pub fn await_mail(&self, remote: &Remote, timeout: Option<Duration>) {
        self.turns.fetch_add(1, SeqCst);
        if self.is_standing_in.load(SeqCst) {
            self.relieved.notify_one();
        }
        self.runtime().block_on(async {
            self.bell.notify_one();
            if remote.has_mail() {
                // The tasks get a turn even so, or steady mail could starve them.
                return tokio::task::yield_now().await;
            }
            let mut timer = pin!(timeout.map(tokio::time::sleep));
            poll_fn(|task| {
                if remote.has_mail() {
                    return Poll::Ready(());
                }
                remote.on_mail(task.waker().clone());
                timer.as_mut().as_pin_mut().map_or(Poll::Pending, |timer| timer.poll(task))
            })
            .await
        });
        self.turns.fetch_add(1, SeqCst);
        if self.is_parked.load(SeqCst) {
            self.stand_in.get().into_iter().for_each(Thread::unpark);
        }
    }

    fn stand_by(&self) {
        let (mut seen, mut grace) = (0, GRACE[0]);
        while !self.is_dismissed.load(SeqCst) {
            // Each flag is raised before the count is read, and a worker counts before it reads the flag.
            let flag = if seen % 2 == 1 { &self.is_parked } else { &self.is_standing_in };
            flag.store(true, SeqCst);
            match (self.turns.load(SeqCst) == seen, seen % 2 == 1) {
                (true, true) => thread::park(),
                (true, false) => self.runtime().block_on(async {
                    self.bell.notify_one();
                    self.relieved.notified().await;
                }),
                (false, _) => {}
            }
            flag.store(false, SeqCst);
            let turns = self.turns.load(SeqCst);
            grace = if turns - seen > 2 { GRACE[1].min(2 * grace) } else { GRACE[0] };
            seen = turns;
            thread::sleep(grace);
        }
    }

    /// Ends the stand-in's thread.
    pub fn dismiss(&self) {
        self.is_dismissed.store(true, SeqCst);
        self.relieved.notify_one();
        if let Some(handle) = lock(&self.handle).take() {
            handle.thread().unpark();
            _ = handle.join();
        }
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        // A plain drop blocks, which is a panic inside another runtime.
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
