//! Named fields: their declaration, which are in scope, and constructors that are given them by name.
//!
//! What `value.field` reads can depend on the value's type, so the type checker decides that.

use hashbrown::HashMap;
use pivm_bytecode::{CtorId, Span};

use super::names::{Binding, Namespace, Space, Want};
use super::{Resolver, World};
use crate::core::{self, Base, ExprKind, FieldId};
use crate::suggest::{excerpt, listed, nearest};
use crate::syntax::ast::{self, Field, Node, Path};
use crate::types::{FieldScope, unknown_field};
use crate::{Diagnostic, Symbol};

impl World {
    /// Declares the named fields of a constructor whose type is defined. `spans` has their names, if it has a source.
    pub fn declare_fields(&mut self, ctor: CtorId, spans: &[Span]) {
        let names = self.program.ctors[ctor.index()].fields.clone();
        for (index, (name, ty)) in (0..).zip(names.into_iter().zip(self.types.fields(ctor))) {
            let span = spans.get(index as usize).copied().unwrap_or(Span::NOWHERE);
            // A module that is reached twice declares them twice.
            let key = (ctor, name);
            let id = match self.named_fields.get(&key) {
                Some(&(id, _)) => id,
                None => {
                    let id = self.types.define_field(ctor, &key.1, ty);
                    self.place_field(id, &key.1, span, (ctor, index));
                    self.named_fields.insert(key, (id, index));
                    id
                }
            };
            if span != Span::NOWHERE {
                self.refer_to_field(span, id);
            }
        }
    }

    /// Adds a place to a field, which may be the next new one.
    fn place_field(&mut self, id: FieldId, name: &str, span: Span, (ctor, index): (CtorId, u32)) {
        let fields = &mut self.program.fields;
        if id.0 as usize == fields.len() {
            fields.push(core::Field { name: name.into(), span, places: Vec::new(), index: Some(index) });
        }
        let field = &mut fields[id.0 as usize];
        field.places.push((ctor, index));
        field.index = field.index.filter(|&shared| shared == index);
    }

    pub fn refer_to_field(&mut self, span: Span, field: FieldId) {
        let definition = self.program.fields[field.0 as usize].span;
        self.refer(span, Binding { symbol: Symbol::Field(field), span: definition, public: false });
    }

    /// The fields of a file's own types, and of the public types of its imports.
    pub fn fields_in_scope(&self, names: &Namespace) -> FieldScope {
        let modules = names.all(&[Space::Module]).filter_map(|it| match it.2.symbol {
            Symbol::Module(index) => Some(&self.modules[index?]),
            _ => None,
        });
        let imported = modules.flat_map(|module| module.all(&[Space::Type])).filter(|it| it.2.public);
        let mut scope = FieldScope::new();
        for (.., binding) in names.all(&[Space::Type]).chain(imported) {
            if let Symbol::Data(data) = binding.symbol {
                for (name, &field) in &self.types.data[data.0 as usize].fields {
                    scope.entry_ref(name).or_default().push(field);
                }
            }
        }
        for fields in scope.values_mut() {
            fields.sort_unstable();
            fields.dedup();
        }
        scope
    }
}

