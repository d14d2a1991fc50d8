//! A program as a transition system. A state is a list of [`Part`]s: plain data, which can be copied, compared and
//! kept. The machine's evaluator takes each process from one action to the next, and this module does what the
//! scheduler would, in every way that it could.

mod expand;
mod live;
mod moves;
mod part;
mod routes;
mod show;
mod step;
mod store;
mod transplant;
mod types;

use std::cell::RefCell;
use std::io;
use std::sync::atomic::AtomicU32;
use std::sync::{Arc, Mutex, PoisonError};

use hashbrown::{HashMap, HashSet};
pub(crate) use moves::enabled;
pub use moves::{Move, Offer, Site, Survey};
pub use part::{Ending, Kind, Part, substitute};
use pivm_bytecode::interface::Entry;
use pivm_bytecode::limits::MAX_STEP_FUEL;
use pivm_bytecode::{Label, Module, UnitKind, Verified};
use pivm_stdlib::{Effect, Grants, Library};
use pivm_vm::host::{Native, Output, Stream};
use pivm_vm::probe::Probe;
use pivm_vm::report::{self, Sites};
use pivm_vm::{Abort, Config, Limits, Program, Value};
pub use routes::shorten_routes;
pub use step::{Act, Event};
pub use types::Types;
pub(crate) use types::parts_of;

use self::live::Liveness;
use self::store::Store;
use crate::Halt;

pub struct Model {
    pub probe: Probe,
    pub program: Arc<Program>,
    lines: Arc<Lines>,
    liveness: Liveness,
    store: Arc<Mutex<Store>>,
    /// It can use port families or tuple spaces.
    pub stateful: bool,
    /// What one step may burn, and what the current one has left.
    pub step_fuel: i64,
    fuel: i64,
    /// The last tag given out. Put it back, and a step that is taken again gives the same ones.
    pub tags: u32,
    /// The tag of the process that is being evaluated, for a host function to read.
    pub running: Arc<AtomicU32>,
    sites: RefCell<HashMap<u32, report::Site>>,
}

#[derive(Default)]
struct Lines(Mutex<Vec<(Stream, String)>>);

impl Output for Lines {
    fn line(&self, stream: Stream, line: &str) -> io::Result<()> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push((stream, line.into()));
        Ok(())
    }
}

/// The externs in `callable` that keep a program from being checked: each depends on more than its arguments.
pub fn impure<'m>(module: &'m Module, callable: &[bool]) -> Vec<&'m str> {
    let externs = module.externs.iter().zip(callable).filter(|(_, callable)| **callable);
    let names = externs.map(|(function, _)| function.name.as_str());
    names.filter(|name| !matches!(pivm_stdlib::effect(name), Some(Effect::Pure | Effect::Stateful))).collect()
}

impl Model {
    /// The program is sandboxed: a call that would reach outside faults.
    pub fn new(module: Arc<Verified>, limits: Limits, seed: u64) -> Self {
        Self::hosted(module, limits, seed, |_| None)
    }

    /// As [`new`](Self::new), with the host functions that `supply` finds by name.
    pub fn hosted(
        module: Arc<Verified>,
        limits: Limits,
        seed: u64,
        supply: impl Fn(&str) -> Option<Native>,
    ) -> Self {
        let (lines, store) = (Arc::new(Lines::default()), Arc::<Mutex<Store>>::default());
        let (library, mut stateful) = (Library::new(Grants::default()), false);
        let bind = |function: &pivm_bytecode::module::Extern| -> Native {
            let modelled = store::native(&function.name, &store).inspect(|_| stateful = true);
            modelled
                .or_else(|| library.native(&function.name))
                .or_else(|| supply(&function.name))
                .unwrap_or_else(|| {
                    let message = format!("the host function `{}` is not there", function.name);
                    Arc::new(move |_, _| Err(Abort::fault(&message)))
                })
        };
        let natives = module.externs.iter().map(bind).collect();
        let limits = Limits { steps: None, ..limits };
        let config = Config { limits, natives, seed: Some(seed), ..Config::new(lines.clone()) };
        let mut probe = Probe::new(module, &config);
        let program = probe.context().program().clone();
        let liveness = Liveness::default();
        Self {
            probe,
            program,
            lines,
            liveness,
            store,
            stateful,
            step_fuel: MAX_STEP_FUEL,
            fuel: 0,
            tags: 0,
            running: Arc::default(),
            sites: RefCell::default(),
        }
    }

    /// Whether the program is in Pi, and so typed.
    pub fn is_pi(&self) -> bool {
        self.program.module.notation.is_typed()
    }

    /// The first state, and what was printed on the way to it. Call this once, since it defines the `const`s.
    pub fn start(&mut self, entry: &Entry, args: Vec<Value>) -> Result<(Vec<Part>, Event), Halt> {
        let main = Value::closure(UnitKind::Process, entry.unit, args.into_iter());
        let process = match self.program.module.init {
            Some(init) => Value::closure(UnitKind::Process, init, [main].into_iter()),
            None => main,
        };
        let mut parts = Vec::new();
        let event = self.launch(&mut parts, &process, None)?;
        Ok((parts, event))
    }

    /// Whether some global holds `channel`.
    pub fn is_constant(&self, channel: &Value) -> bool {
        let (mut types, mut found) = (Types::new(&self.program.module), false);
        for (_, value) in self.program.globals() {
            types.channels(value, types.unknown, &mut |_, held, _| {
                found |= held.address() == channel.address()
            });
        }
        found
    }

    /// Where the instruction at `position` stands in the source. Finding that reads the source, so it is kept.
    pub fn site(&self, position: Label) -> report::Site {
        let mut sites = self.sites.borrow_mut();
        sites.entry(position.0).or_insert_with(|| Sites::new(&self.program.module).site(position)).clone()
    }

    /// A new process in the place of `parent`.
    fn child(&mut self, parent: &Part, kind: Kind) -> Part {
        self.tags = self.tags.wrapping_add(1);
        Part { tag: self.tags, ..parent.with(kind) }
    }

    /// Gives a new tag to each process that has an earlier one's, as a copy has that of its replication.
    pub(crate) fn distinguish(&mut self, parts: &mut [Part]) {
        let mut seen = HashSet::new();
        for part in parts.iter_mut().filter(|part| part.is_process()) {
            if !seen.insert(part.tag) {
                self.tags = self.tags.wrapping_add(1);
                part.retag(part.tag, self.tags);
            }
        }
    }

    fn take_lines(&self) -> Vec<(Stream, String)> {
        std::mem::take(&mut self.lines.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
