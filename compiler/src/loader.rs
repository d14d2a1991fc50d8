//! How the compiler, which does no I/O, asks its caller for imports.

use std::sync::Arc;

use pivm_bytecode::Verified;

pub trait Loader {
    /// Serves `import "path" as name` in the file whose [`Loaded::path`] is `importer`.
    /// An error gives the cause, and is shown at the import.
    fn load(&mut self, importer: &str, path: &str) -> Result<Loaded, String>;

    /// Serves `import name`, for a name among [`Loader::standard_names`].
    fn standard(&mut self, name: &str) -> Result<Loaded, String> {
        Err(format!("there is no standard module `{name}`"))
    }

    fn standard_names(&self) -> Vec<String> {
        Vec::new()
    }
}

#[derive(Clone, Debug)]
pub struct Loaded {
    /// What diagnostics call the file.
    pub path: String,
    /// The same for every way of reaching the file, such as its canonical path.
    pub key: String,
    pub contents: Contents,
}

#[derive(Clone, Debug)]
pub enum Contents {
    Source(String),
    Library(Arc<Verified>),
}

/// Refuses every import.
#[derive(Clone, Copy, Debug, Default)]
pub struct NoImports;

impl Loader for NoImports {
    fn load(&mut self, _importer: &str, _path: &str) -> Result<Loaded, String> {
        Err("files cannot be imported here".into())
    }
}
