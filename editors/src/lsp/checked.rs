//! The index of one root file, with the texts that it was made from.

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::SystemTime;
use std::{env, fs, io};

use hashbrown::HashMap;
use lsp_types::Location;
use pivm_bytecode::{Notation, Span};
use pivm_compiler::index::Index;
use pivm_compiler::{Contents, Diagnostic, Loaded, Loader};
use pivm_driver::Files;
use pivm_stdlib::{Durability, replace_file};

use super::project;
use super::workspace::Workspace;
use crate::text::{Range, Text};
use crate::uri;

/// Buffers that override files, by [`File::key`].
pub type Overlay = HashMap<PathBuf, File>;

#[derive(Clone)]
pub struct File {
    /// As the client spelt it, if the file is open.
    pub uri: String,
    pub path: PathBuf,
    /// The canonical path, or the URI of a document that has no path.
    pub key: PathBuf,
    pub text: Rc<Text>,
}

impl File {
    pub fn new(path: PathBuf, text: Text) -> Self {
        Self { uri: uri::from_path(&path), key: uri::canonical(&path), path, text: Rc::new(text) }
    }

    /// Takes the text of the buffer that overrides this file. The path stays, since imports are found from there.
    pub fn apply(&mut self, overlay: &Overlay) {
        if let Some(buffer) = overlay.get(&self.key) {
            (self.uri, self.text) = (buffer.uri.clone(), buffer.text.clone());
        }
    }

    pub fn is_standard(&self) -> bool {
        self.path.starts_with(standard_folder())
    }

    pub fn name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into()
    }

    /// A standard module is in the binary, so an editor can open it only once it has been written out.
    fn write_to_cache(&self) -> io::Result<()> {
        if !self.is_standard() || fs::read(&self.path).is_ok_and(|old| old == self.text.string.as_bytes()) {
            return Ok(());
        }
        fs::create_dir_all(standard_folder())?;
        replace_file(&self.path, self.text.string.as_bytes(), Durability::Cached)
    }
}

fn standard_folder() -> PathBuf {
    let cache = env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let cache = cache.or_else(|| Some(env::home_dir()?.join(".cache"))).unwrap_or_else(env::temp_dir);
    cache.join("pivm").join(concat!("std-", env!("CARGO_PKG_VERSION")))
}

pub struct Checked {
    pub index: Index,
    /// Indexed by [`Span::file`].
    pub files: Vec<File>,
    /// Whether the root is a CAAL project, of which only the program is indexed.
    pub is_project: bool,
    /// Every import that was tried, and the state of its file.
    stamps: Vec<(PathBuf, Stamp)>,
}

enum Stamp {
    Open(Rc<Text>),
    Saved(SystemTime, u64),
    Missing,
}

impl Stamp {
    fn of(workspace: &Workspace, path: &Path) -> Self {
        let saved = || fs::metadata(path).and_then(|file| Ok(Self::Saved(file.modified()?, file.len())));
        let open = workspace.buffer(&uri::canonical(path), path).map(|file| Self::Open(file.text.clone()));
        open.unwrap_or_else(|| saved().unwrap_or(Self::Missing))
    }

    fn same_as(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Open(a), Self::Open(b)) => Rc::ptr_eq(a, b),
            (Self::Saved(a, m), Self::Saved(b, n)) => (a, m) == (b, n),
            (a, b) => matches!((a, b), (Self::Missing, Self::Missing)),
        }
    }
}

impl Checked {
    pub fn new(workspace: &Workspace, root: File, notation: Notation, overlay: &Overlay) -> Self {
        let (path, text) = (root.path.display().to_string(), &root.text.string);
        let mut imports =
            Imports { workspace, overlay, root: &root, files: HashMap::new(), stamps: Vec::new() };
        let project = project::program(&root.name(), text).filter(|_| notation != Notation::Pi);
        let index = match &project {
            None => Index::new(notation, &path, source(text), &mut imports),
            Some(Ok(program)) => Index::new(Notation::Caal, &path, program, &mut imports),
            Some(Err(cause)) => {
                let mut index = Index::new(Notation::Caal, &path, "", &mut imports);
                index.diagnostics = vec![Diagnostic::error(Span::NOWHERE, cause)];
                index
            }
        };
        let Imports { files, stamps, .. } = imports;
        let imported = index.files[1..].iter().map(|file| files[&file.path].clone());
        let files = [root].into_iter().chain(imported).collect();
        Self { index, files, is_project: project.is_some(), stamps }
    }

    pub fn is_current(&self, workspace: &Workspace) -> bool {
        self.stamps.iter().all(|(path, stamp)| stamp.same_as(&Stamp::of(workspace, path)))
    }

    pub fn root(&self) -> &File {
        &self.files[0]
    }

    pub fn file(&self, span: Span) -> Option<&File> {
        self.files.get(span.file as usize)
    }

    /// The start of the root, for a span that is in no file.
    pub fn range(&self, span: Span) -> Range {
        self.file(span).map_or(Range::default(), |file| file.text.range(span.start, span.end))
    }

    pub fn location(&self, span: Span) -> Option<Location> {
        let file = self.file(span).filter(|file| file.write_to_cache().is_ok())?;
        Some(Location::new(file.uri.clone().into(), self.range(span)))
    }
}

/// DOS tools end a file with Ctrl-Z, which the commands leave out too.
fn source(text: &str) -> &str {
    text.trim_end_matches('\u{1a}')
}

struct Imports<'a> {
    workspace: &'a Workspace,
    overlay: &'a Overlay,
    root: &'a File,
    /// By [`Loaded::path`].
    files: HashMap<String, File>,
    stamps: Vec<(PathBuf, Stamp)>,
}

impl Loader for Imports<'_> {
    fn load(&mut self, importer: &str, written: &str) -> Result<Loaded, String> {
        let path = uri::normalize(&Path::new(importer).with_file_name("").join(written));
        let key = uri::canonical(&path);
        self.stamps.push((path.clone(), Stamp::of(self.workspace, &path)));
        let found = if key == self.root.key { Ok(self.root.clone()) } else { self.workspace.read(&path) };
        // The commands' loader also reads bytecode, and gives the error messages.
        let Ok(mut file) = found else {
            return Files.load(importer, written).and_then(|loaded| match loaded.contents {
                Contents::Library(_) => Ok(loaded),
                Contents::Source(_) => Err("it has just changed".into()),
            });
        };
        file.apply(self.overlay);
        let (path, contents) =
            (file.path.display().to_string(), Contents::Source(source(&file.text.string).into()));
        self.files.insert(path.clone(), file);
        Ok(Loaded { path, key: key.display().to_string(), contents })
    }

    fn standard(&mut self, name: &str) -> Result<Loaded, String> {
        let loaded = Files.standard(name)?;
        if let Contents::Source(text) = &loaded.contents {
            let text = Text::new(text.clone(), self.workspace.encoding);
            self.files
                .insert(loaded.path.clone(), File::new(standard_folder().join(format!("{name}.pi")), text));
        }
        Ok(loaded)
    }

    fn standard_names(&self) -> Vec<String> {
        Files.standard_names()
    }
}
