//! A run on threads of its own.

use std::fmt;
use std::sync::Mutex;
use std::thread::{self, JoinHandle};

use pivm_vm::unwind;

use crate::block;
use crate::channel::Channel;
use crate::data::Message;
use crate::error::{Error, Result};
use crate::link::{RunHandle, Settings};
use crate::module::Module;
use crate::outcome::Outcome;
use crate::run::{Run, lock};

/// The stack size of the first worker. As for the others, only host functions need this much.
const STACK: usize = 8 << 20;

/// One run of a [`Module`], on threads of its own. Dropping it stops the run and ends those threads.
///
/// A run ends when no step is possible and nothing outside can make one so. Until [`wait`](Self::wait) is
/// called, the `Vm` counts as able to use every public channel, so a server stays up between requests.
pub struct Vm {
    handle: RunHandle,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl Vm {
    pub(crate) fn start(settings: &Settings, module: &Module) -> Result<Self> {
        let run = Run::new(module.code.clone(), None);
        let (handle, mut engine) = RunHandle::new(settings, module, run.clone(), settings.options)?;
        let work = move || {
            run.as_worker(|| {
                let outcome = unwind::catch(|| Outcome::of(engine.machine.run()));
                // The outcome is published first, since dropping the engine waits for host code that may be waiting
                // for it.
                run.end(
                    &outcome.unwrap_or_else(|panic| Outcome::fault(format!("a worker panicked: {panic}"))),
                );
                drop(engine);
            });
        };
        let thread = thread::Builder::new().name("pivm-worker-0".into()).stack_size(STACK).spawn(work);
        Ok(Self { handle, thread: Mutex::new(Some(thread.map_err(Error::Io)?)) })
    }

    /// The public channel called `name`. Fails if the program declares none, or if `T` differs from its type.
    pub fn channel<T: Message>(&self, name: &str) -> Result<Channel<T>> {
        self.handle.channel(name)
    }

    /// A fresh private channel, which the program learns of when it is sent in a message.
    pub fn new_channel<T: Message>(&self) -> Channel<T> {
        self.handle.new_channel()
    }

    /// Waits for the run to end.
    ///
    /// It does not end while a process waits on a [`Channel`] that the host still holds. Drop those first.
    ///
    /// # Panics
    /// In a plain or async host function of this run, which the run would be waiting for. A blocking one
    /// must not call this either: it would wait for ever.
    pub fn wait(&self) -> Outcome {
        self.handle.run.check_may_block().expect("a run cannot wait for itself");
        self.handle.release();
        self.join();
        block::on(self.handle.run.ended())
    }

    /// As [`wait`](Self::wait), in a future. Dropping it does not stop the run.
    pub async fn wait_async(&self) -> Outcome {
        self.handle.release();
        self.handle.run.ended().await
    }

    /// How the run ended, if it has.
    pub fn outcome(&self) -> Option<Outcome> {
        self.handle.run.outcome()
    }

    /// Tells the run to end as [`Outcome::Stopped`], unless it has ended already, and returns at once.
    pub fn stop(&self) {
        self.handle.remote.stop();
    }

    /// The first worker's thread ends after the run's others.
    fn join(&self) {
        let mut thread = lock(&self.thread);
        if let Some(thread) = thread.take() {
            _ = thread.join();
        }
    }
}

impl Drop for Vm {
    fn drop(&mut self) {
        self.stop();
        if self.handle.run.check_may_block().is_ok() {
            self.join();
        }
    }
}

impl fmt::Debug for Vm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Vm").field("outcome", &self.outcome()).finish_non_exhaustive()
    }
}
