//! Faults that other model checkers have had, and what makes two states the same.

use std::rc::Rc;
use std::time::Duration;

use pivm_checker::labels::Labels;
use pivm_checker::{Budget, Halt, check};

use super::{explore, space_within};

#[test]
fn each_limit_stops_an_infinite_model_or_an_endless_step() {
    let programs = [
        "proc Count(n) = tau. Count(n + 1) proc Main = Count(0)",
        "channel a proc Main = tau. (a!() | Main)",
        "fn spin(n) = spin(n + 0) proc Main = tau. print(spin(0) + 1)",
        "fn grow(l) = grow([1, ..l]) proc Main = tau. print(grow([]) + 1)",
        "proc Main = tau | Main",
        "proc Main = tau + Main",
        "proc Main = 0 ; Main",
        "type T = L | N(T, T) fn two(n, t) = if n == 0 then t else two(n - 1, N(t, t)) proc Main = print(two(99, L) == two(99, L))",
    ];
    for source in programs {
        for budget in [
            Budget::new(Some(200), None, None),
            Budget::new(None, Some(1 << 20), None),
            Budget::new(None, None, Some(Duration::from_millis(20))),
        ] {
            let budget = Rc::new(budget);
            let space = space_within(source, "Main", false, &budget);
            let halt = space.map_or_else(Some, |mut space| {
                check::explore(&mut space, false, &mut Labels::default(), &budget).halt
            });
            assert!(matches!(halt, Some(Halt::Inconclusive(_))), "{source}");
        }
    }
}

#[test]
fn a_loop_that_makes_and_forgets_names_is_finite() {
    let loops = [
        ("new c in (c!() | c?(). Main)", 1),
        ("new c in tau. (*c?() | daemon c?() | Main)", 1),
        ("new a, b in tau. (*a?(). b!() | *b?(). a!() | Main)", 1),
        ("new c in tau. (c!() | Main)", 2),
        ("new c in tau. ((c!() ; tau) | try c!() catch { Fault(_) => 0 } | Main)", 2),
        ("new c: Chan<> in out!(c). Main", 1),
        ("out?(c). c!(). Main", 2),
    ];
    for (body, states) in loops {
        assert_eq!(
            explore(&format!("channel out: Chan<Chan<>> proc Main = {body}")).states,
            states,
            "{body}"
        );
    }
}

#[test]
fn states_are_equal_up_to_order_and_renaming() {
    // Six like pairs, each in one of three phases: the multisets, and not the 729 tuples.
    let pairs = "proc Pair(n) = [n > 0] new c in (c!(). c?() | c?(). c!() | Pair(n - 1)) proc Main = Pair(6)";
    assert_eq!(explore(pairs).states, 28);
    // Two tokens on a ring of six like cells: only the distance between them matters.
    let ring = "proc Cell(i, o) = i?(). Full(i, o) proc Full(i, o) = o!(). Cell(i, o)
        proc Main = new a, b, c, d, e, f in (Full(a, b) | Cell(b, c) | Cell(c, d) | Full(d, e) | Cell(e, f) | Cell(f, a))";
    assert_eq!(explore(ring).states, 3);
    // A number that is never read again does not count.
    assert_eq!(explore("channel a: Chan<Int>, b proc Main = a?(x). [x * 2 >= 0] b!(). Main").states, 2);
}

#[test]
fn port_families_and_tuple_spaces_are_part_of_the_state() {
    let ports = "import port const fork = port::family()
        proc Fork(i) = fork(i)!(). fork(i)?(). Fork(i)
        proc Eat(i, j) = fork(i)?(). fork(j)?(). fork(i)!(). fork(j)!(). Eat(i, j)
        proc Main = daemon (Fork(0) | Fork(1)) | Eat(0, 1) | Eat(FIRST, 1 - FIRST)";
    assert!(explore(&ports.replace("FIRST", "0")).deadlocks.is_empty());
    assert_eq!(explore(&ports.replace("FIRST", "1")).deadlocks.len(), 1);
    let spaces = "import space
        proc Take(s, n) = space::In(s, [space::Any], proc(found) { [n > 1] space::out(s, found). Take(s, n - 1) })
        proc Main = let s = space::create() in (space::out(s, [1]) | Take(s, 2) | TAKER)";
    assert!(explore(&spaces.replace("TAKER", "space::out(s, [2]). Take(s, 1)")).deadlocks.is_empty());
    assert!(!explore(&spaces.replace("TAKER", "Take(s, 1)")).deadlocks.is_empty());
}
