//! Builds the module's interface, for importers and the host.

use pivm_bytecode::interface::{Data, Entry, Export, Item};

use super::World;
use super::names::{Namespace, Space};
use super::written::Alias;
use crate::Symbol;
use crate::types::{Exporter, Head};

impl World {
    pub fn export(&mut self, root: &Namespace) {
        if self.errors.count > 0 {
            return;
        }
        let mut out = Exporter::new(self.options.typecheck);
        let (program, types) = (&mut self.program, &mut self.types);
        for (global, &ty) in program.globals.iter_mut().zip(&types.globals) {
            global.ty = out.scheme(&mut types.table, ty);
        }
        for (function, &ty) in program.externs.iter_mut().zip(&types.externs) {
            function.ty = out.scheme(&mut types.table, ty);
        }
        for index in 0..types.data.len() {
            let data = &types.data[index];
            let (origin, name, params) = (data.origin, data.name.clone(), data.params.len() as u32);
            out.start(&mut types.table, &data.params);
            let ctors = data.ctors.clone().into_iter().map(|ctor| {
                let fields = types.fields(ctor);
                (ctor, out.all(&mut types.table, &fields))
            });
            program.interface.data.push(Data { origin, name, params, ctors: ctors.collect() });
        }

        for (space, name, binding) in root.in_order() {
            if let (Space::Process, Symbol::Unit(unit)) = (space, binding.symbol) {
                let params = types.table.parts(types.units[unit.index()], Head::Proc).unwrap_or_default();
                let names = program.defs[unit.index()].params.iter();
                let names = names.map(|var| program.vars[var.0 as usize].name.clone());
                out.start(&mut types.table, &[]);
                let params = names.zip(out.all(&mut types.table, &params)).collect();
                program.interface.entries.push(Entry { name: name.into(), unit, params });
            }
            let item = match binding.symbol {
                _ if !binding.public => continue,
                Symbol::Unit(unit) => {
                    Item::Unit(unit, out.scheme(&mut types.table, types.units[unit.index()]))
                }
                Symbol::Global(global) => Item::Const(global),
                Symbol::Data(data) => Item::Data(data),
                Symbol::Alias(alias) => {
                    let Alias::Known { params, ty } = &self.aliases[alias] else { continue };
                    out.start(&mut types.table, params);
                    Item::Alias { params: params.len() as u32, ty: out.part(&mut types.table, *ty) }
                }
                Symbol::Ctor(event) if types.ctors[event.index()].data.is_none() => {
                    let fields = types.fields(event);
                    Item::Event(event, out.all(&mut types.table, &fields))
                }
                Symbol::Ctor(_)
                | Symbol::Field(_)
                | Symbol::Local(_)
                | Symbol::Builtin(_)
                | Symbol::Module(_)
                | Symbol::Parameter(_) => continue,
            };
            program.interface.exports.push(Export { name: name.into(), item });
        }
        program.interface.types = out.types;
    }
}
