//! The symbol index that editors use. It has one form for every notation, and tolerates errors.

mod describe;
mod dialects;
mod fields;
mod lexemes;
mod pi;
mod scopes;

use pivm_bytecode::debug::SourceFile;
use pivm_bytecode::{Notation, Span};

use crate::{Analysis, Diagnostic, Loader, Symbol, lint, with_stack};
pub use lexemes::{Class, Lexeme, keywords, lexemes};

/// A root file with all that it imports. Drop it under [`with_stack`].
#[derive(Debug, Default)]
pub struct Index {
    pub notation: Notation,
    /// Indexed by [`Span::file`]. The root is the first.
    pub files: Vec<SourceFile>,
    /// The errors or, if there are none, the warnings.
    pub diagnostics: Vec<Diagnostic>,
    /// Whether no file has a syntax error. If one has, some names are missing or only guessed at.
    pub parsed: bool,
    pub entities: Vec<Entity>,
    /// Sorted by span.
    pub occurrences: Vec<Occurrence>,
    /// What the root file defines, in order.
    pub outline: Vec<Heading>,
    /// The root file's imports, in order.
    pub imports: Vec<Import>,

    analysis: Option<Analysis>,
}

/// Something that has a name.
#[derive(Debug)]
pub struct Entity {
    pub name: String,
    pub kind: Kind,
    /// [`Span::NOWHERE`] for what is built in, compiled or never declared.
    pub definition: Span,
    pub scope: Scope,
    /// Why it cannot be renamed.
    pub fixed: Option<&'static str>,

    symbol: Option<Symbol>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Process,
    Function,
    Constant,
    Channel,
    Variable,
    Parameter,
    Constructor,
    Field,
    Event,
    Type,
    TypeVariable,
    Module,
    /// Of CCS labels.
    Set,
    Locality,
}

/// Where the root file can use a name unqualified.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Everywhere,
    /// After any token that ends within these offsets, both included.
    Local(u32, u32),
    Nowhere,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Occurrence {
    pub span: Span,
    /// An index into [`Index::entities`].
    pub entity: usize,
    pub role: Role,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Definition,
    /// The subject of an output.
    Send,
    /// The subject of an input.
    Receive,
    Other,
}

#[derive(Debug)]
pub struct Heading {
    pub entity: usize,
    pub name: Span,
    pub whole: Span,
    /// The constructors of a type.
    pub parts: Vec<Heading>,
}

#[derive(Debug)]
pub struct Import {
    pub whole: Span,
    /// The module, unless its name was taken.
    pub entity: Option<usize>,
    /// The file that it loaded, if that is source.
    pub file: Option<u32>,
    /// The public entities.
    pub members: Vec<usize>,
}

impl Index {
    pub fn new(notation: Notation, path: &str, text: &str, loader: &mut dyn Loader) -> Self {
        with_stack(|| match notation {
            Notation::Pi => pi::index(path, text, loader),
            _ => dialects::index(notation, path, text),
        })
    }

    /// The name that holds, or ends at, this byte of the root file.
    pub fn at(&self, offset: u32) -> Option<Occurrence> {
        let after = self.occurrences.partition_point(|it| (it.span.file, it.span.start) <= (0, offset));
        self.occurrences[..after].last().copied().filter(|it| offset <= it.span.end)
    }

    pub fn occurrences_of(&self, entity: usize) -> impl Iterator<Item = Occurrence> {
        self.occurrences.iter().copied().filter(move |it| it.entity == entity)
    }

    /// The entities in scope after the token that ends at `offset` in the root file, innermost first.
    pub fn visible(&self, offset: u32) -> Vec<usize> {
        let depth = |entity: &Entity| match entity.scope {
            Scope::Local(from, to) => (from..=to).contains(&offset).then_some(u64::from(from) + 1),
            Scope::Everywhere => Some(0),
            Scope::Nowhere => None,
        };
        let mut found: Vec<_> =
            self.entities.iter().enumerate().filter_map(|(id, it)| Some((depth(it)?, id))).collect();
        found.sort_by_key(|&(depth, id)| (std::cmp::Reverse(depth), id));
        found.into_iter().map(|(_, id)| id).collect()
    }

    fn add(&mut self, name: &str, kind: Kind, definition: Span, scope: Scope) -> usize {
        self.entities.push(Entity { name: name.into(), kind, definition, scope, fixed: None, symbol: None });
        self.entities.len() - 1
    }
}

fn warnings(program: &crate::core::Program) -> Vec<Diagnostic> {
    let mut warnings = program.warnings.clone();
    warnings.extend(lint::check(program, &lint::Settings::default()));
    warnings
}

const STARTS: &str = "a run starts at `Main`";
