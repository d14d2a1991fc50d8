//! Scopes: binding names, looking them up, and the errors for unknown ones.

use std::ops::Range;

use hashbrown::HashMap;
use pivm_bytecode::module::GlobalKind;
use pivm_bytecode::origin::PRELUDE;
use pivm_bytecode::{GlobalId, Span};

use super::{Resolver, Use, World};
use crate::analysis::Reference;
use crate::core::{Var, VarInfo};
use crate::suggest::{count, excerpt, nearest};
use crate::syntax::ast::{Binder, Path};
use crate::types::Ty;
use crate::{Diagnostic, Symbol};

/// Names in different spaces do not clash.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Space {
    /// Variables, functions, `const`s and channels.
    Value,
    /// Constructors and events.
    Ctor,
    Process,
    Type,
    Module,
}

impl Space {
    const ALL: [Self; 5] = [Self::Value, Self::Ctor, Self::Process, Self::Type, Self::Module];
}

/// The kind of name that the context needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Want {
    Value,
    /// A value that is called, and so is not an undeclared channel.
    Function,
    Ctor,
    Event,
    Process,
    CtorOrProcess,
    Type,
    Module,
}

impl Want {
    /// The spaces to look in, in order, and what to call the thing.
    fn spaces_and_noun(self) -> (&'static [Space], &'static str) {
        match self {
            Self::Value => (&[Space::Value], "name"),
            Self::Function => (&[Space::Value], "function"),
            Self::Ctor => (&[Space::Ctor], "constructor"),
            Self::Event => (&[Space::Ctor], "event"),
            Self::Process => (&[Space::Process], "process"),
            Self::CtorOrProcess => (&[Space::Ctor, Space::Process], "constructor or process"),
            Self::Type => (&[Space::Type], "type"),
            Self::Module => (&[Space::Module], "module"),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Binding {
    pub symbol: Symbol,
    pub span: Span,
    pub public: bool,
}

impl Binding {
    /// A public name that has no source.
    pub fn foreign(symbol: Symbol) -> Self {
        Self { symbol, span: Span::NOWHERE, public: true }
    }
}

/// The top-level names of one module.
#[derive(Debug, Default)]
pub(super) struct Namespace([HashMap<String, Binding>; 5]);

impl Namespace {
    pub fn insert(&mut self, space: Space, name: &str, binding: Binding) {
        self.0[space as usize].insert(name.into(), binding);
    }

    pub fn get(&self, spaces: &[Space], name: &str) -> Option<Binding> {
        spaces.iter().find_map(|&space| self.0[space as usize].get(name).copied())
    }

    pub fn all(&self, spaces: &'static [Space]) -> impl Iterator<Item = (Space, &str, Binding)> {
        let each =
            |&space: &Space| self.0[space as usize].iter().map(move |(name, &it)| (space, &**name, it));
        spaces.iter().flat_map(each)
    }

    pub fn in_order(&self) -> Vec<(Space, &str, Binding)> {
        let mut all: Vec<_> = self.all(&Space::ALL).collect();
        all.sort_by_key(|&(_, name, binding)| (binding.span, name));
        all
    }

    pub fn listed(&self, wanted: impl Fn(Space, &str, Binding) -> bool) -> Vec<(String, Symbol, Span)> {
        let names = self.in_order().into_iter().filter(|&(space, name, it)| wanted(space, name, it));
        names.map(|(_, name, binding)| (name.into(), binding.symbol, binding.span)).collect()
    }
}

/// The variables that a prefix bound, and the term that was their scope.
pub(super) struct EndedScope {
    pub vars: Range<usize>,
    pub term: Span,
    pub is_new: bool,
}

impl World {
    pub fn refer(&mut self, span: Span, binding: Binding) {
        if self.editor {
            self.references.push(Reference { span, symbol: binding.symbol, definition: binding.span });
        }
    }
}

impl<'a> Resolver<'a> {
    /// Whether this is the first top-level definition of the name. If not, reports an error.
    pub fn is_new(&mut self, space: Space, name: &str, span: Span) -> bool {
        let Some(first) = self.names.get(&[space], name) else { return true };
        self.world.errors.report(|| {
            Diagnostic::error(span, format!("`{}` is defined twice", excerpt(name)))
                .here("again here")
                .label(first.span, "first here")
        });
        false
    }

    pub fn define(&mut self, space: Space, span: Span, public: bool, symbol: Symbol) {
        let binding = Binding { symbol, span, public };
        self.names.insert(space, self.text(span), binding);
        self.world.refer(span, binding);
    }

    /// A variable that is in no scope.
    pub fn variable(&mut self, name: &str, span: Span, ty: Option<Ty>) -> Var {
        self.world.program.vars.push(VarInfo { name: name.into(), span });
        self.world.types.vars.push(ty);
        Var(self.world.program.vars.len() as u32 - 1)
    }

    /// Marks the start of a pattern or parameter list, whose variables must have different names.
    pub fn group(&self) -> Var {
        Var(self.world.program.vars.len() as u32)
    }

    /// Brings a variable into scope, as part of the list that starts at `group`.
    pub fn bind(&mut self, binder: &Binder, group: Var) -> Var {
        let (span, name) = (binder.name, self.text(binder.name));
        let ty = binder.ty.as_ref().map(|ty| self.ty(ty));
        let var = match self.first_alternative.get(name) {
            Some(var) => self.bind_again(var, ty, span),
            None => self.variable(name, span, ty),
        };
        if name == "_" {
            return var;
        }
        let (shadowed, definition) =
            (self.locals.bind(name, var), self.world.program.vars[var.0 as usize].span);
        self.world.refer(span, Binding { symbol: Symbol::Local(var), span: definition, public: false });
        if let Some(first) = shadowed.filter(|&other| other >= group) {
            self.world.errors.report(|| {
                Diagnostic::error(span, format!("`{}` is bound twice", excerpt(name)))
                    .here("again here")
                    .label(self.world.program.vars[first.0 as usize].span, "first here")
                    .help("give each its own name, and compare them with `==` if they must be equal")
            });
        }
        var
    }

    /// Whatever `inner` binds goes out of scope afterwards.
    pub fn scoped<T>(&mut self, inner: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.locals.depth();
        let result = inner(self);
        self.locals.truncate(outer);
        result
    }

    /// What a name without a module means here.
    pub fn find(&self, name: &str, want: Want) -> Option<Binding> {
        let (spaces, _) = want.spaces_and_noun();
        if let Some(var) = (spaces == [Space::Value]).then(|| self.locals.get(name)).flatten() {
            let span = self.world.program.vars[var.0 as usize].span;
            return Some(Binding { symbol: Symbol::Local(var), span, public: false });
        }
        self.names.get(spaces, name).or_else(|| self.world.prelude.get(spaces, name))
    }

    /// Resolves `path`, or reports an error.
    pub fn lookup(&mut self, path: Path, want: Want) -> Option<Symbol> {
        let (span, name) = (path.name, self.text(path.name));
        let binding = match (path.module, self.find(name, want)) {
            (Some(module), _) => self.member(module, span, want)?,
            (None, Some(binding)) => binding,
            (None, None) if self.open && want == Want::Value && name != "_" => {
                // Textbooks often use an input's variable as a free name beside it, but seldom a restricted name.
                if let Some(ended) = self.ended_scope_of(name).filter(|(_, ended)| ended.is_new) {
                    let message =
                        format!("this `{}` is a public channel, and not the one before", excerpt(name));
                    self.world.program.warnings.push(out_of_scope(Diagnostic::warning(span, message), ended));
                }
                let symbol = Symbol::Global(self.channel(span));
                self.define(Space::Value, span, false, symbol);
                return Some(symbol);
            }
            (None, None) => {
                let mut errors = std::mem::take(&mut self.world.errors);
                errors.report(|| self.unknown(span, want));
                self.world.errors = errors;
                return None;
            }
        };
        self.world.refer(span, binding);
        self.last_found = binding.span;
        let unit = match binding.symbol {
            Symbol::Unit(unit) => Some(unit),
            Symbol::Global(global) => match self.world.program.globals[global.index()].kind {
                GlobalKind::Const(unit) => Some(unit),
                GlobalKind::Channel => None,
            },
            _ => None,
        };
        self.uses.extend(unit.map(|unit| Use { unit, span, in_process: self.in_process }));
        Some(binding.symbol)
    }

    /// The public channel that the name at `span` declares.
    pub fn channel(&mut self, span: Span) -> GlobalId {
        self.world.global(PRELUDE, self.text(span), GlobalKind::Channel)
    }

    fn member(&mut self, module: Span, span: Span, want: Want) -> Option<Binding> {
        let Symbol::Module(Some(index)) = self.lookup(Path { module: None, name: module }, Want::Module)?
        else {
            return None;
        };
        let (module, name, (spaces, noun)) = (self.text(module), self.text(span), want.spaces_and_noun());
        let names = &self.world.modules[index];
        let visible = spaces.iter().find_map(|&space| names.get(&[space], name).filter(|it| it.public));
        if visible.is_none() {
            let (module, short) = (excerpt(module), excerpt(name));
            self.world.errors.report(|| match names.get(spaces, name) {
                Some(private) => Diagnostic::error(span, format!("`{short}` is private to `{module}`"))
                    .label(private.span, "defined here, without `pub`"),
                None => {
                    let public = names.all(spaces).filter(|it| it.2.public).map(|it| it.1);
                    let help =
                        nearest(name, public).map(|other| format!("did you mean `{module}::{other}`?"));
                    let message = format!("`{module}` has no public {noun} `{short}`");
                    Diagnostic { help, ..Diagnostic::error(span, message) }
                }
            });
        }
        visible
    }

    pub fn unknown(&self, span: Span, want: Want) -> Diagnostic {
        let (name, (spaces, noun)) = (self.text(span), want.spaces_and_noun());
        let short = excerpt(name);
        let is_value = spaces == [Space::Value];
        if let Some(ended) = self.ended_scope_of(name).filter(|_| is_value) {
            return out_of_scope(Diagnostic::error(span, format!("`{short}` is not in scope here")), ended);
        }
        let other_space =
            [(Space::Process, "a process"), (Space::Ctor, "a constructor or event"), (Space::Type, "a type")]
                .into_iter()
                .find(|&(space, _)| {
                    self.names.get(&[space], name).or(self.world.prelude.get(&[space], name)).is_some()
                });
        let help = match (want, name) {
            (Want::Value | Want::Function, "_") => {
                Some("`_` throws a value away, so it cannot be read".into())
            }
            (Want::Process, "Nil" | "NIL" | "Stop" | "STOP" | "Zero" | "End" | "O") => {
                Some("the process that does nothing is written `0`".into())
            }
            (Want::Ctor | Want::CtorOrProcess, "True" | "False") => {
                Some(format!("write `{}`", name.to_lowercase()))
            }
            _ => None,
        };
        let help = help
            .or_else(|| {
                self.exporter_of(spaces, name).map(|module| format!("did you mean `{module}::{short}`?"))
            })
            .or_else(|| self.similar(name, want).map(|other| format!("did you mean `{other}`?")))
            .or_else(|| other_space.map(|(_, kind)| format!("`{short}` is {kind}")))
            .or_else(|| match want {
                Want::Value => Some(format!(
                    "a channel is made with `new {short} in …`, or declared with `channel {short}`"
                )),
                Want::Event => Some(format!("declare it with `event {short}`")),
                Want::Module => Some(format!("import it first: `import {short}`")),
                _ => None,
            });
        Diagnostic {
            help,
            ..Diagnostic::error(span, format!("unknown {noun} `{short}`")).here("not defined")
        }
    }

    /// The name in scope that `name` is most likely a misspelling of.
    pub fn similar(&self, name: &str, want: Want) -> Option<&str> {
        let (spaces, _) = want.spaces_and_noun();
        let locals = self.locals.names().filter(|_| spaces == [Space::Value]);
        let top = self.names.all(spaces).chain(self.world.prelude.all(spaces)).map(|it| it.1);
        nearest(name, locals.chain(top))
    }

    /// An imported module that has this public name.
    fn exporter_of(&self, spaces: &[Space], name: &str) -> Option<&str> {
        let has = |index: usize| self.world.modules[index].get(spaces, name).is_some_and(|it| it.public);
        let modules = self.names.all(&[Space::Module]);
        modules
            .filter(|it| matches!(it.2.symbol, Symbol::Module(Some(index)) if has(index)))
            .map(|it| it.1)
            .min()
    }

    /// Where a prefix of this definition bound `name`, and the scope that has ended.
    fn ended_scope_of(&self, name: &str) -> Option<(Span, &EndedScope)> {
        self.ended_scopes.iter().rev().find_map(|ended| {
            let var = self.world.program.vars[ended.vars.clone()].iter().find(|var| var.name == name)?;
            (name != "_").then_some((var.span, ended))
        })
    }

    /// Whether `path`, which was just looked up, has the right arity. If not, reports an error.
    pub fn check_arity(&mut self, path: Path, takes: usize, given: usize, noun: &str) -> bool {
        if takes != given {
            let name = excerpt(self.text(path.span()));
            self.world.errors.report(|| {
                let (takes, given) = (count(takes, noun), count(given, noun));
                Diagnostic::error(path.span(), format!("`{name}` takes {takes}, but is given {given}"))
                    .here(format!("given {given}"))
                    .label(self.last_found, format!("takes {takes}"))
            });
        }
        takes == given
    }
}

fn out_of_scope(
    diagnostic: Diagnostic,
    (binder, &EndedScope { term, .. }): (Span, &EndedScope),
) -> Diagnostic {
    diagnostic
        .here("outside its scope")
        .label(binder, "bound here, for one term")
        .label(Span { start: term.end, ..term }, "which ends here")
        .help(
            "a prefix covers one term, not what follows `|`, `+` or `;`: \
             add parentheses, as in `new a in (P | Q)`",
        )
}
