//! What holds for every native function.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Barrier, Mutex, mpsc};

use pivm_compiler::Options;
use pivm_printer::InNotation;
use pivm_stdlib::limits::MAX_BLOCKING_THREADS;
use pivm_stdlib::{Effect, Grant, Grants, Library, effect};
use pivm_vm::host::Native;
use pivm_vm::report::Outcome;
use pivm_vm::{Limit, Value};

use crate::{TIMEOUT, compile, compile_with, run_with, start};

/// A program that imports every module.
fn everything() -> String {
    pivm_stdlib::names().map(|name| format!("// {name}::\n")).collect()
}

#[test]
fn every_extern_has_a_native_and_only_the_world_modules_reach_outside() {
    let module = compile(&everything());
    assert!(module.externs.len() > 90);
    for name in module.externs.iter().map(|function| &*function.name) {
        let expected = match name.split_once("::").unwrap() {
            (_, "encode" | "decode" | "encoding") => Effect::Pure,
            ("fs", _) => Effect::Outside(Grant::Fs),
            ("tcp", _) => Effect::Outside(Grant::Network),
            ("env", _) => Effect::Outside(Grant::Env),
            ("io", _) => Effect::Outside(Grant::Stdin),
            ("random" | "time", _) => Effect::Varying,
            ("port" | "space", _) => Effect::Stateful,
            _ => Effect::Pure,
        };
        assert_eq!(effect(name), Some(expected), "{name}");
    }
    assert_eq!(effect("price"), None);
}

#[test]
fn each_grant_opens_one_module() {
    let calls = [r#"fs::exists(".")"#, r#"tcp::listen("127.0.0.1", 0)"#, r#"env::get("X")"#];
    let none = Grants::default();
    let grants =
        [Grants { fs: true, ..none }, Grants { network: true, ..none }, Grants { env: true, ..none }];
    for (needed, call) in calls.iter().enumerate() {
        for (given, grants) in grants.into_iter().enumerate() {
            let ran = start(&compile(&format!("proc Main = {call}")), grants, |_| {}).join();
            if given == needed {
                ran.finished();
            } else {
                assert!(ran.fault().contains("is denied: this run has no access to"), "{call}");
            }
        }
    }
    let ran = start(&compile("proc Main = io::read_line()"), none, |_| {}).join();
    assert_eq!(ran.fault(), "`io` is denied: this run has no access to standard input");
}

/// A `.pbc` can declare any extern with any arity, and pass it anything.
#[test]
fn no_arguments_make_a_native_panic() {
    let source = r#"extern fn attack(values: List<Int>)
        proc Main = new c in attack([0, -1, math::max_int, math::min_int, 0.0 / 0.0, true, "", "é%", bytes::from_list([255]),
            [], [1, "x", None], [[c]], ["a"], Some([1]), (c, 1), array::make(2, c), fn() => 1, space::create(), [None, None, None, None, None, None, None]])"#;
    let module = compile_with(&(everything() + source), &Options { typecheck: false, ..Options::default() });
    // With no grant, nothing here can touch a file or a socket.
    let library = Library::new(Grants::default());
    let natives: Vec<_> =
        module.externs.iter().filter_map(|host| Some((library.native(&host.name)?, host.arity))).collect();
    let calls = Arc::new(AtomicUsize::new(0));
    let counted = calls.clone();
    let attack: Native = Arc::new(move |context, args| {
        let values: Vec<_> = args[0].items().collect();
        for (native, arity) in &natives {
            _ = native(context, &mut []);
            for choice in 0..values.len().pow((*arity).min(3)) {
                let pick = |place| values[choice / values.len().pow(place % 3) % values.len()].clone();
                _ = native(context, &mut (0..*arity).map(pick).collect::<Vec<_>>());
                counted.fetch_add(1, Ordering::Relaxed);
            }
        }
        Ok(Value::UNIT)
    });
    let mut config = pivm_vm::Config::new(Arc::new(pivm_driver::Console::default()), &InNotation);
    let main = pivm_driver::entry(&module, None).unwrap().unit;
    config.natives = pivm_driver::link(&module, Some(main), &library, |host| {
        library.native(&host.name).or(Some(attack.clone())).map(Ok)
    })
    .unwrap();
    let mut machine = pivm_vm::Machine::new(module, main, &config, |_| Ok(Vec::new())).ok().unwrap();
    assert!(matches!(machine.run(), Outcome::Finished), "{}", machine.run());
    assert!(calls.load(Ordering::Relaxed) > 50_000);
}

#[test]
fn the_memory_limit_holds_inside_one_call_and_for_objects_that_grow() {
    let programs = [
        r#"proc Main = string::repeat("ab", 100_000_000)"#,
        r#"proc Main = string::chars(string::repeat("a", 4_000_000))"#,
        r#"proc Main = let s = string::repeat("a", 100_000) in string::replace(s, "a", s)"#,
        r#"proc Main = let s = string::repeat("a", 1_000_000) in string::join(list::repeat(s, 900), "")"#,
        r#"proc Main = json::parse("[" ++ string::repeat("0,", 2_000_000) ++ "0]")"#,
        r#"fn double(n, x) = if n == 0 then x else double(n - 1, json::Array([x, x]))
           proc Main = json::encode(double(60, json::String(string::repeat("a", 1000))))"#,
        "proc Fill(s, t) = space::out(s, t). Fill(s, t) proc Main = Fill(space::create(), [1])",
    ];
    for program in programs {
        let ran = run_with(program, |config| config.limits.memory = Some(16 << 20));
        assert!(matches!(ran.outcome, Outcome::Limit(Limit::Memory(_), _)), "{program}: {}", ran.outcome);
        assert!(ran.stats.peak_memory < 32 << 20, "{program}: {:?}", ran.stats);
    }
}

#[test]
fn the_step_limit_stops_the_hashing_of_a_value_that_shares_its_parts() {
    let program = "type Tree = Leaf | Node(Tree, Tree)
        fn double(n, x) = if n == 0 then x else double(n - 1, Node(x, x))
        proc Main = space::out(space::create(), [double(60, Leaf)])";
    let ran = run_with(program, |config| config.limits.steps = Some(100_000));
    assert!(matches!(ran.outcome, Outcome::Limit(Limit::Steps(_), _)), "{}", ran.outcome);
}

#[test]
fn blocking_jobs_overlap_up_to_the_limit_and_survive_a_panic() {
    let (library, (done, results)) = (Library::new(Grants::default()), mpsc::channel());
    library.blocking(Box::new(|| std::panic::resume_unwind(Box::new(()))));
    let (together, threads) =
        (Arc::new(Barrier::new(MAX_BLOCKING_THREADS)), Arc::new(Mutex::new(Vec::new())));
    for _ in 0..2 * MAX_BLOCKING_THREADS {
        let (together, threads, done) = (together.clone(), threads.clone(), done.clone());
        library.blocking(Box::new(move || {
            together.wait();
            threads.lock().unwrap().push(std::thread::current().id());
            done.send(()).unwrap();
        }));
    }
    (0..2 * MAX_BLOCKING_THREADS).for_each(|_| results.recv_timeout(TIMEOUT).unwrap());
    let distinct: std::collections::HashSet<_> = threads.lock().unwrap().iter().copied().collect();
    assert_eq!(distinct.len(), MAX_BLOCKING_THREADS);
}
