//! All that the front end learns about a program, with or without errors. Editors are built on it.

use pivm_bytecode::debug::SourceFile;
use pivm_bytecode::interface::DataId;
use pivm_bytecode::{Builtin, CtorId, GlobalId, Span, UnitId};

use crate::core::{FieldId, Program, Var};
use crate::limits::MAX_ERRORS;
use crate::syntax::ast;
use crate::types::{Ty, TyKind, Types};
use crate::{Diagnostic, Failure};

/// The result of checking a program. Drop it under [`crate::with_stack`].
#[derive(Debug)]
pub struct Analysis {
    /// Where there are errors it has variables that nothing binds, and must not be compiled.
    pub program: Program,
    /// Indexed by [`Span::file`].
    pub trees: Vec<ast::File>,
    /// Every definition and use of a name that resolved, sorted by span.
    pub references: Vec<Reference>,
    /// The errors, sorted by span.
    pub diagnostics: Vec<Diagnostic>,
    /// Whether no file has a syntax error, so that no text was skipped.
    pub parsed: bool,

    pub(crate) types: Types,
    pub(crate) top_level: TopLevel,
}

/// The names that the root file can use outside any definition, each with where it is defined.
#[derive(Debug, Default)]
pub(crate) struct TopLevel {
    /// Its own, and those that are always in scope.
    pub names: Vec<(String, Symbol, Span)>,
    /// The public names of each [`Symbol::Module`].
    pub members: Vec<Vec<(String, Symbol, Span)>>,
    /// The name of each import of source in any file, and the file that it loaded.
    pub imports: Vec<(Span, u32)>,
    /// The fields that it can read.
    pub fields: Vec<FieldId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reference {
    pub span: Span,
    pub symbol: Symbol,
    /// [`Span::NOWHERE`] for what is built in or comes from a compiled library.
    pub definition: Span,
}

/// What a name means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Symbol {
    Local(Var),
    /// A `fn`, `extern fn` or `proc`.
    Unit(UnitId),
    Global(GlobalId),
    Builtin(Builtin),
    /// A constructor or event.
    Ctor(CtorId),
    Field(FieldId),
    Data(DataId),
    /// An alias or a built-in type, numbered across the program.
    Alias(usize),
    /// An import, numbered across the program. One that failed has no number.
    Module(Option<usize>),
    /// A type variable, by where its item first writes it.
    Parameter(Span),
}

impl Analysis {
    pub fn files(&self) -> &[SourceFile] {
        &self.program.files
    }

    /// The type of a value, as it would be written in source.
    pub fn type_of(&self, symbol: Symbol) -> Option<String> {
        let ty = match symbol {
            Symbol::Local(var) => self.types.vars[var.0 as usize]?,
            Symbol::Unit(unit) => self.types.units[unit.index()],
            Symbol::Global(global) => self.types.globals[global.index()],
            Symbol::Builtin(builtin) => self.types.builtins[builtin as usize],
            Symbol::Ctor(ctor) => {
                let ty = self.types.ctors[ctor.index()].ty;
                match self.types.table.kind(ty) {
                    TyKind::Con(_, parts) if parts.len() == 1 => self.types.table.args(parts)[0],
                    _ => ty,
                }
            }
            Symbol::Field(field) => self.types.fields[field.0 as usize].value,
            Symbol::Data(_) | Symbol::Alias(_) | Symbol::Module(_) | Symbol::Parameter(_) => return None,
        };
        let [text] = self.types.write(self.files(), [ty]);
        Some(text)
    }

    /// The type of each parameter of a definition, and then a function's result.
    pub fn signature(&self, unit: UnitId) -> Vec<String> {
        self.parts(self.types.units[unit.index()])
    }

    pub(crate) fn parts(&self, ty: Ty) -> Vec<String> {
        match self.types.table.kind(ty) {
            TyKind::Con(_, parts) => self.types.write_all(self.files(), self.types.table.args(parts)),
            TyKind::Var(_) => Vec::new(),
        }
    }

    pub fn into_program(self) -> Result<Program, Failure> {
        match self.diagnostics.is_empty() {
            true => Ok(self.program),
            false => Err(Failure { diagnostics: self.diagnostics, files: self.program.files }),
        }
    }
}

/// The errors so far. Explaining one can take a search, so those past the limit are only counted.
#[derive(Debug, Default)]
pub(crate) struct Errors {
    syntax: Vec<Diagnostic>,
    semantic: Vec<Diagnostic>,
    /// All that were reported, kept or not.
    pub count: usize,
}

impl Errors {
    pub fn syntax(&mut self, errors: Vec<Diagnostic>) {
        self.count += errors.len();
        self.syntax.extend(errors);
    }

    pub fn report(&mut self, error: impl FnOnce() -> Diagnostic) {
        self.count += 1;
        if self.semantic.len() <= MAX_ERRORS {
            self.semantic.push(error());
        }
    }

    pub fn parsed(&self) -> bool {
        self.syntax.is_empty()
    }

    /// If there is a syntax error, semantic errors are dropped: they may come from text that the parser skipped.
    pub fn finish(self) -> Vec<Diagnostic> {
        let mut errors = if self.syntax.is_empty() { self.semantic } else { self.syntax };
        let more = errors.len() > MAX_ERRORS;
        errors.sort_by_key(Diagnostic::span);
        errors.dedup();
        errors.truncate(MAX_ERRORS);
        if let Some(last) = errors.last_mut().filter(|_| more) {
            last.notes.push(format!("there are more errors than the {MAX_ERRORS} that are shown"));
        }
        errors
    }
}
