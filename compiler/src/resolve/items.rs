//! The items of one file. All their names are declared first, so that their order does not matter.

use pivm_bytecode::interface::DataId;
use pivm_bytecode::module::{Ctor, GlobalKind};
use pivm_bytecode::origin::Origin;
use pivm_bytecode::{CtorId, GlobalId, Span, UnitId};

use super::names::{Binding, Namespace, Space};
use super::written::{Alias, Aliases, Pending, Variables};
use super::{Resolver, Use, World};
use crate::bindings::Bindings;
use crate::core::Body;
use crate::suggest::excerpt;
use crate::syntax::ast::{self, Binder, Expr, ItemKind, Pattern, PatternKind, Term, Type};
use crate::types::{Head, Ty, TyKind};
use crate::{Diagnostic, Symbol};

/// The work that is left for an item once all names are declared.
enum Deferred<'a> {
    Data(DataId, &'a [Span], Vec<(CtorId, &'a ast::Ctor)>),
    Event(CtorId, &'a ast::Ctor),
    ChannelType(GlobalId, &'a Type),
    Const(UnitId, Option<GlobalId>, &'a Binder, &'a Expr),
    Function(UnitId, &'a [Pattern], Option<&'a Type>, Option<&'a Expr>),
    Process(UnitId, &'a [Pattern], &'a Term),
}

impl<'a> Resolver<'a> {
    pub fn new(
        world: &'a mut World,
        text: &'a str,
        origin: Origin,
        standard: Option<&'a str>,
        open: bool,
    ) -> Self {
        Self {
            world,
            text,
            origin,
            standard,
            open,
            names: Namespace::default(),
            aliases: Aliases::default(),
            variables: Variables::default(),
            locals: Bindings::default(),
            first_alternative: Bindings::default(),
            accesses: Vec::new(),
            ended_scopes: Vec::new(),
            last_found: Span::NOWHERE,
            uses: Vec::new(),
            in_process: false,
        }
    }

    /// Resolves and checks a file whose imports are loaded, and returns its top-level names.
    pub fn file(mut self, tree: &'a ast::File, imports: &[(Span, Option<usize>)], root: bool) -> Namespace {
        for &(name, module) in imports {
            self.declare(Space::Module, name, false, |_| Symbol::Module(module));
        }
        let first_unit = self.world.arities.len();
        let mut deferred = Vec::new();
        tree.items.iter().for_each(|item| self.declare_item(item, &mut deferred));
        deferred.extend(tree.term.as_ref().map(|term| self.declare_main(term)));
        self.finish_aliases();
        // A body needs to know which constructors are events. The units keep their order.
        deferred.sort_by_key(|rest| !matches!(rest, Deferred::Data(..) | Deferred::Event(..)));

        // For each unit of this file, what it refers to.
        let mut uses: Vec<Vec<Use>> = Vec::new();
        for rest in deferred {
            self.world.items += 1;
            self.variables = Variables::default();
            self.ended_scopes.clear();
            if self.scoped(|this| this.finish_item(rest)) {
                self.uses.retain(|it| it.unit.index() >= first_unit);
                uses.push(self.uses.clone());
                self.uses.clear();
            }
        }
        self.world.check_const_order(first_unit, &uses);

        let main = match self.names.get(&[Space::Process], "Main") {
            Some(Binding { symbol: Symbol::Unit(unit), .. }) if root => Some(unit),
            _ => None,
        };
        if self.open && main.is_none() {
            let end = self.text.trim_end().len() as u32;
            self.world.errors.report(|| {
                Diagnostic::error(Span { file: 0, start: end, end }, "there is no process to run")
                    .help("write one after the definitions, as in `proc Echo = a?(x). b!(x)  Echo | a!(1)`")
            });
        }
        let fields = self.world.fields_in_scope(&self.names);
        match self.world.options.typecheck {
            true => self.world.check_types(first_unit, &uses, &fields, main),
            false => self.resolve_untyped_accesses(&fields),
        }
        self.names
    }

    /// Makes the symbol and defines the name, unless it is taken.
    fn declare(
        &mut self,
        space: Space,
        name: Span,
        public: bool,
        make: impl FnOnce(&mut Self) -> Symbol,
    ) -> Option<Symbol> {
        let symbol = self.is_new(space, self.text(name), name).then(|| make(self))?;
        self.define(space, name, public, symbol);
        if public {
            self.world.program.public.push(name);
        }
        Some(symbol)
    }

    /// A second definition of a name gets a unit too, so that its body is still checked.
    fn declare_unit(&mut self, space: Space, name: Span, public: bool, arity: usize) -> UnitId {
        let unit = self.world.unit(self.text(name), name, arity);
        self.declare(space, name, public, |_| Symbol::Unit(unit));
        unit
    }

    fn declare_ctor(&mut self, ctor: &ast::Ctor, public: bool) -> Option<CtorId> {
        let (origin, name, arity) = (self.origin, self.text(ctor.name).into(), ctor.fields.len() as u32);
        let fields = self.field_names(&ctor.fields);
        let make = |this: &mut Self| Symbol::Ctor(this.world.ctor(Ctor { origin, name, arity, fields }));
        let Symbol::Ctor(id) = self.declare(Space::Ctor, ctor.name, public, make)? else { return None };
        Some(id)
    }

    fn declare_item(&mut self, item: &'a ast::Item, deferred: &mut Vec<Deferred<'a>>) {
        let (public, origin) = (item.public, self.origin);
        match &item.kind {
            ItemKind::Import { .. } => {}
            ItemKind::Channel(binders) => {
                for Binder { name, ty } in binders {
                    let symbol =
                        self.declare(Space::Value, *name, false, |this| Symbol::Global(this.channel(*name)));
                    if let (Some(Symbol::Global(global)), Some(ty)) = (symbol, ty) {
                        deferred.push(Deferred::ChannelType(global, ty));
                    }
                }
            }
            ItemKind::Type { name, params, ctors } => {
                // A second type of the same name is an error, but its constructors still need a distinct type.
                let is_new = self.is_new(Space::Type, self.text(*name), *name);
                let origin = if is_new { origin } else { origin ^ u64::from(name.start) };
                let data = self.world.data(origin, self.text(*name), params.len());
                if is_new {
                    self.define(Space::Type, *name, public, Symbol::Data(data));
                }
                let ctors = ctors.iter().filter_map(|ctor| Some((self.declare_ctor(ctor, public)?, ctor)));
                deferred.push(Deferred::Data(data, params, ctors.collect()));
            }
            ItemKind::Alias { name, params, ty } => {
                let pending = Pending { name: *name, params, body: ty, expanding: false };
                self.aliases.pending.insert(self.world.aliases.len(), pending);
                let symbol = self.world.alias(Alias::Pending);
                self.declare(Space::Type, *name, public, |_| symbol);
            }
            ItemKind::Event(ctor) => {
                deferred.extend(self.declare_ctor(ctor, public).map(|id| Deferred::Event(id, ctor)))
            }
            ItemKind::Const(binder, value) => {
                let name = self.text(binder.name);
                let unit = self.world.unit(name, binder.name, 0);
                let mut global = None;
                self.declare(Space::Value, binder.name, public, |this| {
                    Symbol::Global(*global.insert(this.world.global(origin, name, GlobalKind::Const(unit))))
                });
                deferred.push(Deferred::Const(unit, global, binder, value));
            }
            ItemKind::Function { name, params, result, body } => {
                let unit = self.declare_unit(Space::Value, *name, public, params.len());
                deferred.push(Deferred::Function(unit, params, result.as_ref(), body.as_ref()));
            }
            ItemKind::Process { name, params, body } => {
                let params = params.as_deref().unwrap_or_default();
                let unit = self.declare_unit(Space::Process, *name, public, params.len());
                deferred.push(Deferred::Process(unit, params, body));
            }
        }
    }

    fn declare_main(&mut self, term: &'a Term) -> Deferred<'a> {
        let unit = self.world.unit("Main", term.span, 0);
        if self.is_new(Space::Process, "Main", term.span) {
            let binding = Binding { symbol: Symbol::Unit(unit), span: term.span, public: false };
            self.names.insert(Space::Process, "Main", binding);
        }
        Deferred::Process(unit, &[], term)
    }

    /// True if the item is a unit.
    fn finish_item(&mut self, rest: Deferred<'a>) -> bool {
        self.in_process = matches!(rest, Deferred::Process(..));
        let (unit, params, body, ty) = match rest {
            Deferred::Data(data, names, ctors) => {
                let params = self.world.types.data[data.0 as usize].params.clone();
                self.variables = self.parameters(names, &params);
                ctors.iter().for_each(|&(id, ctor)| self.finish_ctor(id, Some(data), ctor));
                self.world.types.data[data.0 as usize].ctors = ctors.iter().map(|ctor| ctor.0).collect();
                return false;
            }
            Deferred::Event(id, ctor) => {
                self.variables = Variables::none("the fields of an event have one type each");
                self.finish_ctor(id, None, ctor);
                return false;
            }
            Deferred::ChannelType(global, written) => {
                self.variables = Variables::none("a `channel` has one type");
                let ty = self.ty(written);
                match self.world.types.table.kind(ty) {
                    TyKind::Con(head, _) if head != Head::Chan => self.world.errors.report(|| {
                        Diagnostic::error(written.span, "this is not the type of a channel").help(format!(
                            "one that carries it is `Chan<{}>`",
                            excerpt(&self.text[written.span.range()])
                        ))
                    }),
                    _ => self.world.type_global(global, ty, written.span),
                }
                return false;
            }
            Deferred::Const(unit, global, binder, value) => {
                self.variables = Variables::none("a `const` has one type");
                let ty = self.ty_or_fresh(binder.ty.as_deref());
                if let Some(global) = global {
                    self.world.type_global(global, ty, binder.name);
                }
                let ty = self.world.types.table.function(&[], ty, binder.name);
                (unit, Vec::new(), Body::Function(self.expr(value)), ty)
            }
            Deferred::Function(unit, written, result, body) => {
                let (params, types) = self.typed_params(written);
                let result =
                    if body.is_none() && result.is_none() { Ty::UNIT } else { self.ty_or_fresh(result) };
                let span = self.world.program.defs[unit.index()].span;
                let ty = self.world.types.table.function(&types, result, span);
                let body = match body {
                    Some(body) => Body::Function(self.expr(body)),
                    None => self.external(span, written, ty),
                };
                (unit, params, body, ty)
            }
            Deferred::Process(unit, written, body) => {
                let (params, types) = self.typed_params(written);
                let ty = self.world.types.table.con(
                    Head::Proc,
                    &types,
                    self.world.program.defs[unit.index()].span,
                );
                (unit, params, Body::Process(self.term(body)), ty)
            }
        };
        let def = &mut self.world.program.defs[unit.index()];
        (def.params, def.body, self.world.types.units[unit.index()]) = (params, body, ty);
        self.world.check_steps(self.world.program.defs[unit.index()].span);
        true
    }

    fn finish_ctor(&mut self, id: CtorId, data: Option<DataId>, ctor: &ast::Ctor) {
        let fields: Vec<_> = ctor.fields.iter().map(|field| self.ty(&field.value)).collect();
        self.world.types.define_ctor(id, data, &fields, ctor.name);
        self.world.declare_fields(id, &Vec::from_iter(ctor.fields.iter().filter_map(|field| field.name)));
        self.world.check_steps(ctor.name);
    }

    pub fn ty_or_fresh(&mut self, written: Option<&Type>) -> Ty {
        match written {
            Some(ty) => self.ty(ty),
            None => self.fresh(),
        }
    }

    fn external(&mut self, span: Span, params: &[Pattern], ty: Ty) -> Body {
        for param in params {
            let (span, name) = (param.span, excerpt(self.text(param.span)));
            match param.kind {
                PatternKind::Bind(Binder { ty: Some(_), .. }) => {}
                PatternKind::Bind(_) => self.world.errors.report(|| {
                    Diagnostic::error(span, format!("the type of `{name}` is not written")).help(format!(
                        "an `extern fn` has no body to infer it from: write it as in `{name}: Int`"
                    ))
                }),
                _ => self.world.errors.report(|| {
                    Diagnostic::error(span, "an `extern fn` has no body to use the parts of a pattern")
                        .help("write a name and a type, as in `pair: (Int, Int)`")
                }),
            }
        }
        let name = self.standard.map_or(String::new(), |module| format!("{module}::")) + self.text(span);
        Body::Extern(self.world.external(&name, params.len() as u32, ty, span))
    }
}
