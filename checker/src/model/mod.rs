//! A program as a transition system. A state is a list of [`Part`]s, which are plain data that can be copied and
//! compared. The machine's evaluator takes each process from one action to the next. This module replaces the
//! scheduler, and offers every choice that the scheduler could make.

mod collect;
mod divergence;
mod effect;
mod expand;
mod live;
mod mark;
mod migration;
mod moves;
mod part;
mod purity;
mod routes;
mod scopes;
mod searches;
mod show;
mod step;
mod store;
mod summand;
mod types;

use std::io;
use std::sync::atomic::AtomicU32;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use collect::Collector;
pub use effect::{Effect, Granularity};
use hashbrown::HashSet;
pub(crate) use mark::mark;
pub use moves::{ActionSite, Enabled, Move, Offer, enabled_actions};
pub use part::{Ending, Part, PartKind, Renaming, substitute};
use pivm_bytecode::interface::Entry;
use pivm_bytecode::{Label, UnitId, UnitKind, Verified};
use pivm_printer::InNotation;
use pivm_stdlib::{Grants, Library};
use pivm_vm::host::{Native, Output, Stream};
use pivm_vm::probe::{self, Probe};
use pivm_vm::report::{self};
use pivm_vm::{Abort, Config, Limits, Program, Value};
pub use routes::shorten_routes;
pub use step::{StepKind, Transition};
pub use summand::ChosenArm;
pub use types::Types;
pub(crate) use types::parts_of;

use self::live::Liveness;
use self::store::Store;
use crate::Halt;
use crate::limits::MAX_STEP_FUEL;

pub struct Model {
    pub probe: Probe,
    pub program: Arc<Program>,
    limits: Limits,
    seed: u64,
    granularity: Granularity,
    lines: Arc<Lines>,
    liveness: Liveness,
    store: Arc<Mutex<Store>>,
    /// Whether the program can use port families or tuple spaces.
    pub stateful: bool,
    /// The fuel for one step, and what the current step has left.
    pub step_fuel: i64,
    fuel: i64,
    /// The units that ran late in the current step. If the step diverges, one of them is the cause.
    late_units: HashSet<UnitId>,
    /// The next process to be evaluated has just taken a `tau`.
    follows_silent_step: bool,
    /// The current step has enabled a move that can come before the step's own effect.
    may_interleave: bool,
    /// While this is `Some`, a top-level process that calls another is put here and not evaluated.
    deferred: Option<Vec<Part>>,
    /// The last tag given out. Restoring it makes a repeated step give the same tags.
    pub tags: u32,
    /// The tag of the process that is being evaluated, for a host function to read.
    pub running: Arc<AtomicU32>,
}

/// The program's output.
struct Lines {
    granularity: Granularity,
    printed: Mutex<Vec<(Stream, String)>>,
}

impl Lines {
    fn lock(&self) -> MutexGuard<'_, Vec<(Stream, String)>> {
        self.printed.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn push(&self, stream: Stream, line: &str) {
        self.lock().push((stream, line.into()));
    }
}

impl Output for Lines {
    /// If the process pauses here, `paused_arguments` takes the line back out.
    fn line(&self, stream: Stream, line: &str) -> io::Result<()> {
        self.push(stream, line);
        if self.granularity == Granularity::Effects { Err(probe::pause_output()) } else { Ok(()) }
    }
}

impl Model {
    /// The program is sandboxed: a call that would reach outside faults.
    pub fn new(module: Arc<Verified>, limits: Limits, seed: u64) -> Self {
        Self::configured(module, limits, seed, Granularity::Actions, |_| None)
    }

