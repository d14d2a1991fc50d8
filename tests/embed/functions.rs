//! Host functions: plain, blocking and async.

use std::error::Error;
use std::future::pending;
use std::io;
use std::sync::{Arc, Mutex, mpsc};

use pivm::{Channel, Handle, Outcome, Vm};
use pivm_compiler::{NoImports, Options};

use crate::{PATIENCE, builder, eventually, fault, module, printed, refusal};

#[test]
fn each_kind_takes_arguments_and_gives_a_result() {
    let source = "extern fn a() -> Int  extern fn b(x: Int, y: String) -> String  extern fn c(x: Float) -> (Bool, Float)
                  proc Main = print((a(), b(2, \"ho\"), c(1.5)))";
    let host = builder()
        .function("a", || 7)
        .blocking_function("b", |times: usize, text: String| text.repeat(times))
        .async_function("c", |x: f64| async move { (x > 1.0, 2.0 * x) })
        .function("unused", || ());
    assert_eq!(printed(host, &module(source)), [r#"(7, "hoho", (true, 3.0))"#]);
}

#[test]
fn an_error_is_a_value_if_the_declaration_says_so_and_else_a_fault() {
    fn parse(text: String) -> Result<i64, Box<dyn Error>> {
        Ok(text.parse()?)
    }
    let source = r#"
        extern fn value(text: String) -> Result<Int, String>
        extern fn bare(text: String) -> Int
        extern fn read() -> String
        extern fn act(ok: Bool)
        proc Try(p) = try run p() catch { Fault(why) => print(why) }
        proc Main = print((value("1"), value(""), bare("2"), act(true)))
          ; Try(proc() { bare("") }) ; Try(proc() { read() }) ; Try(proc() { act(false) })"#;
    let host = builder()
        .function("value", parse)
        .blocking_function("bare", parse)
        .async_function("read", || async { Err::<String, _>(io::Error::other("no disk")) })
        .function("act", |ok: bool| if ok { Ok(()) } else { Err("refused".to_owned()) });
    let empty = "cannot parse integer from empty string";
    assert_eq!(
        printed(host, &module(source)),
        [&format!("(Ok(1), Err({empty:?}), 2, ())"), empty, "no disk", "refused"]
    );
}

#[test]
fn every_missing_or_wrong_function_is_named_at_the_start() {
    let source = "extern fn a()  extern fn b(x: Int)  extern fn c(x: Int) -> Int  extern fn d() -> Int
                  extern fn e(x: t)  extern fn f() -> Int  proc Main = a(). b(1). c(1). d(). e(1). f()";
    let host = builder()
        .function("b", || ())
        .blocking_function("c", |_: String| 1)
        .async_function("d", || async { Ok::<_, String>(1.0) })
        .function("e", |_: i64| ())
        .function("f", || Err::<i64, _>(1));
    let expected = "\
the program needs the host function `a`
the host function `b` is declared as fn(Int) -> (), but Pi has 1 argument where Rust has 0
the host function `c` is declared as fn(Int) -> Int, but in argument 1, Pi has Int where Rust has a string
the host function `d` is declared as fn() -> Int, but in the result, Pi has Int where Rust has a float, in field 1 of `Ok`
the host function `e` is declared as fn(a) -> (), but in argument 1, Pi has any type where Rust has an integer
the host function `f` is declared as fn() -> Int, but in the result, the error must be a String to become a fault, \
and Rust has an integer, in field 1 of `Err`";
    assert_eq!(refusal(host, source), expected);
}

#[test]
fn a_cancelled_call_drops_its_future() {
    let source = "extern fn hang()  event Stop  channel go: Chan<>, stay: Chan<>
                  proc Main = try hang() | go?(). raise Stop catch { Stop => stay?() }";
    let (started, futures) = mpsc::channel();
    let hang = move || {
        let token = Arc::new(());
        started.send(Arc::downgrade(&token)).unwrap();
        async move {
            pending::<()>().await;
            drop(token);
        }
    };
    let vm = builder().async_function("hang", hang).start(&module(source)).unwrap();
    let future = futures.recv_timeout(PATIENCE).unwrap();
    assert_eq!(future.strong_count(), 1);
    vm.channel::<()>("go").unwrap().send(()).unwrap();
    eventually(|| future.strong_count() == 0);
    assert_eq!(vm.outcome(), None);
}

#[test]
fn a_spawner_that_drops_its_task_faults_the_caller() {
    let host = builder().spawner(drop).async_function("f", || async {});
    assert_eq!(fault(host, "extern fn f()  proc Main = f()"), "a host function ended without a result");
}

#[test]
fn only_a_blocking_function_may_block_on_a_channel_and_any_may_post() {
    let source = "extern fn f(c: Chan<Int>)  proc Main = new c in (f(c) | c?(n). print(n))";
    let send = |c: Channel<(i64,)>| c.send((1,));
    assert_eq!(printed(builder().blocking_function("f", send), &module(source)), ["1"]);
    assert_eq!(printed(builder().function("f", |c: Channel<(i64,)>| c.post((2,))), &module(source)), ["2"]);
    let awaits = |c: Channel<(i64,)>| async move { c.send_async((3,)).await };
    assert_eq!(printed(builder().async_function("f", awaits), &module(source)), ["3"]);
    for host in
        [builder().function("f", send), builder().async_function("f", move |c| async move { send(c) })]
    {
        assert_eq!(fault(host, source), "cannot block a thread that the run needs");
    }
}

#[test]
fn a_host_function_of_any_kind_may_drop_its_own_vm() {
    let module = module("extern fn quit()  channel c: Chan<>  proc Main = c?(). quit(). after(3_600_000)");
    for kind in 0..3 {
        let slot = Handle::new(Mutex::new(None::<Vm>));
        let held = slot.clone();
        let quit = move || drop(held.lock().unwrap().take());
        let host = match kind {
            0 => builder().function("quit", quit),
            1 => builder().blocking_function("quit", quit),
            _ => builder().async_function("quit", move || {
                quit();
                async {}
            }),
        };
        let vm = host.start(&module).unwrap();
        let (c, never) = (vm.channel::<()>("c").unwrap(), vm.new_channel::<()>());
        *slot.lock().unwrap() = Some(vm);
        c.send(()).unwrap();
        assert!(matches!(never.recv(), Err(pivm::Error::Ended(Outcome::Stopped))));
        eventually(|| slot.try_lock().is_ok());
    }
}

#[test]
fn an_unchecked_program_cannot_pass_the_wrong_kind_of_value() {
    let unchecked = Options { typecheck: false, ..Options::default() };
    let cases = [
        ("1", "invalid type: an Int, expected option"),
        ("Ok(1)", "invalid type: `Ok`, expected option"),
        ("Some([])", "invalid type: sequence, expected i64"),
        ("fn(x) => x", "a function cannot be passed to the host"),
    ];
    for (argument, problem) in cases {
        let source = format!("extern fn f(x: Option<Int>)  proc Main = f({argument})");
        let code = pivm_compiler::compile("test.pi", &source, &mut NoImports, &unchecked).unwrap();
        let module = pivm::Module::from_bytes(&pivm_bytecode::container::encode(&code)).unwrap();
        let outcome = builder().function("f", |_: Option<i64>| ()).start(&module).unwrap().wait();
        assert!(
            matches!(&outcome, Outcome::Faulted(report) if report.message().ends_with(problem)),
            "{outcome}"
        );
    }
}

/// Native code computes the standard one itself, and is shared by the runs of a module.
#[test]
fn a_host_function_replaces_a_standard_one_in_hot_code() {
    let module = module(
        "import math
        fn sum(n, total) = if n == 0 then total else sum(n - 1, total + math::sqrt(16.0))
        proc Main = print(sum(2000000, 0.0))",
    );
    for jit in [true, false] {
        assert_eq!(printed(builder().jit(jit), &module), ["8000000.0"]);
    }
    assert_eq!(printed(builder().function("math::sqrt", |x: f64| x / 16.0), &module), ["2000000.0"]);
}
