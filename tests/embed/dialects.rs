//! The other notations, with a host.

use std::sync::{Arc, Mutex};

use pivm::{Dialect, Vm};

/// What a `plr` program prints, where `Merge` gives every label one new name and `Secret` picks labels by initial.
fn printed(source: &str) -> Vec<String> {
    let lines = Arc::new(Mutex::new(Vec::new()));
    let sink = lines.clone();
    let vm = Vm::builder()
        .function("Merge", |_: String| "same".to_owned())
        .function("Strip", |name: String| name.trim_start_matches('s').to_owned())
        .function("Secret", |name: String| name.starts_with('s'))
        .on_print(move |line| sink.lock().unwrap().push(line.to_owned()))
        .start(&Dialect::Plr.compile("test", source).unwrap());
    drop(vm.unwrap().wait());
    let mut lines = lines.lock().unwrap().clone();
    lines.sort();
    lines
}

#[test]
fn the_host_restricts_and_relabels() {
    let parts = "\nIn = a(x) . :Print(x) . 0 | sb(x) . :Print(x) . 0";
    let cases: [(&str, &[&str]); 7] = [
        ("P = In \\ :Secret | _a_(1) . 0 | _sb_(2) . 0", &["1"]),
        ("P = In[:Strip] | _b_(1) . 0 | _sb_(2) . 0", &["1"]),
        // No meeting is made inside, and none is lost.
        ("P = (In | _c_(1) . 0 | _a_(2) . 0)[:Merge]", &["2"]),
        // The file never mentions `same` or `ame`.
        ("P = In[:Merge] | (_c_(1) . _d_(2) . 0)[:Merge]", &["1", "2"]),
        ("P = In[:Merge] \\ :Secret | (_c_(1) . 0)[:Merge]", &[]),
        ("P = In[:Merge][:Strip] \\ :Secret | (_c_(1) . 0)[:Merge][:Strip]", &["1"]),
        ("P = In[:Merge] \\ :RestrictAll | (_c_(1) . 0)[:Merge]", &[]),
    ];
    for (start, expected) in cases {
        assert_eq!(printed(&format!("{start}{parts}")), expected, "{start}");
    }
}

#[test]
fn free_names_are_the_hosts_channels() {
    let module = pivm::compile("double", "P = ask(n) . _answer_(2 * n) . P").unwrap();
    let vm = Vm::builder().start(&module).unwrap();
    let (ask, answer) = (vm.channel::<(i64,)>("ask").unwrap(), vm.channel::<(i64,)>("answer").unwrap());
    ask.send((21,)).unwrap();
    assert_eq!(answer.recv().unwrap(), (42,));
}
