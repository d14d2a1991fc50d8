//! A run on threads of its own.

use std::fmt;
use std::sync::Mutex;
use std::thread::{self, JoinHandle};

use pivm_vm::unwind;

use crate::link::Link;
use crate::run::{Run, lock};
use crate::{Builder, Channel, Error, Message, Module, Outcome, Result, block};

/// The stack of the first worker. Like those of the others, it is there for host functions.
const STACK: usize = 8 << 20;

/// One run of a [`Module`], on threads of its own. Dropping it stops the run and ends those threads.
///
/// A run ends when no step is possible and nothing outside can make one so. Until [`wait`](Self::wait) is
/// called, the `Vm` counts as able to use every public channel, so a server stays up between requests.
pub struct Vm {
    link: Link,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl Vm {
    /// The default settings, from which to start a run.
    pub fn builder() -> Builder {
        Builder::default()
    }

    pub(crate) fn start(builder: &Builder, module: &Module) -> Result<Self> {
        let run = Run::new(module.code.clone(), None);
        let (link, mut engine) = Link::new(builder, module, run.clone(), builder.options)?;
        let work = move || {
            run.serve(|| {
                let outcome = unwind::catch(|| Outcome::of(engine.machine.run()));
                // Announced first: dropping the engine waits for host code that may be waiting for this.
                run.end(
                    &outcome.unwrap_or_else(|panic| Outcome::fault(format!("a worker panicked: {panic}"))),
                );
                drop(engine);
            });
        };
        let thread = thread::Builder::new().name("pivm-worker-0".into()).stack_size(STACK).spawn(work);
        Ok(Self { link, thread: Mutex::new(Some(thread.map_err(Error::Io)?)) })
    }

    /// The public channel called `name`. Fails if the program declares none, or if `T` differs from its type.
    pub fn channel<T: Message>(&self, name: &str) -> Result<Channel<T>> {
        self.link.channel(name)
    }

    /// A fresh private channel, which the program learns of when it is sent in a message.
    pub fn new_channel<T: Message>(&self) -> Channel<T> {
        self.link.new_channel()
    }

    /// Waits for the run to end.
    ///
    /// It does not end while a process waits on a [`Channel`] that the host still holds. Drop those first.
    ///
    /// # Panics
    /// In a plain or async host function of this run, which the run would be waiting for. A blocking one
    /// must not call this either: it would wait for ever.
    pub fn wait(&self) -> Outcome {
        self.link.run.may_block().expect("a run cannot wait for itself");
        self.link.release();
        self.join();
        block::on(self.link.run.ended())
    }

    /// As [`wait`](Self::wait), in a future. Dropping it does not stop the run.
    pub async fn wait_async(&self) -> Outcome {
        self.link.release();
        self.link.run.ended().await
    }

    /// How the run ended, if it has.
    pub fn outcome(&self) -> Option<Outcome> {
        self.link.run.outcome()
    }

    /// Tells the run to end as [`Outcome::Stopped`], unless it has ended already, and returns at once.
    pub fn stop(&self) {
        self.link.remote.stop();
    }

    /// The first worker's thread ends after the run's others.
    fn join(&self) {
        let mut thread = lock(&self.thread);
        thread.take().into_iter().for_each(|thread| _ = thread.join());
    }
}

impl Drop for Vm {
    fn drop(&mut self) {
        self.stop();
        if self.link.run.may_block().is_ok() {
            self.join();
        }
    }
}

impl fmt::Debug for Vm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Vm").field("outcome", &self.outcome()).finish_non_exhaustive()
    }
}
