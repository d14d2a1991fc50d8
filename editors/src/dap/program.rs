//! The program that is being debugged, and the locations where it can stop.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use pivm_bytecode::debug::{ActionSource, DebugInfo};
use pivm_bytecode::{Arg, Instr, Label, Notation, Span, Verified};
use pivm_compiler::core::Var;
use pivm_compiler::{Options, analyse_in, assemble};
use pivm_driver::{Error, Files, Source};
use pivm_vm::Value;
use pivm_vm::report::Site;

use super::instrument::{Action, Hook, HookKind, Metadata, instrument};
use crate::text::{Encoding, Position, Text};
use crate::uri;

pub struct Program {
    pub module: Arc<Verified>,
    /// Empty if it was loaded as bytecode.
    pub metadata: Metadata,
    /// Indexed by [`Span::file`].
    pub files: Vec<File>,
    /// Where a breakpoint can be, sorted by where it starts.
    locations: Vec<(Span, Location)>,
}

pub struct File {
    pub name: String,
    /// `None` if no file on disk has this text.
    pub path: Option<PathBuf>,
    pub text: Text,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Location {
    Action(Label),
    /// An index into [`Metadata::hooks`].
    Hook(usize),
}

/// Variables and their values. A later one shadows an earlier one.
pub type Bindings = Vec<(String, Value)>;

impl Program {
    pub fn load(path: &Path, notation: Option<Notation>) -> Result<Self, Error> {
        if path.exists() && !path.is_file() {
            return Err(Error::file(path.display(), "not a regular file"));
        }
        let (module, metadata) = match pivm_driver::read(path)? {
            Source::Compiled(module) => (*module, Metadata::default()),
            Source::Text(text) => {
                let name = path.display().to_string();
                let (notation, text) = pivm_driver::program_in(&name, &text, notation)?;
                let options =
                    Options { typecheck: notation.is_typed(), optimise: false, ..Options::default() };
                let mut program = analyse_in(notation, &name, &text, &mut Files, &options)?;
                let metadata = instrument(&mut program);
                (assemble(program, &options)?, metadata)
            }
        };
        let debug =
            module.debug.as_ref().ok_or(Error::file(path.display(), "it was stripped of its source"))?;
        let files = debug.files.iter().map(|file| {
            let path = std::path::absolute(&file.path).ok().filter(|path| path.is_file());
            let is_same = |path: &PathBuf| matches!(pivm_driver::read(path), Ok(Source::Text(text)) if text == file.text);
            File {
                name: file.path.rsplit(['/', '\\']).next().unwrap_or_default().into(),
                path: path.filter(is_same).map(|path| uri::normalize(&path)),
                text: Text::new(file.text.clone(), Encoding::Utf16),
            }
        });
        let mut program =
            Self { files: files.collect(), locations: Vec::new(), module: Arc::new(module), metadata };
        let actions = program
            .debug()
            .actions
            .iter()
            .map(|it| (program.span(it.position), Location::Action(it.position)));
        let lines =
            program.metadata.hooks.iter().enumerate().filter(|(_, hook)| hook.kind != HookKind::Record);
        program.locations = actions.chain(lines.map(|(id, hook)| (hook.span, Location::Hook(id)))).collect();
        program.locations.sort_by_key(|(span, _)| (span.file, span.start));
        Ok(program)
    }

    /// The action alone. The debug tables give a replicated input the span of its whole replication.
    pub fn span(&self, action: Label) -> Span {
        let whole = self.debug().spans[action.index()];
        let Instr::Serve { .. } = self.module.code[action.index()] else { return whole };
        let within = |span: &Span| span.file == whole.file && span.end <= whole.end;
        let prefix =
            self.metadata.actions.range(Span { end: 0, ..whole }..).next().map(|it| *it.0).filter(within);
        prefix.or_else(|| Some(self.source(action)?.evaluated.first()?.0)).unwrap_or(whole)
    }

    pub fn debug(&self) -> &DebugInfo {
        self.module.debug.as_ref().expect("a stripped program is refused")
    }

    pub fn file_at(&self, path: &Path) -> Option<u32> {
        let wanted = uri::canonical(path);
        let is_wanted = |file: &File| file.path.as_ref().is_some_and(|path| uri::canonical(path) == wanted);
        self.files.iter().position(is_wanted).map(|file| file as u32)
    }

    pub fn start(&self, span: Span) -> Option<Position> {
        Some(self.files.get(span.file as usize)?.text.position(span.start))
    }

