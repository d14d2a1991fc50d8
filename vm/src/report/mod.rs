//! How a run ended, as data that outlives it and as text.

mod census;
mod uncaught;

use std::fmt;
use std::sync::Arc;

pub use census::{Counts, Group, Groups};
use pivm_bytecode::debug::Places;
use pivm_bytecode::{Label, Module};
pub use uncaught::Uncaught;

use crate::abort::Abort;
use crate::collect;
use crate::control::{Halt, Limit};
use crate::program::Program;
use crate::raw::{Role, Side};
use crate::sched::{Run, WorldStopped};
use crate::unwind::Panic;

#[derive(Clone, Debug)]
pub enum Outcome {
    Finished,
    Exit(u8),
    Deadlock(Groups),
    Uncaught(Uncaught),
    Limit(Limit, Snapshot),
    Stopped(Snapshot),
    /// A line could not be written.
    Output(Arc<std::io::Error>),
    /// In code of the host's that no process had called.
    Panic(Panic),
}

/// The processes of a run that was cut short.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    pub running: Groups,
    pub waiting: Groups,
    /// Where they were started.
    pub origins: Groups,
}

/// What is left when a run ends, without daemons and standing copies.
pub struct Unfinished {
    /// Those that nothing could have woken any more.
    pub stuck: Groups,
    /// Those that could still have moved.
    pub live: Groups,
}

pub(crate) fn outcome(run: &Run, stopped: &WorldStopped, halt: Halt) -> Outcome {
    let snapshot = || {
        let [mut running, mut waiting, mut origins] = <[Counts; 3]>::default();
        for process in
            run.arena.processes(stopped).filter(|process| !process.is_proxy() && !process.is_cancelled())
        {
            process.origin(&run.program).into_iter().for_each(|origin| origins.add(origin));
            if !process.is_held() {
                if process.is_waiting() { &mut waiting } else { &mut running }.count(
                    &process,
                    &run.program,
                    run.shared.reporter,
                );
            }
        }
        Snapshot {
            running: running.groups(&run.program),
            waiting: waiting.groups(&run.program),
            origins: origins.groups(&run.program),
        }
    };
    match halt {
        Halt::Quiescent => match collect::stuck(run, stopped) {
            stuck if stuck.is_empty() => Outcome::Finished,
            stuck => Outcome::Deadlock(stuck.groups(&run.program)),
        },
        Halt::Exit(code) => Outcome::Exit(code),
        Halt::Uncaught(uncaught) => Outcome::Uncaught(*uncaught),
        Halt::Limit(limit) => Outcome::Limit(limit, snapshot()),
        Halt::Stopped => Outcome::Stopped(snapshot()),
        Halt::Output(error) => Outcome::Output(Arc::new(error)),
        Halt::Panic(panic) => Outcome::Panic(panic),
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sections = |f: &mut fmt::Formatter<'_>, sections: &[(&str, &Groups)]| {
            let mut sections = sections.iter().filter(|(_, groups)| groups.total() > 0);
            sections.try_for_each(|(title, groups)| write!(f, "\n{title}:{groups}"))
        };
        match self {
            Self::Finished => write!(f, "finished"),
            Self::Exit(code) => write!(f, "exited with code {code}"),
            Self::Deadlock(groups) if groups.total() == 1 => {
                write!(f, "deadlock: 1 process waits for ever{groups}")
            }
            Self::Deadlock(groups) => {
                write!(f, "deadlock: {} processes wait for ever{groups}", groups.total())
            }
            Self::Uncaught(uncaught) => uncaught.fmt(f),
            Self::Limit(limit, Snapshot { running, waiting, origins }) => {
                write!(f, "limit reached: {limit}")?;
                sections(f, &[("running", running), ("waiting", waiting)])?;
                if matches!(limit, Limit::Memory(_)) {
                    sections(f, &[("started at", origins)])
                } else {
                    Ok(())
                }
            }
            Self::Stopped(Snapshot { running, waiting, .. }) => {
                write!(f, "stopped")?;
                sections(f, &[("running", running), ("waiting", waiting)])
            }
            Self::Output(error) => write!(f, "cannot write the program's output: {error}"),
            Self::Panic(panic) => write!(f, "a value of the host's panicked as it was dropped: {panic}"),
        }
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Steps(steps) => write!(f, "the run needs more than {steps} steps"),
            Self::Memory(bytes) => write!(f, "the run needs more than {} of memory", Bytes(bytes)),
            Self::Time(time) => write!(f, "the run needs more than {} s", time.as_secs_f64()),
        }
    }
}

/// A size, shown in the unit that suits it.
pub struct Bytes(pub usize);

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unit = [(30, "GiB"), (20, "MiB"), (10, "KiB")].into_iter().find(|(shift, _)| self.0 >> shift > 0);
        let (shift, name) = unit.unwrap_or((0, "bytes"));
        write!(f, "{} {name}", (self.0 as f64 / f64::from(1 << shift) * 10.0).round() / 10.0)
    }
}

/// A position in the code, as people know it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Site {
    /// Unless the module was stripped.
    pub place: Option<Place>,
    /// The definition that it is in.
    pub definition: String,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub path: String,
    pub line: usize,
    pub column: usize,
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            Some(Place { path, line, column }) => write!(f, "{path}:{line}:{column} in {}", self.definition),
            None => write!(f, "in {}", self.definition),
        }
    }
}

/// Finds the sites of one module.
pub struct Sites<'m> {
    module: &'m Module,
    places: Option<Places<'m>>,
}

impl<'m> Sites<'m> {
    pub fn new(program: &'m Program) -> Self {
        let module = &program.module;
        Self { module, places: module.debug.as_ref().map(|debug| Places::with(debug, program.lines.clone())) }
    }

    pub fn span(&self, position: Label) -> Option<pivm_bytecode::Span> {
        Some(self.module.debug.as_ref()?.spans[position.index()])
    }

    pub fn site(&self, position: Label) -> Site {
        let place =
            self.places.as_ref().zip(self.span(position)).and_then(|(places, span)| places.locate(span));
        Site {
            place: place.map(|place| Place {
                path: place.path.into(),
                line: place.line,
                column: place.column,
            }),
            definition: definition(self.module, position).into(),
        }
    }
}

/// The definition that `position` is in. Its anonymous units are numbered after a point.
pub fn definition(module: &Module, position: Label) -> &str {
    let name = &module.units[module.unit_at(position).index()].name;
    name.split_once('.').map_or(name, |(definition, _)| definition)
}

/// The fault of a process in `role` that finds a partner of another `arity` at `position`.
#[cold]
pub(crate) fn arity_mismatch(program: &Program, role: Role, position: Label, arity: u32) -> Abort {
    let (ours, theirs) = if role.side() == Side::Send { ("sends", "expects") } else { ("expects", "sends") };
    let (site, plural) = (Sites::new(program).site(position), if role.arity() == 1 { "" } else { "s" });
    Abort::fault(format!(
        "type error: this {ours} {} value{plural}, but its partner ({site}) {theirs} {arity}",
        role.arity()
    ))
}
