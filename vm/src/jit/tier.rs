//! One module's native code, and the thread that compiles it.

use std::collections::VecDeque;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::thread;

use hashbrown::HashSet;
use pivm_bytecode::{Label, UnitId};

use super::backend::Backend;
use super::compiler::Compiler;
use super::entry::Entries;
use super::facts::{Callable, Facts};
use super::version::Key;

/// The slices that must end in a unit for it to be hot.
const HOT: i32 = 8;

/// A unit that was not worth entering waits for so many more slices, and for twice as many each time, up to a limit.
const FIRST_REST: i32 = 8;
const LONGEST_REST: i32 = 4096;

/// The compiler's stack.
const STACK: usize = 8 << 20;

pub struct Tier {
    pub facts: Facts,
    /// Every unit is hot, and a job is done before its caller goes on.
    pub is_eager: bool,
    units: Box<[Unit]>,
    /// The unit of each instruction.
    owners: Box<[UnitId]>,
    queue: Mutex<Queue>,
    /// `None` where there can be no native code.
    compiler: OnceLock<Option<Mutex<Compiler>>>,
}

#[derive(Default)]
struct Unit {
    heat: AtomicI32,
    rest: AtomicI32,
    is_wanted: OnceLock<bool>,
    entries: Entries,
}

#[derive(Default)]
struct Queue {
    jobs: VecDeque<Job>,
    /// The callables that have been asked for since the last wrong guess.
    asked: HashSet<usize>,
    has_thread: bool,
    is_closed: bool,
}

pub enum Job {
    /// The entry at this place among a unit's, first or because the guess at a position is wrong.
    Entry {
        unit: UnitId,
        place: usize,
        doubt: Option<Label>,
    },
    Callable {
        unit: UnitId,
        args: usize,
        is_solo: bool,
        is_lent: bool,
    },
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Tier {
    pub fn new(facts: Facts, is_eager: bool) -> Self {
        let units = (0..facts.module.units.len() as u32).map(UnitId);
        Self {
            is_eager,
            units: units.clone().map(|_| Unit::default()).collect(),
            owners: units.flat_map(|unit| facts.module.extent(unit).map(move |_| unit)).collect(),
            queue: Mutex::default(),
            compiler: OnceLock::new(),
            facts,
        }
    }

    #[inline(always)]
    pub fn unit_at(&self, position: Label) -> UnitId {
        self.owners[position.index()]
    }

    #[inline(always)]
    pub fn entries(&self, unit: UnitId) -> &Entries {
        &self.units[unit.index()].entries
    }

    pub fn compiled_entries(&self) -> usize {
        self.units.iter().flat_map(|unit| unit.entries.iter()).filter(|entry| entry.code().is_some()).count()
    }

    /// How many entries `unit` may have for particular parameters. A loop gains most from knowing them.
    pub fn most_entries(&self, unit: UnitId) -> usize {
        if self.facts.analysis(unit).is_some_and(|it| it.has_loop || it.calls_itself) { 32 } else { 6 }
    }

    /// Notes that a slice has ended in `unit`, and says whether it is hot.
    pub fn warm(&self, unit: UnitId) -> bool {
        let heat = &self.units[unit.index()].heat;
        heat.load(Relaxed) >= HOT || heat.fetch_add(1, Relaxed) >= HOT
    }

    /// Notes that entering `unit` has cost more than it has saved, or has found no code.
    pub fn cool(&self, unit: UnitId) {
        let Unit { heat, rest, .. } = &self.units[unit.index()];
        let slices = (2 * rest.load(Relaxed)).clamp(FIRST_REST, LONGEST_REST);
        rest.store(slices, Relaxed);
        heat.store(HOT - slices, Relaxed);
    }

    /// Whether the interpreter should look for native code when it comes to the start of `unit`, once that is hot.
    pub fn wants(&self, unit: UnitId, is_fast_already: impl Fn() -> bool) -> bool {
        let is_wanted = || match self.is_eager {
            true => self.facts.analysis(unit).is_some_and(|analysis| analysis.can_be_entered),
            false => self.facts.is_worthwhile(unit) && !is_fast_already(),
        };
        *self.units[unit.index()].is_wanted.get_or_init(is_wanted)
            && !matches!(self.compiler.get(), Some(None))
    }

    pub fn submit(self: &Arc<Self>, job: Job) {
        let mut queue = lock(&self.queue);
        let is_new = match job {
            Job::Callable { unit, is_solo, is_lent, .. } => {
                queue.asked.insert(Callable::index(unit, is_solo, is_lent))
            }
            Job::Entry { .. } => true,
        };
        if !is_new || queue.is_closed {
            return;
        }
        if self.is_eager {
            drop(queue);
            return stacker::maybe_grow(STACK / 8, STACK, || self.carry_out(job));
        }
        // Code that is running already lacks a callable.
        if matches!(job, Job::Callable { .. }) {
            queue.jobs.push_front(job)
        } else {
            queue.jobs.push_back(job)
        }
        if !queue.has_thread {
            let tier = Arc::downgrade(self);
            let thread = thread::Builder::new().name("pivm-compiler".into()).stack_size(STACK);
            queue.has_thread = thread.spawn(move || Self::work(&tier)).is_ok();
        }
    }

    /// Ends when it has no job, or nobody wants the module any more.
    fn work(tier: &Weak<Self>) {
        while let Some(tier) = tier.upgrade() {
            let mut queue = lock(&tier.queue);
            let Some(job) = queue.jobs.pop_front() else {
                queue.has_thread = false;
                return;
            };
            drop(queue);
            // The interpreter does without whatever the compiler fails at.
            if panic::catch_unwind(AssertUnwindSafe(|| tier.carry_out(job))).is_err() {
                lock(&tier.queue).close();
            }
        }
    }

    fn carry_out(&self, job: Job) {
        let Some(compiler) = self.compiler.get_or_init(|| Backend::new().map(Compiler::new).map(Mutex::new))
        else {
            return lock(&self.queue).close();
        };
        let (mut compiler, facts) = (lock(compiler), &self.facts);
        if compiler.is_exhausted() {
            return lock(&self.queue).close();
        }
        match job {
            Job::Entry { unit, place, doubt } => {
                if let Some(position) = doubt {
                    compiler.doubt(facts, position);
                    lock(&self.queue).asked.clear();
                }
                let entry = self.entries(unit).iter().nth(place).expect("entries stay");
                let key = Key { unit, params: entry.params(), is_indirect: false, is_solo: entry.is_solo };
                if let Some(code) = compiler.compile(facts, key) {
                    entry.publish(code);
                    let Unit { heat, rest, .. } = &self.units[unit.index()];
                    heat.store(HOT, Relaxed);
                    rest.store(0, Relaxed);
                }
            }
            Job::Callable { unit, args, is_solo, is_lent } => {
                let index = Callable::index(unit, is_solo, is_lent);
                compiler.callable(facts, Key::indirect(unit, args, is_solo, is_lent), index);
            }
        }
    }
}

impl Queue {
    fn close(&mut self) {
        self.is_closed = true;
        self.jobs.clear();
    }
}
