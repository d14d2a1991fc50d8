//! The rules for types, exports and entries.

use super::{Check, arity, callable, each, ensure, lookup};
use crate::interface::{Item, Type, TypeId};
use crate::module::GlobalKind;
use crate::{CtorId, Module, UnitKind};

pub(super) fn check(module: &Module) -> Check {
    let interface = &module.interface;
    let ty = |id: TypeId| lookup("type", &interface.types, id.0).map(drop);
    let ctor = |id: CtorId, fields: &[TypeId]| {
        arity("constructor", id.0, lookup("constructor", &module.ctors, id.0)?.arity, fields.len())?;
        fields.iter().copied().try_for_each(ty)
    };

    each("type", &interface.types, |_, node| {
        if let Type::Data(id, args) = node {
            arity("data type", id.0, lookup("data type", &interface.data, id.0)?.params, args.len())?;
        }
        parts(node).try_for_each(ty)
    })?;
    guarded(&interface.types)?;
    each("global", &module.globals, |_, global| ty(global.ty))?;
    each("extern", &module.externs, |_, function| ty(function.ty))?;
    each("data type", &interface.data, |_, data| {
        data.ctors.iter().try_for_each(|(id, fields)| ctor(*id, fields))
    })?;
    each("export", &interface.exports, |_, export| match &export.item {
        Item::Unit(unit, id) => lookup("unit", &module.units, unit.0).and_then(|_| ty(*id)),
        Item::Const(id) => match lookup("global", &module.globals, id.0)?.kind {
            GlobalKind::Const(_) => Ok(()),
            GlobalKind::Channel => Err(format!("global {} is not a const", id.0)),
        },
        Item::Data(id) => lookup("data type", &interface.data, id.0).map(drop),
        Item::Alias { ty: id, .. } => ty(*id),
        Item::Event(id, fields) => ctor(*id, fields),
    })?;
    each("start", &interface.starts, |_, &start| lookup("entry", &interface.entries, start).map(drop))?;
    each("entry", &interface.entries, |_, entry| {
        callable(module, entry.unit, UnitKind::Process, entry.params.len())?;
        entry.params.iter().try_for_each(|(_, id)| ty(*id))
    })
}

fn parts(ty: &Type) -> impl Iterator<Item = TypeId> {
    let (several, last) = match ty {
        Type::Unknown
        | Type::Param(_)
        | Type::Int
        | Type::Float
        | Type::Bool
        | Type::String
        | Type::Bytes => (&[][..], None),
        Type::Tuple(items) | Type::Data(_, items) | Type::Chan(items) | Type::Proc(items) => {
            (&items[..], None)
        }
        Type::List(item) => (&[][..], Some(*item)),
        Type::Function(params, result) => (&params[..], Some(*result)),
    };
    several.iter().copied().chain(last)
}

/// Every cycle passes through a `Chan`: without the edges out of those, the graph sorts topologically.
fn guarded(types: &[Type]) -> Check {
    let edges = |ty| parts(ty).take(if matches!(ty, &Type::Chan(_)) { 0 } else { usize::MAX });
    let mut users = vec![0usize; types.len()];
    types.iter().flat_map(edges).for_each(|part| users[part.0 as usize] += 1);
    let mut unused: Vec<usize> = (0..types.len()).filter(|&id| users[id] == 0).collect();
    while let Some(id) = unused.pop() {
        for part in edges(&types[id]).map(|part| part.0 as usize) {
            users[part] -= 1;
            if users[part] == 0 {
                unused.push(part);
            }
        }
    }
    ensure!(users.iter().all(|&count| count == 0), "a cycle of types passes through no Chan");
    Ok(())
}
