//! Arrays, maps, sets and queues in states and in messages.

use pivm_checker::Halt;
use pivm_checker::check::{self, Relation};
use pivm_checker::labels::Labels;

use super::{budget, explore, related, space};

const IMPORTS: &str =
    "import array import list import map import port import queue import set import space\n";

/// For each collection that can hold channels, how one is made of a list, and how it becomes one again.
const HOLDERS: [(&str, &str); 3] = [
    ("array::from_list(xs)", "array::to_list(it)"),
    ("queue::from_list(xs)", "queue::to_list(it)"),
    ("list::fold(xs, map::empty(), fn(all, x) => map::insert(all, map::size(all), x))", "map::values(it)"),
];

/// Two ways to build one value, which the machine keeps in different shapes.
const TWINS: [[&str; 2]; 4] = [
    ["set::from_list(upto(99))", "set::from_list(list::reverse(upto(99)))"],
    [
        "map::group(upto(70), fn(x) => x)",
        "map::filter(map::group(upto(200), fn(x) => x), fn(k, _) => k < 70)",
    ],
    ["queue::from_list(upto(40))", "rest(rest(queue::from_list([7, 8, ..upto(40)])))"],
    ["array::from_list(upto(9))", "list::fold(upto(9), array::empty(), array::push)"],
];

fn program(text: &str) -> String {
    let helpers = "fn upto(n) = list::range(0, n)
        fn rest(q) = match queue::pop(q) { Some((_, rest)) => rest, None => q }";
    format!("{IMPORTS}{helpers}\n{text}")
}

fn labels(source: &str) -> Result<Vec<String>, Halt> {
    let mut labels = Labels::default();
    let search = check::explore(&mut space(&program(source), "Main"), true, &mut labels, &budget());
    let seen = labels.all().map(|label| labels.text(label).to_owned()).filter(|text| text != "tau");
    search.halt.map_or(Ok(seen.collect()), Err)
}

#[test]
fn equal_contents_are_one_state() {
    for [a, b] in TWINS {
        let states = |b: &str| {
            let text = format!(
                "proc Hold(it) = tau. [it == it] Hold(it) proc Main = tau. Hold({a}) + tau. Hold({b})"
            );
            explore(&program(&text)).states
        };
        assert_eq!(states(b), states(a), "{b}");
    }
}

#[test]
fn equal_contents_are_one_key_of_a_family_or_a_space() {
    for [a, b] in TWINS {
        let ports = format!("const door = port::family() proc Main = door({a})!() | door({b})?()");
        let spaces = format!(
            "proc Main = let s = space::create() in space::out(s, [{a}]). space::In(s, [space::Is({b})], proc(_) {{ 0 }})"
        );
        for text in [ports, spaces] {
            assert!(explore(&program(&text)).deadlocks.is_empty(), "{text}");
        }
    }
    let other =
        "const door = port::family() proc Main = door(set::from_list([1]))!() | door(set::from_list([2]))?()";
    assert_eq!(explore(&program(other)).deadlocks.len(), 1);
}

#[test]
fn a_difference_deep_in_a_collection_is_another_state() {
    for (make, items) in HOLDERS {
        let text = format!(
            "fn make(xs) = {make}
            proc Check(it) = tau. assert(!list::contains({items}, -1))
            proc Main = tau. Check(make(upto(99) ++ [0])) + tau. Check(make(upto(99) ++ [-1]))"
        );
        assert_eq!(explore(&program(&text)).errors, 1, "{make}");
    }
}

#[test]
fn channels_inside_are_renamed_and_collected() {
    for (make, items) in HOLDERS {
        let text = |round: &str, next: &str| {
            program(&format!(
                "fn make(xs) = {make}
                proc Call(it, n) = tau. match list::drop({items}, n) {{ [c, .._] => c!(). {next}, [] => 0 }}
                proc Main = new a, b in let xs = list::map(upto(40), fn(i) => if i == 37 then b else a) in {round}"
            ))
        };
        // The receiver is kept alive only by the collection, and each round has fresh channels.
        let search = explore(&text("(b?() | daemon a?(). assert(false) | Call(make(xs), 37))", "Main"));
        assert_eq!((search.states, search.deadlocks.len(), search.errors), (2, 0, 0), "{make}");
        let search = explore(&text("(daemon b?() | a?(). assert(false) | Call(make(xs), 36))", "0"));
        assert_eq!(search.errors, 1, "{make}");
    }
}

#[test]
fn channels_inside_are_extruded_with_their_types() {
    for (make, _) in HOLDERS {
        let text = format!(
            "channel out fn make(xs) = {make}
            proc Main = new a: Chan<Bool>, b in out!(make([a, b, a])). b?(_)"
        );
        let seen = labels(&text).unwrap();
        assert_eq!(seen[0].matches("new #").count(), 2, "{seen:?}");
        assert_eq!(seen[1..], ["#2?(false)", "#2?(true)"]);
    }
    let swapped = "channel out
        proc A = new a: Chan<>, b in out!(array::from_list([a, b])). a!()
        proc B = new a: Chan<>, b in out!(array::from_list([b, a])). WHICH!()";
    assert!(related(&program(&swapped.replace("WHICH", "b")), Relation::Bisim, false));
    assert!(!related(&program(&swapped.replace("WHICH", "a")), Relation::Bisim, false));
}

#[test]
fn the_environment_sends_every_map_and_set_of_finite_types() {
    let inputs = |ty: &str| labels(&format!("channel c: Chan<{ty}> proc Main = c?(_)"));
    let sets = ["[]", "[0]", "[1]", "[0, 1]"].map(|members| format!("c?(set::from_list({members}))"));
    assert_eq!(inputs("set::Set<Int>").unwrap(), sets);
    assert_eq!(inputs("map::Map<Bool, Option<Bool>>").unwrap().len(), 16);
    for ty in ["array::Array<Bool>", "queue::Queue<Bool>", "set::Set<String>"] {
        assert!(matches!(inputs(ty), Err(Halt::Refused(why)) if why.contains("no end")), "{ty}");
    }
    let huge = inputs("set::Set<set::Set<(Int, Int, Int)>>");
    assert!(matches!(huge, Err(Halt::Refused(why)) if why.contains("more than")));

    let ordered = "channel c: Chan<set::Set<set::Set<Int>>>
        proc Main = c?(it). assert(it == set::from_list(list::reverse(set::to_list(it))))";
    assert_eq!(explore(&program(ordered)).errors, 0);
}
