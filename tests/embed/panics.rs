//! A panic in each place where a run calls code of the host's. `.ci/valgrind` runs these too.

use std::error::Error;
use std::future::{pending, poll_fn};
use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::{fmt, panic};

use pivm::{Builder, Handle, Outcome, Progress};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Lines, builder, eventually, module, printed};

/// Counts the bombs that have been made and dropped.
#[derive(Clone, Default)]
struct DropCounts(Arc<[AtomicUsize; 2]>);

/// Panics as it is dropped. Its box lets valgrind see a second drop, or none.
struct Bomb(Box<DropCounts>);

impl Drop for Bomb {
    fn drop(&mut self) {
        self.0.0[1].fetch_add(1, SeqCst);
        explode()
    }
}

/// Panics without calling the panic hook, which would clutter the test's output.
fn explode() -> ! {
    panic::resume_unwind(Box::new("boom"))
}

impl DropCounts {
    fn bomb(&self) -> Bomb {
        self.0[0].fetch_add(1, SeqCst);
        Bomb(Box::new(self.clone()))
    }

    /// A host with `make()`, which gives a handle to a bomb.
    fn host(&self) -> Builder {
        let counts = self.clone();
        builder().function("make", move || Handle::new(counts.bomb()))
    }

    #[track_caller]
    fn balances(&self) {
        eventually(|| self.0[1].load(SeqCst) >= self.0[0].load(SeqCst));
        let [made, dropped] = [0, 1].map(|index| self.0[index].load(SeqCst));
        assert!(made > 0 && made == dropped, "{made} made, {dropped} dropped");
    }
}

const BOMBS: &str = "import string  extern type T  extern fn make() -> T  event Stop  event Boom(T)";

/// The outcomes on one worker, on two, under a seed, and stepped.
fn outcomes(host: &Builder, source: &str) -> Vec<Outcome> {
    let module = module(&format!("{BOMBS} {source}"));
    let ways = [host.clone().threads(1), host.clone().threads(2), host.clone().seed(1)];
    let mut outcomes: Vec<_> = ways.iter().map(|way| way.start(&module).unwrap().wait()).collect();
    let mut stepped = host.start_stepped(&module).unwrap();
    stepped.release_channels();
    outcomes.push(loop {
        match stepped.step(1000) {
            Progress::Ended(outcome) => break outcome,
            _ => std::thread::yield_now(),
        }
    });
    outcomes
}

#[test]
fn a_handle_whose_drop_panics_is_dropped_once_and_ends_the_run() {
    let places = [
        ("a register that is overwritten", "fn second(t, n) = (n + 1, n)  proc Main = second(make(), 2)"),
        ("a list", "fn count(l) = match l { [] => 0, _ => 1 }  proc Main = count([make(), make(), make()])"),
        ("a message", "proc Main = new c in (c!(make(), make()) | c?(_, _))"),
        ("a summand that loses", "proc Main = new c in let t = make() in (c!(t) + tau)"),
        ("a general choice", "proc Main = new c in let t = make() in ((c!(t) | c!(t)) + tau)"),
        ("a cancelled scope", "proc Main = new c in try (let t = make() in (c!(t) | raise Stop)) catch { Stop => 0 }"),
        ("an event", "proc Main = try raise Boom(make()) catch { Boom(_) => 0 }"),
        ("a call that faults", "fn f(t, n) = (1 / n, t)  proc Main = try f(make(), 0) catch { Fault(_) => 0 }"),
        ("a process that exits", "fn f(t) = 0  proc Main = f(make()). exit(0)"),
        (
            "garbage",
            "proc Churn(n) = [n > 0] (new d in daemon d!(string::repeat(\"x\", 1_000_000)) | tau. Churn(n - 1))
             proc Main = new c in (daemon c!(make()) | after(1). Churn(40))",
        ),
    ];
    for (place, source) in places {
        let counts = DropCounts::default();
        for outcome in outcomes(&counts.host(), source) {
            let Outcome::Faulted(report) = outcome else { panic!("{place}: {outcome}") };
            assert_eq!(report.message(), "a value of the host's panicked as it was dropped: boom", "{place}");
        }
        counts.balances();
    }
}

