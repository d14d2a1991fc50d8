use crate::{check_values, run, run_with};

#[test]
fn lists() {
    check_values(
        r#"
        (list::range(3, 1), list::range(-1, 2), list::repeat("a", 2)) ==> ([], [-1, 0, 1], ["a", "a"])
        list::fold([1, 2], "", fn(s, x) => s ++ show(x)) ==> "12"
        list::each([1], fn(x) => fail("saw {x}")) ==> fault: saw 1
        list::filter_map([1, 2, 3], fn(x) => if x > 1 then Some(-x) else None) ==> [-2, -3]
        (list::flat_map([1, 2], fn(x) => [x, 0]), list::concat([[1], [], [2, 3]])) ==> ([1, 0, 2, 0], [1, 2, 3])
        (list::find([1, 2, 4], fn(x) => x > 1), list::contains([1], 2), list::all([], fn(_) => false)) ==> (Some(2), false, true)
        list::map([-1, 0, 1, 2], fn(i) => list::at([7, 8], i)) ==> [None, Some(7), Some(8), None]
        (list::take([1, 2], 5), list::take([1, 2], 1), list::drop([1, 2], -1), list::drop([1], 2)) ==> ([1, 2], [1], [1, 2], [])
        (list::last([1, 2]), list::lookup([(1, 2), (1, 3)], 1), list::enumerate(["a"])) ==> (Some(2), Some(2), [(0, "a")])
        list::sort_by(list::enumerate([2, 1, 2, 1, 1]), fn(a, b) => let ((_, a), (_, b)) = (a, b) in a < b) ==> [(1, 1), (3, 1), (4, 1), (0, 2), (2, 2)]
        list::all(list::range(0, 70), fn(n) => list::sort(random::shuffle(list::range(0, n))) == list::range(0, n)) ==> true
        (list::sort([0.0, -0.0, -1.0, 0.0]), list::length(list::sort([1.0, 0.0 / 0.0, 0.5]))) ==> ([-1.0, 0.0, -0.0, 0.0], 3)
        list::length(list::sort([(2, show), (1, show)])) ==> 2
        list::sort([(1, show), (1, show)]) ==> fault: a function cannot be compared
        (list::partition([1, 2, 3], fn(x) => x != 2), list::span([1, 2, 3], fn(x) => x != 2)) ==> (([1, 3], [2]), ([1], [2, 3]))
        (list::position([5, 6], fn(x) => x > 5), list::position([5], fn(x) => x > 5)) ==> (Some(1), None)
        (list::min([2, 1, 3]), list::max(["a", "b"]), list::reduce([9, 2, 3], fn(a, b) => a - b), list::min([])) ==> (Some(1), Some("b"), Some(4), None)
        list::unzip([(1, "a"), (2, "b")]) ==> ([1, 2], ["a", "b"])
        map::to_list(map::group([1, 2, 3], fn(x) => x % 2)) ==> [(0, [2]), (1, [1, 3])]
        list::sum(list::sort(list::reverse(list::range(0, 50_000)))) ==> 1249975000
        "#,
    );
}

#[test]
fn strings_count_code_points() {
    check_values(
        r#"
        (string::length("aπ😀"), string::find("aπ😀b", "b"), string::find("a", "b")) ==> (3, Some(3), None)
        (string::slice("aπ😀b", 1, 3), string::slice("aπ", -5, 99), string::slice("abc", 2, 1)) ==> ("π😀", "aπ", "")
        (string::split(",a,", ","), string::chars("aπ"), string::chars("")) ==> (["", "a", ""], ["a", "π"], [])
        (string::split_once("a=b=c", "="), string::lines("a\r\n\nb\n")) ==> (Some(("a", "b=c")), ["a", "", "b"])
        (string::starts_with("ab", "a"), string::ends_with("ab", "a"), string::contains("ab", "b")) ==> (true, false, true)
        (string::trim(" a b\n"), string::upper("ß"), string::lower("ΠA"), string::join([], ",")) ==> ("a b", "SS", "πa", "")
        (string::strip_prefix("πa", "π"), string::strip_suffix("aπ", "π"), string::strip_suffix("a", "b")) ==> (Some("a"), Some("a"), None)
        (string::trim_start(" a "), string::trim_end(" a ")) ==> ("a ", " a")
        list::map([string::is_digits, string::is_letters, string::is_spaces], fn(f) => list::filter(["", "09", "٣", "aπ", " \t", "a1"], f)) ==> [["09"], ["aπ"], [" \t"]]
        (string::replace("aaa", "aa", "b"), string::repeat("ab", -1), string::repeat("", math::max_int)) ==> ("ba", "", "")
        string::replace("a", "", "b") ==> fault: the part to replace is empty
        string::repeat("ab", math::max_int) ==> fault: a string may hold at most 1024 MiB
        (string::pad_left("π", 3, "0"), string::pad_right("abc", 2, " ")) ==> ("00π", "abc")
        (string::to_codes("aπ"), string::from_codes([960]), string::from_codes([55296])) ==> ([97, 960], Some("π"), None)
        list::map(["-7", " 7", "9223372036854775808", ""], string::to_int) ==> [Some(-7), None, None, None]
        list::map(["2", "1e-3", "nan", "1e999"], string::to_float) ==> [Some(2.0), Some(0.001), None, None]
        "#,
    );
}

