//! Tests of `Call` that need a machine and a job that does not end.

use std::sync::{RwLock, mpsc};

use pivm_compiler::{NoImports, Options};
use pivm_printer::InNotation;
use pivm_vm::host::Native;
use pivm_vm::report::Outcome;
use pivm_vm::{Config, Limit, Machine};

use super::*;

/// Five times starts a job of 4 MiB, and cancels its caller. No job ends before the run does.
fn cancel_running_jobs(max_memory: usize) -> Outcome {
    let source = "extern fn hold()  extern fn await_start()  event Stop
        proc Loop(n) = [n > 0] try hold() | after(1). await_start(). raise Stop catch { Stop => Loop(n - 1) }
        proc Main = Loop(5)";
    let module =
        Arc::new(pivm_compiler::compile("t.pi", source, &mut NoImports, &Options::default()).unwrap());
    let (gate, (started, starts)) = (Arc::new(RwLock::new(())), mpsc::channel());
    let (_closed, services, starts) =
        (gate.write().unwrap(), Arc::new(Services::default()), Mutex::new(starts));
    let gate = gate.clone();
    let hold: Native = Arc::new(move |context, args| {
        let (gate, started) = (gate.clone(), started.clone());
        let work = move || {
            started.send(()).unwrap();
            drop(gate.read());
            Ok(())
        };
        context.afford(4 << 20)?;
        Call { context, args, services: &services }.offload(4 << 20, work, |_, ()| Ok(Value::UNIT))
    });
    let await_start: Native = Arc::new(move |_, _| {
        lock(&starts).recv().unwrap();
        Ok(Value::UNIT)
    });
    let mut config = Config::new(Arc::new(pivm_driver::Console::default()), &InNotation);
    let pick = |name: &str| if name == "hold" { hold.clone() } else { await_start.clone() };
    config.natives = module.externs.iter().map(|function| pick(&function.name)).collect();
    config.limits.memory = Some(max_memory);
    let main = pivm_driver::entry(&module, None).unwrap().unit;
    Machine::new(module, main, &config, |_| Ok(Vec::new())).ok().unwrap().run().clone()
}

#[test]
fn a_job_counts_as_memory_after_its_caller_is_cancelled() {
    assert!(matches!(cancel_running_jobs(24 << 20), Outcome::Finished));
    assert!(matches!(cancel_running_jobs(12 << 20), Outcome::Limit(Limit::Memory(_), _)));
}
