//! How a run ends.

use std::fmt;
use std::sync::Arc;

use pivm_vm::report::{self, Site};

use crate::location::Location;

/// How a run ended. It displays as the report that `pivm run` gives.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use = "the program may have faulted; `into_result` makes that an error"]
pub enum Outcome {
    /// No step is possible, and no process is stuck.
    Finished,
    /// The program called `exit` with this code.
    Exited(u8),
    /// No step is possible, and some processes wait for ever.
    Deadlocked(Report),
    /// A fault or an event was not caught, output could not be written, or a `Drop` of the host's panicked.
    Faulted(Report),
    /// The run exceeded a limit that the host set.
    LimitReached(Limit, Report),
    /// The host stopped the run.
    Stopped,
}

/// A limit that the host can set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Limit {
    /// [`Builder::max_steps`](crate::Builder::max_steps).
    Steps,
    /// [`Builder::max_memory`](crate::Builder::max_memory).
    Memory,
    /// [`Builder::timeout`](crate::Builder::timeout).
    Time,
}

/// What went wrong in a run. It displays in full, with the processes and calls involved.
#[derive(Clone, PartialEq, Eq)]
pub struct Report(Arc<Details>);

#[derive(PartialEq, Eq)]
struct Details {
    message: String,
    locations: Vec<Location>,
    text: String,
}

impl Report {
    /// The text of the fault, the event as it would be written, or else the report's first line.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Where the fault arose and then its callers, or where the processes were. Stripped bytecode has none.
    pub fn locations(&self) -> &[Location] {
        &self.0.locations
    }

    fn new<'s>(text: String, message: Option<&str>, sites: impl Iterator<Item = &'s Site>) -> Self {
        let message = message.or(text.lines().next()).unwrap_or_default().into();
        let locations = sites.filter_map(|site| site.place.as_ref());
        let locations =
            locations.map(|it| Location { path: it.path.clone(), line: it.line, column: it.column });
        Self(Arc::new(Details { message, locations: locations.collect(), text }))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.text)
    }
}

/// Shows the report, since `unwrap` and `main` print errors with `Debug`.
impl fmt::Debug for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n{self}\n")
    }
}

impl Outcome {
    pub(crate) fn of(outcome: &report::Outcome) -> Self {
        let text = || outcome.to_string();
        match outcome {
            report::Outcome::Finished => Self::Finished,
            report::Outcome::Exit(code) => Self::Exited(*code),
            report::Outcome::Stopped(_) => Self::Stopped,
            report::Outcome::Output(_) | report::Outcome::Panic(_) => Self::fault(text()),
            report::Outcome::Deadlock(crowd) => {
                Self::Deadlocked(Report::new(text(), None, crowd.0.iter().map(|group| &group.site)))
            }
            report::Outcome::Uncaught(event) => {
                let sites = [&event.site].into_iter().chain(event.calls.iter().map(|(site, _)| site));
                Self::Faulted(Report::new(text(), Some(&event.message), sites))
            }
            report::Outcome::Limit(limit, snapshot) => {
                let limit = match limit {
                    pivm_vm::Limit::Steps(_) => Limit::Steps,
                    pivm_vm::Limit::Memory(_) => Limit::Memory,
                    pivm_vm::Limit::Time(_) => Limit::Time,
                };
                let sites = snapshot.running.0.iter().chain(&snapshot.waiting.0).map(|group| &group.site);
                Self::LimitReached(limit, Report::new(text(), None, sites))
            }
        }
    }

    /// A fault with no source location.
    pub(crate) fn fault(text: String) -> Self {
        Self::Faulted(Report::new(text, None, [].into_iter()))
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Finished => f.write_str("finished"),
            Self::Exited(code) => write!(f, "exited with code {code}"),
            Self::Deadlocked(report) | Self::Faulted(report) | Self::LimitReached(_, report) => report.fmt(f),
            Self::Stopped => f.write_str("stopped"),
        }
    }
}