#[test]
fn options_and_results() {
    check_values(
        r#"
        (option::all([Some(1), Some(2)]), option::all([Some(1), None]), option::is_some(None)) ==> (Some([1, 2]), None, false)
        (option::and_then(Some(1), fn(_) => None), option::ok_or(None, 1), option::expect(Some(1), "no")) ==> (None, Err(1), 1)
        option::expect(None, "no") ==> fault: no
        (result::map(Ok(1), fn(x) => -x), result::map_error(Err(1), fn(x) => -x), result::or(Err(1), 2)) ==> (Ok(-1), Err(-1), 2)
        (result::and_then(Ok(1), Err), result::ok(Err(1)), result::is_ok(Ok(1)), result::unwrap(Ok(1))) ==> (Err(1), None, true, 1)
        result::unwrap(Err("why")) ==> fault: why
        (json::as_float(json::Int(1)), json::as_int(json::Float(1.0)), json::as_bool(json::Bool(false))) ==> (Some(1.0), None, Some(false))
        (json::as_string(json::String("a")), json::as_list(json::Array([])), json::as_list(json::Null)) ==> (Some("a"), Some([]), None)
        "#,
    );
}

#[test]
fn bytes() {
    check_values(
        r#"
        list::map(["00fF", "", "0", "0g", "+1", "éa"], bytes::from_hex) ==> [Some(<bytes 00 ff>), Some(<bytes>), None, None, None, None]
        (bytes::to_string(bytes::from_list([255])), bytes::to_list(bytes::from_string("π"))) ==> (None, [207, 128])
        bytes::from_list([256]) ==> fault: a byte is from 0 to 255, not 256
        list::map([-1, 0, 1], fn(i) => bytes::at(bytes::from_list([9]), i)) ==> [None, Some(9), None]
        bytes::find(bytes::from_list([1, 1, 2]), bytes::from_list([1, 2])) ==> Some(1)
        (bytes::slice(bytes::from_list([1, 2]), 1, 9), bytes::length(bytes::empty())) ==> (<bytes 02>, 0)
        "#,
    );
}

#[test]
fn numbers() {
    check_values(
        r#"
        (math::modulo(-7, 3), math::modulo(-7, -3), math::gcd(-12, 18), math::abs(-2)) ==> (2, 2, 6, 2)
        (math::power(-2, 63) == math::min_int, math::power(0, 0), math::min("a", "b"), math::max(1.0, 2.0)) ==> (true, 1, "a", 2.0)
        math::power(2, 63) ==> fault: integer overflow in 4294967296 * 2147483648
        (math::floor(-1.5), math::ceil(-1.5), math::round(-1.5), math::truncate(-1.5)) ==> (-2, -1, -2, -1)
        math::round(9.223372036854775807e18) ==> fault: 9.223372036854776e18 does not fit an Int
        math::floor(math::sqrt(-1.0)) ==> fault: NaN does not fit an Int
        (math::bit_and(6, 3), math::bit_or(6, 3), math::bit_xor(6, 3), math::shift_left(1, 4), math::shift_right(-8, 1)) ==> (2, 7, 5, 16, -4)
        math::shift_left(1, 64) ==> fault: a shift is from 0 to 63, not 64
        list::map([math::sin(1.0), math::cos(1.0), math::tan(1.0), math::atan2(1.0, 0.0)], fn(x) => math::fixed(x, 2)) ==> ["0.84", "0.54", "1.56", "1.57"]
        (math::ln(math::e), math::exp(0.0), math::pow(2.0, 3.0), math::fabs(-0.0), math::floor(math::pi)) ==> (1.0, 1.0, 8.0, 0.0, 3)
        "#,
    );
}

