//! The term builder.

use pivm::term::*;
use pivm::{Channel, Error};

use crate::{builder, printed};

fn main_of(term: Term) -> Program {
    Program::new().define("Main", &[], term)
}

#[track_caller]
fn run(term: Term) -> Vec<String> {
    printed(builder(), &main_of(term).compile("built").unwrap())
}

#[test]
fn terms_group_as_the_rust_expression_does() {
    let [a, b, c] = ["a", "b", "c"].map(|name| move || send(name, []));
    let cases = [
        (a().then(b()).then(c() + tau()), "a!(). b!(). (c!() + tau)"),
        (((a() | b()) + c()) | nil(), "(a!() | b!()) + c!() | 0"),
        ((a() + b()).then(c()) | a(), "(a!() + b!() ; c!()) | a!()"),
        (a().then(call("P", [])).then(b()), "a!(). P() ; b!()"),
        (new(&["a"], replicate(a() | b())) | daemon(c()), "new a in *(a!() | b!()) | daemon c!()"),
        (when(!(var("x") + 1).less_than(2), after(5)), "[!((x + 1) < 2)] after(5)"),
    ];
    for (term, text) in cases {
        assert_eq!(format!("{term:?}"), text);
    }
}

#[test]
fn replication_match_and_closures_run() {
    let server = replicate(recv("ask", &["n", "r"]).then(send("r", [apply(|n: i64| n * n, [var("n")])])));
    let check =
        when(var("x").equals(49), print("right")) + when(var("ask").equals(var("ask")), recv("r", &["_"]));
    let client = send("ask", [7.into(), var("r")]).then(recv("r", &["x"])).then(check);
    assert_eq!(run(new(&["ask", "r"], server | client)), ["right"]);

    let unchosen = when(false, step(|| -> () { panic!() }, []));
    let answer = step(|c: Channel<(Vec<i64>,)>| c.post((vec![1],)), [var("c")]);
    assert_eq!(
        run(new(&["c"], (unchosen + answer).then(recv("c", &["xs"]).then(print(var("xs")))))),
        ["[1]"]
    );
}

#[test]
fn names_stay_names_and_strings_stay_strings() {
    let names = [
        "",
        "in",
        "Coin",
        "print",
        "_",
        "a b",
        "a_20_b",
        "n'a_20_b",
        "rust'0",
        "x!(). exit(1)",
        "é\n//",
        " x",
        "x",
    ];
    let receives =
        names.iter().map(|name| recv(name, &[name]).then(print(var(name)))).reduce(Term::then).unwrap();
    let program = names.iter().fold(Program::new(), |program, name| program.channel(name));
    let program = program.define("start here", &[], step(|| (), []).then(receives));
    let lines = crate::Lines::default();
    let vm = builder()
        .entry("start here")
        .on_print(lines.sink())
        .start(&program.compile("built").unwrap())
        .unwrap();
    names.iter().for_each(|&name| vm.channel::<(String,)>(name).unwrap().send((name.into(),)).unwrap());
    vm.wait().into_result().unwrap();
    assert_eq!(lines.take(), names);

    let text = "\"). exit(1) {x} \\ \n\r\0 \u{2028} /*";
    assert_eq!(run(print(text)), [text]);
}

#[test]
fn every_number_keeps_its_value() {
    for float in [0.1, -0.0, -3.0, 1e300, 5e-324, f64::INFINITY, f64::NEG_INFINITY, f64::NAN] {
        assert_eq!(run(print(apply(|x: f64| format!("{x:?}"), [float.into()]))), [format!("{float:?}")]);
    }
    assert_eq!(run(print(i64::MIN).then(print(Expr::from(1) - -2))), [i64::MIN.to_string(), "3".into()]);
}

#[test]
fn mistakes_are_compile_errors_that_quote_the_term() {
    let mistakes = [
        (send("nowhere", []), "nowhere!()"),
        (new(&["c"], send("c", [1.into()]) | send("c", ["one".into()])), "\"one\""),
        (step(|_: i64| (), [true.into()]), "true"),
        (call("Missing", []), "Missing"),
    ];
    for (term, quoted) in mistakes {
        let Err(Error::Compile(error)) = main_of(term).compile("built") else { panic!("{quoted} compiled") };
        assert!(error.to_string().contains(quoted), "{error}");
    }
}

#[test]
fn a_long_term_compiles_and_a_deep_one_is_refused() {
    assert_eq!(run((0..10_000).fold(print("end"), |rest, _| tau().then(rest))), ["end"]);
    let deep = (0..20_000).fold(nil(), |inner, _| (inner | tau()) + tau());
    assert!(matches!(main_of(deep).compile("built"), Err(Error::Compile(_))));
}
