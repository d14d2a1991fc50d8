//! Imports from the file system and the standard library.

use std::path::Path;
use std::sync::Arc;

use pivm_compiler::{Contents, Loaded, Loader, NoImports};

use crate::{Error, Source, read};

/// Finds each import relative to the file that names it, and serves the standard modules.
#[derive(Clone, Copy, Debug, Default)]
pub struct Files;

impl Loader for Files {
    fn load(&mut self, importer: &str, path: &str) -> Result<Loaded, String> {
        let path = Path::new(importer).parent().unwrap_or(Path::new("")).join(path);
        let key = path.canonicalize().map_err(|error| Error::file(path.display(), error).to_string())?;
        // A pipe or a device could keep the compiler waiting for ever.
        if !key.is_file() {
            return Err(format!("{}: not a regular file", path.display()));
        }
        let contents = match read(&Path::new(".").join(&path)).map_err(|error| error.to_string())? {
            Source::Text(text) => Contents::Source(text),
            Source::Compiled(module) => Contents::Library(Arc::from(module)),
        };
        Ok(Loaded { path: path.display().to_string(), key: key.display().to_string(), contents })
    }

    fn standard(&mut self, name: &str) -> Result<Loaded, String> {
        Standard.standard(name)
    }

    fn standard_names(&self) -> Vec<String> {
        Standard.standard_names()
    }
}

/// Serves the standard modules, and no file.
#[derive(Clone, Copy, Debug, Default)]
pub struct Standard;

impl Loader for Standard {
    fn load(&mut self, importer: &str, path: &str) -> Result<Loaded, String> {
        NoImports.load(importer, path)
    }

    fn standard(&mut self, name: &str) -> Result<Loaded, String> {
        let Some(text) = pivm_stdlib::source(name) else { return NoImports.standard(name) };
        Ok(Loaded {
            path: pivm_bytecode::standard::path(name),
            key: name.into(),
            contents: Contents::Source(text.into()),
        })
    }

    fn standard_names(&self) -> Vec<String> {
        pivm_stdlib::names().map(String::from).collect()
    }
}
