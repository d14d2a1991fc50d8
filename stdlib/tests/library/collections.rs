//! Arrays, maps, sets and queues: what they give, and that an update never shows in an older version.

use pivm_vm::Limit;
use pivm_vm::report::Outcome;

use crate::{check_values, every_way, run, run_with};

#[test]
fn arrays() {
    check_values(
        r#"
        (array::make(2, "a"), array::init(3, fn(i) => -i), array::init(0, fn(i) => 1 / i), array::empty()) ==> (array::from_list(["a", "a"]), array::from_list([0, -1, -2]), array::from_list([]), array::from_list([]))
        array::make(-1, 0) ==> fault: an array cannot have the length -1
        array::init(-1, show) ==> fault: an array cannot have the length -1
        array::make(math::max_int, 0) ==> fault: a collection may hold at most 268435456 items, not 9223372036854775807
        list::map([-1, 0, 1, 2], fn(i) => array::at(array::from_list([7, 8]), i)) ==> [None, Some(7), Some(8), None]
        array::get(array::make(3, 0), 3) ==> fault: index 3 is outside an array of length 3
        array::get(array::empty(), -1) + 1 ==> fault: index -1 is outside an array of length 0
        array::set(array::make(3, 0), math::min_int, 1) ==> fault: index -9223372036854775808 is outside an array of length 3
        array::swap(array::make(3, 0), 0, 5) ==> fault: index 5 is outside an array of length 3
        let a = array::make(2, 0) in (array::set(a, 2, 1), array::get(a, 7)) ==> fault: index 2 is outside an array of length 2
        array::slice(array::make(3, 0), 2, 1) ==> fault: there is no slice from 2 to 1 of an array of length 3
        let a = array::init(4, show) in list::map([(0, 0), (1, 3), (4, 4)], fn((i, j)) => array::to_list(array::slice(a, i, j))) ==> [[], ["1", "2"], []]
        (array::pop(array::from_list([1, 2])), array::pop(array::empty())) ==> (Some((2, array::from_list([1]))), None)
        let a = array::from_list([1, 2]) in let Some((_, b)) = array::pop(a) else fail("empty") in (array::at(b, 1), array::to_list(array::push(b, 3)), array::to_list(a)) ==> (None, [1, 3], [1, 2])
        array::from_list([3, 1, 2]) |> array::update(0, fn(x) => x * 2) |> array::map(show) |> array::reverse |> array::to_list ==> ["2", "1", "6"]
        array::append(array::make(1, 0), array::init(5, fn(i) => i)) |> array::filter(fn(x) => x % 2 == 0) |> array::to_list ==> [0, 0, 2, 4]
        array::from_list(list::enumerate([2, 1, 2, 1, 1])) |> array::sort_by(fn((_, a), (_, b)) => a < b) |> array::to_list ==> [(1, 1), (3, 1), (4, 1), (0, 2), (2, 2)]
        list::all(list::range(0, 70), fn(n) => let a = array::from_list(random::shuffle(list::range(0, n))) in array::sort(a) == array::init(n, fn(i) => i) && array::sort_by(a, fn(x, y) => x < y) == array::sort(a)) ==> true
        [[2], [1, 5], [], [1]] |> list::map(array::from_list) |> list::sort |> list::map(array::to_list) ==> [[], [1], [1, 5], [2]]
        "#,
    );
}

