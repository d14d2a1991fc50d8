use pivm_vm::report::Outcome;

use crate::{every_way, run, run_with};

fn always(source: &str, expected: &[&str]) {
    every_way(source, |ran| assert_eq!(ran.finished(), expected));
}

/// Faults if more than `most` are ever inside at once.
const GAUGE: &str = "proc Gauge(enter, leave, inside, most) =
    enter?(). assert(inside < most). Gauge(enter, leave, inside + 1, most) + leave?(). Gauge(enter, leave, inside - 1, most)\n";

#[test]
fn a_semaphore_admits_only_its_permits_and_a_fault_gives_one_back() {
    let main = r#"proc Main = new acquire, release, enter, leave in (
        sync::Semaphore(acquire, release, 2) | daemon Gauge(enter, leave, 0, 2)
      | list::Each(list::range(0, 12), proc(i) {
            try sync::Guarded(acquire, release, proc() { enter!(). tau. leave!(). assert(i % 2 == 0) }) catch { Fault(_) => 0 } })
      ; acquire!(). acquire!(). (acquire!() + after(1). print("two")))"#;
    always(&format!("{GAUGE}{main}"), &["two"]);
}

#[test]
fn a_pool_runs_every_job_but_only_so_many_at_once() {
    let main = "proc Sum(results, n, sum) = if n == 0 then print(sum) else results?(x). Sum(results, n - 1, sum + x)
      proc Main = new jobs, results, enter, leave in (
        sync::Pool(jobs, 3, proc(n) { enter!(). (tau | tau. leave!(). results!(n * n)) }) | daemon Gauge(enter, leave, 0, 3)
      | list::Each(list::range(0, 20), proc(n) { jobs!(n) }) | Sum(results, 20, 0))";
    always(&format!("{GAUGE}{main}"), &["2470"]);
}

#[test]
fn a_barrier_keeps_rounds_apart() {
    always(
        "proc Party(arrive, leave, round) = [round < 3] print(round). arrive!(). leave?(). Party(arrive, leave, round + 1)
         proc Main = new a, l in (sync::Barrier(a, l, 3) | Party(a, l, 0) | Party(a, l, 0) | Party(a, l, 0))",
        &["0", "0", "0", "1", "1", "1", "2", "2", "2"],
    );
}

#[test]
fn a_buffer_keeps_order_and_its_bound() {
    always(
        r#"proc Put(put, n) = [n < 50] put!(n). Put(put, n + 1)
        proc Get(get, n) = [n < 50] get?(x). assert(x == n). Get(get, n + 1)
        proc Main = new put, get in (sync::Buffer(put, get, 3) | Put(put, 0) | Get(get, 0)
          ; put!(1). put!(2). put!(3). (put!(4) + after(1). print("full")))"#,
        &["full"],
    );
    assert_eq!(
        run("proc Main = new a in sync::Buffer(a, a, 0)").fault(),
        "a buffer needs room for at least one item"
    );
}

#[test]
fn a_future_is_computed_once() {
    always(
        r#"proc Main = new get in (sync::Future(get, proc(r) { print("work"). r!(7) }) | get?(x). print(x) | get?(x). print(x))"#,
        &["work", "7", "7"],
    );
}

#[test]
fn a_broadcast_reaches_every_member_and_one_may_leave_in_the_middle() {
    always(
        "proc Main = new publish, join, leave, a, b in (sync::Broadcast(publish, join, leave)
          | join!(a). join!(b). publish!(1). publish!(2). publish!(3)
          | a?(x). assert(x == 1). leave!(a) | b?(x). b?(y). b?(z). print([x, y, z]))",
        &["[1, 2, 3]"],
    );
}

#[test]
fn a_choice_over_a_list_takes_one_summand() {
    always(
        "const door = port::family()
         proc Main = list::Choose(list::range(0, 9), proc(i) { door(i)?(). print(i) }) | door(4)!()",
        &["4"],
    );
}

#[test]
fn a_family_gives_one_channel_for_each_key() {
    always(
        r#"proc Main = new c, d in let (f, g) = (port::family(), port::family()) in (
            list::Each(list::range(0, 100), proc(i) { f((i, "k", c))!(i) })
          | list::Each(list::range(0, 100), proc(i) { f((99 - i, "k", c))?(j). assert(j == 99 - i) })
          ; print([f((1, "k", c)) == f((1, "k", d)), f((1, "k", c)) == g((1, "k", c))]))"#,
        &["[false, false]"],
    );
    let ran = run("proc Main = let f = port::family() in (f(1)!() | f(2)?())");
    assert!(matches!(ran.outcome, Outcome::Deadlock(_)));
}

#[test]
fn a_family_forgets_channels_that_nobody_holds() {
    let program = "proc Use(f, n) = [n > 0] (f(n)!() | f(n)?(). Use(f, n - 1)) proc Main = Use(port::family(), 100_000)";
    run_with(program, |config| config.limits.memory = Some(1 << 20)).finished();
}

#[test]
fn a_supervisor_gives_up_only_on_faults_that_come_too_fast() {
    let program = |gap| {
        format!(
            r#"proc Count(c, n) = c!(n). Count(c, n + 1)
            proc Main = new c in (daemon Count(c, 0) | supervisor::Supervise(supervisor::pausing(supervisor::policy(2, 1000), {gap}),
                proc() {{ c?(n). if n < 6 then fail("no {{n}}") else print(n) }}))"#
        )
    };
    let [fast, slow] = [400, 600].map(|gap| run_with(&program(gap), |config| config.seed = Some(0)));
    assert_eq!(fast.fault(), "gave up after 2 restarts: no 2");
    assert_eq!(slow.finished(), ["6"]);
}

#[test]
fn one_for_all_restarts_the_siblings_and_one_for_one_does_not() {
    for (strategy, starts) in [("OneForOne", 1), ("OneForAll", 2)] {
        let program = format!(
            r#"proc Main = new up, jobs in (jobs!(0). jobs!(1) | supervisor::{strategy}(supervisor::policy(1, 60_000), [
                proc() {{ print("start"). *up!() }}, proc() {{ up?(). jobs?(n). assert(n > 0) }}]))"#
        );
        always(&program, &vec!["start"; starts]);
    }
}

#[test]
fn a_ticker_skips_what_is_missed_and_lets_the_run_end() {
    let program = "proc Main = new t in (time::Ticker(t, 100)
        | t?(a). after(350). t?(b). t?(c). print([a / 10, b / 10, c / 10]))";
    assert_eq!(run_with(program, |config| config.seed = Some(0)).finished(), ["[10, 20, 50]"]);
}
