//! Finding an entity in every program that has it. A file does not say who imports it, so the folders are read.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use pivm_bytecode::{Notation, Span};
use pivm_compiler::index::{Kind, Role, Scope};
use walkdir::{DirEntry, WalkDir};

use super::checked::{Checked, File, Overlay};
use super::workspace::{Workspace, extension};
use crate::limits::MAX_WORKSPACE_ENTRIES;
use crate::uri;

pub struct Found {
    /// Each occurrence once, by its file's key and its offset, with the index of a program that has it.
    pub places: BTreeMap<(PathBuf, u32), (usize, Span, Role)>,
    /// The programs, each with its entities for the name.
    pub programs: Vec<(Rc<Checked>, Vec<usize>)>,
    /// For each file that is open in several buffers, the one that was searched. Their offsets could differ.
    pub buffers: Overlay,
    /// False if the folders hold too much to be read.
    pub complete: bool,
}

pub fn everywhere(workspace: &mut Workspace, checked: &Rc<Checked>, id: usize) -> Found {
    let (index, entity) = (&checked.index, &checked.index.entities[id]);
    let buffers = workspace.one_buffer_each(checked);
    let mut found = Found { places: BTreeMap::new(), programs: Vec::new(), buffers, complete: true };
    found.add(checked.clone(), vec![id]);
    if index.notation != Notation::Pi
        || matches!(entity.scope, Scope::Local(..))
        || matches!(entity.kind, Kind::Module | Kind::TypeVariable)
    {
        return found;
    }
    let near = [checked.root()].into_iter().chain(checked.file(entity.definition));
    let near: Vec<_> =
        near.filter(|file| !file.is_standard()).filter_map(|file| file.path.parent()).collect();
    let (paths, complete) = paths(workspace, &near, &["pi"]);
    found.complete = complete;

    let mut others = Vec::new();
    for path in paths {
        let wanted = |file: &File| file.key != checked.root().key && file.text.string.contains("import");
        let Some(file) = open_or_saved(workspace, &path).filter(wanted) else { continue };
        let other = match found.buffers.is_empty() {
            true => workspace.check(file),
            false => Rc::new(workspace.check_with(file, &found.buffers)),
        };
        if other.index.entities.iter().any(|it| it.name == entity.name) {
            others.push(other);
        }
    }
    // A public channel is declared in several files, so one program can lead to another.
    let mut known = 0;
    while known < found.programs.len() {
        known = found.programs.len();
        others.retain(|other| {
            let ids = found.shared(other);
            let is_unrelated = ids.is_empty();
            if !is_unrelated {
                found.add(other.clone(), ids);
            }
            is_unrelated
        });
    }
    found
}

impl Found {
    fn add(&mut self, checked: Rc<Checked>, ids: Vec<usize>) {
        for it in checked.index.occurrences.iter().filter(|it| ids.contains(&it.entity)) {
            let key = checked.files[it.span.file as usize].key.clone();
            self.places.entry((key, it.span.start)).or_insert((self.programs.len(), it.span, it.role));
        }
        self.programs.push((checked, ids));
    }

    /// The entities of `other` that are defined at a place that has been found.
    fn shared(&self, other: &Checked) -> Vec<usize> {
        let is_found =
            |span: Span| self.places.contains_key(&(other.files[span.file as usize].key.clone(), span.start));
        let definitions = other.index.occurrences.iter().filter(|it| it.role == Role::Definition);
        definitions.filter(|it| is_found(it.span)).map(|it| it.entity).collect()
    }
}

/// The keys of the open documents; the files with these `extensions` under the workspace's folders and directly
/// in those `near`; and whether that is all of them.
pub fn paths(workspace: &Workspace, near: &[&Path], extensions: &[&str]) -> (Vec<PathBuf>, bool) {
    let is_own = |entry: &DirEntry| {
        let name = entry.file_name().to_string_lossy();
        entry.depth() == 0 || !name.starts_with('.') && !matches!(&*name, "target" | "node_modules")
    };
    let near = near.iter().map(|folder| WalkDir::new(folder).max_depth(1));
    let walks = near.chain(workspace.folders.iter().map(WalkDir::new));
    let mut entries = walks.flat_map(|walk| walk.into_iter().filter_entry(is_own)).flatten();
    let mut paths: BTreeMap<_, _> = (entries.by_ref().take(MAX_WORKSPACE_ENTRIES).map(DirEntry::into_path))
        .filter(|path| extensions.contains(&&*extension(path)))
        .map(|path| (uri::canonical(&path), path))
        .collect();
    paths.extend(workspace.documents.values().map(|open| (open.file.key.clone(), open.file.key.clone())));
    (paths.into_values().collect(), entries.next().is_none())
}

/// The file for one of the [`paths`].
pub fn open_or_saved(workspace: &Workspace, path: &Path) -> Option<File> {
    workspace.buffer(path, path).cloned().or_else(|| workspace.read(path).ok())
}
