//! The compiler and the machine, which are on trial. No other file of the oracle knows them.

use std::sync::Arc;
use std::time::Duration;

use pivm_bytecode::Verified;
use pivm_compiler::Options;
use pivm_vm::report::Outcome as Ending;
use pivm_vm::{Jit, Policy};

use crate::outcomes::Outcome;
use crate::reducer::End;
use crate::support;

/// One way to run a program.
#[derive(Clone, Copy, Debug)]
pub struct Way {
    pub optimise: bool,
    pub seed: Option<u64>,
    pub threads: usize,
    /// Tiny slices of this much fuel.
    pub slice: Option<u32>,
    pub collect: bool,
    /// With everything compiled to native code.
    pub native: bool,
}

/// A program compiled without optimisation, and with it.
pub struct Subject([(Arc<Verified>, Jit); 2]);

impl Subject {
    pub fn new(source: &str) -> Subject {
        let plain = support::compile_with(source, &Options { optimise: false, ..Options::default() });
        Subject(
            [plain, support::compile(source)].map(|it| (it.clone(), Jit::new(it, Policy::Everything, false))),
        )
    }

    /// An error is an ending that no term has, such as a limit.
    pub fn run(&self, way: Way) -> Result<Outcome, String> {
        let (module, jit) = &self.0[usize::from(way.optimise)];
        let ran = support::run_with(module, way.native.then(|| jit.clone()), |config| {
            (config.seed, config.threads) = (way.seed, way.threads);
            (config.stress.slice, config.stress.collect) = (way.slice, way.collect);
            config.limits.steps = Some(10_000);
            config.limits.time = Some(Duration::from_secs(60));
        });
        let end = match ran.outcome {
            Ending::Finished => End::Finished,
            Ending::Deadlock(_) => End::Deadlock,
            Ending::Exit(code) => End::Exit(code.into()),
            Ending::Uncaught(event) if event.fault => End::Uncaught("Fault".into()),
            Ending::Uncaught(event) => End::Uncaught(event.message),
            other => return Err(other.to_string()),
        };
        Ok((ran.lines, end))
    }
}