#[test]
fn sets_and_queues() {
    check_values(
        r#"
        let (a, b) = (set::from_list([1, 2, 3]), set::from_list([3, 4])) in list::map([set::union(a, b), set::intersection(a, b), set::difference(a, b), set::difference(b, a)], set::to_list) ==> [[1, 2, 3, 4], [3], [1, 2], [4]]
        let a = set::from_list([1, 2]) in (set::is_subset(a, a), set::is_subset(a, set::from_list([1, 3])), set::is_subset(set::empty(), a)) ==> (true, false, true)
        let a = set::map(set::from_list([-2, 1, 2]), math::abs) in (a, set::first(a), set::last(a), set::first(set::empty())) ==> (set::from_list([1, 2]), Some(1), Some(2), None)
        set::from_list([set::from_list([2, 1]), set::from_list([3]), set::from_list([1, 2])]) |> set::to_list |> list::map(set::to_list) ==> [[3], [1, 2]]
        set::from_list([(1, 0.0 / 0.0)]) ==> fault: NaN cannot be a key
        set::from_list([show]) ==> fault: a function cannot be compared
        (set::contains(set::from_list([1.0]), 0.0 / 0.0), map::last(map::from_list([(1, "a"), (2, "b")])), map::empty()) ==> (false, Some((2, "b")), map::from_list([]))
        let q = queue::from_list([1, 2, 3]) in (queue::peek(q), queue::length(q), queue::pop(queue::empty()), queue::map(queue::filter(q, fn(x) => x > 1), show)) ==> (Some(1), 3, None, queue::from_list(["2", "3"]))
        [[2], [1, 5], [], [1]] |> list::map(queue::from_list) |> list::sort |> list::map(queue::to_list) ==> [[], [1], [1, 5], [2]]
        "#,
    );
}

/// Around the lengths at which a string's first bytes, and then all of it, stop fitting in the value.
#[test]
fn strings_of_every_length_order_as_their_code_points() {
    let program = r#"
        fn word(_) = list::range(0, random::int(0, 18))
          |> list::fold("", fn(word, i) => word ++ if i < 5 && random::chance(0.9) || random::chance(0.7) then "a" else option::or(random::choose(["\u{0}", "b", "é"]), ""))
        proc Main = let words = list::map(list::range(0, 3000), word) in
          let sorted = list::sort_by(words, fn(a, b) => string::to_codes(a) < string::to_codes(b)) in
          assert(list::sort(words) == sorted).
          assert(list::all(words, fn(word) => Some(word) == string::from_codes(string::to_codes(word)))).
          print(list::map(set::to_list(set::from_list(words)), string::to_codes) == set::to_list(set::from_list(list::map(words, string::to_codes))))"#;
    assert_eq!(run_with(program, |config| config.seed = Some(1)).finished(), ["true"]);
}

#[test]
fn keys_of_every_shape_are_kept_in_order() {
    let keys = [
        "(int(), int(), int())",
        "if random::chance(0.5) then Ok(int()) else Err((int(), int()))",
        "(random::chance(0.5), int(), show(int()))",
        "(show(int()), int())",
        "list::map(list::range(0, random::int(0, 20)), fn(_) => random::int(-1, 0))",
        "if random::chance(0.5) then Ok((int(), ())) else Err(if random::chance(0.1) then None else Some(int()))",
        "(random::int(0, 1), math::to_float(int()) * if random::chance(0.5) then -0.25 else 1.0, int())",
        "(set::from_list([random::int(0, 3)]), int())",
    ];
    for key in keys {
        let program = format!(
            "fn int() = math::shift_right(random::int(math::min_int, math::max_int), if random::chance(0.5) then 62 else random::int(0, 63))
            proc Main = let keys = list::map(list::range(0, 3000), fn(_) => {key}) in
              let all = set::from_list(keys) in
              let distinct = list::fold(list::sort(keys), [], fn(done, x) => if list::at(done, 0) == Some(x) then done else [x, ..done]) in
              print(set::to_list(all) == list::reverse(distinct) && list::all(keys, fn(x) => set::contains(all, x)))"
        );
        assert_eq!(run_with(&program, |config| config.seed = Some(1)).finished(), ["true"], "{key}");
    }
}

/// Grows a collection by `change`, and shrinks it again. Some versions are kept, with what they held then.
const VERSIONS: &str = "
    fn steps(n, now, model, kept, change, agree) =
      if n == 0 then list::all([(now, model), ..kept], fn((version, model)) => agree(version, model))
      else let (now, model) = change(now, model, random::chance(if n > 12_000 then 0.85 else 0.1)) in
        steps(n - 1, now, model, if random::chance(0.003) then [(now, model), ..kept] else kept, change, agree)\n";

