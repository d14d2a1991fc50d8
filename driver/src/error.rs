//! The errors of a command.

use std::{fmt, io};

use pivm_compiler::Failure;

#[derive(Debug)]
pub enum Error {
    /// The command line is wrong.
    Usage(String),
    /// A file cannot be read, written or used.
    File(String),
    Compile(Failure),
    /// Results could not be written.
    Output(io::Error),
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self::Compile(failure)
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::Output(error)
    }
}

impl Error {
    pub fn file(path: impl fmt::Display, cause: impl fmt::Display) -> Self {
        let (path, cause) = (redact_login(&path.to_string()), cause.to_string());
        // The error number is of no use to a user.
        Self::File(format!("{path}: {}", cause.split(" (os error ").next().unwrap_or_default()))
    }
}

/// Masks everything in a URL that could be a login.
pub(crate) fn redact_login(text: &str) -> String {
    let parts = text.split_once("://").and_then(|(scheme, rest)| Some((scheme, rest.rsplit_once('@')?.1)));
    parts.map_or_else(|| text.into(), |(scheme, host)| format!("{scheme}://***@{host}"))
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Usage(message) | Self::File(message) => f.write_str(message),
            Self::Compile(failure) => failure.fmt(f),
            Self::Output(error) => write!(f, "cannot write the output: {error}"),
        }
    }
}

impl std::error::Error for Error {}
