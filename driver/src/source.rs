//! Reading a file that holds a program, as text or as bytecode.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use pivm_bytecode::limits::MAX_PBC_BYTES;
use pivm_bytecode::{Notation, Verified, container};
use pivm_compiler::limits::MAX_SOURCE_BYTES;
use pivm_compiler::lint::Settings;
use pivm_compiler::{Compiled, Loader, Options};

use crate::{Error, Project, encoding};

pub enum Source {
    Text(String),
    Compiled(Box<Verified>),
}

/// Ignores case.
pub fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|its| its.eq_ignore_ascii_case(extension))
}

/// Reads `path`, or standard input for `-`.
pub fn read(path: &Path) -> Result<Source, Error> {
    let stdin = path == Path::new("-");
    let fail = |cause: &dyn std::fmt::Display| match stdin {
        true => Error::file("standard input", cause),
        false => Error::file(path.display(), cause),
    };
    let bytes = if stdin { read_limited(io::stdin()) } else { File::open(path).and_then(read_limited) };
    let bytes = bytes.map_err(|error| fail(&error))?;
    if container::is_pbc(&bytes) || has_extension(path, "pbc") {
        return container::decode(&bytes)
            .map(|module| Source::Compiled(Box::new(module)))
            .map_err(|error| fail(&error));
    }
    if bytes.len() > MAX_SOURCE_BYTES {
        return Err(fail(&format!("a source file may hold at most {} MiB", MAX_SOURCE_BYTES >> 20)));
    }
    encoding::decode(bytes).map(Source::Text).map_err(|cause| fail(&cause))
}

/// As [`read`], for a file that must be text. Line endings become LF.
pub fn read_text(path: &Path) -> Result<String, Error> {
    match read(path)? {
        Source::Text(text) => Ok(Vec::from_iter(pivm_bytecode::lines::split(&text)).join("\n")),
        Source::Compiled(_) => Err(Error::file(path.display(), "expected text, and this is bytecode")),
    }
}

/// Compiles a program, or the one in a CAAL project. Without a `notation`, its name and content decide.
pub fn compile(
    name: &str,
    text: &str,
    notation: Option<Notation>,
    loader: &mut dyn Loader,
    options: &Options,
    lints: Option<&Settings>,
) -> Result<Compiled, Error> {
    let (notation, program) = program_in(name, text, notation)?;
    pivm_compiler::compile_in(notation, name, &program, loader, options, lints).map_err(|mut failure| {
        if let Cow::Owned(_) = program {
            failure.diagnostics[0].notes.push("lines are counted within the project's `ccs`".into());
        }
        failure.into()
    })
}

/// The notation of a file and its program, which is all of `text` unless that is a CAAL project.
pub fn program_in<'a>(
    name: &str,
    text: &'a str,
    notation: Option<Notation>,
) -> Result<(Notation, Cow<'a, str>), Error> {
    let is_pi = || name.rsplit_once('.').is_some_and(|(_, extension)| extension.eq_ignore_ascii_case("pi"));
    if notation.map_or_else(|| !is_pi(), |notation| notation == Notation::Caal)
        && let Some(project) = Project::parse(name, text)?
    {
        return Ok((Notation::Caal, project.ccs.into()));
    }
    Ok((notation.unwrap_or_else(|| pivm_compiler::detect(name, text)), text.into()))
}

/// Reads at most one byte past the limit for the kind of file, so that an endless one is refused.
fn read_limited(reader: impl Read) -> io::Result<Vec<u8>> {
    let (mut reader, mut bytes) = (reader.take(MAX_SOURCE_BYTES as u64 + 1), Vec::new());
    reader.read_to_end(&mut bytes)?;
    if reader.limit() == 0 && container::is_pbc(&bytes) {
        reader.set_limit((MAX_PBC_BYTES - MAX_SOURCE_BYTES) as u64);
        reader.read_to_end(&mut bytes)?;
    }
    Ok(bytes)
}
