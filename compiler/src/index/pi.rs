//! The index of Pi, from what the resolver has recorded.

use hashbrown::{HashMap, HashSet};
use pivm_bytecode::module::GlobalKind;
use pivm_bytecode::{Span, UnitKind};

use super::scopes::Scopes;
use super::{Heading, Import, Index, Kind, Occurrence, Role, STARTS, Scope, warnings};
use crate::core::{Body, FieldId};
use crate::syntax::ast::{Item, ItemKind};
use crate::types::{Class, Head, TyKind};
use crate::{Analysis, Loader, Options, Symbol, inspect};

const HOSTED: &str = "the host supplies it under this name";
const STANDARD: &str = "it belongs to the standard library";
const COMPILED: &str = "it is built in, or a compiled library has it";

pub fn index(path: &str, text: &str, loader: &mut dyn Loader) -> Index {
    let analysis = inspect(path, text, loader, &Options::default());
    let program = &analysis.program;
    let mut scopes = Scopes::new(program);
    let items = &analysis.trees[0].items;
    for def in &program.defs {
        let next = items.get(items.partition_point(|item| item.span.start <= def.span.start));
        scopes.definition(def, next.map_or(text.len() as u32, |next| next.span.start));
    }
    scopes.parameters.sort_unstable();
    scopes.functions.sort_unstable();

    let mut builder = Builder { analysis: &analysis, scopes, known: HashMap::new(), index: Index::default() };
    builder.occurrences();
    for (name, symbol, definition) in &analysis.top_level.names {
        let entity = builder.entity(name, *symbol, *definition);
        builder.index.entities[entity].scope = Scope::Everywhere;
    }
    items.iter().for_each(|item| builder.heading(item));
    // Those of a compiled library can be offered before any is used.
    for (id, field) in (0..).zip(&program.fields) {
        builder.entity(&field.name, Symbol::Field(FieldId(id)), field.span);
    }
    builder.fix_names();
    let mut index = builder.index;
    (index.files, index.parsed) = (program.files.clone(), analysis.parsed);
    index.diagnostics =
        if analysis.diagnostics.is_empty() { warnings(program) } else { analysis.diagnostics.clone() };
    index.analysis = Some(analysis);
    index
}

struct Builder<'a> {
    analysis: &'a Analysis,
    scopes: Scopes<'a>,
    /// Each import names its module anew, so a module's key includes the span of that name.
    known: HashMap<(Symbol, Option<Span>), usize>,
    index: Index,
}