    /// As [`new`](Self::new), with any granularity, and with the host functions that `supply` finds by name.
    pub fn configured(
        module: Arc<Verified>,
        limits: Limits,
        seed: u64,
        granularity: Granularity,
        supply: impl Fn(&str) -> Option<Native>,
    ) -> Self {
        // In the other notations every effect is an action already.
        let granularity = if module.notation.is_typed() { granularity } else { Granularity::Actions };
        let lines = Arc::new(Lines { granularity, printed: Mutex::default() });
        let store = Arc::<Mutex<Store>>::default();
        let (library, mut stateful) = (Library::new(Grants::default()), false);
        let bind = |function: &pivm_bytecode::module::Extern| -> Native {
            let modelled = store::native(&function.name, &store, granularity);
            stateful |= modelled.is_some();
            let found =
                modelled.or_else(|| library.native(&function.name)).or_else(|| supply(&function.name));
            let message = format!("the host function `{}` is not there", function.name);
            found.unwrap_or_else(|| Arc::new(move |_, _| Err(Abort::fault(&message))))
        };
        let natives = module.externs.iter().map(bind).collect();
        let limits = Limits { steps: None, ..limits };
        let config = Config { limits, natives, seed: Some(seed), ..Config::new(lines.clone(), &InNotation) };
        let mut probe = Probe::new(module, &config);
        let program = probe.context().program().clone();
        Self {
            probe,
            program,
            limits,
            seed,
            granularity,
            lines,
            liveness: Liveness::default(),
            store,
            stateful,
            step_fuel: MAX_STEP_FUEL,
            fuel: 0,
            late_units: HashSet::new(),
            follows_silent_step: false,
            may_interleave: false,
            deferred: None,
            tags: 0,
            running: Arc::default(),
        }
    }

    /// Whether the program is in Pi, and so typed.
    pub fn is_pi(&self) -> bool {
        self.program.module.notation.is_typed()
    }

    /// A model of the same program that has not been started, and has no host functions.
    pub fn restarted(&self, granularity: Granularity) -> Self {
        let module = self.program.module.clone();
        let mut model = Self::configured(module, self.limits, self.seed, granularity, |_| None);
        model.step_fuel = self.step_fuel;
        if let Some(flag) = self.probe.interrupt() {
            model.probe.interrupt_by(flag);
        }
        model
    }

    pub fn granularity(&self) -> Granularity {
        self.granularity
    }

    /// The first state, and what was printed on the way to it. Call this once, since it defines the `const`s.
    pub fn start(&mut self, entry: &Entry, args: Vec<Value>) -> Result<(Vec<Part>, Transition), Halt> {
        self.prepare_store(entry.unit);
        let main = Value::closure(UnitKind::Process, entry.unit, args.into_iter());
        let process = match self.program.module.init {
            Some(init) => Value::closure(UnitKind::Process, init, [main].into_iter()),
            None => main,
        };
        let mut parts = Vec::new();
        let transition = self.launch(&mut parts, &process, None)?;
        Ok((parts, transition))
    }

    /// The channels that the globals hold.
    pub fn constant_channels(&self) -> Vec<Value> {
        let mut types = Types::new(&self.program.module);
        self.program.globals().flat_map(|(_, value)| types.untyped_channels(value)).collect()
    }

    /// The source location of the instruction at `position`.
    pub fn site(&self, position: Label) -> report::Site {
        self.program.sites().site(position)
    }

    /// Whether the instruction at `position` is in a standard module.
    fn is_standard(&self, position: Label) -> bool {
        let Some(debug) = &self.program.module.debug else { return false };
        let file = debug.files.get(debug.spans[position.index()].file as usize);
        file.is_some_and(|file| pivm_bytecode::standard::module_at(&file.path).is_some())
    }

    /// The arguments of the call at which a process has just paused.
    fn paused_arguments(&self) -> Vec<Value> {
        let line = || Vec::from_iter(self.lines.lock().pop().map(|(_, line)| Value::string(&line)));
        self.take_store_arguments().unwrap_or_else(line)
    }

    /// A new process in the scopes of `parent`.
    fn child(&mut self, parent: &Part, kind: PartKind) -> Part {
        self.tags = self.tags.wrapping_add(1);
        Part { tag: self.tags, ..parent.with(kind) }
    }

    /// Gives a new tag to each process that shares one with an earlier process, as a copy does with its replication.
    pub fn retag_duplicates(&mut self, parts: &mut [Part]) {
        let mut seen = HashSet::new();
        for part in parts.iter_mut().filter(|part| part.is_process()) {
            if !seen.insert(part.tag) {
                self.tags = self.tags.wrapping_add(1);
                part.retag(part.tag, self.tags);
            }
        }
    }

    fn take_lines(&self) -> Vec<(Stream, String)> {
        std::mem::take(&mut self.lines.lock())
    }
}
