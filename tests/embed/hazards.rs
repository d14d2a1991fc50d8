//! Faults that users of other embedded engines have met.

use std::cell::RefCell;
use std::future::pending;
use std::pin::pin;
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use futures_lite::future::{block_on, poll_once};
use pivm::{Error, Limit, Outcome, Progress, Vm};

use crate::{Lines, PATIENCE, builder, eventually, module, printed, under_tokio, with_tokio};

#[test]
fn a_blocking_function_does_not_hold_up_timers_on_one_worker() {
    let source = r#"extern fn slow()  extern fn ticked()
                    proc Main = slow(). print("slow") | after(10). after(10). print("timers"). ticked()"#;
    // The call lasts until the timers have been served.
    let (tick, ticks) = mpsc::channel();
    let ticks = Mutex::new(ticks);
    let host = builder()
        .threads(1)
        .blocking_function("slow", move || ticks.lock().unwrap().recv_timeout(PATIENCE).unwrap())
        .function("ticked", move || tick.send(()).unwrap());
    assert_eq!(printed(host, &module(source)), ["timers", "slow"]);
}

const THOUSAND: &str =
    "extern fn wait()  proc Many(n) = [n > 0] (wait(). print(n) | Many(n - 1))  proc Main = Many(1000)";

#[test]
fn a_thousand_async_calls_overlap_on_one_worker() {
    // None ends until all have begun.
    let gate = Mutex::new(Vec::new());
    let wait = move || {
        let (open, opened) = futures_channel::oneshot::channel::<()>();
        let mut gate = gate.lock().unwrap();
        gate.push(open);
        if gate.len() == 1000 {
            gate.clear();
        }
        async { _ = opened.await }
    };
    assert_eq!(printed(builder().threads(1).async_function("wait", wait), &module(THOUSAND)).len(), 1000);
}

#[test]
fn a_thousand_async_calls_overlap_under_tokio() {
    // One after another they would take 100 s, which is past the run's limit.
    under_tokio(async {
        let lines = Lines::default();
        let host = with_tokio(builder()).threads(1).on_print(lines.sink());
        let host = host.async_function("wait", || tokio::time::sleep(Duration::from_millis(100)));
        assert_eq!(host.start(&module(THOUSAND)).unwrap().wait_async().await, Outcome::Finished);
        assert_eq!(lines.take().len(), 1000);
    });
}

#[test]
fn a_host_function_that_panics_faults_only_its_caller() {
    let module = module(
        "extern fn f(bad: Bool) -> Int
         proc Main = try f(true) catch { Fault(why) => print(why) } ; print(f(false))",
    );
    let f = |bad: bool| if bad { panic!("oops") } else { 1 };
    let hosts = [
        builder().function("f", f),
        builder().blocking_function("f", f),
        builder().async_function("f", move |bad| async move { f(bad) }),
        builder().async_function("f", move |bad| std::future::ready(f(bad))),
    ];
    for host in hosts {
        assert_eq!(printed(host, &module), ["a host function panicked: oops", "1"]);
    }
}

#[test]
fn a_memory_limit_stops_a_run_and_a_new_vm_starts_fine() {
    let post_forever = "extern fn mebibyte() -> String  channel c
                 proc Hold(s) = c!(s)  proc Many(n) = [n > 0] (Hold(mebibyte()) | Many(n - 1))  proc Main = Many(1000)";
    let double = r#"proc Double(s) = tau. Double(s ++ s)  proc Main = Double("x")"#;
    let host = builder().max_memory(16 << 20).function("mebibyte", || "x".repeat(1 << 20));
    for source in [post_forever, double] {
        let outcome = host.start(&module(source)).unwrap().wait();
        assert!(matches!(outcome, Outcome::LimitReached(Limit::Memory, _)), "{outcome}");
        assert_eq!(printed(host.clone(), &module("proc Main = print(1)")), ["1"]);
    }
}

#[test]
fn a_dropped_receive_future_loses_no_message() {
    let source = "channel c  proc From(n) = c!(n). From(n + 1)  proc Main = From(0)";
    let vm = builder().start(&module(source)).unwrap();
    let mut received = Vec::new();
    for round in 0..3000 {
        let c = vm.channel::<(i64,)>("c").unwrap();
        received.extend(block_on(poll_once(c.recv_async())).map(Result::unwrap));
        if round % 3 == 0 {
            received.push(c.recv().unwrap());
        }
    }
    assert!(received.iter().map(|(n,)| *n).eq(0..received.len() as i64));

    // Here the message has certainly arrived when its future is dropped, and another receiver waits.
    let mut vm = builder().start_stepped(&module(source)).unwrap();
    let (wide, narrow) = (vm.channel::<(i64,)>("c").unwrap(), vm.channel::<(u8,)>("c").unwrap());
    let (mut first, mut second) = (Box::pin(wide.recv_async()), pin!(narrow.recv_async()));
    assert!(block_on(poll_once(&mut first)).is_none() && block_on(poll_once(&mut second)).is_none());
    vm.step(100);
    drop(first);
    assert_eq!(block_on(poll_once(second)).unwrap().unwrap(), (0,));
    assert_eq!(vm.try_recv(&wide).unwrap(), Some((1,)));
}

