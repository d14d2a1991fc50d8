//! One run of one module, from its start to its outcome.

use std::sync::Arc;
use std::time::Duration;

use pivm_bytecode::{UnitId, UnitKind, Verified};

use crate::abort::Abort;
use crate::collect;
use crate::context::{Context, Shared};
use crate::control::{Control, Halt, Limits};
use crate::host::{Ending, Host, Native, Output, Remote, Watcher};
use crate::program::Program;
use crate::raw::Value;
use crate::report::{self, Outcome, Unfinished};
use crate::reporter::Reporter;
use crate::residual::Residual;
use crate::sched::{Core, Pause, Run};
use crate::sync::{Parallel, Relaxed};

#[derive(Clone)]
pub struct Config {
    /// The most workers, the caller included. Threads start only when there is work for them.
    pub threads: usize,
    /// One worker, random scheduling and virtual time.
    pub seed: Option<u64>,
    /// One worker, and a line of output for each step.
    pub trace: bool,
    pub limits: Limits,
    pub output: Arc<dyn Output>,
    pub reporter: &'static dyn Reporter,
    /// One for each of the module's externs.
    pub natives: Arc<[Native]>,
    pub stress: Stress,
}

/// Settings that make a small program behave like a large one, for tests of the machine.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stress {
    /// The fuel of a slice. If it is given, workers are woken whenever there is work to share.
    pub slice: Option<u32>,
    /// Collect garbage whenever the heap grows.
    pub collect: bool,
}

impl Config {
    /// One worker, no limits and no host functions.
    pub fn new(output: Arc<dyn Output>, reporter: &'static dyn Reporter) -> Self {
        let (limits, natives, stress) = Default::default();
        Self { threads: 1, seed: None, trace: false, limits, output, reporter, natives, stress }
    }
}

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

pub struct Machine {
    // Declared first, since it refers to processes in the run's arena.
    core: Core,
    run: Arc<Run>,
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
        args: impl FnOnce(&mut Context) -> Result<Vec<Value>, Abort>,
    ) -> Result<Self, Abort> {
        assert_eq!(module.units[entry.index()].kind, UnitKind::Process);
        assert_eq!(module.externs.len(), config.natives.len());
        let program = Arc::new(Program::new(module));
        let shared = Shared::new(&program, Control::new(config.limits, config.seed.is_some()), config);
        let (run, core) = Run::new(program, shared, entry, config);
        let mut machine = Self { core, run, outcome: None };
        machine.core.with(&machine.run, |worker| {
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
        &self.run.shared.remote
    }

    /// Joins the run to others. It can have one watcher, and none if it has a seed.
    pub fn attach(&mut self, watcher: Arc<dyn Watcher>) {
        assert!(!self.run.seeded && self.run.shared.watcher.set(watcher).is_ok());
    }

    /// Runs to the end, with this thread as one of the workers.
    pub fn run(&mut self) -> &Outcome {
        self.outcome.get_or_insert_with(|| {
            self.core.with(&self.run, |worker| worker.work(None));
            let stopped = self.run.join();
            self.core.with(&self.run, |worker| worker.conclude_errands(&stopped));
            let halt = self.run.control().take_reason().unwrap_or(Halt::Stopped);
            if let Some(watcher) = self.run.shared.watcher.get() {
                let ending = match halt {
                    Halt::Quiescent => Ending::Quiescent,
                    Halt::Stopped => Ending::Stopped,
                    _ => Ending::Abrupt,
                };
                self.core.with(&self.run, |worker| watcher.conclude(worker, ending));
            }
            self.run.shared.remote.close();
            report::outcome(&self.run, &stopped, halt)
        })
    }

    /// Runs for about `steps` steps on this thread, and never sleeps. The run must have one worker.
    pub fn run_for(&mut self, steps: u64) -> Progress {
        match self.core.with(&self.run, |worker| worker.work(Some(steps))) {
            Pause::Halted => Progress::Ended,
            Pause::Spent => Progress::Running,
            Pause::Idle(delay) => Progress::Idle(delay),
        }
    }

    /// Runs what has been posted, and no process. The run must have one worker.
    /// Says whether [`Self::run_for`] then has more to do than to wait.
    pub fn read_mail(&mut self) -> bool {
        self.core.with(&self.run, |worker| {
            worker.run.shared.remote.take_mail().into_iter().for_each(|mail| mail(worker));
            worker.run_effects::<Parallel>();
            worker.account();
            worker.has_work()
        })
    }

    /// Runs to the end, and shows `read` what is left.
    pub fn residual<R: Send>(&mut self, read: impl FnOnce(&Program, &Residual<'_>) -> R + Send) -> R {
        self.run();
        let stopped = self.run.join();
        self.core.with(&self.run, |worker| worker.freeze(&stopped));
        read(&self.run.program, &Residual::of(&self.run, &self.run.forest.lock(), &stopped))
    }

    /// Runs to the end, and gives the processes that had not finished by then.
    pub fn unfinished(&mut self) -> Unfinished {
        self.run();
        let (stuck, live) = collect::unfinished(&self.run, &self.run.join());
        Unfinished { stuck: stuck.groups(&self.run.program), live: live.groups(&self.run.program) }
    }

    pub fn stats(&self) -> Stats {
        let (run, control) = (&self.run, self.run.control());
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
            self.run.join();
        }
        self.remote().close();
    }
}
