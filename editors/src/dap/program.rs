//! The program that is being debugged, and its places.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use pivm_bytecode::debug::{ActionSource, DebugInfo};
use pivm_bytecode::{Arg, Instr, Label, Notation, Span, Verified};
use pivm_compiler::core::Var;
use pivm_compiler::{Options, analyse_in, assemble};
use pivm_driver::{Error, Files, Source};
use pivm_vm::Value;
use pivm_vm::report::Site;

use super::instrument::{Action, Note, Notes, Purpose, instrument};
use crate::text::{Encoding, Position, Text};
use crate::uri;

pub struct Program {
    pub module: Arc<Verified>,
    /// None, if it was loaded as bytecode.
    pub notes: Notes,
    /// Indexed by [`Span::file`].
    pub files: Vec<File>,
    /// Where a breakpoint can be, sorted by where it starts.
    places: Vec<(Span, Place)>,
}

pub struct File {
    pub name: String,
    /// Unless no file on the disk has this text.
    pub path: Option<PathBuf>,
    pub text: Text,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Place {
    Action(Label),
    /// An index into [`Notes::notes`].
    Note(usize),
}

/// Variables and their values. A later one hides an earlier.
pub type Bindings = Vec<(String, Value)>;

impl Program {
    pub fn load(path: &Path, notation: Option<Notation>) -> Result<Self, Error> {
        if path.exists() && !path.is_file() {
            return Err(Error::file(path.display(), "not a regular file"));
        }
        let (module, notes) = match pivm_driver::read(path)? {
            Source::Compiled(module) => (*module, Notes::default()),
            Source::Text(text) => {
                let name = path.display().to_string();
                let (notation, text) = pivm_driver::program_in(&name, &text, notation)?;
                let options =
                    Options { typecheck: notation.is_typed(), optimise: false, ..Options::default() };
                let mut program = analyse_in(notation, &name, &text, &mut Files, &options)?;
                let notes = instrument(&mut program);
                (assemble(program, &options)?, notes)
            }
        };
        let debug =
            module.debug.as_ref().ok_or(Error::file(path.display(), "it was stripped of its source"))?;
        let files = debug.files.iter().map(|file| {
            let path = std::path::absolute(&file.path).ok().filter(|path| path.is_file());
            let is_same = |path: &PathBuf| matches!(pivm_driver::read(path), Ok(Source::Text(text)) if text == file.text);
            File {
                name: file.path.rsplit(['/', '\\']).next().unwrap_or_default().into(),
                path: path.filter(is_same).map(|path| uri::tidy(&path)),
                text: Text::new(file.text.clone(), Encoding::Utf16),
            }
        });
        let mut program =
            Self { files: files.collect(), places: Vec::new(), module: Arc::new(module), notes };
        let actions =
            program.debug().actions.iter().map(|it| (program.span(it.position), Place::Action(it.position)));
        let lines =
            program.notes.notes.iter().enumerate().filter(|(_, note)| note.purpose != Purpose::Record);
        program.places = actions.chain(lines.map(|(id, note)| (note.span, Place::Note(id)))).collect();
        program.places.sort_by_key(|(span, _)| (span.file, span.start));
        Ok(program)
    }

    /// The action alone. The debug tables give a replicated input the span of its whole replication.
    pub fn span(&self, action: Label) -> Span {
        let whole = self.debug().spans[action.index()];
        let Instr::Serve { .. } = self.module.code[action.index()] else { return whole };
        let within = |span: &Span| span.file == whole.file && span.end <= whole.end;
        let prefix =
            self.notes.actions.range(Span { end: 0, ..whole }..).next().map(|it| *it.0).filter(within);
        prefix.or_else(|| Some(self.source(action)?.evaluated.first()?.0)).unwrap_or(whole)
    }

    pub fn debug(&self) -> &DebugInfo {
        self.module.debug.as_ref().expect("a stripped program is refused")
    }

    pub fn file_at(&self, path: &Path) -> Option<u32> {
        let wanted = uri::identity(path);
        let is_it = |file: &File| file.path.as_ref().is_some_and(|path| uri::identity(path) == wanted);
        self.files.iter().position(is_it).map(|file| file as u32)
    }

    pub fn start(&self, span: Span) -> Option<Position> {
        Some(self.files.get(span.file as usize)?.text.position(span.start))
    }

    /// An empty span at a site, which has only a line and a column.
    pub fn span_of(&self, site: &Site) -> Span {
        let found = site.place.as_ref().and_then(|place| {
            let file = self.debug().files.iter().position(|file| file.path == place.path)?;
            let text = &self.files[file].text;
            let line = text.offset(Position { line: place.line as u32 - 1, character: 0 });
            let start = line + text.string[line as usize..].char_indices().nth(place.column - 1)?.0 as u32;
            Some(Span { file: file as u32, start, end: start })
        });
        found.unwrap_or(Span::NOWHERE)
    }

