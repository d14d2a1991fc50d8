//! A run on the caller's thread.

use std::marker::PhantomData;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;
use std::{fmt, thread};

use pivm_driver::RunOptions;

use crate::channel::Channel;
use crate::data::Message;
use crate::error::{Error, Result};
use crate::link::{Engine, RunHandle, Settings};
use crate::module::Module;
use crate::outcome::Outcome;
use crate::run::Run;

/// One run of a [`Module`] that moves only inside [`step`](Self::step), as in a game loop. Dropping it stops the run.
///
/// It stays on the thread that started it. There, blocking on a channel fails with
/// [`Error::WouldDeadlock`]: use [`Channel::post`] and [`try_recv`](Self::try_recv). Other threads may use
/// its channels in every way.
///
/// ```
/// use pivm::{Progress, Vm};
///
/// let module = pivm::compile("double.pi", "channel ask, tell  proc Main = *ask?(n). tell!(2 * n)")?;
/// let mut vm = Vm::builder().start_stepped(&module)?;
/// let (ask, tell) = (vm.channel::<(i64,)>("ask")?, vm.channel::<(i64,)>("tell")?);
///
/// ask.post((21,))?;
/// assert_eq!(vm.step(1_000), Progress::Idle(None));
/// assert_eq!(vm.try_recv(&tell)?, Some((42,)));
/// # Ok::<(), pivm::Error>(())
/// ```
pub struct SteppedVm {
    handle: RunHandle,
    /// Until the run ends.
    engine: Option<Engine>,
    /// `try_recv` has read input that gives the next step something to do.
    has_work: bool,
    not_send: PhantomData<*const ()>,
}

/// Where a [`SteppedVm`] stands.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Progress {
    /// The budget is spent, and there may be more to do.
    Running,
    /// Nothing can happen until the host acts, a host call returns or, if there is one, this time has passed.
    /// That is the time to the next timer, or to the run's [`timeout`](crate::Builder::timeout) if that is sooner.
    Idle(Option<Duration>),
    /// The run has ended.
    Ended(Outcome),
}

impl SteppedVm {
    pub(crate) fn start(settings: &Settings, module: &Module) -> Result<Self> {
        let run = Run::new(module.code.clone(), Some(thread::current().id()));
        let (handle, engine) =
            RunHandle::new(settings, module, run, RunOptions { threads: Some(1), ..settings.options })?;
        Ok(Self { handle, engine: Some(engine), has_work: false, not_send: PhantomData })
    }

    /// Takes about `budget` steps, or fewer if no more are possible now. It never sleeps.
    ///
    /// Long computation counts as steps. With a seed, the run does not depend on how its steps are divided.
    pub fn step(&mut self, budget: u64) -> Progress {
        self.has_work &= budget == 0;
        match self.engine.as_mut().map(|engine| engine.machine.run_for(budget)) {
            Some(pivm_vm::Progress::Running) => Progress::Running,
            Some(pivm_vm::Progress::Idle(timer)) => Progress::Idle(timer),
            Some(pivm_vm::Progress::Ended) | None => Progress::Ended(self.stop()),
        }
    }

    /// Takes a message whose sender is already waiting. The sender goes on in the next step.
    pub fn try_recv<T: Message>(&mut self, channel: &Channel<T>) -> Result<Option<T>> {
        if !Arc::ptr_eq(&channel.endpoint().run, &self.handle.run) {
            return Err(Error::data("the channel belongs to another VM"));
        }
        channel.recv_now(|| self.has_work = self.engine.as_mut().is_some_and(|it| it.machine.read_mail()))
    }

    /// Wakes `waker` once, as soon as the host or a host call gives an idle run something to do. If that has
    /// happened since the last step, it is woken at once.
    pub fn wake_on_input(&self, waker: &Waker) {
        if self.has_work { waker.wake_by_ref() } else { self.handle.remote.on_mail(waker.clone()) }
    }

    /// As [`Vm::channel`](crate::Vm::channel).
    pub fn channel<T: Message>(&self, name: &str) -> Result<Channel<T>> {
        self.handle.channel(name)
    }

    /// As [`Vm::new_channel`](crate::Vm::new_channel).
    pub fn new_channel<T: Message>(&self) -> Channel<T> {
        self.handle.new_channel()
    }

    /// Lets go of the public channels, as [`Vm::wait`](crate::Vm::wait) does. The run can then end, once no
    /// process waits on a channel that the host holds.
    pub fn release_channels(&self) {
        self.handle.release();
    }

    /// Ends the run, unless it has ended already, and tells how it did.
    pub fn stop(&mut self) -> Outcome {
        let run = &self.handle.run;
        if let Some(mut engine) = self.engine.take() {
            self.handle.remote.stop();
            // A panic may have left the machine in the middle of a step, so it must not run again.
            run.end(&if thread::panicking() { Outcome::Stopped } else { Outcome::of(engine.machine.run()) });
        }
        run.outcome().expect("the engine is dropped only here")
    }
}

impl Drop for SteppedVm {
    fn drop(&mut self) {
        _ = self.stop();
    }
}

impl fmt::Debug for SteppedVm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SteppedVm").field("outcome", &self.handle.run.outcome()).finish_non_exhaustive()
    }
}
