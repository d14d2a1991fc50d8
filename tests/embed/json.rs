//! Rust types that read anything, such as `serde_json::Value`. Data never changes its shape in silence.

use pivm::Channel;
use serde_json::{Value, json};

use super::{builder, fault, module, printed};

fn documents() -> Vec<Value> {
    let nested =
        json!({"b": [null, 1.5, -1, "x", true], "empty": [{}, [], [[]], [["a", 1]]], "Some": {"None": 0}});
    vec![nested, json!(null), json!({}), json!([]), json!("Null"), json!(1.0)]
}

/// What the program prints for `value`, which a host function gives it as a `ty`.
fn given(ty: &str, value: Value) -> String {
    let source = format!(
        "import json  import map  type Shape = Dot | Circle(Float) | Box(Int, Int)  extern fn get() -> {ty}
         proc Main = try print(get()) catch {{ Fault(why) => print(why) }}"
    );
    printed(builder().function("get", move || value.clone()), &module(&source)).remove(0)
}

#[test]
fn json_passes_as_itself_through_functions_and_arguments() {
    let source = module(
        "import json  extern fn get() -> json::Json  extern fn text(j: json::Json) -> String
         proc Show(j: json::Json) = print(json::encode(j)). print(json::encode(get())). print(text(j))",
    );
    for document in documents() {
        let (text, copy) = (document.to_string(), document.clone());
        let host = builder()
            .async_function("get", move || std::future::ready(Ok::<_, String>(copy.clone())))
            .function("text", |value: Value| value.to_string());
        assert_eq!(printed(host.entry("Show").args((document,)), &source), [&*text; 3]);
    }
}

#[test]
fn json_passes_as_itself_through_channels() {
    let source = module(
        "import json  channel count: Chan<Int>  channel ask: Chan<List<json::Json>, Chan<json::Json>>
         proc Main = *ask?(items, back). back!(json::Array(items)). back?(j). back!(json::Array([j]))",
    );
    let vm = builder().start(&source).unwrap();
    let (ask, back) = (vm.channel::<(Vec<Value>, Channel<(Value,)>)>("ask").unwrap(), vm.new_channel());
    // The same Rust type may stand for another Pi type on a public channel.
    let count = vm.channel::<(Value,)>("count").unwrap();
    count.post((json!(1),)).unwrap();
    assert!(
        count.post((json!("1"),)).unwrap_err().to_string().contains("Pi has Int where the value is a String")
    );
    for document in documents() {
        ask.send((vec![document.clone()], back.clone())).unwrap();
        assert_eq!(back.recv().unwrap(), (json!([document]),));
        back.send((document.clone(),)).unwrap();
        assert_eq!(back.recv().unwrap(), (json!([document]),));
    }
}

#[test]
fn a_value_takes_the_declared_type_that_it_fits() {
    let cases = [
        ("(Int, Float, ())", json!([1, 2, null]), "(1, 2.0, ())"),
        ("List<(String, Option<Int>)>", json!({"a": 1, "b": null}), r#"[("a", Some(1)), ("b", None)]"#),
        ("List<Shape>", json!(["Dot", {"Circle": 0.5}, {"Box": [1, 2]}]), "[Dot, Circle(0.5), Box(1, 2)]"),
        ("Option<json::Json>", json!([]), "Some(Array([]))"),
    ];
    for (ty, value, shown) in cases {
        assert_eq!(given(ty, value), shown);
    }
}

#[test]
fn a_value_that_does_not_fit_is_refused() {
    let cases = [
        ("Int", json!(1.5), "Pi has Int where the value is a Float"),
        ("Float", json!(i64::MAX), "Pi has Float where the value is an Int"),
        ("List<Int>", json!(null), "Pi has List<Int> where the value is ()"),
        ("(Int, Int)", json!([1]), "Pi has (Int, Int) where the value is a list"),
        ("Shape", json!({"Box": [1]}), "Pi has Shape where the value is a map"),
        ("json::Json", json!(u64::MAX), "does not fit in an Int"),
        ("map::Map<String, Int>", json!(null), "Pi has Map<String, Int> where the value is ()"),
        ("map::Map<String, Int>", json!([1]), "where the value is a list whose items are not pairs"),
        ("map::Map<Int, Int>", json!({"01": 1}), "Pi has Int where the value is a String"),
    ];
    for (ty, value, words) in cases {
        let message = given(ty, value);
        assert!(message.starts_with("`get` cannot give its result") && message.ends_with(words), "{message}");
    }
    for (value, words) in [
        ("map::from_list([((1, 2), 3)])", "expected a string key"),
        ("json::Float(0.0 / 0.0)", "JSON has no NaN"),
    ] {
        let source = format!("import json  import map  extern fn put(x: a)  proc Main = put({value})");
        assert!(fault(builder().function("put", |_: Value| ()), &source).contains(words));
    }
}

#[test]
fn a_private_channel_whose_type_is_in_doubt_refuses() {
    let source = module("import json  channel c: Chan<Chan<json::Json>, Chan<Int>>  proc Main = c?(_, _)");
    let vm = builder().start(&source).unwrap();
    vm.channel::<(Channel<(Value,)>, Channel<(Value,)>)>("c").unwrap();
    assert!(vm.new_channel().post((json!(1),)).unwrap_err().to_string().contains("several Pi types"));
}
