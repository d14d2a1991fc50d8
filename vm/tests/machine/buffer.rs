//! `sync::Buffer`, whose partners mostly serve themselves.

use super::support::{self, Ran};
use super::{PATIENCE, every_way_of};

const PRELUDE: &str = "import sync
    proc Produce(put, from, to) = [from < to] put!(from). Produce(put, from + 1, to)
    proc InOrder(get, from, to) = [from < to] get?(x). assert(x == from). InOrder(get, from + 1, to)";

fn check(main: &str, check: impl Fn(&Ran)) {
    every_way_of(&support::compile(&format!("{PRELUDE} {main}")), check);
}

#[test]
fn items_leave_in_the_order_in_which_they_came() {
    for capacity in [1, 2, 3, 17, 1000] {
        let main = format!(
            "proc Main = new put, get in (sync::Buffer(put, get, {capacity}) | Produce(put, 0, 500) | InOrder(get, 0, 500))"
        );
        check(&main, |ran| assert!(ran.finished().is_empty()));
    }
}

#[test]
fn it_takes_exactly_its_capacity_and_gives_exactly_what_it_has() {
    let main = "proc Fill(put, get, n) = put!(n). Fill(put, get, n + 1) + after(30). print(n). Drain(get, 0)
        proc Drain(get, n) = get?(x). assert(x == n). Drain(get, n + 1) + after(30). print(n)
        proc Main = new put, get in (sync::Buffer(put, get, 40) | Fill(put, get, 0))";
    // On one worker no timer overtakes the buffer.
    let ran = support::run(&support::compile(&format!("{PRELUDE} {main}")), |_| {});
    assert_eq!(ran.finished(), ["40", "40"]);
}

#[test]
fn buffers_stand_in_choices_and_feed_each_other() {
    let main = r#"proc Give(c, n, next) = c!(["item number {n} of many"]). run next()
        proc Spread(a, b, n) = [n > 0] (Give(a, n, proc() { Spread(a, b, n - 1) }) + Give(b, n, proc() { Spread(a, b, n - 1) }))
        proc Merge(a, b, n, seen) = if n == 0 then print(set::size(seen))
          else (a?(x). Merge(a, b, n - 1, set::insert(seen, x)) + b?(x). Merge(a, b, n - 1, set::insert(seen, x)))
        proc Main = new a, b, c, d, e in (
            sync::Buffer(a, c, 9) | sync::Buffer(c, d, 5) | sync::Buffer(b, e, 7) | sync::Buffer(b, e, 30)
          | Spread(a, b, 400) | Merge(d, e, 400, set::empty()))"#;
    every_way_of(&support::compile(&format!("import set {PRELUDE} {main}")), |ran| {
        assert_eq!(ran.finished(), ["400"])
    });
}

/// The choice holds the lock of each channel that it finds in a register, and then the message takes or replaces one.
#[test]
fn a_choice_can_pass_its_own_channels_through_a_buffer() {
    let main = "proc Give(put, n) = [n > 0] new c in (put!(c). Give(put, n - 1) + c?())
        proc Take(get, c, n) = if n == 0 then print(1) else (get?(next). Take(get, next, n - 1) + c?())
        proc Main = new put, get, c in (sync::Buffer(put, get, 50) | Give(put, 2000) | Take(get, c, 2000))";
    check(main, |ran| assert_eq!(ran.finished(), ["1"]));
}

#[test]
fn a_cancelled_buffer_takes_nothing_more() {
    let main = "event Stop
        proc Main = new put, get, stop in (
            try sync::Buffer(put, get, 100) | stop?(). raise Stop catch { Stop => put?(x). print(x) }
          | (Produce(put, 0, 10) ; InOrder(get, 0, 4) ; stop!(). daemon Produce(put, 10, 200)))";
    check(main, |ran| assert!((10..=104).contains(&ran.finished()[0].parse().unwrap())));
}

#[test]
fn it_is_left_as_the_process_that_it_is() {
    let main = "channel put: Chan<Int> channel get: Chan<Int>
        proc Main = sync::Buffer(put, get, 10) | (Produce(put, 0, 1) ; after(1). Produce(put, 1, 6) ; InOrder(get, 0, 2)
            ; after(1). Produce(put, 6, 8) ; InOrder(get, 2, 4))";
    let module = support::compile(&format!("{PRELUDE} {main}"));
    let left = |seed| {
        let (mut machine, _) =
            support::start(&module, |config| (config.seed, config.limits.time) = (seed, Some(PATIENCE)));
        (pivm_printer::residual(&mut machine).unwrap(), machine.stats().steps)
    };
    // Under a seed the buffer takes every step itself.
    assert_eq!(left(None), left(Some(0)));
}
