//! Rust types as Pi types.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::num::NonZeroU8;
use std::sync::Arc;

use pivm::{Bytes, Data, Error, Handle, Limit, Outcome};
use serde::{Deserialize, Serialize};

use crate::{builder, fault, module, printed};

/// As `docs/limits.md` states it.
const MAX_HOST_DEPTH: usize = 1_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Tree<T> {
    Node(Box<Self>, T, Box<Self>),
    Leaf,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Shape {
    Dot,
    Circle { centre: Point, radius: f64 },
    Group(Vec<Shape>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Point {
    x: i32,
    y: i32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Id(u64);

const TYPES: &str =
    "type Tree<a> = Node(Tree<a>, a, Tree<a>) | Leaf  type Point = Point(Int, Int)  type Id = Id(Int)
                     type Shape = Dot | Circle(Point, Float) | Group(List<Shape>)";

#[track_caller]
fn passes<T: Data + Clone + Debug + PartialEq>(value: T, ty: &str, shown: &str) {
    let source = format!("{TYPES} channel to: Chan<{ty}>, back  proc Main = to?(x). back!(x, show([x]))");
    let vm = builder().start(&module(&source)).unwrap();
    vm.channel::<(T,)>("to").unwrap().send((value.clone(),)).unwrap();
    assert_eq!(vm.channel::<(T, String)>("back").unwrap().recv().unwrap(), (value, format!("[{shown}]")));
}

/// Why `T` is not `ty`.
#[track_caller]
fn differs<T: Data>(types: &str, ty: &str) -> String {
    let vm = builder().start(&module(&format!("{types} channel c: Chan<{ty}>  proc Main = 0"))).unwrap();
    vm.channel::<(T,)>("c").unwrap_err().to_string().split_once("in value 1, ").unwrap().1.into()
}

#[test]
fn each_kind_of_value_goes_there_and_back() {
    passes(
        (1u8, -2i128, 0.5f32, true, 'π', ()),
        "(Int, Int, Float, Bool, String, ())",
        r#"(1, -2, 0.5, true, "π", ())"#,
    );
    passes(vec![Some([1, 2]), None], "List<Option<(Int, Int)>>", "[Some((1, 2)), None]");
    passes(Err::<(), _>(Id(7)), "Result<(), Id>", "Err(Id(7))");
    passes(BTreeMap::from([("a".to_owned(), 1)]), "List<(String, Int)>", r#"[("a", 1)]"#);
    passes(NonZeroU8::MAX, "Int", "255");
    passes(std::net::Ipv4Addr::LOCALHOST, "String", r#""127.0.0.1""#);
    let shape = Shape::Group(vec![Shape::Dot, Shape::Circle { centre: Point { x: 1, y: 2 }, radius: 3.0 }]);
    let tree = Tree::Node(Box::new(Tree::Leaf), shape, Box::new(Tree::Leaf));
    passes(tree, "Tree<Shape>", "Node(Leaf, Group([Dot, Circle(Point(1, 2), 3.0)]), Leaf)");
}

#[test]
fn bytes_pass_and_a_self_describing_type_takes_anything() {
    let source = format!(
        "{TYPES} extern fn make() -> Bytes  extern fn size(b: Bytes) -> Int  extern fn json(x: a) -> String
         proc Main = print(json((size(make()), [Some(Dot), None], Point(1, 2))))"
    );
    let host = builder()
        .function("make", || Bytes(vec![0, 255]))
        .function("size", |bytes: Bytes| bytes.0.len())
        .function("json", |value: serde_json::Value| value.to_string());
    assert_eq!(printed(host, &module(&source)), [r#"[2,["Dot",null],{"Point":[1,2]}]"#]);
}

#[test]
fn a_difference_is_found_wherever_it_lies() {
    let with = |from, to| differs::<Option<Tree<Shape>>>(&TYPES.replace(from, to), "Option<Tree<Shape>>");
    assert_eq!(
        with("Point(Int, Int)", "Point(Int, Bool)"),
        "Pi has Bool where Rust has an integer, in field 2 of `Point`"
    );
    assert_eq!(with("List<Shape>", "List<Int>"), "Pi has Int where Rust has `Shape`, in field 1 of `Group`");
    assert_eq!(
        with("Point(Int, Int)", "Point(Int)"),
        "`Point` has 1 field in Pi, and more in Rust, in field 1 of `Circle`"
    );
    assert_eq!(with("Dot", "Dot(Int)"), "`Dot` has 1 field in Pi, and 0 in Rust, in field 2 of `Node`");
    assert_eq!(
        with("Dot", "Spot"),
        "Pi has Shape where Rust has `Shape`; Pi has no `Dot`, in field 2 of `Node`"
    );
    assert_eq!(
        with("Dot", "Dot | Line"),
        "Pi has Shape where Rust has `Shape`; Rust has no `Line`, in field 2 of `Node`"
    );
    assert_eq!(differs::<Vec<u8>>("", "Bytes"), "Pi has Bytes where Rust has a sequence (use `pivm::Bytes`)");
    assert_eq!(differs::<i64>("", "fn() -> Int"), "Pi has fn() -> Int where Rust has an integer");
    assert_eq!(
        differs::<Handle<()>>(TYPES, "Id"),
        "Pi has Id where Rust has a handle, which is for an `extern type`"
    );
    assert_eq!(
        differs::<(Handle<u8>, Handle<u16>)>("extern type Db", "(Db, Db)"),
        "Pi has Db where Rust has a Handle<u16>, and elsewhere a Handle<u8>"
    );
}

#[test]
fn checking_ends_for_a_type_that_has_no_value() {
    #[derive(Serialize, Deserialize)]
    enum Endless {
        Fork(Box<Self>, Box<Self>),
        Other(Box<Self>),
    }
    let source =
        "type T<a> = Fork(T<(a, a)>, T<List<a>>) | Other(T<a>)  channel c: Chan<T<Int>>  proc Main = 0";
    builder().start(&module(source)).unwrap().channel::<(Endless,)>("c").unwrap();
}

#[test]
fn a_constructor_is_that_of_the_declared_type_and_not_a_namesake() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("lib.pi"), "pub type Id = Id(Int)").unwrap();
    let source = r#"import "lib.pi" as lib  type Id = Id(Int)  channel theirs: Chan<lib::Id>, ours: Chan<Id>
                    proc Start(id: Id) = print(id == Id(1))"#;
    std::fs::write(folder.path().join("main.pi"), source).unwrap();
    let module = pivm::Module::from_file(folder.path().join("main.pi")).unwrap();
    let host = builder().entry("Start").args((Id(1),)).on_print(|_| ());
    assert_eq!(printed(host.clone(), &module), ["true"]);
    let error = host.start(&module).unwrap().channel::<(Id,)>("theirs").unwrap_err();
    assert!(error.to_string().contains("already stands for another Pi type"), "{error}");
}

#[test]
fn a_number_that_does_not_fit_is_an_error_and_never_wraps() {
    let source = "extern fn f(n: Int) -> Int  proc Main = f(256)";
    assert_eq!(
        fault(builder().function("f", |n: u8| n), source),
        "`f` cannot take its arguments: invalid value: integer `256`, expected u8"
    );
    assert_eq!(
        fault(builder().function("f", |_: i64| u64::MAX), source),
        "`f` cannot give its result: 18446744073709551615 does not fit in an Int"
    );
}

#[test]
fn values_may_be_long_and_as_deep_as_the_limit() {
    #[derive(Serialize, Deserialize)]
    enum Nat {
        Zero,
        Next(Box<Nat>),
    }
    let source = "type Nat = Zero | Next(Nat)  channel ask, tell, take: Chan<Nat>, list
                  fn nat(n) = if n == 1 then Zero else Next(nat(n - 1))
                  proc Main = *ask?(n). tell!(nat(n)) | *take?(_) | list?(xs: List<Int>). list!(xs)";
    let vm = builder().start(&module(source)).unwrap();
    let (ask, tell) = (vm.channel::<(usize,)>("ask").unwrap(), vm.channel::<(Nat,)>("tell").unwrap());
    let nat = |depth| ask.send((depth,)).and_then(|()| tell.recv());
    let too_deep =
        |error| matches!(error, Some(Error::Data(why)) if why.message().contains("nested at most"));
    assert!(too_deep(nat(MAX_HOST_DEPTH + 1).err()) && too_deep(nat(200_000).err()));
    let take = vm.channel::<(Nat,)>("take").unwrap();
    take.send(nat(MAX_HOST_DEPTH).unwrap()).unwrap();
    assert!(too_deep(take.send((Nat::Next(Box::new(nat(MAX_HOST_DEPTH).unwrap().0)),)).err()));

    let (list, long) = (vm.channel::<(Vec<i64>,)>("list").unwrap(), Vec::from_iter(0..200_000));
    list.send((long.clone(),)).unwrap();
    assert_eq!(list.recv().unwrap().0, long);
}

#[test]
fn a_value_that_shares_its_parts_is_not_copied_past_the_memory_limit() {
    let source = format!(
        "{TYPES} extern fn f(t: Tree<Int>)  fn wide(n) = if n == 0 then Leaf else let t = wide(n - 1) in Node(t, n, t)
         proc Main = f(wide(60))"
    );
    let vm = builder().max_memory(1 << 20).function("f", |_: Tree<i64>| ()).start(&module(&source)).unwrap();
    assert!(matches!(vm.wait(), Outcome::LimitReached(Limit::Memory, _)));
}

#[test]
fn a_handle_keeps_its_object_for_as_long_as_the_program_does() {
    let source = "extern type Db  channel to: Chan<Db>, back: Chan<Db>, stay: Chan<>
                  proc Main = to?(db). back!(db). stay?()";
    let vm = builder().start(&module(source)).unwrap();
    let object = Arc::new("rows".to_owned());
    vm.channel::<(Handle<String>,)>("to").unwrap().send((object.clone().into(),)).unwrap();
    assert_eq!(Arc::strong_count(&object), 2);
    let (db,) = vm.channel::<(Handle<String>,)>("back").unwrap().recv().unwrap();
    assert!(std::ptr::eq(&*db, &*object));
    drop(db);
    crate::eventually(|| Arc::strong_count(&object) == 1);
    assert_eq!(vm.outcome(), None);
}
