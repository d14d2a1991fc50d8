//! What `picc` and `pivm` share: arguments, exit codes and output.

mod completions;
mod input;
mod lines;
mod target;
mod units;

use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::process::ExitCode;
use std::{env, fs};

pub use completions::Completions;
pub use input::{Input, Lints};
pub use lines::StdinLines;
use pivm_stdlib::{Durability, replace_file};
pub use target::{Origin, Target};
pub use units::{parse_seconds, parse_size};

use crate::Error;
use crate::error::redact_login;

/// The exit codes that scripts rely on.
pub mod status {
    pub const SUCCESS: u8 = 0;
    /// A compile error, an unusable file, or an uncaught event.
    pub const ERROR: u8 = 1;
    pub const USAGE: u8 = 2;
    /// A deadlock, or a property that does not hold.
    pub const REFUTED: u8 = 3;
    pub const LIMIT: u8 = 4;
    /// What a shell reports for Ctrl-C.
    pub const INTERRUPTED: u8 = 130;
}

/// Parses the command line, and inserts `default_command` if it names no command.
pub fn parse<C: clap::Parser + clap::Subcommand>(default_command: &str) -> C {
    let mut arguments: Vec<_> = env::args_os().collect();
    let implied = arguments.get(1).is_some_and(|first| {
        let word = first.to_string_lossy();
        // A bare word that is no file is more likely a misspelt command.
        let mistake = word.chars().all(|c| c.is_ascii_lowercase()) && !Path::new(first).is_file();
        let known = ["-h", "--help", "-V", "--version", "help"].contains(&&*word);
        !known && !mistake && !C::has_subcommand(&word)
    });
    if implied {
        arguments.insert(1, default_command.into());
    }
    C::try_parse_from(&arguments).unwrap_or_else(|error| {
        // The error quotes the bad argument, which may hold a password, so it is made again from redacted arguments.
        let masked = arguments.iter().map(|argument| redact_login(&argument.to_string_lossy()));
        C::try_parse_from(masked).err().unwrap_or(error).exit()
    })
}

/// Whether standard error may be coloured.
pub fn use_colour() -> bool {
    io::stderr().is_terminal() && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// Writes a line to standard error, and ignores a failure.
pub fn report(text: impl std::fmt::Display) {
    _ = writeln!(io::stderr(), "{text}");
}

/// Reports the command's error, if any, and returns its exit code.
pub fn finish(result: Result<u8, Error>) -> ExitCode {
    let error = match result.and_then(|status| Ok(io::stdout().flush().map(|()| status)?)) {
        Ok(status) => return status.into(),
        Err(Error::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => {
            return status::SUCCESS.into();
        }
        Err(error) => error,
    };
    report_error(&error);
    if matches!(error, Error::Usage(_)) { status::USAGE } else { status::ERROR }.into()
}

/// Writes `error` to standard error.
pub fn report_error(error: &Error) {
    match error {
        Error::Compile(failure) => report(failure.render(use_colour()).trim_end()),
        _ if use_colour() => report(format_args!("\x1b[31merror\x1b[0m: {error}")),
        _ => report(format_args!("error: {error}")),
    }
}

/// Refuses an `output` that is the input `file`.
pub fn check_not_input(file: &Path, output: &Path) -> Result<(), Error> {
    match identity(file).is_some_and(|file| identity(output) == Some(file)) {
        true => Err(Error::Usage(format!("{} would be overwritten; name another file", output.display()))),
        false => Ok(()),
    }
}

/// The same for every name of a file, hard links too.
#[cfg(unix)]
fn identity(path: &Path) -> Option<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;
    path.metadata().ok().map(|file| (file.dev(), file.ino()))
}

#[cfg(not(unix))]
fn identity(path: &Path) -> Option<std::path::PathBuf> {
    path.canonicalize().ok()
}

/// Writes `bytes` to `path`, which may be a device or a pipe, or to standard output for `-`.
pub fn save(path: &Path, bytes: &[u8]) -> Result<(), Error> {
    if path == Path::new("-") {
        return Ok(io::stdout().write_all(bytes)?);
    }
    let written = match path.metadata() {
        Ok(old) if !old.is_file() => fs::write(path, bytes),
        _ => replace_file(path, bytes, Durability::Synced),
    };
    written.map_err(|error| Error::file(format_args!("cannot write {}", path.display()), error))
}
