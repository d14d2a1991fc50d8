//! Waiting for a future on the host's own thread.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

/// A run often answers sooner than a parked thread could wake.
const SPIN: Duration = Duration::from_micros(20);

struct ThreadWaker {
    thread: Thread,
    woken: AtomicBool,
}

impl Wake for ThreadWaker {
    fn wake(self: Arc<Self>) {
        // Release: pairs with the swap in `with_timeout`, so that the next poll sees what caused the wake.
        self.woken.store(true, Ordering::Release);
        self.thread.unpark();
    }
}

/// Polls `future` at least once, and gives up after `timeout`.
pub fn with_timeout<F: Future>(timeout: Duration, future: F) -> Option<F::Output> {
    let thread_waker = Arc::new(ThreadWaker { thread: thread::current(), woken: AtomicBool::new(false) });
    let (waker, mut future) = (Waker::from(thread_waker.clone()), pin!(future));
    let began = Instant::now();
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Some(output);
        }
        while !thread_waker.woken.swap(false, Ordering::Acquire) {
            match began.elapsed() {
                elapsed if elapsed >= timeout => return None,
                elapsed if elapsed < SPIN => thread::yield_now(),
                elapsed => thread::park_timeout(timeout - elapsed),
            }
        }
    }
}

pub fn on<F: Future>(future: F) -> F::Output {
    with_timeout(Duration::MAX, future).expect("no run lasts so long")
}
