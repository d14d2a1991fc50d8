//! Decides which thread runs the network's async tasks.
//!
//! An idle worker runs them while it waits for mail. So a packet goes from the socket to its process and back on
//! one thread, and all that the run has written by then leaves in one packet. While no worker is idle, a fallback
//! thread runs them.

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

/// How long the workers may be busy before the fallback thread takes over. Its polling slows them down, so while
/// they keep going idle it backs off from the first duration to the second.
const GRACE: [Duration; 2] = [Duration::from_millis(1), Duration::from_millis(8)];

pub struct Driver {
    /// `None` only during the drop.
    runtime: Option<Runtime>,
    /// Incremented when a worker starts to drive and when it stops, so it is odd while one drives.
    epoch: AtomicU64,
    fallback: OnceLock<Thread>,
    handle: Mutex<Option<JoinHandle<()>>>,
    is_fallback_driving: AtomicBool,
    is_parked: AtomicBool,
    is_stopped: AtomicBool,
    worker_drives: Notify,
    /// Tells the task that publishes to look for packets.
    pub flush_signal: Arc<Notify>,
}

impl Driver {
    pub fn start() -> io::Result<Arc<Self>> {
        let runtime = Some(runtime::Builder::new_current_thread().enable_all().build()?);
        let (epoch, fallback, handle, worker_drives, flush_signal) = Default::default();
        let (is_fallback_driving, is_parked, is_stopped) = Default::default();
        let driver = Self {
            runtime,
            epoch,
            fallback,
            handle,
            is_fallback_driving,
            is_parked,
            is_stopped,
            worker_drives,
            flush_signal,
        };
        let driver = Arc::new(driver);
        let handle = thread::Builder::new().name("pivm-net".into()).spawn({
            let driver = driver.clone();
            move || driver.run_fallback()
        })?;
        driver.fallback.get_or_init(|| handle.thread().clone());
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

    /// Wakes the publishing task. If nobody is driving, the next driver flushes anyway.
    pub fn request_flush(&self) {
        if self.is_fallback_driving.load(SeqCst) {
            self.flush_signal.notify_one();
        }
    }

    /// Drives on a worker, until it has mail or `timeout` has passed.
    pub fn await_mail(&self, remote: &Remote, timeout: Option<Duration>) {
        self.epoch.fetch_add(1, SeqCst);
        if self.is_fallback_driving.load(SeqCst) {
            self.worker_drives.notify_one();
        }
        self.runtime().block_on(async {
            self.flush_signal.notify_one();
            if remote.has_mail() {
                // Yield once even so, or steady mail could starve the tasks.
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
        self.epoch.fetch_add(1, SeqCst);
        if self.is_parked.load(SeqCst)
            && let Some(thread) = self.fallback.get()
        {
            thread.unpark();
        }
    }

    fn run_fallback(&self) {
        let (mut seen, mut grace) = (0, GRACE[0]);
        while !self.is_stopped.load(SeqCst) {
            // The flag is set before the count is read, and a worker counts before it reads the flag, so no wake-up
            // is lost.
            let flag = if seen % 2 == 1 { &self.is_parked } else { &self.is_fallback_driving };
            flag.store(true, SeqCst);
            match (self.epoch.load(SeqCst) == seen, seen % 2 == 1) {
                (true, true) => thread::park(),
                (true, false) => self.runtime().block_on(async {
                    self.flush_signal.notify_one();
                    self.worker_drives.notified().await;
                }),
                (false, _) => {}
            }
            flag.store(false, SeqCst);
            let epoch = self.epoch.load(SeqCst);
            grace = if epoch - seen > 2 { GRACE[1].min(2 * grace) } else { GRACE[0] };
            seen = epoch;
            thread::sleep(grace);
        }
    }

    /// Stops the fallback thread.
    pub fn stop(&self) {
        self.is_stopped.store(true, SeqCst);
        self.worker_drives.notify_one();
        if let Some(handle) = lock(&self.handle).take() {
            handle.thread().unpark();
            _ = handle.join();
        }
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        // A plain drop blocks, which is a panic inside another runtime.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