    /// An empty span at a site, which has only a line and a column.
    pub fn span_of(&self, site: &Site) -> Span {
        let found = site.place.as_ref().and_then(|location| {
            let file = self.debug().files.iter().position(|file| file.path == location.path)?;
            let text = &self.files[file].text;
            let line = text.offset(Position { line: location.line as u32 - 1, character: 0 });
            let start = line + text.string[line as usize..].char_indices().nth(location.column - 1)?.0 as u32;
            Some(Span { file: file as u32, start, end: start })
        });
        found.unwrap_or(Span::NOWHERE)
    }

    /// The locations in a file that are at or after `from`.
    pub fn locations_from(&self, file: u32, from: Position) -> &[(Span, Location)] {
        let Some(File { text, .. }) = self.files.get(file as usize) else { return &[] };
        let first =
            self.locations.partition_point(|(span, _)| (span.file, span.start) < (file, text.offset(from)));
        let rest = &self.locations[first..];
        &rest[..rest.partition_point(|(span, _)| span.file == file)]
    }

    /// The locations on the line of the first one that is at or after `from`.
    pub fn line_from(&self, file: u32, from: Position) -> &[(Span, Location)] {
        let rest = self.locations_from(file, from);
        let line = |(span, _): &(Span, Location)| self.start(*span).map(|start| start.line);
        &rest[..rest.partition_point(|location| line(location) == line(&rest[0]))]
    }

    /// The entry of each definition with this name, ignoring any module prefix.
    pub fn entries(&self, name: &str) -> Vec<(Span, Location)> {
        let name = name.rsplit("::").next().unwrap_or(name);
        let is_entry =
            |hook: &Hook| hook.kind == HookKind::Entry && self.metadata.definitions[hook.definition] == name;
        let wanted = |(_, location): &(Span, Location)| matches!(location, Location::Hook(id) if is_entry(&self.metadata.hooks[*id]));
        self.locations.iter().copied().filter(wanted).collect()
    }

    /// The variables that a condition at `location` can use.
    pub fn names(&self, location: Location) -> Vec<&str> {
        match location {
            Location::Hook(id) => self.metadata.hooks[id].vars.iter().map(|&var| self.name(var)).collect(),
            Location::Action(action) => {
                let locals = self.locals(action).into_iter().map(|local| local.0);
                locals.chain(self.received(action, &[]).into_iter().map(|it| it.0)).collect()
            }
        }
    }

    pub fn name(&self, var: Var) -> &str {
        &self.metadata.vars[var.0 as usize].name
    }

    /// The values that a hook was called with, with their names.
    pub fn hook_bindings(&self, hook: usize, values: &Value) -> Bindings {
        let names = self.metadata.hooks[hook].vars.iter().map(|&var| self.name(var).into());
        names.zip(values.items().cloned()).collect()
    }

    /// The variables that the input at `action` binds, each with its part of `message` if there is one.
    pub fn received<'v>(&self, action: Label, message: &'v [Value]) -> Vec<(&str, Option<&'v Value>)> {
        let mut bound = Vec::new();
        for (at, pattern) in self.action(action).into_iter().flat_map(|action| &action.receives).enumerate() {
            pattern.each(message.get(at), &mut |var, value| bound.push((self.name(var), value)));
        }
        bound
    }

    /// The variables of a process that waits at `action`, and where each is kept. Outermost first.
    pub fn locals(&self, action: Label) -> Vec<(&str, Arg)> {
        let kept = self.action(action).into_iter().flat_map(|action| &action.vars);
        let kept = kept.map(|&var| (self.metadata.vars[var.0 as usize].span.start, self.name(var)));
        let is_shown =
            |&(binder, name): &(u32, &str)| self.debug().implicit(binder).is_none() || name == "self";
        self.operands_of(action, kept.chain(self.free_variables(action).filter(is_shown)).collect())
    }

    /// What a process at `action` would hold if there were no hooks.
    pub fn held(&self, action: Label) -> Vec<Arg> {
        self.operands_of(action, self.free_variables(action).collect())
            .into_iter()
            .map(|local| local.1)
            .collect()
    }

    fn operands_of<'a>(&self, action: Label, mut binders: Vec<(u32, &'a str)>) -> Vec<(&'a str, Arg)> {
        let locals = &self.debug().units[self.module.unit_at(action).index()].locals;
        binders.sort_unstable();
        binders.dedup();
        let operand =
            |(binder, name)| Some((name, locals[locals.binary_search_by_key(&binder, |it| it.0).ok()?].1));
        binders.into_iter().filter_map(operand).collect()
    }

    /// The free variables of what follows `action`, by their binders. These are live even without hooks.
    fn free_variables(&self, action: Label) -> impl Iterator<Item = (u32, &str)> {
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
        self.metadata.actions.get(&self.span(action))
    }
}
