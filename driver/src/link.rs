//! Binds a module's externs to native functions.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use pivm_bytecode::module::Extern;
use pivm_bytecode::{ExternId, Label, Module, Operand, UnitId};
use pivm_vm::Abort;
use pivm_vm::host::Native;

use crate::Error;

/// One native for each extern, as `supply` finds them. Only those that a run from `entry` can call must be there.
pub fn link(
    module: &Module,
    entry: UnitId,
    mut supply: impl FnMut(&Extern) -> Option<Native>,
) -> Result<Arc<[Native]>, Error> {
    let bind = |(function, callable): (&Extern, bool)| {
        supply(function).map(Ok).unwrap_or_else(|| {
            let message = format!("the program needs the host function `{}`", function.name);
            if callable {
                return Err(Error::File(message));
            }
            Ok(Arc::new(move |_, _| Err(Abort::fault(&message))))
        })
    };
    module.externs.iter().zip(callable_externs(module, entry)).map(bind).collect()
}

/// For each extern, whether any code that `entry` or a `const` leads to names it.
pub fn callable_externs(module: &Module, entry: UnitId) -> Vec<bool> {
    let mut callable = vec![false; module.externs.len()];
    for (function, _) in extern_calls(module, entry, |_| false) {
        callable[function.index()] = true;
    }
    callable
}

/// Each of those externs once, the nearest first, with the last place on the way to it that is not `hidden`.
pub fn extern_calls(
    module: &Module,
    entry: UnitId,
    hidden: impl Fn(Label) -> bool,
) -> Vec<(ExternId, Label)> {
    let mut calls = Vec::new();
    if module.externs.is_empty() {
        return calls;
    }
    let (mut seen, mut called) = (vec![false; module.units.len()], vec![false; module.externs.len()]);
    let mut later: VecDeque<_> = module.init.into_iter().chain([entry]).map(|unit| (unit, None)).collect();
    while let Some((unit, caller)) = later.pop_front() {
        if mem::replace(&mut seen[unit.index()], true) {
            continue;
        }
        for position in module.extent(unit).map(|index| Label(index as u32)) {
            let place = || caller.filter(|_| hidden(position)).unwrap_or(position);
            module.code[position.index()].operands(|operand| match operand {
                Operand::Unit(callee) => later.push_back((*callee, Some(place()))),
                Operand::Extern(id) if !mem::replace(&mut called[id.index()], true) => {
                    calls.push((*id, place()))
                }
                _ => {}
            });
        }
    }
    calls
}
