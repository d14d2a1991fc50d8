use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use pivm_bytecode::Notation;
use pivm_compiler::detect;
use pivm_compiler::print::format;
use pivm_driver::cli::{self, Input, status};
use pivm_driver::{Error, Source, read};

/// Format files of Pi in place
#[derive(clap::Args)]
pub struct Args {
    /// Source files, or - to format standard input to standard output
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,

    /// Write nothing; list the files that would change, and fail if there are any
    #[arg(long)]
    check: bool,
}

pub fn main(args: Args) -> Result<u8, Error> {
    let mut outcome = status::SUCCESS;
    for path in &args.files {
        match format_file(path, args.check) {
            Ok(true) => continue,
            Ok(false) => writeln!(io::stdout(), "{}", Input::name(path))?,
            Err(error @ Error::Output(_)) => return Err(error),
            Err(error) => cli::report_error(&error),
        }
        outcome = status::ERROR;
    }
    Ok(outcome)
}

/// Whether the file is formatted afterwards.
fn format_file(path: &Path, check: bool) -> Result<bool, Error> {
    let (name, is_stdin) = (Input::name(path), path == Path::new("-"));
    let Source::Text(mut text) = read(path)? else {
        return Err(Error::file(name, "only source can be formatted"));
    };
    // Other encodings can be read, but formatting must not change a file's encoding.
    if !is_stdin && path.is_file() {
        let bytes = fs::read(path).map_err(|error| Error::file(&name, error))?;
        text = String::from_utf8(bytes).map_err(|_| Error::file(&name, "only UTF-8 can be formatted"))?;
    }
    let formatted = format(&name, &text).map_err(|failure| match detect(&name, &text) {
        Notation::Pi => failure.into(),
        other => Error::file(&name, format!("this is {other}, not Pi; `picc print` lays out any notation")),
    })?;
    if !check && (is_stdin || formatted != text) {
        cli::save(path, formatted.as_bytes())?;
    }
    Ok(!check || formatted == text)
}
