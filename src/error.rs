//! What can go wrong on the host's side.

use std::ops::Range;
use std::sync::Arc;
use std::{fmt, io};

use pivm_compiler::diagnostic::line_and_column;
use pivm_compiler::{Failure, Severity};

use crate::location::Location;
use crate::outcome::Outcome;

/// The result of this crate's functions.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call into this crate failed.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The source has errors.
    Compile(CompileError),
    /// A file cannot be read, or bytecode is not valid.
    Load(Cause),
    /// A function, channel or process is missing, or the host and the program differ on its type.
    Link(Cause),
    /// A value cannot pass between Rust and Pi.
    Data(Cause),
    /// No partner came in time. No message has passed.
    Timeout,
    /// Blocking this thread would deadlock the run. The thread is inside a plain or async host function, or it owns
    /// the [`SteppedVm`](crate::SteppedVm).
    WouldDeadlock,
    /// The run has ended, in this way.
    Ended(Outcome),
    /// The NATS server cannot be reached, a message to another run has failed, or a run that held the channel has gone.
    Network(Cause),
    /// The system would not start a thread.
    Io(io::Error),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Compile(error) => error.fmt(f),
            Self::Load(cause) | Self::Link(cause) | Self::Data(cause) | Self::Network(cause) => cause.fmt(f),
            Self::Timeout => f.write_str("no partner came in time"),
            Self::WouldDeadlock => f.write_str("cannot block a thread that the run needs"),
            Self::Ended(outcome) => write!(f, "the run has ended: {outcome}"),
            Self::Io(error) => write!(f, "cannot start a thread: {error}"),
        }
    }
}

impl std::error::Error for Error {}

impl Outcome {
    /// Succeeds if the run finished or exited with code 0, and is otherwise [`Error::Ended`].
    pub fn into_result(self) -> Result<()> {
        match self {
            Self::Finished | Self::Exited(0) => Ok(()),
            failure => Err(Error::Ended(failure)),
        }
    }
}

impl Error {
    pub(crate) fn load(cause: impl ToString) -> Self {
        Self::Load(Cause(cause.to_string()))
    }

    pub(crate) fn link(cause: impl Into<String>) -> Self {
        Self::Link(Cause(cause.into()))
    }

    #[cfg(feature = "nats")]
    pub(crate) fn network(cause: String) -> Self {
        Self::Network(Cause(cause))
    }

    pub(crate) fn data(cause: impl ToString) -> Self {
        Self::Data(Cause(cause.to_string()))
    }

    /// A send or receive has failed, in the network or in the conversion of its message.
    pub(crate) fn undelivered(cause: impl ToString) -> Self {
        let cause = cause.to_string();
        #[cfg(feature = "nats")]
        if pivm_net::is_failure(&cause) {
            return Self::network(cause);
        }
        Self::data(cause)
    }

    pub(crate) fn compile(failure: Failure) -> Self {
        let diagnostics = failure.diagnostics.iter().map(|diagnostic| {
            let span = diagnostic.span();
            let location = failure.files.get(span.file as usize).map(|file| {
                let (line, column) = line_and_column(&file.text, span.start as usize);
                Location { path: file.path.clone(), line, column }
            });
            Diagnostic {
                is_warning: diagnostic.severity == Severity::Warning,
                message: diagnostic.message.clone(),
                span: location.is_some().then_some(span.start as usize..span.end as usize),
                location,
                notes: diagnostic.notes.clone(),
                help: diagnostic.help.clone(),
            }
        });
        Self::Compile(CompileError { diagnostics: diagnostics.collect(), text: failure.to_string().into() })
    }
}

/// The details of an [`Error`]. It displays as its message.
#[derive(Clone)]
pub struct Cause(String);

impl Cause {
    /// The message. Its wording may change between releases.
    pub fn message(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Debug for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0, f)
    }
}

/// Why a program did not compile. It displays as the compiler's report, with the lines at fault.
#[derive(Clone)]
pub struct CompileError {
    diagnostics: Arc<[Diagnostic]>,
    text: Arc<str>,
}

impl CompileError {
    /// The same report as data. At least one is an error.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }
}

impl fmt::Display for CompileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// Shows the report, since `unwrap` and `main` print errors with `Debug`.
impl fmt::Debug for CompileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n{self}\n")
    }
}

impl std::error::Error for CompileError {}

/// One error or warning from the compiler.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Diagnostic {
    /// Whether the program could have compiled in spite of it.
    pub is_warning: bool,
    /// What is wrong, in one line.
    pub message: String,
    /// Where it starts, if it is at one place.
    pub location: Option<Location>,
    /// The bytes that it covers in that file.
    pub span: Option<Range<usize>>,
    /// Further facts.
    pub notes: Vec<String>,
    /// What to do about it.
    pub help: Option<String>,
}
