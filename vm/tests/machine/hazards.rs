//! Faults that other schedulers have had.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread;

use pivm_vm::host::{Deferred, Native};
use pivm_vm::report::Outcome;
use pivm_vm::{Confined, Context, Value};

use super::{PATIENCE, every_way, run_on, run_with, support};

#[test]
fn a_timer_fires_beside_endless_work() {
    let source = r#"
        fn spin(n) = spin(1 - n)
        proc Spin(n) = [n > 0] (print(spin(0) + 0) | Spin(n - 1))
        proc Ping(c) = c!(). Ping(c)
        proc Pong(c) = c?(). Pong(c)
        proc Breed = tau. (tau | Breed)
        proc Chain = tau. (Chain | tau)
        proc Main = new c in (
            Spin(8) | Ping(c) | Pong(c) | Breed | Chain | *tau | after(20). print("fired"). exit(0))"#;
    for threads in [1, 2, 8] {
        assert_eq!(run_on(threads, source).finished(), ["fired"]);
    }
    assert_eq!(run_with(source, |config| config.seed = Some(1)).finished(), ["fired"]);
}

#[test]
fn a_woken_process_computes_on_another_worker() {
    // Each computes until it has been seen on another thread than its partner.
    let source = r#"
        extern fn apart(who: Int) -> Bool
        fn burn(n) = if n == 0 then 0 else burn(n - 1)
        fn compute(who) = if apart(who + burn(50_000)) then () else compute(who)
        proc Main = new c in (c!(). compute(0) | c?(). compute(1))"#;
    let seen = Mutex::new(([None; 2], false));
    let apart: Native = Arc::new(move |_, args| {
        let (threads, apart) = &mut *seen.lock().unwrap();
        threads[args[0].as_int().unwrap() as usize] = Some(thread::current().id());
        *apart |= matches!(threads, [Some(a), Some(b)] if a != b);
        Ok(Value::bool(*apart))
    });
    let ran = run_with(source, |config| (config.threads, config.natives) = (2, [apart].into()));
    ran.finished();
    assert!(ran.stats.steals > 0);
}

#[test]
#[cfg(target_os = "linux")]
fn idle_workers_use_no_processor() {
    // Nanoseconds on a processor, summed over the threads that have run the program.
    let threads = Mutex::new(std::collections::BTreeSet::new());
    let used: Native = Arc::new(move |_, _| {
        let mut threads = threads.lock().unwrap();
        threads.insert(std::path::Path::new("/proc").join(std::fs::read_link("/proc/thread-self").unwrap()));
        let ticks = |thread: &std::path::PathBuf| {
            let stat = std::fs::read_to_string(thread.join("stat")).unwrap();
            stat.rsplit(')')
                .next()
                .unwrap()
                .split(' ')
                .skip(12)
                .take(2)
                .map(|n| n.parse::<i64>().unwrap())
                .sum::<i64>()
        };
        Ok(Value::int(threads.iter().map(ticks).sum()))
    });
    let source = r#"
        extern fn ticks() -> Int
        fn burn(n) = if n == 0 then ticks() else burn(n - 1)
        proc Work(n) = [n > 0] (burn(20_000) | Work(n - 1))
        proc Main = new c in (*c?() | (Work(64) ; let before = ticks() in after(1000). print(ticks() - before)))"#;
    let ran = run_with(source, |config| {
        (config.threads, config.stress.slice, config.natives) = (4, Some(500), [used].into())
    });
    // A tick is 10 ms, so one spinning worker would use 100.
    assert!(ran.finished()[0].parse::<i64>().unwrap() < 20, "{ran:?}");
}

#[test]
fn two_choices_make_exactly_one_exchange() {
    let source = r#"
        proc Side(mine, theirs, result) = mine!(). result!(true) + theirs?(). result!(false)
        proc Round(n) = [n > 0] new a, b, x, y in (
            Side(a, b, x) | Side(b, a, y) | x?(sent). y?(also). assert(sent != also). Round(n - 1))
        proc Main = Round(300) | Round(300)"#;
    every_way(source, |ran| assert!(ran.finished().is_empty()));
}

