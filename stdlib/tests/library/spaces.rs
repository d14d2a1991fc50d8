use pivm_compiler::Options;
use pivm_stdlib::Grants;
use pivm_vm::report::Outcome;

use crate::{compile_with, every_way, run, run_with, start};

const SHORT: &str = "const s = space::create() fn is(x) = space::Is(x) const any = space::Any\n";

fn always(source: &str, expected: &[&str]) {
    every_way(&format!("{SHORT}{source}"), |ran| assert_eq!(ran.finished(), expected));
}

#[test]
fn a_search_finds_the_oldest_tuple_of_its_length() {
    always(
        "proc Main = list::each([[1], [2, 1], [1, 2], [1, 3], []], fn(t) => space::out(s, t)).
            print([space::try_read(s, [is(1), any]), space::try_in(s, [any, is(2)]), space::try_in(s, [is(1), any])]).
            print([space::try_in(s, [is(1), any]), space::try_in(s, [])]). print((space::size(s), space::tuples(s)))",
        &["[Some([1, 2]), Some([1, 2]), Some([1, 3])]", "[None, Some([])]", "(2, [[1], [2, 1]])"],
    );
}

#[test]
fn each_tuple_goes_to_one_taker_however_many_choices_it_loses() {
    always(
        "proc Taker(got, side) =
            space::In(s, [is(0), any], proc(t) { got!(t). Taker(got, side) })
          + space::In(s, [any, any], proc(t) { got!(t). Taker(got, side) })
          + side?(). Taker(got, side)
        proc Gather(got, n, all) = if n > 0 then got?(t). Gather(got, n - 1, [t, ..all])
            else print((list::sort(all) == list::sort(list::map(list::range(0, 60), fn(i) => [i % 2, i])), space::size(s)))
        proc Main = new got, side in (
            daemon list::Each([1, 2, 3], proc(_) { Taker(got, side) })
          | list::Each(list::range(0, 60), proc(i) { space::out(s, [i % 2, i]) | side!() })
          | Gather(got, 60, []))",
        &["(true, 0)"],
    );
}

#[test]
fn a_cancelled_taker_leaves_its_tuple_to_the_next() {
    always(
        "event Stop
        proc Main = new never in (
            try space::In(s, [any], proc(_) { 0 }) + never?() | after(1). raise Stop catch { Stop => space::out(s, [5]) }
          | space::In(s, [any], proc(t) { print(t) }))",
        &["[5]"],
    );
}

#[test]
fn waiting_readers_all_see_a_tuple_and_a_poll_finds_one_that_is_there() {
    always(
        r#"proc Main = (space::Read(s, [any], proc(t) { print(t) }) | space::Read(s, [is(1)], proc(t) { print(t) }) | space::out(s, [1]))
          ; space::In(s, [any], proc(_) { print("taken") }) + after(0). print("missed")"#,
        &["[1]", "[1]", "taken"],
    );
}

#[test]
fn the_collector_keeps_a_taker_whose_space_is_gone_and_a_server_that_a_tuple_names() {
    always(
        "proc Main = let own = space::create() in new c in (
            daemon c?(x). print(x) | tau. space::out(own, [c])
          | space::In(own, [space::Any], proc(t) { list::Each(t, proc(d) { d!(1) }) })
          | space::out(s, [0]))",
        &["1"],
    );
}

#[test]
fn to_wait_for_a_tuple_that_never_comes_is_a_deadlock() {
    let ran = run(&format!("{SHORT}proc Main = space::out(s, [1]). space::In(s, [is(2)], proc(_) {{ 0 }})"));
    assert!(matches!(ran.outcome, Outcome::Deadlock(_)), "{}", ran.outcome);
}

#[test]
fn untyped_tuples_mix_kinds() {
    let source = r#"proc Main = list::each([["a", 1], [None, 1.0], [1, "a"]], fn(t) => space::out(s, t)).
        print([space::try_in(s, [is(1), any]), space::try_in(s, [any, is(1.0)]), space::try_in(s, [is(true), any])]).
        space::out(s, [fn() => 1, Some(s)])"#;
    let module =
        compile_with(&format!("{SHORT}{source}"), &Options { typecheck: false, ..Options::default() });
    let ran = start(&module, Grants::default(), |_| {}).join();
    assert_eq!(ran.lines, [r#"[Some([1, "a"]), Some([None, 1.0]), None]"#]);
    assert_eq!(ran.fault(), "a space or a port family cannot be part of a tuple or a key");
}

/// A scan for each search, or of the waiters for each `out`, would take billions of steps.
#[test]
fn neither_tuples_nor_waiters_are_scanned() {
    let source = "proc Take(n) = [n > 0] space::In(s, [is(0), is(n), any], proc(_) { Take(n - 1) })
        proc Main = let all = list::range(1, 50_001) in (
            list::Each(all, proc(n) { space::In(s, [is(n)], proc(_) { 0 }) })
          | list::each(all, fn(n) => space::out(s, [0, n, n])). (Take(50_000) ; list::each(all, fn(n) => space::out(s, [n])))
          ; print(space::size(s)))";
    assert_eq!(run(&format!("{SHORT}{source}")).finished(), ["0"]);
}

#[test]
fn requests_that_lose_their_choice_take_no_memory() {
    let source = "proc Poll(n) = [n > 0] (space::In(s, [is(n)], proc(_) { 0 }) + tau. Poll(n - 1)) proc Main = Poll(30_000)";
    run_with(&format!("{SHORT}{source}"), |config| config.limits.memory = Some(1 << 20)).finished();
}
