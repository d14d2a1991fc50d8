//! Name resolution: loads the imports, lowers syntax trees to core terms, and runs the type checker on each file.
//!
//! It goes on after an error. An unknown name becomes an unbound variable, so the rest of its definition is still
//! resolved and typed.

mod declare;
mod expr;
mod fields;
mod interface;
mod items;
mod library;
mod modules;
mod names;
mod pattern;
mod process;
mod uses;
mod written;

use hashbrown::HashMap;
use pivm_bytecode::interface::DataId;
use pivm_bytecode::origin::Origin;
use pivm_bytecode::{CtorId, ExternId, GlobalId, Span, UnitId};

use crate::analysis::{Analysis, Errors, Reference, TopLevel};
use crate::bindings::Bindings;
use crate::core::{FieldId, Program, Var};
use crate::syntax::ast;
use crate::types::{Ty, Types};
use crate::{Loader, Options};
use names::{EndedScope, Namespace};
use written::{Alias, Aliases, Variables};

/// The trees and references are kept only for an `editor`.
pub(crate) fn resolve(
    path: &str,
    text: &str,
    loader: &mut dyn Loader,
    options: &Options,
    editor: bool,
) -> Analysis {
    let mut world = World { options: *options, editor, ..World::default() };
    world.declare_prelude();
    let root = modules::Modules::new(loader).root(&mut world, path, text);
    world.export(&root);
    let mut top_level = TopLevel { imports: std::mem::take(&mut world.imports), ..TopLevel::default() };
    if editor {
        top_level.names = root.listed(|_, _, _| true);
        top_level.names.extend(world.prelude.listed(|space, name, _| root.get(&[space], name).is_none()));
        top_level.members = world.modules.iter().map(|names| names.listed(|_, _, it| it.public)).collect();
        top_level.fields = world.fields_in_scope(&root).into_values().flatten().collect();
        top_level.fields.sort_unstable();
    }
    let World { program, types, errors, trees, mut references, .. } = world;
    references.sort_by_key(|reference| reference.span);
    references.dedup();
    Analysis {
        program,
        trees,
        references,
        parsed: errors.parsed(),
        diagnostics: errors.finish(),
        types,
        top_level,
    }
}

/// What all the files of a program share.
#[derive(Default)]
struct World {
    options: Options,
    editor: bool,
    program: Program,
    types: Types,
    errors: Errors,
    trees: Vec<ast::File>,
    references: Vec<Reference>,
    imports: Vec<(Span, u32)>,
    prelude: Namespace,
    modules: Vec<Namespace>,
    aliases: Vec<Alias>,
    /// The number of parameters of each unit.
    arities: Vec<usize>,
    /// Each declaration by its identity, so that a module that is imported twice declares it once.
    known_data: HashMap<(Origin, String), DataId>,
    known_ctors: HashMap<(Origin, String), CtorId>,
    known_globals: HashMap<(Origin, String), GlobalId>,
    /// Each named field by its constructor, with its index there.
    named_fields: HashMap<(CtorId, String), (FieldId, u32)>,
    known_externs: HashMap<String, ExternId>,
    /// The number of the current item, which tells its rigid type variables from another's.
    items: u32,
}

/// The resolver of one source file.
struct Resolver<'a> {
    world: &'a mut World,
    text: &'a str,
    origin: Origin,
    /// The name of the standard module that this is.
    standard: Option<&'a str>,
    /// Whether undeclared names are public channels.
    open: bool,
    names: Namespace,
    aliases: Aliases<'a>,
    variables: Variables<'a>,
    locals: Bindings<&'a str, Var>,
    /// The variables of the first alternative of a pattern, while a later one is resolved.
    first_alternative: Bindings<&'a str, Var>,
    /// The name of each field that the file reads.
    accesses: Vec<Span>,
    /// The scopes of this definition's prefixes that have ended, for error messages.
    ended_scopes: Vec<EndedScope>,
    /// Where the name that was last looked up is defined.
    last_found: Span,
    /// What this definition refers to.
    uses: Vec<Use>,
    /// Whether the resolver is inside a process, which evaluating a `const` cannot run.
    in_process: bool,
}

/// A mention of a `fn`, a `proc`, or the function that computes a `const`.
#[derive(Clone, Copy, Debug)]
struct Use {
    unit: UnitId,
    span: Span,
    in_process: bool,
}

impl<'a> Resolver<'a> {
    fn text(&self, span: Span) -> &'a str {
        &self.text[span.range()]
    }

    fn fresh(&mut self) -> Ty {
        self.world.types.table.fresh()
    }
}
