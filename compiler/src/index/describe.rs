//! The signature and the documentation of an entity.

use pivm_bytecode::lines::ends_line;
use pivm_bytecode::{Builtin, CtorId, Notation, Span, UnitId};

use super::{Entity, Index, Kind, Scope};
use crate::syntax::comment_above;
use crate::{Analysis, Symbol};

/// The most characters that are quoted from a definition.
const QUOTED: usize = 600;

impl Index {
    /// The entity as its notation would declare it, with the types that were inferred.
    pub fn signature(&self, id: usize) -> String {
        let entity = &self.entities[id];
        match self.analysis.as_ref().zip(entity.symbol) {
            Some((analysis, symbol)) => self.typed(analysis, entity, symbol),
            None => {
                let heading = self.outline.binary_search_by_key(&entity.definition, |heading| heading.name);
                match heading.ok().filter(|_| entity.kind != Kind::Locality) {
                    Some(at) => self.quote(self.outline[at].whole),
                    None => format!("{} {}", self.noun(entity.kind), entity.name),
                }
            }
        }
    }

    /// The comment above the definition of an item.
    pub fn documentation(&self, id: usize) -> Option<String> {
        let entity = &self.entities[id];
        let marker = match (self.notation, entity.symbol) {
            (_, Some(Symbol::Builtin(builtin))) => return Some(purpose(builtin).into()),
            (_, Some(Symbol::Local(_) | Symbol::Parameter(_))) => return None,
            (_, Some(Symbol::Field(_))) if !self.starts_line(entity.definition) => return None,
            (Notation::Pi, _) => "///",
            _ if entity.scope != Scope::Everywhere => return None,
            (Notation::Caal, _) => "*",
            _ => "#",
        };
        comment_above(self.files.get(entity.definition.file as usize)?, entity.definition.start, marker)
    }

    /// The comment above a line is about the name that starts it, and not about a field further on.
    fn starts_line(&self, span: Span) -> bool {
        let before = self.files.get(span.file as usize).map(|file| &file.text[..span.start as usize]);
        before.is_some_and(|before| before.trim_end_matches([' ', '\t']).ends_with(ends_line))
    }

    fn typed(&self, analysis: &Analysis, entity: &Entity, symbol: Symbol) -> String {
        let (name, at) = (&entity.name, entity.definition);
        let ty = || analysis.type_of(symbol).map_or(String::new(), |ty| format!(": {ty}"));
        let item = analysis.trees.get(at.file as usize).and_then(|tree| {
            tree.items[..tree.items.partition_point(|item| item.span.start <= at.start)].last()
        });
        match (symbol, entity.kind, item) {
            (Symbol::Unit(unit), ..) => head(analysis, unit, entity.kind),
            (Symbol::Global(_), Kind::Channel, _) => format!("channel {name}{}", ty()),
            (Symbol::Global(_), ..) => format!("const {name}{}", ty()),
            (Symbol::Ctor(ctor), Kind::Constructor, _)
                if !analysis.program.ctors[ctor.index()].fields.is_empty() =>
            {
                record(analysis, ctor)
            }
            (_, Kind::Type | Kind::Module | Kind::Event, Some(item)) => self.quote(item.span),
            (_, Kind::Type | Kind::TypeVariable | Kind::Event, _) => {
                format!("{} {name}", self.noun(entity.kind))
            }
            _ => format!("{name}{}", ty()),
        }
    }

    fn quote(&self, span: Span) -> String {
        let text = &self.files[span.file as usize].text[span.range()];
        text.char_indices().nth(QUOTED).map_or(text.into(), |(cut, _)| format!("{}…", &text[..cut]))
    }

    fn noun(&self, kind: Kind) -> &'static str {
        match kind {
            Kind::Process => "process",
            Kind::Function => "host function",
            Kind::Constant => "constant",
            Kind::Channel if self.notation.is_ccs() => "label",
            Kind::Channel => "channel",
            Kind::Variable => "variable",
            Kind::Parameter => "parameter",
            Kind::Constructor => "constructor",
            Kind::Field => "field",
            Kind::Event => "event",
            Kind::Type => "type",
            Kind::TypeVariable => "type variable",
            Kind::Module => "module",
            Kind::Set => "set",
            Kind::Locality => "locality",
        }
    }
}

/// A `fn` or `proc` up to its `=`. The parameters of a compiled one have no names.
fn head(analysis: &Analysis, unit: UnitId, kind: Kind) -> String {
    let (def, mut types) = (&analysis.program.defs[unit.index()], analysis.signature(unit));
    let result = types.pop_if(|_| kind == Kind::Function);
    for (ty, var) in types.iter_mut().zip(&def.params) {
        *ty = format!("{}: {ty}", analysis.program.vars[var.0 as usize].name);
    }
    match result {
        Some(result) => format!("fn {}({}) -> {result}", def.name, types.join(", ")),
        None if types.is_empty() => format!("proc {}", def.name),
        None => format!("proc {}({})", def.name, types.join(", ")),
    }
}

/// A constructor whose fields have names, with the type that it makes.
fn record(analysis: &Analysis, id: CtorId) -> String {
    let (ctor, mut types) =
        (&analysis.program.ctors[id.index()], analysis.parts(analysis.types.ctors[id.index()].ty));
    let result = types.pop().unwrap_or_default();
    let fields: Vec<_> = ctor.fields.iter().zip(types).map(|(name, ty)| format!("{name}: {ty}")).collect();
    format!("{}({}) -> {result}", ctor.name, fields.join(", "))
}

fn purpose(builtin: Builtin) -> &'static str {
    match builtin {
        Builtin::Print => "Writes one line to standard output.",
        Builtin::Eprint => "Writes one line to standard error.",
        Builtin::Show => "The value as a string.",
        Builtin::Exit => "Ends the run with this exit code.",
        Builtin::Fail => "A fault with this message.",
        Builtin::Assert => "A fault if the condition is false.",
    }
}
