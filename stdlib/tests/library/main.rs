//! Programs that use the standard modules. Those in the modules' own comments run with the other docs' examples.

mod collections;
mod data;
mod files;
mod growth;
mod in_place;
mod names;
mod natives;
mod processes;
#[path = "../../../vm/tests/support/ran.rs"]
mod ran;
mod reference;
mod replacing;
mod shutdown;
mod slow_calls;
mod sockets;
mod spaces;

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use pivm_bytecode::Verified;
use pivm_compiler::Options;
use pivm_driver::Standard;
use pivm_printer::InNotation;
use pivm_stdlib::{Grants, Library};
use pivm_vm::host::{Output, Remote, Stream};
use pivm_vm::report::Outcome;
use pivm_vm::{Config, Machine, Stats};
use ran::Ran;

/// A run that goes wrong fails its test instead of hanging it.
const TIMEOUT: Duration = Duration::from_secs(120);

struct Lines(Sender<String>);

impl Output for Lines {
    fn line(&self, _: Stream, line: &str) -> io::Result<()> {
        self.0.send(line.into()).map_err(io::Error::other)
    }
}

impl Ran {
    #[track_caller]
    fn fault(&self) -> &str {
        let Outcome::Uncaught(event) = &self.outcome else { panic!("{}\n{:?}", self.outcome, self.lines) };
        &event.message
    }
}

/// Compiles `source` after an import of each standard module that it names.
fn compile_with(source: &str, options: &Options) -> Arc<Verified> {
    let used = pivm_stdlib::names().filter(|name| source.contains(&format!("{name}::")));
    let text = used.map(|name| format!("import {name} ")).collect::<String>() + source;
    let module = pivm_compiler::compile("test.pi", &text, &mut Standard, options);
    Arc::new(module.unwrap_or_else(|failure| panic!("{failure}")))
}

fn compile(source: &str) -> Arc<Verified> {
    compile_with(source, &Options::default())
}

/// A run on a thread of its own.
struct Running {
    lines: Receiver<String>,
    remote: Remote,
    thread: JoinHandle<(Outcome, Stats)>,
}

fn start(module: &Arc<Verified>, grants: Grants, configure: impl FnOnce(&mut Config)) -> Running {
    let (library, module) = (Library::new(grants), module.clone());
    let main = pivm_driver::entry(&module, None).unwrap().unit;
    let ((output, lines), (started, remote)) = (mpsc::channel(), mpsc::channel());
    let mut config = Config::new(Arc::new(Lines(output)), &InNotation);
    config.natives = pivm_driver::link(&module, Some(main), &library, |_| None).unwrap();
    config.limits.time = Some(TIMEOUT);
    configure(&mut config);
    let thread = thread::spawn(move || {
        let _library = library;
        let mut machine = Machine::new(module, main, &config, |_| Ok(Vec::new())).ok().unwrap();
        started.send(machine.remote().clone()).unwrap();
        (machine.run().clone(), machine.stats())
    });
    Running { lines, remote: remote.recv().unwrap(), thread }
}

impl Running {
    fn line(&self) -> String {
        self.lines.recv_timeout(TIMEOUT).unwrap()
    }

    fn join(self) -> Ran {
        let (outcome, stats) = self.thread.join().unwrap();
        Ran { outcome, lines: self.lines.try_iter().collect(), stats }
    }
}

fn run_with(source: &str, configure: impl FnOnce(&mut Config)) -> Ran {
    start(&compile(source), Grants::ALL, configure).join()
}

fn run(source: &str) -> Ran {
    run_with(source, |_| {})
}

/// Runs on one worker, on several with tiny slices and constant collection, and under some seeds.
fn every_way(source: &str, check: impl Fn(&Ran)) {
    let module = compile(source);
    for way in 0..20 {
        let configure = |config: &mut Config| {
            config.stress.collect = way % 2 == 1;
            match way {
                0..2 => {}
                2..10 => (config.threads, config.stress.slice) = (4, Some(way * way)),
                _ => config.seed = Some(way.into()),
            }
        };
        check(&start(&module, Grants::ALL, configure).join());
    }
}

/// Each line of `table` is `EXPRESSION ==> VALUE`, or `EXPRESSION ==> fault: MESSAGE`. They run in order.
fn check_values(table: &str) {
    let rows: Vec<_> = table.lines().filter_map(|line| line.trim().split_once(" ==> ")).collect();
    let step = |(expr, _): &(_, _)| {
        format!(r#"try print(show({expr})) catch {{ Fault(why) => print("fault: " ++ why) }}"#)
    };
    let ran = run(&format!("proc Main = {}", rows.iter().map(step).collect::<Vec<_>>().join(" ;\n")));
    assert_eq!(ran.finished().len(), rows.len());
    let wrong = rows.iter().zip(&ran.lines).filter(|((_, expected), found)| expected != found);
    assert_eq!(wrong.collect::<Vec<_>>(), []);
}
