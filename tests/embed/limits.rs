//! Limits, timers and stopping hold whatever the host's functions do. These count calls and bytes, not time.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::Duration;

use pivm::{Builder, Limit, Outcome, Vm};

use super::{builder, module, printed};

const MIB: usize = 1 << 20;

/// Each call of `post` is given a copy of one mebibyte. The second program cancels each caller.
const HOARDERS: [&str; 2] = [
    "proc Go(body, n) = [n > 0] (post(body) | Go(body, n - 1))",
    "proc Go(body, n) = [n > 0] try post(body) | after(1). raise Stop catch { Stop => Go(body, n - 1) }",
];

fn post_forever(host: Builder, go: &str) -> Outcome {
    let source = format!(
        "import string  extern fn post(body: String)  event Stop  {go}
         proc Main = Go(string::repeat(\"x\", {MIB}), 200)"
    );
    host.max_memory(4 * MIB).start(&module(&source)).unwrap().wait()
}

#[test]
fn the_arguments_of_a_call_count_until_it_ends() {
    let held = Arc::new(AtomicUsize::new(0));
    let count = held.clone();
    let post = move |body: String| {
        count.fetch_add(body.len(), SeqCst);
        async move {
            std::future::pending::<()>().await;
            drop(body);
        }
    };
    let outcome = post_forever(builder().async_function("post", post), HOARDERS[0]);
    assert!(matches!(outcome, Outcome::LimitReached(Limit::Memory, _)), "{outcome}");
    assert!(held.load(SeqCst) <= 8 * MIB);

    // A blocking call goes on when its caller is cancelled.
    for go in HOARDERS {
        let gate = Arc::new(Mutex::new(()));
        let (_closed, waiting) = (gate.lock().unwrap(), gate.clone());
        let outcome =
            post_forever(builder().blocking_function("post", move |_: String| drop(waiting.lock())), go);
        assert!(matches!(outcome, Outcome::LimitReached(Limit::Memory, _)), "{outcome}");
    }
}

#[test]
fn calls_that_have_ended_count_no_more() {
    let go = "proc Go(body, n) = [n > 0] post(body). Go(body, n - 1)";
    let hosts = [
        builder().blocking_function("post", |_: String| ()),
        builder().async_function("post", async |_: String| ()),
    ];
    for host in hosts {
        assert_eq!(post_forever(host, go), Outcome::Finished);
    }
}

#[test]
fn a_large_future_counts() {
    let post = || async {
        let buffer = [0u8; 32 << 10];
        std::future::pending::<()>().await;
        buffer.len()
    };
    let source = "extern fn post() -> Int  proc Go(n) = [n > 0] (post() | Go(n - 1))  proc Main = Go(1000)";
    let outcome =
        builder().max_memory(4 * MIB).async_function("post", post).start(&module(source)).unwrap().wait();
    assert!(matches!(outcome, Outcome::LimitReached(Limit::Memory, _)), "{outcome}");
}

/// Endless loops round something slow: a step, an expression, a call that faults, and a line of output.
const LOOPS: [&str; 4] = [
    "proc Loop = work(false). Loop",
    "fn spin(u) = spin(work(false))  proc Loop = spin(())",
    "proc Loop = try work(true) catch { Fault(_) => Loop }",
    "proc Loop = print(1). Loop",
];

/// A host whose `work` and `print` do `each`, which is given the number of the call.
fn slow_host(each: impl Fn(usize) + Send + Sync + 'static) -> (Builder, Arc<AtomicUsize>) {
    let calls = Arc::new(AtomicUsize::new(0));
    let count = calls.clone();
    let call = Arc::new(move || each(count.fetch_add(1, SeqCst) + 1));
    let print = call.clone();
    let work = move |fails: bool| {
        call();
        if fails { Err("no".to_owned()) } else { Ok(()) }
    };
    (builder().function("work", work).on_print(move |_| print()), calls)
}

fn sleep_briefly(_: usize) {
    thread::sleep(Duration::from_millis(5));
}

fn looping(body: &str, main: &str) -> pivm::Module {
    module(&format!("extern fn work(fails: Bool)  {body}  proc Main = {main}"))
}

#[test]
fn a_time_limit_and_a_timer_wait_for_about_one_slow_call() {
    for body in LOOPS {
        for is_seeded in [false, true] {
            let (host, calls) = slow_host(sleep_briefly);
            let host = if is_seeded { host.seed(1) } else { host };
            let outcome =
                host.timeout(Duration::from_millis(20)).start(&looping(body, "Loop")).unwrap().wait();
            assert!(matches!(outcome, Outcome::LimitReached(Limit::Time, _)), "{outcome}");
            assert!(calls.load(SeqCst) <= 5, "{body}: {calls:?}");
        }
        let (host, calls) = slow_host(sleep_briefly);
        let outcome = host.threads(1).start(&looping(body, "Loop | after(20). exit(0)")).unwrap().wait();
        assert_eq!(outcome, Outcome::Exited(0));
        assert!(calls.load(SeqCst) <= 8, "{body}: {calls:?}");
    }
}

#[test]
fn stopping_waits_for_one_slow_call() {
    for (body, is_seeded) in LOOPS.into_iter().flat_map(|body| [(body, false), (body, true)]) {
        let ((began, third), (stopped, go_on)) = (mpsc::channel(), mpsc::channel());
        let go_on = Mutex::new(go_on);
        let (host, calls) = slow_host(move |number| {
            sleep_briefly(number);
            if number == 3 {
                began.send(()).unwrap();
                go_on.lock().unwrap().recv().unwrap()
            }
        });
        let vm: Vm = if is_seeded { host.seed(1) } else { host }.start(&looping(body, "Loop")).unwrap();
        third.recv().unwrap();
        vm.stop();
        stopped.send(()).unwrap();
        assert_eq!((vm.wait(), calls.load(SeqCst)), (Outcome::Stopped, 3), "{body}");
    }
}

#[test]
fn slow_calls_run_side_by_side() {
    let styles = [
        "proc Each(i) = [i < 32] (work(false) | Each(i + 1))",
        "proc Each(i) = [i < 32] (Each(i + 1) | work(false))",
        "proc Each(i) = new jobs in (*jobs?(). work(false) | Feed(jobs, i))
         proc Feed(jobs, i) = [i < 32] jobs!(). Feed(jobs, i + 1)",
    ];
    for style in styles {
        let counts = Arc::new([0, 0].map(AtomicUsize::new));
        let shared = counts.clone();
        let (host, _) = slow_host(move |number| {
            let [running, overlaps] = &*shared;
            overlaps.fetch_add(running.fetch_add(1, SeqCst), SeqCst);
            sleep_briefly(number);
            running.fetch_sub(1, SeqCst);
        });
        assert_eq!(host.threads(2).start(&looping(style, "Each(0)")).unwrap().wait(), Outcome::Finished);
        assert!(counts[1].load(SeqCst) > 0, "{style}");
    }
}

#[test]
fn how_long_a_call_takes_does_not_change_a_seeded_run() {
    let source = module(
        "import time  extern fn work(n: Int)
         proc Each(i) = [i < 12] (work(i). after(i % 3). print((i, time::elapsed())) | Each(i + 1))
         proc Main = Each(0)",
    );
    let [quick, slow] = [0, 1].map(|millis| {
        printed(
            builder().seed(7).function("work", move |_: i64| thread::sleep(Duration::from_millis(millis))),
            &source,
        )
    });
    assert_eq!(quick, slow);
}
