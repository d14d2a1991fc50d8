//! How a run ended, as data that outlives it and as text.

mod counts;
mod site;
mod uncaught;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub use counts::{Counts, Group, Groups};
pub use site::{Place, Site, Sites, definition};
pub use uncaught::Uncaught;

use crate::unwind::Panic;

/// The limit that a run reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    Steps(u64),
    Memory(usize),
    Time(Duration),
}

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