#[test]
fn what_is_left_at_the_end_is_dropped_once() {
    let counts = DropCounts::default();
    let [function, print, spawner, argument] = [(); 4].map(|()| counts.bomb());
    let host = counts
        .host()
        .function("unused", move || _ = &function)
        .on_print(move |_| _ = &print)
        .spawner(move |_| _ = &spawner)
        .entry("Hold")
        .args((Handle::new(argument),));
    let source = "extern fn unused()  channel c  proc Hold(t: T) = c!(t) | c!(make()) | c!(make())";
    assert!(outcomes(&host, source).iter().all(|outcome| *outcome == Outcome::Finished));
    let vm = host.start(&module(&format!("{BOMBS} {source}"))).unwrap();
    drop(host);
    assert_eq!(vm.wait(), Outcome::Finished);
    counts.balances();
}

#[test]
fn messages_that_nobody_takes_are_dropped_once() {
    let counts = DropCounts::default();
    let mut vm = builder()
        .start_stepped(&module("extern type T  channel c: Chan<T, T>, d  proc Main = d?()"))
        .unwrap();
    let c = vm.channel::<(Handle<Bomb>, Handle<Bomb>)>("c").unwrap();
    for is_read in [true, false] {
        c.post((Handle::new(counts.bomb()), Handle::new(counts.bomb()))).unwrap();
        if is_read {
            vm.step(10);
        }
    }
    assert_eq!(vm.stop(), Outcome::Stopped);
    counts.balances();
}

/// Panics as it is written, and as it is read from a negative number.
struct PanicsInSerde;

impl Serialize for PanicsInSerde {
    fn serialize<S: Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
        explode()
    }
}

impl<'de> Deserialize<'de> for PanicsInSerde {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if i64::deserialize(deserializer)? < 0 { explode() } else { Ok(Self) }
    }
}

impl fmt::Display for PanicsInSerde {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        explode()
    }
}

impl fmt::Debug for PanicsInSerde {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Touchy")
    }
}

impl Error for PanicsInSerde {}

#[test]
fn a_panic_anywhere_in_a_call_faults_only_the_caller() {
    macro_rules! each_kind {
        (|$arg:ident: $ty:ty| -> $result:ty $body:block) => {
            [
                builder().function("f", |$arg: $ty| -> $result { $body }),
                builder().blocking_function("f", |$arg: $ty| -> $result { $body }),
                builder().async_function("f", |$arg: $ty| async move {
                    let work = |$arg: $ty| -> $result { $body };
                    work($arg)
                }),
            ]
        };
    }
    let hosts = [
        each_kind!(|_n: i64| -> i64 { explode() }),
        each_kind!(|_n: PanicsInSerde| -> i64 { 0 }),
        each_kind!(|_n: i64| -> PanicsInSerde { PanicsInSerde }),
        each_kind!(|_n: i64| -> Result<i64, Box<dyn Error + Send + Sync>> { Err(Box::new(PanicsInSerde)) }),
    ];
    let others = [
        builder().async_function("f", |_: i64| -> std::future::Ready<i64> { explode() }),
        builder().async_function("f", |n: i64| async move { n }).spawner(|_| explode()),
    ];
    let source = module(
        "extern fn f(n: Int) -> Int
         proc Main = try print([f(-1)]) catch { Fault(why) => print(why) } ; print(\"on\")",
    );
    for host in hosts.into_iter().flatten().chain(others) {
        assert_eq!(printed(host, &source), ["a host function panicked: boom", "on"]);
    }
}

#[test]
fn the_payload_of_a_panic_may_panic_too() {
    /// Its second payload has no size, so that forgetting it leaks nothing.
    struct Payload;

    impl Drop for Payload {
        fn drop(&mut self) {
            panic::resume_unwind(Box::new(()))
        }
    }

    let throw = || -> i64 { panic::resume_unwind(Box::new(Payload)) };
    let source = module("extern fn f() -> Int  proc Main = try f() catch { Fault(why) => print(why) }");
    let hosts = [
        builder().function("f", throw),
        builder().blocking_function("f", throw),
        builder().async_function("f", move || async move { throw() }),
    ];
    for host in hosts {
        assert_eq!(printed(host, &source), ["a host function panicked: no message"]);
    }
}

#[test]
fn a_print_that_panics_ends_the_run() {
    let host = || DropCounts::default().host();
    for host in [host().on_print(|_| explode()), host().on_eprint(|_| explode()).on_print(|_| ())] {
        for outcome in outcomes(&host, "proc Main = print([1]). eprint([2])") {
            assert!(outcome.to_string().ends_with("the host's closure panicked: boom"), "{outcome}");
        }
    }
}

#[test]
fn a_future_may_panic_as_it_is_cancelled_or_left() {
    for end in ["raise Stop", "exit(0)"] {
        let counts = DropCounts::default();
        let (bombs, counted) = (counts.clone(), counts.clone());
        let hang = move || {
            let bomb = bombs.bomb();
            async move {
                pending::<()>().await;
                drop(bomb);
            }
        };
        let host = builder().async_function("hang", hang).function("made", move || counted.0[0].load(SeqCst));
        let source = format!(
            "extern fn hang()  extern fn made() -> Int  event Stop
             proc Watch = if made() < 2 then after(1). Watch else {end}
             proc Main = try hang() | hang() | Watch catch {{ Stop => 0 }}"
        );
        host.start(&module(&source)).unwrap().wait().into_result().unwrap();
        counts.balances();
    }
}

#[test]
fn a_result_for_a_cancelled_caller_is_dropped_once() {
    let (counts, gate) = (DropCounts::default(), Arc::new(Mutex::new(())));
    let (bombs, closed, waiting) = (counts.clone(), gate.lock().unwrap(), gate.clone());
    let late = move || {
        let made = [(); 2].map(|()| Handle::new(bombs.bomb()));
        drop(waiting.lock());
        made
    };
    let source = "extern type T  extern fn late() -> (T, T)  event Stop  channel stop, never: Chan<>
        proc Main = try late() | stop?(). raise Stop catch { Stop => stop?(). never?() }";
    let vm = builder().blocking_function("late", late).start(&module(source)).unwrap();
    eventually(|| counts.0[0].load(SeqCst) == 2);
    let stop = vm.channel::<()>("stop").unwrap();
    (0..2).for_each(|_| stop.send(()).unwrap());
    drop(closed);
    counts.balances();
}

/// Panics when it is woken.
#[derive(Default)]
struct PanickingWaker(AtomicUsize);

impl Wake for PanickingWaker {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
        explode()
    }
}

