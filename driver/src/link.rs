//! Binds a module's externs to native functions.

use std::mem;
use std::sync::Arc;

use pivm_bytecode::module::Extern;
use pivm_bytecode::{Module, Operand, UnitId};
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
    if callable.is_empty() {
        return callable;
    }
    let mut seen = vec![false; module.units.len()];
    let mut later: Vec<_> = module.init.into_iter().chain([entry]).collect();
    while let Some(unit) = later.pop() {
        if mem::replace(&mut seen[unit.index()], true) {
            continue;
        }
        for instr in &module.code[module.extent(unit)] {
            instr.operands(|operand| match operand {
                Operand::Unit(id) => later.push(*id),
                Operand::Extern(id) => callable[id.index()] = true,
                _ => {}
            });
        }
    }
    callable
}
