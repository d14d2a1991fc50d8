//! Starting a run. `pivm run` and the embedding API both do it here.

use std::sync::Arc;
use std::thread;

use pivm_bytecode::module::Extern;
use pivm_bytecode::{Module, UnitId, Verified};
use pivm_stdlib::Library;
use pivm_vm::host::{Native, Output};
use pivm_vm::{Abort, Config, Context, Jit, Limits, Machine, Reporter, Value};

/// Binds each extern to the function that `host` gives for it, or else to the standard library's.
///
/// With an `entry`, an extern that a run from there cannot call may be missing. The error lists every problem.
pub fn link(
    module: &Module,
    entry: Option<UnitId>,
    library: &Library,
    mut host: impl FnMut(&Extern) -> Option<Result<Native, String>>,
) -> Result<Arc<[Native]>, Vec<String>> {
    let required = entry.map_or_else(|| vec![true; module.externs.len()], |it| module.callable_externs(it));
    let (mut natives, mut problems) = (Vec::new(), Vec::new());
    for (function, is_required) in module.externs.iter().zip(required) {
        let missing = || format!("the program needs the host function `{}`", function.name);
        match host(function).or_else(|| library.native(&function.name).map(Ok)) {
            Some(Ok(native)) => natives.push(native),
            Some(Err(problem)) => problems.push(problem),
            None if is_required => problems.push(missing()),
            None => {
                let message = missing();
                natives.push(Arc::new(move |_, _| Err(Abort::fault(&message))));
            }
        }
    }
    if problems.is_empty() { Ok(natives.into()) } else { Err(problems) }
}

/// How a run is scheduled and limited.
#[derive(Clone, Copy, Default)]
pub struct RunOptions {
    /// By default, one for each core.
    pub threads: Option<usize>,
    pub seed: Option<u64>,
    pub trace: bool,
    pub limits: Limits,
}

impl RunOptions {
    /// A machine that is about to run the process `entry` on `args`, with native code if there is a `jit`.
    pub fn start(
        self,
        (module, jit): (Arc<Verified>, Option<Jit>),
        entry: UnitId,
        natives: Arc<[Native]>,
        output: Arc<dyn Output>,
        reporter: &'static dyn Reporter,
        args: impl FnOnce(&mut Context) -> Result<Vec<Value>, Abort> + Send,
    ) -> Result<Machine, Abort> {
        let Self { threads, seed, trace, limits } = self;
        let threads = threads.unwrap_or_else(|| thread::available_parallelism().map_or(1, usize::from));
        let config = Config { threads, seed, trace, limits, natives, ..Config::new(output, reporter) };
        Machine::with_jit(module, jit, entry, &config, args)
    }
}
