//! Modules, settings and outcomes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Wake, Waker};
use std::time::Duration;
use std::{fs, thread};

use pivm::{Builder, Channel, Error, Grant, Handle, Limit, Module, Outcome, Progress, Vm};

use crate::{Lines, builder, eventually, module, printed, refusal};

#[test]
fn what_the_host_holds_can_go_to_any_thread() {
    fn portable<T: Send + Sync + 'static>() {}
    fn spawnable(_: impl Future + Send) {}
    portable::<(Module, Builder, Vm, Channel<(i64,)>, Handle<String>, Outcome, Error, pivm::term::Term)>();
    let vm = builder().start(&module("proc Main = 0")).unwrap();
    let channel = vm.new_channel::<(std::cell::Cell<i64>,)>();
    spawnable(async move {
        (channel.send_async((1.into(),)).await, channel.recv_async().await, vm.wait_async().await)
    });
}

#[test]
fn compile_errors_are_data_and_text() {
    let source = "proc Main = new café in\n  café!(1). cafe?(x)";
    let Err(Error::Compile(error)) = pivm::compile("bar.pi", source) else { panic!("it compiled") };
    let [diagnostic] = error.diagnostics() else { panic!("{error}") };
    assert_eq!(diagnostic.location.as_ref().unwrap().to_string(), "bar.pi:2:13");
    assert_eq!(&source[diagnostic.span.clone().unwrap()], "cafe");
    assert!(!diagnostic.is_warning && diagnostic.help.as_ref().unwrap().contains("café"));
    assert!(
        error.to_string().contains(&diagnostic.message) && error.to_string().contains("café!(1). cafe?(x)")
    );
}

#[test]
fn modules_come_from_files_and_bytes_and_text_reads_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    fs::write(path("lib.pi"), "pub const answer = 42").unwrap();
    let source = r#"import "lib.pi" as lib  proc Main = print(lib::answer)"#;
    fs::write(path("main.pi"), source).unwrap();
    let bytes = Module::from_file(path("main.pi")).unwrap().to_bytes();
    fs::write(path("main.pbc"), &bytes).unwrap();
    for module in
        [Module::from_file(path("main.pi")), Module::from_file(path("main.pbc")), Module::from_bytes(&bytes)]
    {
        assert_eq!(printed(builder(), &module.unwrap()), ["42"]);
    }
    assert!(matches!(pivm::compile(path("main.pi").to_str().unwrap(), source), Err(Error::Compile(_))));
    assert!(matches!(Module::from_bytes(&bytes[..bytes.len() - 1]), Err(Error::Load(_))));
    assert!(
        matches!(Module::from_file(path("gone.pi")), Err(Error::Load(why)) if why.message().contains("gone.pi"))
    );
}

#[test]
fn every_kind_of_outcome() {
    let end = |builder: Builder, source| builder.start(&module(source)).unwrap().wait();
    assert_eq!(end(builder(), "proc Main = exit(7)"), Outcome::Exited(7));
    assert!(Outcome::Exited(0).into_result().is_ok() && Outcome::Exited(7).into_result().is_err());

    let Outcome::Deadlocked(report) = end(builder(), "proc Main = new a in\na?()") else { panic!() };
    assert_eq!((report.message(), report.locations()[0].line), ("deadlock: 1 process waits for ever", 2));
    let Outcome::Faulted(report) = end(builder(), "event E(Int)\nproc Main = raise E(1)") else { panic!() };
    assert_eq!((report.message(), report.locations()[0].line), ("E(1)", 2));

    let endless = "proc Main = tau. Main";
    assert!(matches!(end(builder().max_steps(1000), endless), Outcome::LimitReached(Limit::Steps, _)));
    let brief = builder().timeout(Duration::from_millis(10));
    assert!(matches!(end(brief, endless), Outcome::LimitReached(Limit::Time, _)));

    let vm = builder().start(&module(endless)).unwrap();
    assert_eq!(vm.outcome(), None);
    thread::scope(|scope| {
        let waiters = [(); 2].map(|()| scope.spawn(|| vm.wait()));
        vm.stop();
        assert_eq!(waiters.map(|waiter| waiter.join().unwrap()), [Outcome::Stopped, Outcome::Stopped]);
    });
}