impl Resolver<'_> {
    /// The names in a declaration. There are none unless each field has its own.
    pub fn field_names(&mut self, fields: &[Field<ast::Type>]) -> Vec<String> {
        let names = self.all_named(fields).unwrap_or_default();
        if let Some(&blank) = names.iter().find(|&&name| self.text(name) == "_") {
            self.world.errors.report(|| Diagnostic::error(blank, "`_` cannot be the name of a field"));
            return Vec::new();
        }
        names.into_iter().map(|name| self.text(name).into()).collect()
    }

    /// The names of `fields`, or none if they stand by position. Reports a mixture, and a name that is repeated.
    fn all_named<T>(&mut self, fields: &[Field<Node<T>>]) -> Option<Vec<Span>> {
        let names: Vec<_> = fields.iter().filter_map(|field| field.name).collect();
        if let (Some(&named), Some(bare)) = (names.first(), fields.iter().find(|it| it.name.is_none())) {
            self.world.errors.report(|| {
                Diagnostic::error(bare.value.span, "this field has no name")
                    .label(named, "but this one has")
                    .help("name all the fields, or none")
            });
            return None;
        }
        let mut seen = HashMap::new();
        for &name in &names {
            if let Some(first) = seen.insert(self.text(name), name) {
                let message = format!("the field `{}` is written twice", excerpt(self.text(name)));
                let error = || Diagnostic::error(name, message).here("again here").label(first, "first here");
                self.world.errors.report(error);
                return None;
            }
        }
        Some(names)
    }

    /// The constructor that `path` names, and the index of each of `fields`. With `has_others`, some may be left out.
    pub fn arrange<T>(
        &mut self,
        path: Path,
        want: Want,
        fields: &[Field<Node<T>>],
        has_others: bool,
    ) -> Option<(CtorId, Vec<u32>)> {
        let (ctor, names) = (self.ctor(path, want)?, self.all_named(fields)?);
        let arity = self.world.program.ctors[ctor.index()].arity;
        if names.is_empty() && !has_others {
            return self.is_saturated(path, ctor, fields.len()).then(|| (ctor, (0..arity).collect()));
        } else if let ([], [first, ..]) = (&names[..], fields) {
            self.world.errors.report(|| {
                Diagnostic::error(first.value.span, "this field has no name")
                    .help("beside `..`, each field is named, as in `x = x`")
            });
            return None;
        }
        let indices: Vec<_> = names.iter().filter_map(|&name| self.field_index(path, ctor, name)).collect();
        if indices.len() < names.len() {
            return None;
        } else if !has_others && indices.len() < arity as usize {
            self.report_missing(path, ctor, &indices);
            return None;
        }
        // The fields that `..` stands for cost as much as those that are written.
        self.world.types.table.spend(arity as usize);
        (!self.world.types.table.exhausted()).then_some((ctor, indices))
    }

    fn field_index(&mut self, path: Path, ctor: CtorId, span: Span) -> Option<u32> {
        let name = self.text(span);
        if let Some(&(field, index)) = self.world.named_fields.get(&(ctor, name.into())) {
            self.world.refer_to_field(span, field);
            return Some(index);
        }
        let (owner, known) =
            (excerpt(self.text(path.span())), &self.world.program.ctors[ctor.index()].fields);
        self.world.errors.report(|| {
            let help = match nearest(name, known.iter().map(String::as_str)) {
                Some(other) => format!("did you mean `{other}`?"),
                None if known.is_empty() => "it is declared without names for fields".into(),
                None => format!("it has {}", listed(known)),
            };
            Diagnostic::error(span, format!("`{owner}` has no field `{}`", excerpt(name))).help(help)
        });
        None
    }

    fn report_missing(&mut self, path: Path, ctor: CtorId, given: &[u32]) {
        let (owner, known) =
            (excerpt(self.text(path.span())), &self.world.program.ctors[ctor.index()].fields);
        self.world.errors.report(|| {
            let mut absent: Vec<_> = known.iter().map(Some).collect();
            given.iter().for_each(|&index| absent[index as usize] = None);
            let absent = listed(absent.into_iter().flatten());
            let forms = format!("`{owner}(…, ..)` in a pattern, and `{owner}(..old, …)` in a value");
            Diagnostic::error(path.span(), format!("`{owner}` is missing {absent}"))
                .label(self.last_found, "declared here")
                .help(format!("`..` stands for the other fields: {forms}"))
        });
    }

    /// A constructor or event with its fields, which may be named.
    pub fn record(
        &mut self,
        path: Path,
        want: Want,
        base: Option<&ast::Expr>,
        fields: &[Field<ast::Expr>],
    ) -> ExprKind {
        let arranged = self.arrange(path, want, fields, base.is_some());
        let base = base.map(|base| self.expr(base));
        let values: Vec<_> = fields.iter().map(|field| self.expr(&field.value)).collect();
        let Some((ctor, indices)) = arranged else {
            return self.failed(path.span(), base.into_iter().chain(values).collect());
        };
        if base.is_none() && indices.is_sorted() {
            return ExprKind::Construct(ctor, values);
        }
        let types = &self.world.types;
        let may_differ =
            types.ctors[ctor.index()].data.is_some_and(|it| types.data[it.0 as usize].ctors.len() > 1);
        let base = base.map(|value| Box::new(Base { value, may_differ }));
        ExprKind::Record(ctor, base, indices.into_iter().zip(values).collect())
    }

    /// `value.name`
    pub fn access(&mut self, value: &ast::Expr, name: Span) -> ExprKind {
        if let ast::ExprKind::Lower(Path { module: None, name: first }) = value.kind
            && self.find(self.text(first), Want::Value).is_none()
        {
            let is_module = self.find(self.text(first), Want::Module).is_some();
            // In a term, any other name is a public channel.
            if is_module || !self.open {
                self.report_no_value(first, name, is_module);
                return self.hole(first).kind;
            }
        }
        self.accesses.push(name);
        ExprKind::Access(self.boxed(value), name)
    }

    /// Reports `first.member`, where `first` is no value, and may have been meant as a module.
    fn report_no_value(&mut self, first: Span, member: Span, is_module: bool) {
        let [module, member] = [first, member].map(|span| excerpt(self.text(span)));
        let advice = format!("a module's member is written `{module}::{member}`");
        let mut errors = std::mem::take(&mut self.world.errors);
        errors.report(|| match is_module {
            true => Diagnostic::error(first, format!("`{module}` is a module, not a value")).help(advice),
            false => self.unknown(first, Want::Value).note(advice),
        });
        self.world.errors = errors;
    }

    /// Without types, `value.name` reads the field of that name in any constructor that is in scope.
    pub fn resolve_untyped_accesses(&mut self, scope: &FieldScope) {
        let mut gathered = HashMap::new();
        for span in std::mem::take(&mut self.accesses) {
            let (name, program) = (self.text(span), &mut self.world.program);
            let Some(fields) = scope.get(name) else {
                self.world.errors.report(|| unknown_field(span, name, scope));
                continue;
            };
            let field = gathered.entry(name).or_insert_with(|| {
                let places =
                    fields.iter().flat_map(|it| &program.fields[it.0 as usize].places).copied().collect();
                program.fields.push(core::Field { name: name.into(), span, places, index: None });
                self.world.types.fields.push(self.world.types.fields[fields[0].0 as usize]);
                FieldId(program.fields.len() as u32 - 1)
            });
            program.accesses.insert(span, *field);
        }
    }
}
