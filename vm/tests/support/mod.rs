//! Compiles and runs a program, and keeps what it prints.

mod ran;

use std::io;
use std::sync::{Arc, Mutex};

use pivm_bytecode::Verified;
use pivm_compiler::Options;
use pivm_driver::Standard;
use pivm_printer::InNotation;
use pivm_vm::host::{Native, Output, Stream};
use pivm_vm::{Config, Jit, Machine};
pub use ran::Ran;

#[derive(Default)]
pub struct Lines(Mutex<Vec<String>>);

impl Output for Lines {
    fn line(&self, _: Stream, line: &str) -> io::Result<()> {
        self.0.lock().unwrap().push(line.into());
        Ok(())
    }
}

impl Lines {
    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

pub fn compile(source: &str) -> Arc<Verified> {
    compile_with(source, &Options::default())
}

pub fn compile_with(source: &str, options: &Options) -> Arc<Verified> {
    let module = pivm_compiler::compile("test.pi", source, &mut Standard, options);
    Arc::new(module.unwrap_or_else(|failure| panic!("{failure}")))
}

pub fn start(module: &Arc<Verified>, configure: impl FnOnce(&mut Config)) -> (Machine, Arc<Lines>) {
    start_with(module, None, configure)
}

pub fn start_with(
    module: &Arc<Verified>,
    jit: Option<Jit>,
    configure: impl FnOnce(&mut Config),
) -> (Machine, Arc<Lines>) {
    let lines = Arc::new(Lines::default());
    let mut config = Config::new(lines.clone(), &InNotation);
    let absent: Native = Arc::new(|_, _| panic!("this test supplies no host function"));
    config.natives = vec![absent; module.externs.len()].into();
    configure(&mut config);
    let main = module.interface.entries.iter().find(|entry| entry.name == "Main").expect("a Main").unit;
    (
        Machine::with_jit(module.clone(), jit, main, &config, |_| Ok(Vec::new())).ok().expect("it starts"),
        lines,
    )
}

pub fn run(module: &Arc<Verified>, configure: impl FnOnce(&mut Config)) -> Ran {
    run_with(module, None, configure)
}

pub fn run_with(module: &Arc<Verified>, jit: Option<Jit>, configure: impl FnOnce(&mut Config)) -> Ran {
    let (mut machine, lines) = start_with(module, jit, configure);
    Ran { outcome: machine.run().clone(), lines: lines.take(), stats: machine.stats() }
}