#[test]
fn the_entry_and_its_arguments_are_checked() {
    let source = r#"proc Greet(name: String, marks: List<Int>, any) = print("{name} {marks} {any}")"#;
    let greet = builder().entry("Greet");
    let args = ("Ada".to_owned(), vec![1, 2], Some(true));
    assert_eq!(printed(greet.clone().args(args), &module(source)), ["Ada [1, 2] Some(true)"]);
    assert_eq!(refusal(builder(), source), "the program has no process `Main`; it has `Greet`");
    assert_eq!(refusal(greet.clone(), source), "`Greet` cannot start: Pi has 3 arguments where Rust has 0");
    assert_eq!(
        refusal(greet.args((1, 2, 3)), source),
        "`Greet` cannot start: in argument 1, Pi has String where Rust has an integer"
    );
}

#[test]
fn outside_access_is_denied_until_it_is_granted_or_replaced() {
    let source = r#"import env  proc Main = print(env::get("CARGO_PKG_NAME"))"#;
    let others = builder().grant(Grant::Files).grant(Grant::Network).grant(Grant::Stdin);
    for host in [builder(), others] {
        assert!(crate::fault(host, source).contains("denied"));
    }
    assert_eq!(printed(builder().grant(Grant::Environment), &module(source)), [r#"Some("pivm")"#]);
    assert_eq!(
        printed(builder().function("env::get", |_: String| None::<String>), &module(source)),
        ["None"]
    );
}

#[test]
fn runs_of_one_module_share_nothing() {
    let module =
        module("channel next  proc Count(n) = next!(n). Count(n + 1)  proc Main(from) = Count(from)");
    let vms = [0, 100].map(|from| builder().args((from,)).start(&module).unwrap());
    let take = |vm: usize| vms[vm].channel::<(i64,)>("next").unwrap().recv().unwrap().0;
    assert_eq!([0, 1, 0, 0, 1].map(take), [0, 100, 1, 2, 101]);
}

#[test]
fn each_stream_has_its_sink_and_a_sink_may_panic() {
    let (module, errors) = (module(r#"proc Main = print("out"). eprint("err")"#), Lines::default());
    assert_eq!(printed(builder().on_eprint(errors.sink()), &module), ["out"]);
    assert_eq!(errors.take(), ["err"]);
    assert!(matches!(builder().on_print(|_| panic!()).start(&module).unwrap().wait(), Outcome::Faulted(_)));
}

#[test]
fn a_stepped_run_refuses_to_block_its_own_thread_and_serves_others() {
    struct Flag(AtomicBool);

    impl Wake for Flag {
        fn wake(self: Arc<Self>) {
            self.0.store(true, Ordering::SeqCst);
        }
    }

    let mut vm = pivm::Vm::builder().start_stepped(&module("channel c  proc Main = *c?(n: Int)")).unwrap();
    let c = vm.channel::<(i64,)>("c").unwrap();
    assert!(matches!(c.recv(), Err(Error::WouldDeadlock)));
    assert!(matches!(c.send_timeout((1,), Duration::ZERO), Err(Error::WouldDeadlock)));
    assert_eq!(vm.try_recv(&c).unwrap(), None);
    assert_eq!(vm.step(100), Progress::Idle(None));

    let woken = Arc::new(Flag(false.into()));
    vm.wake_on_input(&Waker::from(woken.clone()));
    assert!(!woken.0.load(Ordering::SeqCst));
    let sender = thread::spawn(move || c.send((1,)));
    eventually(|| woken.0.load(Ordering::SeqCst));
    vm.step(100);
    sender.join().unwrap().unwrap();

    assert_eq!(vm.step(100), Progress::Idle(None));
    vm.release_channels();
    assert_eq!(vm.step(100), Progress::Ended(Outcome::Finished));
    assert_eq!(vm.stop(), Outcome::Finished);
}

#[test]
fn a_stepped_run_returns_from_an_endless_loop_and_tells_of_its_timer() {
    let mut vm = builder().start_stepped(&module("fn spin(n) = spin(n)  proc Main = spin(0)")).unwrap();
    assert_eq!([vm.step(1000), vm.step(1000)], [Progress::Running, Progress::Running]);
    let mut vm = pivm::Vm::builder()
        .start_stepped(&module("channel c: Chan<>  proc Main = after(3_600_000)"))
        .unwrap();
    assert!(matches!(vm.step(1000), Progress::Idle(Some(delay)) if delay.as_secs() > 3000));
    let c = vm.channel::<()>("c").unwrap();
    drop(vm);
    assert!(matches!(c.recv(), Err(Error::Ended(Outcome::Stopped))));
}
