//! Compiled programs, and where they come from.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use pivm_bytecode::{Verified, container};
use pivm_compiler::{Loader, Options};
use pivm_driver::{Files, Source, Standard};

use crate::function::Functions;
use crate::{Error, Result};

/// Compiles Pi source text. `name` is what errors and reports call it.
///
/// This reads no file: the text may import standard modules only. See [`Module::from_file`].
pub fn compile(name: &str, source: &str) -> Result<Module> {
    compile_with(name, source, &mut Standard).map(Module::new)
}

pub fn compile_with(name: &str, source: &str, loader: &mut dyn Loader) -> Result<Verified> {
    pivm_compiler::compile(name, source, loader, &Options::default()).map_err(Error::compile)
}

/// A compiled and verified program. It is cheap to clone, and any number of runs can share it.
#[derive(Clone)]
pub struct Module {
    pub(crate) code: Arc<Verified>,
    /// The closures in the terms that it was built from.
    pub(crate) closures: Arc<Functions>,
}

impl Module {
    pub(crate) fn new(code: Verified) -> Self {
        Self { code: Arc::new(code), closures: Arc::default() }
    }

    /// Loads a `.pbc` file, or compiles a source file with every file that it imports.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        // To the driver a bare `-` is standard input.
        let path = Some(path.as_ref()).filter(|&path| path != Path::new("-")).unwrap_or(Path::new("./-"));
        match pivm_driver::read(path).map_err(|error| Error::Load(error.to_string()))? {
            Source::Compiled(code) => Ok(Self::new(*code)),
            Source::Text(text) => compile_with(&path.display().to_string(), &text, &mut Files).map(Self::new),
        }
    }

    /// Loads bytecode from [`to_bytes`](Self::to_bytes) or `picc compile`, and verifies it.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        container::decode(bytes).map(Self::new).map_err(|error| Error::Load(error.to_string()))
    }

    /// The contents of a `.pbc` file. The Rust closures of a [built](crate::term) program are not in it.
    pub fn to_bytes(&self) -> Vec<u8> {
        container::encode(&self.code)
    }
}

impl fmt::Debug for Module {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entries: Vec<_> = self.code.interface.entries.iter().map(|entry| &entry.name).collect();
        f.debug_struct("Module").field("processes", &entries).finish_non_exhaustive()
    }
}
