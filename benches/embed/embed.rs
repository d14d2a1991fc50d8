//! What it costs to cross between Rust and a script, beside rhai and Lua 5.4. Each result is checked.

use std::hint::black_box;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use mlua::Lua;
use pivm::{Channel, Module, Outcome, Progress, Vm};
use rhai::{Engine, Scope};

type Requests = Channel<(i64, Channel<(i64,)>)>;

fn pi(source: &str) -> Module {
    pivm::compile("bench.pi", source).unwrap()
}

/// The host gives a script 41 and gets 42.
fn round_trip(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("round trip");
    let server = pi("channel next  proc Main = *next?(n, reply). reply!(n + 1)");

    let vm = Vm::builder().threads(1).start(&server).unwrap();
    let (next, reply): (Requests, _) = (vm.channel("next").unwrap(), vm.new_channel());
    group.bench_function("pivm", |b| {
        b.iter(|| {
            next.send((black_box(41), reply.clone())).unwrap();
            assert_eq!(reply.recv().unwrap(), (42,));
        });
    });

    let mut vm = Vm::builder().start_stepped(&server).unwrap();
    let (next, reply): (Requests, _) = (vm.channel("next").unwrap(), vm.new_channel());
    group.bench_function("pivm stepped", |b| {
        b.iter(|| {
            next.post((black_box(41), reply.clone())).unwrap();
            vm.step(100);
            assert_eq!(vm.try_recv(&reply).unwrap(), Some((42,)));
        });
    });

    let engine = Engine::new();
    let (script, mut scope) = (engine.compile("fn next(n) { n + 1 }").unwrap(), Scope::new());
    group.bench_function("rhai", |b| {
        b.iter(|| {
            assert_eq!(engine.call_fn::<i64>(&mut scope, &script, "next", (black_box(41_i64),)).unwrap(), 42)
        });
    });

    let lua = Lua::new();
    let next: mlua::Function = lua.load("function(n) return n + 1 end").eval().unwrap();
    group.bench_function("mlua", |b| b.iter(|| assert_eq!(next.call::<i64>(black_box(41)).unwrap(), 42)));

    // The others run on the caller's thread. This is what a second thread costs with no script in it.
    let ((ask, asked), (tell, told)) = (mpsc::channel::<i64>(), mpsc::channel());
    thread::spawn(move || asked.iter().try_for_each(|n| tell.send(n + 1)));
    group.bench_function("std mpsc", |b| {
        b.iter(|| {
            ask.send(black_box(41)).unwrap();
            assert_eq!(told.recv(), Ok(42));
        });
    });
}

/// A loop in the script calls a Rust function of two integers.
fn host_call(criterion: &mut Criterion) {
    const CALLS: i64 = 10_000;
    const SUM: i64 = CALLS * (CALLS + 1) / 2;
    let mut group = criterion.benchmark_group("host call");
    group.throughput(Throughput::Elements(CALLS as u64));

    let module = pi("extern fn add(a: Int, b: Int) -> Int  channel sum
                     fn total(n, acc) = if n == 0 then acc else total(n - 1, add(acc, n))
                     proc Main = *sum?(n, reply). reply!(total(n, 0))");
    let mut vm = Vm::builder().function("add", |a: i64, b: i64| a + b).start_stepped(&module).unwrap();
    let (sum, reply): (Requests, _) = (vm.channel("sum").unwrap(), vm.new_channel());
    group.bench_function("pivm", |b| {
        b.iter(|| {
            sum.post((CALLS, reply.clone())).unwrap();
            vm.step(u64::MAX);
            assert_eq!(vm.try_recv(&reply).unwrap(), Some((SUM,)));
        });
    });

    let mut engine = Engine::new();
    engine.register_fn("add", |a: i64, b: i64| a + b);
    let script =
        engine.compile("fn sum(n) { let acc = 0; for i in 1..=n { acc = add(acc, i) } acc }").unwrap();
    group.bench_function("rhai", |b| {
        b.iter(|| {
            assert_eq!(engine.call_fn::<i64>(&mut Scope::new(), &script, "sum", (CALLS,)).unwrap(), SUM)
        });
    });

    let lua = Lua::new();
    lua.globals().set("add", lua.create_function(|_, (a, b): (i64, i64)| Ok(a + b)).unwrap()).unwrap();
    let script = "function(n) local acc = 0 for i = 1, n do acc = add(acc, i) end return acc end";
    let sum: mlua::Function = lua.load(script).eval().unwrap();
    group.bench_function("mlua", |b| b.iter(|| assert_eq!(sum.call::<i64>(CALLS).unwrap(), SUM)));
}

/// A new engine, with its standard library and one host function, runs a compiled one-line script and is dropped.
fn start_up(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("start-up");
    let check = |n: i64| assert_eq!(n, 42);

    let module = pi("extern fn check(n: Int)  proc Main = check(42)");
    group.bench_function("pivm", |b| {
        b.iter(|| {
            assert_eq!(
                Vm::builder().function("check", check).start(&module).unwrap().wait(),
                Outcome::Finished
            )
        });
    });
    group.bench_function("pivm stepped", |b| {
        b.iter(|| {
            let mut vm = Vm::builder().function("check", check).start_stepped(&module).unwrap();
            assert_eq!(vm.step(100), Progress::Ended(Outcome::Finished));
        });
    });

    let script = Engine::new().compile("check(42)").unwrap();
    group.bench_function("rhai", |b| {
        b.iter(|| Engine::new().register_fn("check", check).run_ast(&script).unwrap())
    });

    let script = dump("check(42)");
    group.bench_function("mlua", |b| {
        b.iter(|| {
            let lua = Lua::new();
            let function = lua.create_function(move |_, n| {
                check(n);
                Ok(())
            });
            lua.globals().set("check", function.unwrap()).unwrap();
            lua.load(&script).exec().unwrap();
        });
    });
}

fn dump(source: &str) -> Vec<u8> {
    let lua = Lua::new();
    lua.load(source).into_function().unwrap().dump(false)
}

criterion_group! {
    name = benches;
    config = Criterion::default().warm_up_time(Duration::from_millis(500)).measurement_time(Duration::from_secs(2));
    targets = round_trip, host_call, start_up
}
criterion_main!(benches);
