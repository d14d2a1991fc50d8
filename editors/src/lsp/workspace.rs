//! The open documents, which override the files on disk.
//!
//! A file can be open under several URIs, through links. Each is a document with a text of its own.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use pivm_bytecode::Notation;
use pivm_driver::Source;
use serde::Deserialize;

use super::checked::{Checked, File, Overlay};
use crate::text::{Encoding, Range, Text};
use crate::uri;

#[derive(Default)]
pub struct Workspace {
    pub encoding: Encoding,
    pub folders: Vec<PathBuf>,
    /// By URI.
    pub documents: BTreeMap<String, Document>,
}

pub struct Document {
    pub file: File,
    pub version: Option<i32>,
    language: String,
    /// The notation in which it last parsed. A half-written text can resemble another more.
    last_parsed_as: Option<Notation>,
    checked: Option<Rc<Checked>>,
}

#[derive(Deserialize)]
pub struct Change {
    range: Option<Range>,
    text: String,
}

impl Workspace {
    pub fn open(&mut self, uri: &str, language: String, version: Option<i32>, text: String) {
        // A document that has never been saved imports from the first folder.
        let unsaved =
            || self.folders.first().cloned().unwrap_or_default().join(uri.replace(['/', '\\'], " "));
        let (path, text) =
            (uri::to_path(uri).unwrap_or_else(unsaved), Rc::new(Text::new(text, self.encoding)));
        let key = uri::to_path(uri).map_or(uri.into(), |path| uri::canonical(&path));
        let file = File { uri: uri.into(), key, path, text };
        self.documents
            .insert(uri.into(), Document { file, version, language, last_parsed_as: None, checked: None });
    }

    pub fn change(&mut self, uri: &str, version: Option<i32>, changes: Vec<Change>) -> Result<(), String> {
        let uri = self.as_opened(uri);
        let document = self.documents.get_mut(&uri).ok_or_else(|| format!("{uri} is not open"))?;
        for Change { range, mut text } in changes {
            if let Some(Range { start, end }) = range {
                let old = &document.file.text;
                let [start, end] = [start, end.max(start)].map(|position| old.offset(position) as usize);
                text = [&old.string[..start], &text, &old.string[end..]].concat();
            }
            document.file.text = Rc::new(Text::new(text, self.encoding));
        }
        (document.version, document.checked) = (version, None);
        Ok(())
    }

    pub fn close(&mut self, uri: &str) {
        self.documents.remove(&self.as_opened(uri));
    }

    /// A client may escape a path in more than one way.
    fn as_opened(&self, uri: &str) -> String {
        let path = uri::to_path(uri).filter(|_| !self.documents.contains_key(uri));
        let same = self.documents.values().find(|document| Some(&document.file.path) == path.as_ref());
        same.map_or(uri, |document| &document.file.uri).into()
    }

    /// The open text of the file with this [`File::key`]. Of several, it is the one that was opened as `path`.
    pub fn buffer(&self, key: &Path, path: &Path) -> Option<&File> {
        let files = self.documents.values().map(|document| &document.file);
        files.filter(|file| file.key == key).min_by_key(|file| file.path != path)
    }

    /// One buffer for each file that has several: the one that `checked` was made from, if any.
    pub fn one_buffer_each(&self, checked: &Checked) -> Overlay {
        let files = || self.documents.values().map(|document| &document.file);
        let repeated =
            files().filter(|file| files().any(|other| other.key == file.key && other.uri != file.uri));
        let chosen =
            repeated.map(|file| checked.files.iter().find(|used| used.key == file.key).unwrap_or(file));
        chosen.map(|file| (file.key.clone(), file.clone())).collect()
    }

    /// The document, or else the file, as it is now.
    pub fn checked(&mut self, uri: &str) -> Result<Rc<Checked>, String> {
        match (self.document(&self.as_opened(uri)), uri::to_path(uri)) {
            (Some(checked), _) => Ok(checked),
            (None, Some(path)) => self.read_saved(&path).map(|file| self.check(file)),
            (None, None) => Err(format!("{uri} is not open")),
        }
    }

    pub fn check(&mut self, file: File) -> Rc<Checked> {
        self.document(&file.uri).unwrap_or_else(|| Rc::new(self.check_with(file, &Overlay::new())))
    }

    pub fn document(&mut self, uri: &str) -> Option<Rc<Checked>> {
        let document = self.documents.get(uri)?;
        if let Some(checked) = document.checked.as_ref().filter(|checked| checked.is_current(self)) {
            return Some(checked.clone());
        }
        let checked = Rc::new(self.recheck(document));
        let document = self.documents.get_mut(uri)?;
        if checked.index.parsed {
            document.last_parsed_as =
                (!checked.index.occurrences.is_empty()).then_some(checked.index.notation);
        }
        Some(document.checked.insert(checked).clone())
    }

    fn recheck(&self, document: &Document) -> Checked {
        let check = |notation| Checked::new(self, document.file.clone(), notation, &Overlay::new());
        // Telling the two kinds of CCS apart costs a parse. That is skipped while most of the text parses as before.
        let is_mostly_read = |it: &Checked| {
            let read = it.index.outline.iter().filter(|heading| heading.whole != heading.name);
            it.index.parsed || read.count() > 2 * it.index.diagnostics.len()
        };
        if let Some(checked) =
            document.last_parsed_as.filter(|it| it.is_ccs()).map(check).filter(is_mostly_read)
        {
            return checked;
        }
        let checked = check(self.notation(&document.file));
        let is_guess = !checked.index.parsed && checked.index.notation != Notation::Pi;
        document.last_parsed_as.filter(|&it| is_guess && it != checked.index.notation).map_or(checked, check)
    }

    /// Checks `file` with the texts in `overlay` in place of their files.
    pub fn check_with(&self, mut file: File, overlay: &Overlay) -> Checked {
        file.apply(overlay);
        let notation = self.notation(&file);
        Checked::new(self, file, notation, overlay)
    }

    /// Detects the notation as the commands do. The editor's language counts only where the extension says nothing.
    fn notation(&self, file: &File) -> Notation {
        let language = self.documents.get(&file.uri).map_or("", |document| &document.language);
        let extension = extension(&file.path);
        let is_known = ["pi", "ccs", "cwb", "caal", "klaim", "li"].contains(&&*extension);
        match language.parse() {
            Ok(notation @ (Notation::Plr | Notation::Pifra)) if !is_known => notation,
            _ => pivm_compiler::detect(
                &format!(".{}", if is_known { &extension } else { language }),
                &file.text.string,
            ),
        }
    }

    /// What the editor has at `path`, or else what the disk has.
    pub fn read(&self, path: &Path) -> Result<File, String> {
        self.buffer(&uri::canonical(path), path)
            .map_or_else(|| self.read_saved(path), |file| Ok(file.clone()))
    }

    fn read_saved(&self, path: &Path) -> Result<File, String> {
        // A pipe or a device could keep the server waiting for ever.
        if !path.is_file() {
            return Err(format!("{} is neither open nor a file", path.display()));
        }
        match pivm_driver::read(path).map_err(|error| error.to_string())? {
            Source::Text(text) => Ok(File::new(path.into(), Text::new(text, self.encoding))),
            Source::Compiled(_) => Err(format!("{} is bytecode", path.display())),
        }
    }
}

/// In lower case.
pub fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}