    /// The places in a file that are at or after `from`.
    pub fn places_from(&self, file: u32, from: Position) -> &[(Span, Place)] {
        let Some(File { text, .. }) = self.files.get(file as usize) else { return &[] };
        let first =
            self.places.partition_point(|(span, _)| (span.file, span.start) < (file, text.offset(from)));
        let rest = &self.places[first..];
        &rest[..rest.partition_point(|(span, _)| span.file == file)]
    }

    /// The places on the line of the first one that is at or after `from`.
    pub fn line_from(&self, file: u32, from: Position) -> &[(Span, Place)] {
        let rest = self.places_from(file, from);
        let line = |(span, _): &(Span, Place)| self.start(*span).map(|start| start.line);
        &rest[..rest.partition_point(|place| line(place) == line(&rest[0]))]
    }

    /// The entry of each definition with this name, which may follow a module's.
    pub fn entries(&self, name: &str) -> Vec<(Span, Place)> {
        let name = name.rsplit("::").next().unwrap_or(name);
        let is_entry =
            |note: &Note| note.purpose == Purpose::Entry && self.notes.definitions[note.definition] == name;
        let wanted =
            |(_, place): &(Span, Place)| matches!(place, Place::Note(id) if is_entry(&self.notes.notes[*id]));
        self.places.iter().copied().filter(wanted).collect()
    }

    /// The variables that a condition at `place` can use.
    pub fn names(&self, place: Place) -> Vec<&str> {
        match place {
            Place::Note(id) => self.notes.notes[id].vars.iter().map(|&var| self.name(var)).collect(),
            Place::Action(action) => {
                let locals = self.locals(action).into_iter().map(|local| local.0);
                locals.chain(self.received(action, &[]).into_iter().map(|it| it.0)).collect()
            }
        }
    }

    pub fn name(&self, var: Var) -> &str {
        &self.notes.vars[var.0 as usize].name
    }

    /// The values that a note was given, with their names.
    pub fn scope_of(&self, note: usize, values: &Value) -> Bindings {
        let names = self.notes.notes[note].vars.iter().map(|&var| self.name(var).into());
        names.zip(values.items().cloned()).collect()
    }

    /// The variables that the input at `action` binds, each with its part of `message` if there is one.
    pub fn received<'v>(&self, action: Label, message: &'v [Value]) -> Vec<(&str, Option<&'v Value>)> {
        let mut bound = Vec::new();
        for (at, binder) in self.action(action).into_iter().flat_map(|action| &action.receives).enumerate() {
            binder.each(message.get(at), &mut |var, value| bound.push((self.name(var), value)));
        }
        bound
    }

    /// The variables of a process that waits at `action`, and where each is kept. Outermost first.
    pub fn locals(&self, action: Label) -> Vec<(&str, Arg)> {
        let kept = self.action(action).into_iter().flat_map(|action| &action.vars);
        let kept = kept.map(|&var| (self.notes.vars[var.0 as usize].span.start, self.name(var)));
        let is_shown =
            |&(binder, name): &(u32, &str)| self.debug().implicit(binder).is_none() || name == "self";
        self.homes(action, kept.chain(self.needed(action).filter(is_shown)).collect())
    }

    /// What a process at `action` would hold if there were no notes.
    pub fn held(&self, action: Label) -> Vec<Arg> {
        self.homes(action, self.needed(action).collect()).into_iter().map(|local| local.1).collect()
    }

    fn homes<'a>(&self, action: Label, mut binders: Vec<(u32, &'a str)>) -> Vec<(&'a str, Arg)> {
        let homes = &self.debug().units[self.module.unit_at(action).index()].locals;
        binders.sort_unstable();
        binders.dedup();
        let home =
            |(binder, name)| Some((name, homes[homes.binary_search_by_key(&binder, |it| it.0).ok()?].1));
        binders.into_iter().filter_map(home).collect()
    }

    /// Each variable from outside that what follows `action` uses, by its binder. These are alive in any program.
    fn needed(&self, action: Label) -> impl Iterator<Item = (u32, &str)> {
        let debug = self.debug();
        let term = self.source(action).map_or(Span::NOWHERE, |source| source.term);
        let after = self.span(action).end;
        let first = debug.mentions.partition_point(|it| (it.span.file, it.span.start) < (term.file, after));
        let within = debug.mentions[first..]
            .iter()
            .take_while(move |it| it.span.file == term.file && it.span.start < term.end);
        within.filter_map(move |mention| {
            let (name, bound) = match debug.implicit(mention.binder) {
                Some((name, bound)) => (&**name, *bound),
                None => (debug.text(mention.span)?, mention.binder),
            };
            (!(term.start..term.end).contains(&bound)).then_some((mention.binder, name))
        })
    }

    pub fn source(&self, action: Label) -> Option<&ActionSource> {
        let actions = &self.debug().actions;
        actions.get(actions.binary_search_by_key(&action, |source| source.position).ok()?)
    }

    fn action(&self, action: Label) -> Option<&Action> {
        self.notes.actions.get(&self.span(action))
    }
}
