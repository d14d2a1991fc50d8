//! Binds a module's externs to native functions.

use std::sync::Arc;

use pivm_bytecode::module::Extern;
use pivm_bytecode::{Module, UnitId};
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
    module.externs.iter().zip(module.callable_externs(entry)).map(bind).collect()
}