#[test]
fn dates() {
    check_values(
        r#"
        (time::format(0), time::weekday(0)) ==> ("1970-01-01T00:00:00.000Z", 4)
        (time::format(-1), time::weekday(-1)) ==> ("1969-12-31T23:59:59.999Z", 3)
        time::calendar(951_782_400_000) ==> (2000, 2, 29, 0, 0, 0)
        time::calendar(4_107_542_400_000) ==> (2100, 3, 1, 0, 0, 0)
        time::now() > 1_700_000_000_000 ==> true
        "#,
    );
}

#[test]
fn json() {
    check_values(
        r#"
        json::parse("[9223372036854775807, 9223372036854775808, 1.0, true]") ==> Ok(Array([Int(9223372036854775807), Float(9.223372036854776e18), Float(1.0), Bool(true)]))
        json::parse("\"\\ud83d\\ude00\"") ==> Ok(String("😀"))
        json::parse("[1,\n 2,]") ==> Err("trailing comma at line 2 column 4")
        json::parse("1 2") ==> Err("trailing characters at line 1 column 3")
        json::parse(string::repeat("[", 100_000)) ==> Err("recursion limit exceeded at line 1 column 128")
        json::encode(json::Array([json::Float(1.0 / 0.0), json::String("\"\n"), json::Array([]), json::Object([])])) ==> "[null,\"\\\"\\n\",[],\{\}]"
        json::pretty(json::Object([("a", json::Array([json::Int(1), json::Array([])])), ("b", json::Null)])) ==> "\{\n  \"a\": [\n    1,\n    []\n  ],\n  \"b\": null\n\}"
        json::get(json::Object([("a", json::Int(1)), ("a", json::Int(2))]), "a") ==> Some(Int(2))
        string::length(json::encode(list::fold(list::range(0, 100_000), json::Null, fn(x, _) => json::Array([x])))) ==> 200004
        list::all(list::range(0, 500), fn(_) => let x = json::Float(random::float()) in json::parse(json::encode(x)) == Ok(x)) ==> true
        "#,
    );
}

#[test]
fn maps() {
    check_values(
        r#"
        map::to_list(map::merge(map::from_list([(1, "a"), (2, "a")]), map::from_list([(2, "b")]))) ==> [(1, "a"), (2, "b")]
        map::values(map::map_values(map::filter(map::from_list([(1, 5), (2, 6)]), fn(k, _) => k > 1), fn(k, v) => k * v)) ==> [12]
        map::keys(map::update(map::from_list([(1, 1), (2, 2)]), 1, fn(_) => None)) ==> [2]
        (map::first(map::from_list([(3, 0), (1, 0), (2, 0)])), map::size(map::from_list([(0.0, 1), (-0.0, 2)]))) ==> (Some((1, 0)), 1)
        map::insert(map::empty(), 0.0 / 0.0, 1) ==> fault: NaN cannot be a key
        map::size(map::from_list(list::enumerate(list::range(0, 30_000)))) ==> 30000
        "#,
    );
}

#[test]
fn a_map_agrees_with_a_sorted_list_and_forgets_its_history() {
    let program = "proc Step(n, m, model) = if n == 0 then print(map::size(m) > 0) else
            let key = random::int(0, 40) in
            let others = list::filter(model, fn(entry) => let (k, _) = entry in k != key) in
            let (next, model) =
                if random::chance(0.6) then (map::insert(m, key, n), list::sort([(key, n), ..others]))
                else (map::remove(m, key), others) in
            assert(map::to_list(next) == model && map::size(next) == list::length(model)).
            assert(map::get(next, key) == list::lookup(model, key) && next == map::from_list(random::shuffle(model))).
            Step(n - 1, next, model)
        proc Main = Step(1000, map::empty(), [])";
    assert_eq!(run_with(program, |config| config.seed = Some(1)).finished(), ["true"]);
}

#[test]
fn chance_and_the_clock_follow_the_seed() {
    let program = "proc Main = after(3_600_000). print(time::now() / 1000).
        print((random::int(math::min_int, math::max_int), random::float(), random::choose(list::range(0, 99))))";
    let [a, b, c] = [1, 1, 2].map(|seed| run_with(program, |config| config.seed = Some(seed)).lines);
    assert!(a == b && a != c && a[0] == "3600", "{a:?} {c:?}");
    let program = "proc Main = print(random::int(0, math::max_int))";
    assert_ne!(run(program).finished(), run(program).finished());
    assert_eq!(run("proc Main = random::int(1, 0)").fault(), "there is no number from 1 to 0");
}