#[test]
fn a_message_is_received_exactly_when_its_sender_is_told_so() {
    let source = r#"
        proc Send(c, i, sum, out) =
            if i == 0 then out!(sum) else (c!(i). Send(c, i - 1, sum + i, out) + after(0). Send(c, i - 1, sum, out))
        proc Receive(c, stop, sum) = c?(x). Receive(c, stop, sum + x) + stop?(sent). print(sent == sum && sum > 0)
                                   + after(0). Receive(c, stop, sum)
        proc Main = new c, stop in (Send(c, 1_000_000, 0, stop) | Receive(c, stop, 0))"#;
    let ran = run_with(source, |config| (config.threads, config.stress.slice) = (2, Some(16)));
    assert_eq!(ran.finished(), ["true"]);
}

#[test]
fn losing_offers_and_timers_are_removed() {
    let source = r#"
        proc Take(c, silent, n) = [n > 0] (c?(). Take(c, silent, n - 1) + silent?() + after(3_600_000))
        proc Give(c, silent, n) = [n > 0] (c!(). Give(c, silent, n - 1) + silent?() + after(3_600_000))
        proc Main = new c, silent in (Take(c, silent, 1_000_000) | Give(c, silent, 1_000_000))"#;
    let ran = run_on(2, source);
    ran.finished();
    assert!(ran.stats.peak_memory < 64 << 10 && ran.stats.collections == 0, "{ran:?}");
}

#[test]
fn all_who_wake_at_one_deadline_arrive() {
    let source = r#"
        proc Sleep(c, n) = [n > 0] (after(50). c!(n) | Sleep(c, n - 1))
        proc Sum(c, left, sum) = if left == 0 then print(sum) else c?(x). Sum(c, left - 1, sum + x)
        proc Main = new c in (Sleep(c, 100_000) | Sum(c, 100_000, 0))"#;
    assert_eq!(run_on(4, source).finished(), ["5000050000"]);
    assert_eq!(run_with(source, |config| config.seed = Some(0)).finished(), ["5000050000"]);
}

#[test]
fn the_last_timer_or_reply_lands_as_the_workers_park() {
    let module = support::compile(
        r#"
        extern fn later() -> Int
        proc Main = new c in (tau. tau. c!(later()) | tau. after(0). c!(1) | tau. tau | c?(x). c?(y). print(x + y))"#,
    );
    let (sender, replies) = std::sync::mpsc::channel::<pivm_vm::host::Reply>();
    let host = thread::spawn(move || replies.iter().for_each(|reply| reply.send(|_| Ok(Value::int(2)))));
    let later: Native = Arc::new(move |_: &mut Context, _: &mut [Value]| {
        let sender = sender.clone();
        Err(Deferred::new(move |reply| sender.send(reply).ok().and(None)).into())
    });
    for run in 0..10_000 {
        let ran = support::run(&module, |config| {
            (config.threads, config.stress.slice) = (2, Some(1 + run % 3));
            (config.natives, config.limits.time) = ([later.clone()].into(), Some(PATIENCE));
        });
        assert_eq!(ran.finished(), ["3"]);
    }
    drop(later);
    host.join().unwrap();
}

#[test]
fn a_cancelled_timer_and_host_call_do_not_hide_a_deadlock() {
    let source = r#"
        event Stop
        extern fn never() -> Int
        proc Main = try after(3_600_000) | print(never()) | after(5). raise Stop
                    catch { Stop => new a, b in (a?(). b!() | b?(). a!()) }"#;
    let (kept, cancelled) = (Arc::new(Mutex::new(Vec::new())), Arc::new(AtomicUsize::new(0)));
    let counter = cancelled.clone();
    let never: Native = Arc::new(move |_, _| {
        let (kept, counter) = (kept.clone(), counter.clone());
        let start = move |reply| {
            kept.lock().unwrap().push(reply);
            Some(Box::new(move || _ = counter.fetch_add(1, SeqCst)) as _)
        };
        Err(Deferred::new(start).into())
    });
    let ran = run_with(source, |config| config.natives = [never].into());
    assert!(matches!(&ran.outcome, Outcome::Deadlock(groups) if groups.total() == 2), "{ran:?}");
    assert_eq!(cancelled.load(SeqCst), 1);
}