#[test]
fn a_waker_that_panics_loses_only_its_own_wake() {
    let grumpy = Arc::new(PanickingWaker::default());
    let waker = Waker::from(grumpy.clone());
    let (task, wakes) = (&mut Context::from_waker(&waker), || grumpy.0.load(SeqCst));
    let source = module(
        "channel go, ask, tell, never: Chan<>  proc Main = go?(). ask?(n). tell!(n + 1). go?(). exit(0)",
    );
    let vm = builder().start(&source).unwrap();
    let [ask, tell] = ["ask", "tell"].map(|name| vm.channel::<(i64,)>(name).unwrap());
    let [go, never] = ["go", "never"].map(|name| vm.channel::<()>(name).unwrap());
    let (mut send, mut recv) = (pin!(ask.send_async((1,))), pin!(tell.recv_async()));
    let (mut unsent, mut first, mut second) =
        (pin!(never.send_async(())), pin!(vm.wait_async()), pin!(vm.wait_async()));
    assert!(send.as_mut().poll(task).is_pending() && recv.as_mut().poll(task).is_pending());
    assert!(unsent.as_mut().poll(task).is_pending());
    assert!(first.as_mut().poll(task).is_pending() && second.as_mut().poll(task).is_pending());
    go.send(()).unwrap();
    eventually(|| wakes() == 2);
    assert!(matches!((send.poll(task), recv.poll(task)), (Poll::Ready(Ok(())), Poll::Ready(Ok((2,))))));
    go.send(()).unwrap();
    assert_eq!(vm.wait(), Outcome::Exited(0));
    assert_eq!([first.poll(task), second.poll(task)], [(); 2].map(|()| Poll::Ready(Outcome::Exited(0))));
    assert!(matches!(unsent.poll(task), Poll::Ready(Err(pivm::Error::Ended(Outcome::Exited(0))))));
}

#[test]
fn the_wakers_of_an_event_loop_and_of_an_executor_may_panic() {
    let waker = Waker::from(Arc::new(PanickingWaker::default()));
    let (tasks, lines) = (Arc::new(Mutex::new(Vec::new())), Lines::default());
    let spawned = tasks.clone();
    let source = "extern fn hang()  event Stop  channel stop
        proc Main = try hang() | stop?(). raise Stop catch { Stop => print(1) }";
    let host = builder()
        .async_function("hang", || poll_fn(|_| Poll::<()>::Pending))
        .spawner(move |task| spawned.lock().unwrap().push(task))
        .on_print(lines.sink());
    let mut vm = host.start_stepped(&module(source)).unwrap();
    vm.step(100);
    let mut task = tasks.lock().unwrap().pop().unwrap();
    assert!(task.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
    vm.wake_on_input(&waker);
    vm.channel::<()>("stop").unwrap().post(()).unwrap();
    vm.release_channels();
    assert_eq!((vm.step(100), lines.take()), (Progress::Ended(Outcome::Finished), vec!["1".into()]));
}