#[test]
fn a_large_map_agrees_with_a_table_in_every_version() {
    let keys = ["i", r#""a long key, number {10_000 + i}""#, "(i / 64, i % 64)", "math::to_float(i)"];
    for key in keys {
        let program = format!(
            "{VERSIONS}
            fn key(i) = {key}
            fn change(m, table, grows) = let (i, x) = (random::int(0, 2499), random::int(0, 99)) in
              let _ = assert(map::get(m, key(i)) == array::get(table, i)) in
              if grows then (map::insert(m, key(i), x), array::set(table, i, Some(x)))
              else (map::remove(m, key(i)), array::set(table, i, None))
            fn agree(m, table) =
              let entries = array::to_list(table) |> list::enumerate
                |> list::filter_map(fn((i, x)) => option::map(x, fn(x) => (key(i), x))) in
              map::to_list(m) == entries && map::size(m) == list::length(entries) && m == map::from_list(entries)
                && map::first(m) == list::at(entries, 0) && map::last(m) == list::last(entries)
                && list::fold(random::shuffle(entries), m, fn(m, (k, _)) => map::remove(m, k)) == map::empty()
            proc Main = print(steps(20_000, map::empty(), array::make(2500, None), [], change, agree))"
        );
        assert_eq!(run_with(&program, |config| config.seed = Some(1)).finished(), ["true"], "{key}");
    }
}

#[test]
fn a_queue_and_an_array_agree_with_a_range_in_every_version() {
    let queue = "fn change(q, (from, to), grows) =
          if grows then (queue::push(q, to), (from, to + 1))
          else let Some((x, rest)) = queue::pop(q) else let _ = assert(from == to) in (q, (from, to)) in
            let _ = assert(x == from) in (rest, (from + 1, to))
        fn agree(q, (from, to)) = queue::to_list(q) == list::range(from, to) && queue::length(q) == to - from
          && q == queue::from_list(list::range(from, to))
        proc Main = print(steps(20_000, queue::empty(), (0, 0), [], change, agree))";
    let array = "fn change(a, n, grows) =
          if grows then (array::push(a, n), n + 1)
          else let Some((x, rest)) = array::pop(a) else (a, n) in let _ = assert(x == n - 1) in (rest, x)
        fn agree(a, n) = array::to_list(a) == list::range(0, n) && a == array::init(n, fn(i) => i)
        proc Main = print(steps(20_000, array::empty(), 0, [], change, agree))";
    for program in [queue, array] {
        assert_eq!(
            run_with(&(VERSIONS.to_owned() + program), |config| config.seed = Some(1)).finished(),
            ["true"]
        );
    }
}

#[test]
fn no_process_sees_the_updates_of_another() {
    let program = r#"
        fn change(id, (a, m, q, text), i) =
          (array::set(a, i, id), map::insert(m, i, id), queue::push(q, id), text ++ show(id))
        proc Worker(id, shared, done) = done!(list::fold(list::range(0, 100), shared, fn(all, i) => change(id, all, i)))
        fn start() = (array::make(100, 0), map::from_list(list::enumerate(list::repeat(0, 100))), queue::from_list([0]), string::repeat("0", 20))
        proc Main = let shared = start() in
          list::Map([1, 2, 3, 4], proc(id, done) { Worker(id, shared, done) }, proc(results) {
            print(shared == start() && list::all(list::enumerate(results), fn((i, (a, m, q, text))) =>
              a == array::make(100, i + 1) && map::values(m) == list::repeat(i + 1, 100)
                && queue::to_list(q) == [0, ..list::repeat(i + 1, 100)]
                && text == string::repeat("0", 20) ++ string::repeat(show(i + 1), 100)))
          })"#;
    every_way(program, |ran| assert_eq!(ran.finished(), ["true"]));
}

#[test]
fn equal_collections_are_one_key_however_they_were_made() {
    let program = "fn is_one_key(a, b) = let seat = port::family() in seat(a) == seat(b)
        const held = array::from_list([1, 2, 3])
        proc Main =
          let Some((_, popped)) = array::pop(held) else 0 in
          let Some((_, served)) = queue::pop(queue::from_list([0, 1])) else 0 in
          print(is_one_key(popped, array::from_list([1, 2]))). print(is_one_key(popped, held)).
          print(is_one_key(queue::push(served, 2), queue::from_list([1, 2]))).
          print(is_one_key(set::from_list(list::range(0, 99)), set::from_list(list::reverse(list::range(0, 99)))))";
    assert_eq!(run(program).finished(), ["true", "false", "true", "true"]);
}

#[test]
fn the_collector_finds_channels_in_collections() {
    let program = "proc Waste(n) = [n > 0] new c in (daemon c!(n) | Waste(n - 1))
        proc Hold(hand) = new a, b, c, d in let both = array::from_list([a, b]) in
          let Some((_, one)) = array::pop(both) else 0 in (
            daemon a!(1) | daemon b!(2) | daemon c!(3) | daemon d!(4)
          | hand!(one, both, map::from_list([(0, c)]), queue::from_list([d])))
        proc Main = new hand in (daemon Hold(hand) | Waste(50) ; hand?(one, both, m, q).
          list::InTurn(array::to_list(one) ++ [array::get(both, 1)] ++ map::values(m) ++ queue::to_list(q), proc(c) { c?(x). print(x) }))";
    every_way(program, |ran| assert_eq!(ran.finished(), ["1", "2", "3", "4"]));
}

#[test]
fn collections_within_each_other_need_no_native_stack() {
    let program = "type Nest = End | A(array::Array<Nest>) | M(map::Map<Int, Nest>) | Q(queue::Queue<Nest>)
        fn nest() = list::fold(list::range(0, 60_000), End, fn(x, _) => A(array::make(1, M(map::from_list([(0, Q(queue::from_list([x])))])))))
        proc Main = print(nest() == nest()). print(string::length(show(nest())))";
    assert_eq!(run(program).finished(), ["true", "4320003"]);
}

#[test]
fn the_memory_limit_counts_collections_and_forgets_what_they_free() {
    let grow = |start: &str, step: &str| {
        format!("fn grow(x, n) = grow({step}, n + 1) proc Main = print(grow({start}, 0) + 1)")
    };
    let programs = [
        "proc Main = print(array::length(array::make(100_000_000, 0)))".to_owned(),
        "proc Main = print(list::length(array::to_list(array::make(200_000, 0))))".to_owned(),
        grow("array::empty()", "array::push(x, n)"),
        grow("[]", "[array::make(100_000, n), ..x]"),
        grow("map::empty()", "map::insert(x, n, n)"),
        grow("set::empty()", "set::insert(x, n)"),
        grow("queue::empty()", "queue::push(x, n)"),
        grow(r#""""#, r#"x ++ "abc""#),
    ];
    for program in programs {
        let ran = run_with(&program, |config| config.limits.memory = Some(4 << 20));
        assert!(matches!(ran.outcome, Outcome::Limit(Limit::Memory(_), _)), "{program}: {}", ran.outcome);
        assert!(ran.stats.peak_memory < 8 << 20, "{program}: {:?}", ran.stats);
    }
    let churn = r#"fn fill(n) = list::fold(list::range(0, n), (array::empty(), set::empty(), queue::empty(), ""), fn((a, s, q, text), i) =>
          (array::push(a, i), set::insert(s, i), queue::push(q, i), text ++ "abc"))
        proc Main = list::each(list::range(0, 300), fn(_) => fill(1000))"#;
    run_with(churn, |config| config.limits.memory = Some(512 << 10)).finished();
}