#[test]
fn a_value_opens_only_in_its_run_and_is_freed_wherever_it_is_dropped() {
    struct Counted(#[expect(dead_code, reason = "it is counted")] Arc<()>);

    impl pivm_vm::Object for Counted {
        fn name(&self) -> &str {
            "counted"
        }
    }

    let (alive, kept) = (Arc::new(()), Arc::new(Mutex::new(Vec::new())));
    let (original, store) = (Arc::downgrade(&alive), kept.clone());
    let keep: Native = Arc::new(move |_, _| {
        let value = Confined::new(Value::object(Arc::new(Counted(original.upgrade().unwrap()))));
        assert!(value.get().as_object().is_some());
        store.lock().unwrap().push(value);
        Ok(Value::UNIT)
    });
    let module = support::compile("extern fn keep()  proc Main = keep(). keep()");
    let (mut machine, _) = support::start(&module, |config| config.natives = [keep].into());
    assert!(matches!(machine.run(), Outcome::Finished));
    let [early, late] = [(); 2].map(|()| kept.lock().unwrap().pop().unwrap());
    assert!(thread::spawn(move || early.get().kind()).join().is_err());
    // That thread has dropped its value, but a worker could still be counting it.
    assert_eq!(Arc::strong_count(&alive), 3);
    drop(machine);
    assert_eq!(Arc::strong_count(&alive), 2);
    drop(late);
    assert_eq!(Arc::strong_count(&alive), 1);
}

#[test]
fn deep_things_need_no_native_stack() {
    let source = r#"
        type Nest = Leaf | Left(Nest, Int) | Right(Int, Nest)
        fn count(n, list) = if n == 0 then list else count(n - 1, [n, ..list])
        fn nest(n, inner) = if n == 0 then inner else nest(n - 1, if n % 2 == 0 then Left(inner, n) else Right(n, inner))
        fn wrap(n, f) = if n == 0 then f else wrap(n - 1, fn() => f())
        proc Chain(last, n) = [n > 0] new next in (daemon next?(). last!() | Chain(next, n - 1))
        proc Main = let n = 1_000_000 in
            print(count(n, []) == count(n, [])). print(nest(n, Leaf) < nest(n, Left(Leaf, 0))).
            print(show(count(n, [])) < show(nest(n, Leaf))). print(wrap(n, fn() => 7)()).
            new first in Chain(first, n)"#;
    let small_stack = thread::Builder::new().stack_size(256 << 10);
    let ran = small_stack.spawn(|| run_on(1, source)).unwrap().join().unwrap();
    assert_eq!(ran.finished(), ["true", "true", "false", "7"]);
}

#[test]
fn deep_scopes_need_no_native_stack() {
    let source = r#"
        event Stop
        event Other
        proc Tries(n) = if n == 0 then raise Stop else try Tries(n - 1) catch { Other => 0 }
        proc Thens(n) = [n > 0] (Thens(n - 1) ; tau)
        proc Stuck(n) = if n == 0 then new c in c?() else (Stuck(n - 1) ; tau)
        proc Pick(c, n) = [n > 0] (c!(n) + Pick(c, n - 1))
        proc Main = let n = 200_000 in (
            try Tries(n) catch { Stop => print("caught") } ; Thens(n) ; new c in (Pick(c, n) | c?(_)) ;
            print("done"). daemon Stuck(n))"#;
    let small_stack = thread::Builder::new().stack_size(256 << 10);
    let ran = small_stack.spawn(|| run_on(1, source)).unwrap().join().unwrap();
    assert_eq!(ran.finished(), ["caught", "done"]);
}

#[test]
fn waiters_are_served_first_come_first_served() {
    let source = r#"
        proc Main = new c in (
            c?(x). print("first {x}") | after(10). *c?(x). print("server {x}")
          | after(20). (c?(x). print("choice {x}") + after(3_600_000))
          | after(30). c!(1). after(5). c!(2). after(5). c!(3). after(5). c!(4))"#;
    let ran = run_with(source, |config| config.seed = Some(0));
    assert_eq!(ran.finished(), ["first 1", "server 2", "choice 3", "server 4"]);
}

/// `.ci/run` also runs this with no optimisation, where no handler jumps to the next.
#[test]
fn the_native_stack_is_bounded() {
    let body = "let x = (x * 3 + 1) % 1000 in let x = if x > 500 then x - n % 7 else x in ".repeat(500);
    let source =
        format!("fn go(n, x) = if n == 0 then x >= 0 else {body} go(n - 1, x)  proc Main = print(go(50, 1))");
    let module = crate::support::compile(&source);
    let run = move || crate::support::run(&module, |_| ()).finished().to_vec();
    let lines = std::thread::Builder::new().stack_size(256 << 10).spawn(run).unwrap().join().unwrap();
    assert_eq!(lines, ["true"]);
}
