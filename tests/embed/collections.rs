//! Rust's sequences, sets and maps as arrays, maps, sets and queues.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::fmt::Debug;
use std::sync::{Arc, OnceLock, mpsc};

use pivm::{Channel, Data, Error, Handle, Limit, Module, Outcome};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{builder, fault, printed};

const PRELUDE: &str = "import array import map import queue import set
    alias Array<a> = array::Array<a>  alias Map<k, v> = map::Map<k, v>
    alias Set<a> = set::Set<a>  alias Queue<a> = queue::Queue<a>
    type Size = Small | Large  type Bag<a> = Bag(Array<a>, Option<Queue<Bag<a>>>)  type Dir = Dir(Map<Int, Dir>)";

fn module(source: &str) -> Module {
    crate::module(&format!("{PRELUDE}\n{source}"))
}

/// In the other order than in Pi.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Size {
    Large,
    Small,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Bag<T>(Vec<T>, Option<Vec<Bag<T>>>);

/// `value` is shown as `shown` when it is an argument, a result or a message, and comes back the same.
#[track_caller]
fn passes<T: Data + Clone + Debug + PartialEq + Sync>(value: T, ty: &str, shown: &str) {
    let module = module(&format!(
        "extern fn echo(x: {ty}) -> {ty}  channel ask: Chan<{ty}, Chan<{ty}>>, tell: Chan<List<String>>
        proc Start(first: {ty}) = ask?(x, reply). reply!(x). reply?(y). tell!([show(first), show(echo(x)), show(y)])"
    ));
    let vm =
        builder().function("echo", |x: T| x).entry("Start").args((value.clone(),)).start(&module).unwrap();
    let reply = vm.new_channel::<(T,)>();
    vm.channel("ask").unwrap().send((value.clone(), reply.clone())).unwrap();
    assert_eq!(reply.recv().unwrap().0, value);
    reply.send((value,)).unwrap();
    assert_eq!(vm.channel::<(Vec<String>,)>("tell").unwrap().recv().unwrap().0, [shown; 3]);
}

#[track_caller]
fn differs<T: Data>(ty: &str) -> String {
    let vm = builder().start(&module(&format!("channel c: Chan<{ty}>  proc Main = 0"))).unwrap();
    vm.channel::<(T,)>("c").unwrap_err().to_string().split_once("in value 1, ").unwrap().1.into()
}

#[test]
fn each_collection_goes_there_and_back() {
    passes(vec![2, 1], "Array<Int>", "array::from_list([2, 1])");
    passes(Vec::<i64>::new(), "Array<Int>", "array::from_list([])");
    passes([2, 1, 3], "Array<Int>", "array::from_list([2, 1, 3])");
    passes(Box::<[bool]>::from([true]), "Queue<Bool>", "queue::from_list([true])");
    passes(VecDeque::from([2, 1]), "Queue<Int>", "queue::from_list([2, 1])");
    passes(HashSet::from([3, 1, 2]), "Set<Int>", "set::from_list([1, 2, 3])");
    passes(vec![1, 2], "Set<Int>", "set::from_list([1, 2])");
    passes(BTreeSet::from([Size::Large, Size::Small]), "Set<Size>", "set::from_list([Small, Large])");
    passes(HashMap::<i64, i64>::new(), "Map<Int, Int>", "map::from_list([])");
    passes(
        HashMap::from([((2, 'a'), vec![1]), ((1, 'b'), vec![])]),
        "Map<(Int, String), List<Int>>",
        r#"map::from_list([((1, "b"), []), ((2, "a"), [1])])"#,
    );
    passes(
        Bag(vec![vec![1]], Some(vec![Bag(vec![], None)])),
        "Bag<Set<Int>>",
        "Bag(array::from_list([set::from_list([1])]), Some(queue::from_list([Bag(array::from_list([]), None)])))",
    );
}

