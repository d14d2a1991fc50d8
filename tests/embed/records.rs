//! Fields that have names in Pi pass by name.

use std::fmt::Debug;
use std::net::Ipv4Addr;

use pivm::Data;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{builder, fault, module, printed, refusal};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Transfer {
    to: String,
    from: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Plan<T> {
    Step {
        #[serde(rename = "rest")]
        later: Vec<Plan<T>>,
        first: T,
    },
    Wait(i64),
    Pair {
        b: i64,
        a: i64,
    },
}

const TYPES: &str = "import queue
    type Transfer = Transfer(from: String, to: String)
    type Plan<a> = Step(first: a, rest: queue::Queue<Plan<a>>) | Wait(seconds: Int) | Pair(Int, Int)";

const PAID: &str = r#"Transfer(from = "ann", to = "bob")"#;

fn payment() -> Transfer {
    Transfer { to: "bob".into(), from: "ann".into() }
}

/// `value` is shown as `shown` when it is an argument, a result or a message, and comes back the same.
#[track_caller]
fn passes<T: Data + Clone + Debug + PartialEq + Sync>(value: T, ty: &str, shown: &str) {
    let module = module(&format!(
        "{TYPES} extern fn echo(x: {ty}) -> {ty}  channel ask: Chan<{ty}>, tell: Chan<{ty}, List<String>>
        proc Start(first: {ty}) = ask?(x). tell!(x, [show(first), show(x), show(echo(x))])"
    ));
    let vm =
        builder().function("echo", |x: T| x).entry("Start").args((value.clone(),)).start(&module).unwrap();
    vm.channel("ask").unwrap().send((value.clone(),)).unwrap();
    assert_eq!(vm.channel("tell").unwrap().recv().ok(), Some((value, vec![shown.to_owned(); 3])));
}

/// Why `T` is not the type `ty` of `types`.
#[track_caller]
fn differs<T: Data>(types: &str, ty: &str) -> String {
    let vm = builder().start(&module(&format!("{types} channel c: Chan<{ty}>  proc Main = 0"))).unwrap();
    vm.channel::<(T,)>("c").unwrap_err().to_string().split_once("in value 1, ").unwrap().1.into()
}

#[test]
fn fields_pass_by_name_in_any_order() {
    passes(payment(), "Transfer", PAID);
    passes(
        Plan::Step { later: vec![Plan::Wait(3), Plan::Pair { b: 1, a: 2 }], first: payment() },
        "Plan<Transfer>",
        &format!("Step(first = {PAID}, rest = queue::from_list([Wait(seconds = 3), Pair(1, 2)]))"),
    );
}

#[test]
fn a_name_that_differs_is_found_before_any_value_passes() {
    let transfer = |fields| differs::<Transfer>(&format!("type Transfer = Transfer({fields})"), "Transfer");
    assert_eq!(
        transfer("payer: String, to: String"),
        "`Transfer` has the field `payer` in Pi, and `from` in Rust"
    );
    assert_eq!(transfer("to: String"), "`Transfer` has the field `from` in Rust, and not in Pi");
    assert_eq!(
        transfer("from: String, to: String, fee: Int"),
        "`Transfer` has the field `fee` in Pi, and not in Rust"
    );
    assert_eq!(
        transfer("from: Int, to: String"),
        "Pi has Int where Rust has a string, in field `from` of `Transfer`"
    );
    assert_eq!(
        differs::<Plan<Transfer>>(&TYPES.replace("to:", "payee:"), "Plan<Transfer>"),
        "`Transfer` has the field `payee` in Pi, and `to` in Rust, in field `first` of `Step`"
    );
    assert_eq!(
        differs::<Plan<i64>>(&TYPES.replace("rest:", "later:"), "Plan<Int>"),
        "`Step` has the field `later` in Pi, and `rest` in Rust"
    );
    let source =
        "type Transfer = Transfer(payer: String, to: String)  extern fn get() -> Transfer  proc Main = get()";
    assert!(refusal(builder().function("get", payment), source).contains("the field `payer`"));
}

#[test]
fn fields_without_names_in_rust_do_not_fit_a_record() {
    #[derive(Serialize, Deserialize)]
    struct Transfer(String, String);

    let why = "`Transfer` has the field `from` in Pi, and fields without names in Rust";
    assert_eq!(differs::<Transfer>(TYPES, "Transfer"), why);
    let vm = builder().start(&module(&format!("{TYPES} channel open, stay  proc Main = stay?()"))).unwrap();
    let posted = vm.channel("open").unwrap().post((Transfer("bob".into(), "ann".into()),));
    assert!(posted.unwrap_err().to_string().contains(why));
}

#[test]
fn names_are_checked_as_a_value_passes_where_they_could_not_be_before() {
    // The address rejects its sample, which hides what follows it.
    let source = |fields: &str, main: &str| {
        format!(
            "type Transfer = Transfer({fields})  extern fn get() -> (String, Transfer)
            extern fn put(x: (String, Transfer)) -> String  proc Main = {main}"
        )
    };
    let host = builder()
        .function("get", || (Ipv4Addr::LOCALHOST, payment()))
        .function("put", |(_, transfer): (Ipv4Addr, Transfer)| transfer.from);
    let (get, put) = ("print(get())", r#"print(put(("127.0.0.1", Transfer("ann", "bob"))))"#);
    let agreed = module(&source("from: String, to: String", &format!("{get}. {put}")));
    assert_eq!(printed(host.clone(), &agreed), [&format!(r#"("127.0.0.1", {PAID})"#), "ann"]);
    for main in [get, put] {
        let why = fault(host.clone(), &source("payer: String, to: String", main));
        assert!(why.ends_with("has the field `payer` in Pi, and `from` in Rust"), "{why}");
    }
}

#[test]
fn a_record_is_a_json_object() {
    passes(json!({"to": "bob", "from": "ann"}), "Transfer", PAID);
    passes(
        json!({"Step": {"rest": [{"Wait": {"seconds": 3}}], "first": 1}}),
        "Plan<Int>",
        "Step(first = 1, rest = queue::from_list([Wait(seconds = 3)]))",
    );
    let source = format!("{TYPES} extern fn get() -> Transfer  proc Main = print(get())");
    let host = |value: Value| builder().function("get", move || value.clone());
    assert_eq!(printed(host(json!({"Transfer": {"to": "bob", "from": "ann"}})), &module(&source)), [PAID]);
    for (value, words) in [
        (json!({"to": "bob"}), "`Transfer` has the field `from` in Pi, and not in the value"),
        (
            json!({"to": "", "from": "", "fee": 1}),
            "`Transfer` has the field `fee` in the value, and not in Pi",
        ),
        (json!({"Transfer": ["bob", "ann"]}), "Pi has Transfer where the value is a map"),
        (json!(["bob", "ann"]), "Pi has Transfer where the value is a list"),
    ] {
        let why = fault(host(value), &source);
        assert!(why.ends_with(words), "{why}");
    }
}
