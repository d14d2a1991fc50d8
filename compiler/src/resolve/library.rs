//! Importing a compiled library: its tables join the program's, and its exports become names.

use std::sync::Arc;

use pivm_bytecode::interface::{DataId, Item, TypeId};
use pivm_bytecode::module::GlobalKind;
use pivm_bytecode::origin::{FINGERPRINT, Origin, fingerprint};
use pivm_bytecode::{Span, UnitId, UnitKind, Verified};

use super::World;
use super::names::{Binding, Namespace, Space};
use super::written::Alias;
use crate::core::{Body, Library};
use crate::limits::MAX_TYPE_PARTS;
use crate::types::{Ty, import};
use crate::{Diagnostic, Symbol};

impl World {
    pub fn library(&mut self, module: Arc<Verified>, span: Span) -> Option<(Namespace, Origin)> {
        self.types.table.allow(module.interface.types.len() + module.code.len());
        let mut linker = Linker { world: self, module: &module, span, data: Vec::new() };
        let linked =
            linker.tables(module.clone()).and_then(|library| Some((linker.exports(&library)?, library)));
        self.check_steps(span);
        let Some((names, library)) = linked else {
            self.errors.report(|| {
                Diagnostic::error(span, "this library's declarations contradict each other or another file's")
                    .help("compile it again from its source")
            });
            return None;
        };
        self.program.libraries.push(library);
        let origins =
            module.ctors.iter().map(|ctor| ctor.origin).chain(module.globals.iter().map(|it| it.origin));
        Some((names, origins.fold(FINGERPRINT, |hash, origin| fingerprint(hash, &origin.to_le_bytes()))))
    }
}

/// The verifier has checked every index in the module, but not that its declarations are consistent.
struct Linker<'a> {
    world: &'a mut World,
    module: &'a Verified,
    span: Span,
    /// The program's number for each of the library's declared types.
    data: Vec<DataId>,
}

impl Linker<'_> {
    fn types(&mut self, params: &[Ty], ids: &[TypeId]) -> Vec<Ty> {
        import(&mut self.world.types.table, &self.module.interface.types, &self.data, params, ids)
    }

    fn ty(&mut self, id: TypeId) -> Ty {
        self.types(&[], &[id])[0]
    }

    /// Charges for `params` type parameters. `None` if no source could have declared so many.
    fn charge_params(&mut self, params: u32) -> Option<usize> {
        let params = (params <= MAX_TYPE_PARTS).then_some(params as usize)?;
        self.world.types.table.spend(params);
        (!self.world.types.table.exhausted()).then_some(params)
    }

    fn tables(&mut self, shared: Arc<Verified>) -> Option<Library> {
        let (module, span) = (self.module, self.span);
        let mut library =
            Library { module: shared, units: vec![], ctors: vec![], globals: vec![], externs: vec![] };
        let index = self.world.program.libraries.len();
        for (number, unit) in (0..).zip(&module.units) {
            let id = self.world.unit(&unit.name, Span::NOWHERE, unit.params as usize);
            self.world.program.defs[id.index()].body = Body::Linked { library: index, unit: UnitId(number) };
            library.units.push(id);
        }
        for ctor in &module.ctors {
            let id = self.world.ctor(ctor.clone());
            library.ctors.push((self.world.program.ctors[id.index()] == *ctor).then_some(id)?);
        }
        for data in &module.interface.data {
            let params = self.charge_params(data.params)?;
            let id = self.world.data(data.origin, &data.name, params);
            self.data.push((self.world.types.data[id.0 as usize].params.len() == params).then_some(id)?);
        }
        for (data, id) in module.interface.data.iter().zip(self.data.clone()) {
            let known = &self.world.types.data[id.0 as usize];
            if !known.ctors.is_empty() {
                continue;
            }
            let params = known.params.clone();
            for (ctor, fields) in &data.ctors {
                let (ctor, fields) = (library.ctors[ctor.index()], self.types(&params, fields));
                self.world.types.define_ctor(ctor, Some(id), &fields, Span::NOWHERE);
                self.world.declare_fields(ctor, &[]);
                self.world.types.data[id.0 as usize].ctors.push(ctor);
            }
        }
        for global in &module.globals {
            let kind = match global.kind {
                GlobalKind::Const(unit) => GlobalKind::Const(library.units[unit.index()]),
                GlobalKind::Channel => GlobalKind::Channel,
            };
            let (id, ty) = (self.world.global(global.origin, &global.name, kind), self.ty(global.ty));
            self.world.type_global(id, ty, span);
            library.globals.push(id);
        }
        for function in &module.externs {
            let ty = self.ty(function.ty);
            library.externs.push(self.world.external(&function.name, function.arity, ty, span));
        }
        Some(library)
    }

    fn exports(&mut self, library: &Library) -> Option<Namespace> {
        let mut names = Namespace::default();
        for export in &self.module.interface.exports {
            let (space, symbol) = match &export.item {
                Item::Unit(unit, ty) => {
                    let id = library.units[unit.index()];
                    self.world.types.units[id.index()] = self.ty(*ty);
                    match self.module.units[unit.index()].kind {
                        UnitKind::Function => (Space::Value, Symbol::Unit(id)),
                        UnitKind::Process => (Space::Process, Symbol::Unit(id)),
                    }
                }
                Item::Const(global) => (Space::Value, Symbol::Global(library.globals[global.index()])),
                Item::Data(data) => {
                    let id = self.data[data.0 as usize];
                    for &ctor in &self.world.types.data[id.0 as usize].ctors {
                        let name = &self.world.program.ctors[ctor.index()].name;
                        names.insert(Space::Ctor, name, Binding::foreign(Symbol::Ctor(ctor)));
                    }
                    (Space::Type, Symbol::Data(id))
                }
                Item::Alias { params, ty } => {
                    let params = self.charge_params(*params)?;
                    let params = self.world.params(params);
                    let ty = self.types(&params, &[*ty])[0];
                    (Space::Type, self.world.alias(Alias::Known { params, ty }))
                }
                Item::Event(ctor, fields) => {
                    let (id, fields) = (library.ctors[ctor.index()], self.types(&[], fields));
                    self.world.types.define_ctor(id, None, &fields, Span::NOWHERE);
                    self.world.declare_fields(id, &[]);
                    (Space::Ctor, Symbol::Ctor(id))
                }
            };
            names.insert(space, &export.name, Binding::foreign(symbol));
        }
        Some(names)
    }
}
