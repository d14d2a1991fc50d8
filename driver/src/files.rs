//! Imports from the file system.

use std::path::Path;
use std::sync::Arc;

use pivm_compiler::{Contents, Loaded, Loader};

use crate::{Error, Source, read};

/// Finds each import relative to the file that names it.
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
}
