//! Compiled programs, and where they come from.

use std::fmt;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use pivm_bytecode::{Notation, Verified, container};
use pivm_compiler::{Loader, Options};
use pivm_driver::{Files, Source, Standard};
use pivm_vm::{Jit, Policy};

use crate::error::{Error, Result};
use crate::function::Functions;

/// A notation in which programs are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Dialect {
    /// This project's own language.
    Pi,
    /// CCS as CAAL and the Edinburgh Concurrency Workbench write it, or a CAAL project.
    Caal,
    /// The value-passing CCS of the Process Language Runtime.
    Plr,
    /// Nets of tuple spaces.
    Klaim,
    /// The monadic π-calculus of pifra.
    Pifra,
    /// Liwu Li's ASCII π-calculus.
    Li,
}

impl Dialect {
    /// As [`compile`], in this dialect whatever the name and the text look like.
    ///
    /// ```
    /// let module = pivm::Dialect::Plr.compile("hello", r#"Start = :Print("hello") . 0"#)?;
    /// # Ok::<(), pivm::Error>(())
    /// ```
    pub fn compile(self, name: &str, source: &str) -> Result<Module> {
        let notation = match self {
            Self::Pi => Notation::Pi,
            Self::Caal => Notation::Caal,
            Self::Plr => Notation::Plr,
            Self::Klaim => Notation::Klaim,
            Self::Pifra => Notation::Pifra,
            Self::Li => Notation::Li,
        };
        build(name, source, Some(notation), &mut Standard)
    }
}

/// Compiles source text. `name` is what errors and reports call it. Its extension, if it has one, and the text
/// decide the [`Dialect`].
///
/// This reads no file: the text may import standard modules only. See [`Module::from_file`].
pub fn compile(name: &str, source: &str) -> Result<Module> {
    build(name, source, None, &mut Standard)
}

fn build(name: &str, source: &str, notation: Option<Notation>, loader: &mut dyn Loader) -> Result<Module> {
    match pivm_driver::compile(name, source, notation, loader, &Options::default(), None) {
        Ok(compiled) => Ok(Module::new(compiled.module)),
        Err(pivm_driver::Error::Compile(failure)) => Err(Error::compile(failure)),
        Err(error) => Err(Error::load(error)),
    }
}

/// A compiled and verified program. It is cheap to clone, and any number of runs can share it.
#[derive(Clone)]
pub struct Module {
    pub(crate) code: Arc<Verified>,
    /// The closures in the terms that it was built from.
    pub(crate) closures: Arc<Functions>,
    /// Its native code, for runs that replace a function of `math` and for those that do not.
    pub(crate) jits: Arc<[OnceLock<Jit>; 2]>,
}

impl Module {
    pub(crate) fn new(code: Verified) -> Self {
        Self { code: Arc::new(code), closures: Arc::default(), jits: Arc::default() }
    }

    pub(crate) fn jit(&self, has_standard_math: bool) -> Jit {
        let new = || Jit::new(self.code.clone(), Policy::Hot, has_standard_math);
        self.jits[usize::from(has_standard_math)].get_or_init(new).clone()
    }

    /// Loads a `.pbc` file, or compiles a source file with every file that it imports.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        // To the driver a bare `-` is standard input.
        let path = Some(path.as_ref()).filter(|&path| path != Path::new("-")).unwrap_or(Path::new("./-"));
        match pivm_driver::read(path).map_err(Error::load)? {
            Source::Compiled(code) => Ok(Self::new(*code)),
            Source::Text(text) => build(&path.display().to_string(), &text, None, &mut Files),
        }
    }

    /// Loads bytecode from [`to_bytes`](Self::to_bytes) or `picc compile`, and verifies it.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        container::decode(bytes).map(Self::new).map_err(Error::load)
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