#[test]
fn a_self_describing_type_sees_collections_as_json_does() {
    passes(json!([2, 1]), "Queue<Int>", "queue::from_list([2, 1])");
    passes(json!([]), "Set<Int>", "set::from_list([])");
    passes(json!({}), "Map<String, Int>", "map::from_list([])");
    passes(
        json!({"-1": [], "2": [true]}),
        "Map<Int, Array<Bool>>",
        "map::from_list([(-1, array::from_list([])), (2, array::from_list([true]))])",
    );
    passes(
        json!({"Large": null, "Small": 1}),
        "Map<Size, Option<Int>>",
        "map::from_list([(Small, Some(1)), (Large, None)])",
    );
    let host = builder().function("get", || json!([[[1, 2], "a"]]));
    let source = module("extern fn get() -> Map<(Int, Int), String>  proc Main = print(get())");
    assert_eq!(printed(host, &source), [r#"map::from_list([((1, 2), "a")])"#]);
}

#[test]
fn a_large_map_from_rust_is_one_that_pi_can_search() {
    let source = module(
        "extern fn squares() -> Map<Int, Int>  extern fn members() -> Set<Int>
        proc Main = let m = squares() in print((map::size(m), map::get(m, 777), map::first(m), members()))",
    );
    let host = builder()
        .function("squares", || HashMap::<i64, i64>::from_iter((0..5000).map(|n| (n, n * n))))
        .function("members", || vec![2, 1, 2]);
    assert_eq!(printed(host, &source), ["(5000, Some(603729), Some((0, 0)), set::from_list([1, 2]))"]);
}

#[test]
fn channels_pass_inside_collections() {
    let source = module(
        r#"channel desks: Chan<Map<String, Chan<Array<Int>>>>
        proc Main = desks?(all). match map::get(all, "b") { Some(c) => c?(xs). c!(array::push(xs, 3)), None => 0 }"#,
    );
    let vm = builder().start(&source).unwrap();
    let desks = BTreeMap::from(["a", "b"].map(|name| (name.to_owned(), vm.new_channel::<(Vec<i64>,)>())));
    vm.channel("desks").unwrap().send((desks.clone(),)).unwrap();
    desks["b"].send((vec![1, 2],)).unwrap();
    assert_eq!(desks["b"].recv().unwrap().0, [1, 2, 3]);
}

#[test]
fn one_rust_type_is_a_list_on_one_channel_and_an_array_on_another() {
    type Private = Channel<(Vec<i64>,)>;
    let source = module(
        "type Reply<a> = Reply(Chan<a>)
        extern fn lend(c: Chan<Queue<Int>>) -> Chan<List<Int>>
        channel a: Chan<Array<Int>>, l: Chan<List<Int>>, give: Chan<Chan<Set<Int>>>, back: Chan<String>
        channel take: Chan<Map<Int, Reply<Array<Int>>>, Chan<List<Int>>>
        proc Show(c) = *c?(x). back!(show(x))
        proc Main = Show(a) | Show(l) | give?(c). (Show(c) | give?(_). new d in (Show(d) | Show(lend(d))))
          | new c, d in (take!(map::from_list([(0, Reply(c))]), d) | Show(c) | Show(d))",
    );
    #[derive(Serialize, Deserialize)]
    struct Reply(Private);

    let (lent, to_lend) = (mpsc::channel(), Arc::new(OnceLock::<Private>::new()));
    let result = to_lend.clone();
    let lend = move |c: Private| lent.0.send(c).map(|()| result.get().unwrap().clone()).unwrap();
    let vm = builder().function("lend", lend).start(&source).unwrap();
    let back = vm.channel::<(String,)>("back").unwrap();
    let shown = |channel: &Private| channel.send((vec![1],)).and_then(|()| back.recv()).unwrap().0;
    assert_eq!(shown(&vm.channel("a").unwrap()), "array::from_list([1])");
    assert_eq!(shown(&vm.channel("l").unwrap()), "[1]");

    let (give, own) = (vm.channel::<(Private,)>("give").unwrap(), vm.new_channel());
    assert!(own.post((vec![1],)).unwrap_err().to_string().contains("several Pi types"));
    give.send((own.clone(),)).unwrap();
    assert_eq!(shown(&own), "set::from_list([1])");

    let (replies, list) = vm.channel::<(HashMap<i64, Reply>, Private)>("take").unwrap().recv().unwrap();
    assert_eq!([&replies[&0].0, &list].map(shown), ["array::from_list([1])", "[1]"]);

    let result = to_lend.get_or_init(|| vm.new_channel());
    give.send((own,)).unwrap();
    assert_eq!([&lent.1.recv().unwrap(), result].map(shown), ["queue::from_list([1])", "[1]"]);
}

#[test]
fn a_wrong_collection_is_refused_before_any_value_passes() {
    assert_eq!(differs::<Vec<bool>>("Array<Int>"), "Pi has Int where Rust has a bool");
    assert_eq!(differs::<HashMap<i64, bool>>("Map<Int, Int>"), "Pi has Int where Rust has a bool");
    assert_eq!(differs::<Vec<(i64, i64)>>("Map<Int, Int>"), "Pi has Map<Int, Int> where Rust has a sequence");
    assert!(differs::<HashMap<i64, i64>>("Set<Int>").starts_with("Pi has Set<Int> where Rust has a map"));
    assert_eq!(differs::<Handle<()>>("Queue<Int>"), "Pi has Queue<Int> where Rust has a handle");
}

#[test]
fn a_value_that_its_collection_cannot_hold_is_an_error() {
    let source = module(
        "channel floats: Chan<Set<(Int, Float)>>, channels: Chan<Set<Chan<>>>, stay  proc Main = stay?()",
    );
    let vm = builder().start(&source).unwrap();
    let nan = vm.channel("floats").unwrap().post((vec![(1, f64::NAN)],));
    assert!(nan.unwrap_err().to_string().contains("NaN cannot be a key"));
    let channel = vm.channel("channels").unwrap().post((vec![vm.new_channel::<()>()],));
    assert!(channel.unwrap_err().to_string().contains("a channel cannot be a key"));

    for length in [1, 3] {
        let source =
            format!("{PRELUDE} extern fn f(xs: Array<Int>)  proc Main = f(array::make({length}, 0))");
        assert!(fault(builder().function("f", |_: [i64; 2]| ()), &source).contains("invalid length"));
    }
}

#[test]
fn collections_keep_within_the_limits() {
    #[derive(Serialize, Deserialize)]
    struct Dir(BTreeMap<i64, Dir>);

    let source = module(
        "channel ask, tell, take: Chan<Dir>
        fn dir(n) = Dir(if n == 0 then map::empty() else map::from_list([(n, dir(n - 1))]))
        proc Main = *ask?(n). tell!(dir(n)) | *take?(_)",
    );
    let vm = builder().start(&source).unwrap();
    let (ask, tell) = (vm.channel::<(usize,)>("ask").unwrap(), vm.channel::<(Dir,)>("tell").unwrap());
    let dir = |depth| ask.send((depth,)).and_then(|()| tell.recv());
    let too_deep =
        |error| matches!(error, Some(Error::Data(why)) if why.message().contains("nested at most"));
    assert!(too_deep(dir(333).err()) && too_deep(dir(50_000).err()));
    let take = vm.channel::<(Dir,)>("take").unwrap();
    take.send(dir(332).unwrap()).unwrap();
    assert!(too_deep(take.send((Dir(BTreeMap::from([(0, dir(332).unwrap().0)])),)).err()));

    let source = module(
        "extern fn put(rows: Array<Array<Int>>)  extern fn get() -> Set<Int>
        proc Put = put(array::make(10_000, array::make(10_000, 0)))
        proc Get = print(set::size(get()))",
    );
    let host = builder().max_memory(1 << 20).function("put", |_: Vec<Vec<i64>>| ());
    for entry in ["Put", "Get"] {
        let vm =
            host.clone().function("get", || Vec::from_iter(0..200_000)).entry(entry).start(&source).unwrap();
        assert!(matches!(vm.wait(), Outcome::LimitReached(Limit::Memory, _)), "{entry}");
    }
}

#[test]
fn a_polymorphic_function_takes_any_collection() {
    let source = module(
        r#"extern fn json(x: a) -> String
        proc Main(words: List<String>) = print(json((set::from_list(words), map::from_list([(true, queue::empty())]))))"#,
    );
    let host = builder().function("json", |value: Value| value.to_string()).args((vec!['b', 'a'],));
    assert_eq!(printed(host, &source), [r#"[["a","b"],{"true":[]}]"#]);
}
