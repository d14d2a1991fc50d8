//! The `pivm` crate, as an embedder uses it.

mod channels;
mod collections;
mod data;
mod dialects;
mod event_loop;
mod examples;
mod functions;
mod hazards;
mod json;
mod limits;
mod panics;
mod records;
mod runs;
mod terms;

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use pivm::{Builder, Module, Outcome, Vm};

/// Far longer than anything here takes.
const PATIENCE: Duration = Duration::from_secs(60);

#[track_caller]
fn module(source: &str) -> Module {
    pivm::compile("test.pi", source).unwrap()
}

/// A run that hangs fails its test by reaching this limit.
fn builder() -> Builder {
    Vm::builder().timeout(PATIENCE)
}

#[derive(Clone, Default)]
struct Lines(Arc<Mutex<Vec<String>>>);

impl Lines {
    fn sink(&self) -> impl Fn(&str) + Send + Sync + 'static {
        let lines = self.clone();
        move |line| lines.0.lock().unwrap().push(line.into())
    }

    fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

/// What a run prints, which must finish.
#[track_caller]
fn printed(builder: Builder, module: &Module) -> Vec<String> {
    let lines = Lines::default();
    assert_eq!(builder.on_print(lines.sink()).start(module).unwrap().wait(), Outcome::Finished);
    lines.take()
}

/// The message of the fault that a run must end in.
#[track_caller]
fn fault(builder: Builder, source: &str) -> String {
    match builder.start(&module(source)).unwrap().wait() {
        Outcome::Faulted(report) => report.message().into(),
        other => panic!("no fault: {other}"),
    }
}

/// Why a run cannot start.
#[track_caller]
fn refusal(builder: Builder, source: &str) -> String {
    match builder.start(&module(source)) {
        Err(pivm::Error::Link(cause)) => cause.to_string(),
        other => panic!("no refusal: {other:?}"),
    }
}

#[track_caller]
fn eventually(condition: impl Fn() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < PATIENCE, "it never happened");
        std::thread::sleep(Duration::from_millis(1));
    }
}

fn under_tokio<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(work)
}

fn with_tokio(builder: Builder) -> Builder {
    let tokio = tokio::runtime::Handle::current();
    builder.spawner(move |task| drop(tokio.spawn(task)))
}
