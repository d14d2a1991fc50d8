//! What an instruction or a host function may use of its run.

use std::mem;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use pivm_bytecode::{Builtin, ExternId};

use crate::abort::Abort;
use crate::control::{Control, Halt};
use crate::host::{Native, Output, Remote, Root, Roots, Stream, Waits, Watcher};
use crate::limits::MAX_STRING_BYTES;
use crate::machine::Config;
use crate::ops;
use crate::program::Program;
use crate::raw::Value;
use crate::reporter::Reporter;
use crate::stopwatch::Stopwatch;
use crate::sync::tally::AtomicBool;
use crate::sync::{Mutex, Relaxed};
use crate::unwind;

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
    pub(crate) program: Arc<Program>,
    pub(crate) shared: Arc<Shared>,
    pub(crate) rng: fastrand::Rng,
    /// Fuel that the current instruction has used.
    cost: u64,
    /// The current host call is to be timed.
    timed: bool,
    pub(crate) stopwatch: Stopwatch,
    /// Before a slow call, the worker should offer its other work to the rest.
    pub(crate) hands_off: bool,
    /// For a probe: the fuel left for long instructions, and a flag that stops them.
    pub(crate) fuel_left: i64,
    pub(crate) interrupt: Option<Arc<AtomicBool>>,
    /// Reference counts take in every process. Those of a probe do not, since it is lent one or two.
    pub(crate) counts_all: bool,
    /// Output has been written since the last flush.
    pub(crate) printed: bool,
    /// A built-in or host function has run since the last action, and may have had an effect.
    pub(crate) called: bool,
    /// The run has ended, and is only being brought into a printable state. Nothing may be seen to happen.
    pub(crate) frozen: bool,
}

/// An instruction that runs long looks at the limits each time it has used this much fuel: about 0.3 ms.
const CHECK_EVERY: u64 = 1 << 16;

/// Bytes that are copied or compared for one unit of fuel.
const BYTES_PER_FUEL: usize = 32;

/// The fuel for a line of output or a host function, each of which takes as long as several messages.
const CALL_COST: usize = 8;

/// A host call that has used this much fuel is timed. Reading the clock takes about a tenth as long.
const TIMED_COST: u64 = 32;

impl Context {
    pub(crate) fn new(program: Arc<Program>, shared: Arc<Shared>, seed: u64) -> Self {
        Self {
            program,
            shared,
            rng: fastrand::Rng::with_seed(seed),
            cost: 0,
            timed: false,
            stopwatch: Stopwatch::default(),
            hands_off: false,
            fuel_left: i64::MAX,
            interrupt: None,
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
        self.shared.remote.control()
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

    /// Accounts for work in proportion to data. Fails if the run has stopped or passed a limit meanwhile.
    #[inline]
    pub fn spend(&mut self, fuel: usize) -> Result<(), Abort> {
        self.cost += fuel as u64;
        if self.cost < 2 * CHECK_EVERY { Ok(()) } else { self.check() }
    }

    #[cold]
    fn check(&mut self) -> Result<(), Abort> {
        // What is left still ends the slice.
        let charged = mem::replace(&mut self.cost, CHECK_EVERY) - CHECK_EVERY;
        self.fuel_left -= charged as i64;
        let control = self.control();
        control.surcharge(charged);
        match control.overrun() {
            Some(limit) => Err(Halt::Limit(limit).into()),
            None if control.is_halted() || self.fuel_left < 0 || self.is_interrupted() => {
                Err(Halt::Stopped.into())
            }
            None => Ok(()),
        }
    }

    /// Has the current host call timed. It is for a function that cannot account for its work with `spend`.
    pub fn time_call(&mut self) {
        self.timed = true;
    }

    pub fn is_interrupted(&self) -> bool {
        self.interrupt.as_ref().is_some_and(|flag| flag.load(Relaxed))
    }

    /// Accounts for reading `bytes`.
    #[inline]
    pub fn scan(&mut self, bytes: usize) -> Result<(), Abort> {
        self.spend(1 + bytes / BYTES_PER_FUEL)
    }

    /// Asks leave to allocate `bytes` in one instruction.
    pub fn afford(&mut self, bytes: usize) -> Result<(), Abort> {
        self.control().afford(bytes)?;
        self.scan(bytes)
    }

    /// Fails if a string or `Bytes` may not be `len` bytes long.
    pub fn check_length(&self, len: usize) -> Result<(), Abort> {
        self.control().afford(len)?;
        if len > MAX_STRING_BYTES {
            return Err(Abort::fault(format!("a string may hold at most {} MiB", MAX_STRING_BYTES >> 20)));
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn take_cost(&mut self) -> i64 {
        mem::take(&mut self.cost) as i64
    }

    fn thawed(&self) -> Result<(), Abort> {
        if self.frozen { Err(Halt::Stopped.into()) } else { Ok(()) }
    }

    pub fn write(&mut self, stream: Stream, line: &str) -> Result<(), Abort> {
        self.thawed()?;
        self.printed = true;
        self.shared.output.line(stream, line).map_err(Halt::Output)?;
        if self.shared.output.may_be_slow() {
            self.stopwatch.lap(self.shared.remote.control());
        }
        self.spend(CALL_COST + line.len() / BYTES_PER_FUEL)
    }

    #[inline(never)]
    pub(crate) fn builtin(&mut self, builtin: Builtin, arg: &Value) -> Result<Value, Abort> {
        self.called = true;
        match builtin {
            Builtin::Print | Builtin::Eprint => {
                let text = self.text(arg)?;
                self.write(if builtin == Builtin::Print { Stream::Out } else { Stream::Err }, &text)?;
            }
            Builtin::Show => {
                let mut text = String::new();
                self.show(arg, &mut text)?;
                return Ok(Value::string(&text));
            }
            Builtin::Exit => {
                let code = ops::integer(arg)?;
                let unfit = |_| Abort::fault(format!("an exit code is from 0 to 255, not {code}"));
                return Err(Halt::Exit(code.try_into().map_err(unfit)?).into());
            }
            Builtin::Fail => return Err(Abort::fault(self.text(arg)?)),
            Builtin::Assert if ops::truth(arg)? => {}
            Builtin::Assert => return Err(Abort::fault("assertion failed")),
        }
        Ok(Value::UNIT)
    }

    #[inline(never)]
    pub(crate) fn call(&mut self, function: ExternId, args: &mut [Value]) -> Result<Value, Abort> {
        self.thawed()?;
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

    /// Runs the host's code. If it panics, only the process that asked for it faults.
    pub(crate) fn guarded<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, Abort>,
    ) -> Result<T, Abort> {
        unwind::catch(|| work(self))?
    }
}