impl Builder<'_> {
    fn occurrences(&mut self) {
        let subjects: HashMap<_, _> = self.scopes.subjects.iter().copied().collect();
        for reference in self.analysis.references.iter().filter(|it| it.span.start < it.span.end) {
            let span = reference.span;
            let name = &self.analysis.files()[span.file as usize].text[span.range()];
            let entity = self.entity(name, reference.symbol, reference.definition);
            let role = match subjects.get(&span) {
                _ if span == reference.definition => Role::Definition,
                role => role.copied().unwrap_or(Role::Other),
            };
            self.index.occurrences.push(Occurrence { span, entity, role });
        }
    }

    fn entity(&mut self, name: &str, symbol: Symbol, definition: Span) -> usize {
        let key = (symbol, matches!(symbol, Symbol::Module(_)).then_some(definition));
        if let Some(&entity) = self.known.get(&key) {
            return entity;
        }
        let scope = match symbol {
            Symbol::Local(var) if definition.file == 0 => self.scopes.vars[var.0 as usize],
            _ => Scope::Nowhere,
        };
        let id = self.index.add(name, self.kind(symbol), definition, scope);
        self.index.entities[id].symbol = Some(symbol);
        self.index.entities[id].fixed = (definition == Span::NOWHERE).then_some(COMPILED);
        self.known.insert(key, id);
        id
    }

    fn kind(&self, symbol: Symbol) -> Kind {
        let Analysis { program, types, .. } = self.analysis;
        match symbol {
            Symbol::Local(var) => match types.vars[var.0 as usize].map(|ty| types.table.kind(ty)) {
                Some(TyKind::Con(Head::Chan, _) | TyKind::Var(Class::Channel)) => Kind::Channel,
                _ if self.scopes.parameters.binary_search(&var).is_ok() => Kind::Parameter,
                _ if self.scopes.functions.binary_search(&var).is_ok() => Kind::Function,
                _ => Kind::Variable,
            },
            Symbol::Unit(unit) => match program.defs[unit.index()].body {
                Body::Process(_) => Kind::Process,
                Body::Linked { library, unit }
                    if program.libraries[library].module.units[unit.index()].kind == UnitKind::Process =>
                {
                    Kind::Process
                }
                _ => Kind::Function,
            },
            Symbol::Global(global) if program.globals[global.index()].kind == GlobalKind::Channel => {
                Kind::Channel
            }
            Symbol::Global(_) => Kind::Constant,
            Symbol::Builtin(_) => Kind::Function,
            Symbol::Ctor(ctor) if types.ctors[ctor.index()].data.is_none() => Kind::Event,
            Symbol::Ctor(_) => Kind::Constructor,
            Symbol::Field(_) => Kind::Field,
            Symbol::Data(_) | Symbol::Alias(_) => Kind::Type,
            Symbol::Parameter(_) => Kind::TypeVariable,
            Symbol::Module(_) => Kind::Module,
        }
    }

    /// The entity whose name stands at `span`, in any file.
    fn named(&self, span: Span) -> Option<usize> {
        let at = self.index.occurrences.binary_search_by_key(&span, |it| it.span).ok()?;
        Some(self.index.occurrences[at].entity)
    }

    fn heading(&mut self, item: &Item) {
        if let ItemKind::Import { name, .. } = item.kind {
            self.import(item.span, name);
        }
        let heading =
            |name, whole| Some(Heading { entity: self.named(name)?, name, whole, parts: Vec::new() });
        let mut headings: Vec<_> =
            names(item).into_iter().filter_map(|name| heading(name, item.span)).collect();
        if let (ItemKind::Type { ctors, .. }, [data]) = (&item.kind, &mut headings[..]) {
            data.parts.extend(ctors.iter().filter_map(|ctor| heading(ctor.name, ctor.name)));
        }
        self.index.outline.append(&mut headings);
    }

    fn import(&mut self, whole: Span, name: Span) {
        let (entity, top_level) = (self.named(name), &self.analysis.top_level);
        let members = match entity.and_then(|entity| self.index.entities[entity].symbol) {
            Some(Symbol::Module(Some(module))) => &top_level.members[module][..],
            _ => &[],
        };
        let members = members.iter().map(|(name, symbol, span)| self.entity(name, *symbol, *span)).collect();
        let file = top_level.imports.iter().find(|import| import.0 == name).map(|import| import.1);
        self.index.imports.push(Import { whole, entity, file, members });
    }

    /// Marks the names that cannot be renamed, since something other than the user's source relies on them.
    fn fix_names(&mut self) {
        let Analysis { program, trees, .. } = self.analysis;
        let mut fixed = Vec::new();
        for item in trees.iter().flat_map(|tree| &tree.items) {
            let (name, reason) = match item.kind {
                ItemKind::Import { path: None, name } => (name, STANDARD),
                ItemKind::Function { name, body: None, .. } => (name, HOSTED),
                ItemKind::Type { name, ref ctors, .. } if ctors.is_empty() => (name, HOSTED),
                ItemKind::Process { name, .. }
                    if &program.files[name.file as usize].text[name.range()] == "Main" =>
                {
                    (name, STARTS)
                }
                _ => continue,
            };
            fixed.extend(self.named(name).map(|entity| (entity, reason)));
        }
        for library in &program.libraries {
            let globals = library.globals.iter().map(|&global| Symbol::Global(global));
            let ctors: HashSet<_> = library.ctors.iter().copied().collect();
            let fields = (0..).zip(&program.fields).filter(|(_, field)| ctors.contains(&field.places[0].0));
            let fields = fields.map(|(index, _)| Symbol::Field(FieldId(index)));
            let symbols = globals.chain(fields).chain(library.ctors.iter().map(|&ctor| Symbol::Ctor(ctor)));
            fixed.extend(symbols.filter_map(|symbol| Some((*self.known.get(&(symbol, None))?, COMPILED))));
        }
        let standard = self.index.occurrences.iter().filter(|it| program.standard.contains(&it.span.file));
        fixed.extend(standard.filter(|it| it.role == Role::Definition).map(|it| (it.entity, STANDARD)));
        fixed.into_iter().for_each(|(entity, reason)| self.index.entities[entity].fixed = Some(reason));
    }
}

/// The names that an item defines, except a type's constructors.
fn names(item: &Item) -> Vec<Span> {
    match &item.kind {
        ItemKind::Channel(binders) => binders.iter().map(|binder| binder.name).collect(),
        ItemKind::Event(ctor) => vec![ctor.name],
        ItemKind::Const(binder, _) => vec![binder.name],
        ItemKind::Import { name, .. }
        | ItemKind::Type { name, .. }
        | ItemKind::Alias { name, .. }
        | ItemKind::Function { name, .. }
        | ItemKind::Process { name, .. } => vec![*name],
    }
}
