//! One run of one module, from its start to its outcome.

use std::sync::Arc;
use std::time::Duration;

use pivm_bytecode::{UnitId, UnitKind, Verified};

use crate::control::Halt;
use crate::host::{Config, Context, Ending, Host, Remote, Watcher};
use crate::jit::Jit;
use crate::program::Program;
use crate::report::{Outcome, Unfinished};
use crate::residual::Residual;
use crate::sched::{Core, Pause, Run};
use crate::sync::{Parallel, Relaxed};
use crate::value::{Abort, Value};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    pub steps: u64,
    pub processes: u64,
    pub steals: u64,
    pub collections: u64,
    /// Bytes of values, frames, call stacks, channels, scopes and timers.
    pub peak_memory: usize,
}

/// Where a run stands after a budget of steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    Running,
    /// Nothing can happen until the host acts or, if there is one, this time has passed.
    Idle(Option<Duration>),
    /// [`Machine::run`] now returns at once.
    Ended,
}

/// No value enters or leaves it: the closures that it takes, and their results, are `Send`, which values are not.
pub struct Machine {
    core: Core,
    outcome: Option<Outcome>,
}

impl Machine {
    /// A run that will start the process `entry` with the values that `args` makes.
    ///
    /// # Panics
    /// If `entry` is not a process, or `config` does not have one native for each extern.
    pub fn new(
        module: Arc<Verified>,
        entry: UnitId,
        config: &Config,
        args: impl FnOnce(&mut Context) -> Result<Vec<Value>, Abort> + Send,
    ) -> Result<Self, Abort> {
        Self::with_jit(module, None, entry, config, args)
    }

    /// As `new`, with native code if there is a `jit`, which must be that of `module`.
    pub fn with_jit(
        module: Arc<Verified>,
        jit: Option<Jit>,
        entry: UnitId,
        config: &Config,
        args: impl FnOnce(&mut Context) -> Result<Vec<Value>, Abort> + Send,
    ) -> Result<Self, Abort> {
        assert_eq!(module.units[entry.index()].kind, UnitKind::Process);
        assert_eq!(module.externs.len(), config.natives.len());
        let mut machine = Self { core: Run::start(module, entry, config, jit), outcome: None };
        machine.core.with(|worker, _| {
            let main = Value::closure(UnitKind::Process, entry, args(&mut worker.eval.context)?.into_iter());
            match worker.run.program.module.init {
                Some(init) => {
                    worker.spawn(&Value::closure(UnitKind::Process, init, [].into_iter()), vec![main], false)
                }
                None => worker.spawn(&main, Vec::new(), false),
            }
        })?;
        Ok(machine)
    }

    pub fn remote(&self) -> &Remote {
        &self.core.run().shared.remote
    }

    /// Joins the run to others. It can have one watcher, and none if it has a seed.
    pub fn attach(&mut self, watcher: Arc<dyn Watcher>) {
        let run = self.core.run();
        assert!(!run.seeded && run.shared.watcher.set(watcher).is_ok());
    }

    /// Runs to the end, with this thread as one of the workers.
    pub fn run(&mut self) -> &Outcome {
        self.outcome.get_or_insert_with(|| {
            self.core.with(|worker, awake| worker.work(awake, None));
            self.core.after_halt(|worker| {
                let (run, shared) = (worker.run, &worker.run.shared);
                let halt = run.control().take_reason().unwrap_or(Halt::Stopped);
                if let Some(watcher) = shared.watcher.get() {
                    let ending = match halt {
                        Halt::Quiescent => Ending::Quiescent,
                        Halt::Stopped => Ending::Stopped,
                        _ => Ending::Abrupt,
                    };
                    watcher.conclude(&mut worker.in_mode(Parallel), ending);
                }
                shared.remote.close();
                worker.outcome(halt)
            })
        })
    }

    /// Runs for about `steps` steps on this thread, and never sleeps. The run must have one worker.
    pub fn run_for(&mut self, steps: u64) -> Progress {
        match self.core.with(|worker, awake| worker.work(awake, Some(steps))) {
            Pause::Halted => Progress::Ended,
            Pause::Spent => Progress::Running,
            Pause::Idle(delay) => Progress::Idle(delay),
        }
    }

    /// Runs what has been posted, and no process. The run must have one worker.
    /// Says whether [`Self::run_for`] then has more to do than to wait.
    pub fn read_mail(&mut self) -> bool {
        self.core.with(|worker, awake| {
            worker.read_mail();
            worker.in_mode(awake.solo().expect("the run has one worker")).has_work()
        })
    }

    /// Runs to the end, and shows `read` what is left.
    pub fn residual<R: Send>(&mut self, read: impl FnOnce(&Program, &Residual<'_>) -> R + Send) -> R {
        self.run();
        self.core.after_halt(|worker| {
            worker.freeze();
            let (program, forest) = (&worker.run.program, worker.run.forest.lock());
            read(program, &Residual::of(program, &forest, worker.stopped()))
        })
    }

    /// Runs to the end, and gives the processes that had not finished by then.
    pub fn unfinished(&mut self) -> Unfinished {
        self.run();
        self.core.after_halt(|worker| worker.unfinished())
    }

    pub fn stats(&self) -> Stats {
        let (run, control) = (self.core.run(), self.core.run().control());
        Stats {
            steps: control.steps.load(Relaxed),
            processes: run.spawned.load(Relaxed),
            steals: run.steals.load(Relaxed),
            collections: run.collector.collections.load(Relaxed),
            peak_memory: control.peak_memory(),
        }
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        self.remote().stop();
        if !std::thread::panicking() {
            self.core.after_halt(|_| {});
        }
        self.core.with(|worker, _| worker.remote().close());
    }
}
