//! What an instruction or a host function may use of its run.

use std::mem;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use pivm_bytecode::ExternId;

use super::roots::Roots;
use super::stopwatch::Stopwatch;
use super::waits::Waits;
use super::{Config, Native, Output, Remote, Root, Stream, Watcher};
use crate::control::{Control, Halt};
use crate::program::{Program, Reporter};
use crate::sync::tally::AtomicBool;
use crate::sync::{Mutex, Relaxed};
use crate::unwind;
use crate::value::{Abort, BYTES_PER_FUEL, Meter, Value};

/// The parts of a run that face the host.
pub(crate) struct Shared {
    pub remote: Remote,
    pub output: Arc<dyn Output>,
    pub reporter: &'static dyn Reporter,
    /// One for each of the module's externs.
    pub natives: Arc<[Native]>,
    /// For each of them, whether its last call was slow.
    slow: Box<[AtomicBool]>,
    pub roots: Mutex<Roots>,
    pub waits: Mutex<Waits>,
    pub watcher: OnceLock<Arc<dyn Watcher>>,
}

impl Shared {
    pub fn new(program: &Program, control: Control, config: &Config) -> Arc<Self> {
        Arc::new(Self {
            remote: Remote::new(control, program.module.globals.len() as u64),
            output: config.output.clone(),
            reporter: config.reporter,
            natives: config.natives.clone(),
            slow: config.natives.iter().map(|_| AtomicBool::new(false)).collect(),
            roots: Mutex::new(Roots::new(program)),
            waits: Mutex::default(),
            watcher: OnceLock::new(),
        })
    }
}

/// One worker's view of its run.
pub struct Context {
    meter: Meter,
    pub(crate) program: Arc<Program>,
    pub(crate) shared: Arc<Shared>,
    pub(crate) rng: fastrand::Rng,
    /// An empty buffer for `format`.
    pub(super) scratch: String,
    /// The current host call is to be timed.
    timed: bool,
    pub(crate) stopwatch: Stopwatch,
    /// Before a slow call, the worker should offer its other work to the rest.
    pub(crate) hands_off: bool,
    /// Reference counts include every process. Those of a probe do not, since it sees only one or two.
    pub(crate) counts_all: bool,
    /// Output has been written since the last flush.
    pub(crate) printed: bool,
    /// A built-in or host function has run since the last action, and may have had an effect.
    pub(crate) called: bool,
    /// The run has ended, and is only being brought into a printable state. Nothing may be seen to happen.
    pub(crate) frozen: bool,
}

/// The fuel for a line of output or a host function, each of which takes as long as several messages.
pub const CALL_COST: usize = 8;

/// A host call that has used this much fuel is timed. Reading the clock takes about a tenth as long.
const TIMED_COST: u64 = 32;

impl Context {
    pub(crate) fn new(program: Arc<Program>, shared: Arc<Shared>, seed: u64) -> Self {
        Self {
            meter: Meter::new(shared.remote.control().clone()),
            program,
            shared,
            rng: fastrand::Rng::with_seed(seed),
            scratch: String::new(),
            timed: false,
            stopwatch: Stopwatch::default(),
            hands_off: false,
            counts_all: true,
            printed: false,
            called: false,
            frozen: false,
        }
    }

    pub fn program(&self) -> &Arc<Program> {
        &self.program
    }

    pub fn remote(&self) -> &Remote {
        &self.shared.remote
    }

    pub(crate) fn control(&self) -> &Control {
        &self.meter.control
    }

    /// Follows the run's seed, if it has one.
    pub fn rng(&mut self) -> &mut fastrand::Rng {
        &mut self.rng
    }

    /// The time since the run started, on the clock of `after`.
    pub fn now(&self) -> Duration {
        Duration::from_nanos(self.control().now())
    }

    /// Whether the run has a seed, and so must not depend on the real time.
    pub fn is_seeded(&self) -> bool {
        self.control().has_virtual_time()
    }

    pub fn new_channel(&self) -> Value {
        Value::channel(Program::NAMELESS, 0)
    }

    /// A handle by which other threads can name `channel`.
    pub fn root(&self, channel: &Value) -> Root {
        self.shared.roots.lock().root(channel, &self.shared.remote)
    }

    /// The channel behind `root`, unless that belongs to another run.
    pub fn channel(&self, root: &Root) -> Option<Value> {
        root.belongs_to(&self.shared.remote).then(|| self.shared.roots.lock().channel(root, self))
    }

    /// How many values and roots name `channel`.
    pub fn references(&self, channel: &Value) -> usize {
        self.shared.roots.lock().references(channel, self.remote())
    }

    /// Has the current host call timed. It is for a function that cannot account for its work with `spend`.
    pub fn time_call(&mut self) {
        self.timed = true;
    }

    /// The route `(inner, via, outer)`.
    #[inline(never)]
    pub(crate) fn route(&mut self, parts: [Value; 3]) -> Result<Value, Abort> {
        if self.counts_all { self.extend_route(parts) } else { Ok(Value::tuple(parts.into_iter())) }
    }

    fn check_not_frozen(&self) -> Result<(), Abort> {
        if self.frozen { Err(Halt::Stopped.into()) } else { Ok(()) }
    }

    pub fn write(&mut self, stream: Stream, line: &str) -> Result<(), Abort> {
        self.check_not_frozen()?;
        self.printed = true;
        self.shared.output.line(stream, line).map_err(Halt::Output)?;
        if self.shared.output.may_be_slow() {
            self.stopwatch.lap(self.shared.remote.control());
        }
        self.spend(CALL_COST + line.len() / BYTES_PER_FUEL)
    }

    #[inline(never)]
    pub(crate) fn call(&mut self, function: ExternId, args: &mut [Value]) -> Result<Value, Abort> {
        self.check_not_frozen()?;
        self.called = true;
        self.cost += CALL_COST as u64;
        let native = self.shared.natives[function.index()].clone();
        let result = self.guarded(|context| native(context, args));
        let slow = &self.shared.slow[function.index()];
        let was_slow = slow.load(Relaxed);
        let is_timed = mem::take(&mut self.timed) || was_slow || self.cost >= TIMED_COST;
        if is_timed && self.stopwatch.lap(self.shared.remote.control()) != was_slow {
            slow.store(!was_slow, Relaxed);
        }
        result
    }

    #[inline]
    pub(crate) fn should_hand_off(&self, function: ExternId) -> bool {
        self.hands_off && self.shared.slow[function.index()].load(Relaxed)
    }

    /// For each extern, whether `should_hand_off`. Null if none is.
    #[cfg(jit)]
    #[inline]
    pub(crate) fn slow_externs(&self) -> *const AtomicBool {
        if self.hands_off { self.shared.slow.as_ptr() } else { std::ptr::null() }
    }

    /// Runs the host's code. If it panics, only the process that asked for it faults.
    pub(crate) fn guarded<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, Abort>,
    ) -> Result<T, Abort> {
        unwind::catch(|| work(self))?
    }
}

impl Deref for Context {
    type Target = Meter;

    #[inline(always)]
    fn deref(&self) -> &Meter {
        &self.meter
    }
}

impl DerefMut for Context {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Meter {
        &mut self.meter
    }
}