#[test]
fn a_dropped_send_future_delivers_at_most_once() {
    let (module, lines) =
        (module("channel go: Chan<>, c  proc Main = go?(). *c?(n: Int). print(n)"), Lines::default());
    let vm = builder().threads(1).on_print(lines.sink()).start(&module).unwrap();
    let c = vm.channel::<(i64,)>("c").unwrap();
    // Nobody receives yet, so this one is withdrawn.
    under_tokio(async {
        tokio::time::timeout(Duration::from_millis(5), c.send_async((-1,))).await.unwrap_err()
    });
    vm.channel::<()>("go").unwrap().send(()).unwrap();
    for n in 0..1000 {
        block_on(poll_once(c.send_async((2 * n,))));
        c.send((2 * n + 1,)).unwrap();
    }
    drop(c);
    assert_eq!(vm.wait(), Outcome::Finished);
    let mut received: Vec<i64> = lines.take().iter().map(|line| line.parse().unwrap()).collect();
    received.sort();
    assert!(received[0] >= 0 && received.is_sorted_by(|a, b| a < b));
    assert_eq!(received.iter().filter(|&n| n % 2 == 1).count(), 1000);
}

/// Starts a run that sleeps, loops and waits in host calls. Each thread of its own keeps a clone of `alive`
/// until it exits, and so does each future.
fn busy(host: pivm::Builder, alive: &Arc<()>) -> Vm {
    thread_local!(static ALIVE: RefCell<Option<Arc<()>>> = const { RefCell::new(None) });
    let source = "extern fn mark()  extern fn pooled()  extern fn hang()  channel ready: Chan<>
                  fn spin(n) = spin(n)  proc Loop = mark(). Loop
                  proc Main = after(3_600_000) | spin(0) | Loop | Loop | Loop | hang() | pooled(). ready!()";
    let (alive, caller) = (Arc::downgrade(alive), std::thread::current().id());
    let token = alive.clone();
    let mark = move || ALIVE.set(alive.upgrade().filter(|_| std::thread::current().id() != caller));
    let host = host.threads(3).function("mark", mark.clone()).blocking_function("pooled", mark.clone());
    let hang = move || {
        mark();
        let token = token.upgrade();
        async move {
            pending::<()>().await;
            drop(token);
        }
    };
    host.async_function("hang", hang).start(&module(source)).unwrap()
}

#[test]
fn shutdown_is_prompt_and_leaves_no_thread() {
    let alive = Arc::new(());
    let vm = busy(builder(), &alive);
    let ready = vm.channel::<()>("ready").unwrap();
    ready.recv().unwrap();
    // A worker, a thread of the pool, the poller and its future.
    eventually(|| Arc::strong_count(&alive) > 4);
    drop(vm);
    assert_eq!(Arc::strong_count(&alive), 1);
    assert!(matches!(ready.recv(), Err(Error::Ended(Outcome::Stopped))));
}

#[test]
fn shutdown_from_inside_an_async_task_is_prompt_too() {
    let alive = Arc::new(());
    let within = alive.clone();
    let task = async move {
        let vm = busy(with_tokio(builder()), &within);
        let ready = vm.channel::<()>("ready").unwrap();
        ready.recv_async().await.unwrap();
        drop((vm, within));
        ready.recv_async().await
    };
    under_tokio(async {
        assert!(matches!(tokio::spawn(task).await.unwrap(), Err(Error::Ended(Outcome::Stopped))));
        // The future ends in its executor, which is still running.
        let dropped = async {
            while Arc::strong_count(&alive) > 1 {
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
        };
        tokio::time::timeout(PATIENCE, dropped).await.unwrap();
    });
}

#[test]
fn shutdown_does_not_wait_for_a_blocking_call() {
    let ((entered, inside), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
    let released = Mutex::new(released);
    let stuck = move || {
        entered.send(()).unwrap();
        released.lock().unwrap().recv_timeout(PATIENCE).unwrap();
        entered.send(()).unwrap();
    };
    let vm =
        builder().blocking_function("f", stuck).start(&module("extern fn f()  proc Main = f()")).unwrap();
    inside.recv().unwrap();
    drop(vm);
    release.send(()).unwrap();
    inside.recv().unwrap();
}

#[test]
fn a_thousand_steps_at_a_time_give_the_same_run_as_one_unbroken() {
    let module = module(
        "proc Talk(c, me, n) = [n > 0] (c!(me). Talk(c, me, n - 1) + after(n % 3). Talk(c, me, n - 1))
         proc Main = new c in (*c?(who). print(who) | Talk(c, 1, 1500) | Talk(c, 2, 1500) | Talk(c, 3, 1500))",
    );
    let unbroken = |seed| printed(builder().seed(seed), &module);
    let lines = Lines::default();
    let mut vm = builder().seed(7).on_print(lines.sink()).start_stepped(&module).unwrap();
    let budgets = std::iter::repeat_with(|| vm.step(1000)).take_while(|it| *it == Progress::Running).count();
    assert!(budgets > 3);
    assert_eq!(vm.step(1), Progress::Ended(Outcome::Finished));
    assert_eq!(lines.take(), unbroken(7));
    assert_ne!(unbroken(8), unbroken(7));
}
