//! `pivm equiv` on larger systems, and state spaces that pass between tools.

use std::fs;

use serde_json::Value;

use crate::support::Scratch;

/// `Ring{n}`: `n` workers in a ring, who each need the locks on both sides. Only the first can be told apart.
fn ring(n: usize) -> String {
    let worker = |i: usize| {
        let (name, next) = (if i == 0 { "First" } else { "Rest" }, (i + 1) % n);
        format!("{name}[t{i}/left, t{next}/right, g{i}/unleft, g{next}/unright] | Lock[t{i}/take, g{i}/give]")
    };
    let (parts, names): (Vec<_>, Vec<_>) = (0..n).map(|i| (worker(i), format!("t{i}, g{i}"))).unzip();
    format!("Ring{n} = ({}) \\ {{{}}};\n", parts.join(" | "), names.join(", "))
}

#[test]
fn a_deep_difference_has_a_short_formula() {
    let parts = "Lock = take.give.Lock;
        First = 'left.'right.first.'unleft.'unright.First;
        Rest = 'left.'right.rest.'unleft.'unright.Rest;\n";
    let scratch = Scratch::new();
    scratch.write("rings.ccs", parts.to_owned() + &ring(4) + &ring(5));
    for relation in [&["--weak"][..], &["--by", "branching"], &["--by", "sim"], &[]] {
        let done = scratch.pivm(&[&["equiv", "rings.ccs", "Ring4", "Ring5", "--json"], relation].concat());
        let answer: Value = serde_json::from_str(&done.out).unwrap();
        let formula = answer["formula"].as_str().unwrap_or_else(|| panic!("{relation:?}: {done:?}"));
        assert!(done.code == 3 && formula.len() < 4_000, "{done:?}");
        for process in ["Ring4", "Ring5"] {
            let checked = scratch.pivm(&["verify", "rings.ccs", "--entry", process, "--formula", formula]);
            assert_eq!(checked.code, if answer["satisfied_by"] == process { 0 } else { 3 }, "{checked:?}");
        }
    }
}

#[test]
fn the_type_of_a_stored_property_is_read_or_refused() {
    let verify = |ty: &str| {
        let project = format!(
            r#"{{"ccs": "A = a.tau.b.0; B = a.b.0;", "properties": [{{"className": "Bisimulation",
                "options": {{"type": {ty}, "firstProcess": "A", "secondProcess": "B"}}}}]}}"#
        );
        Scratch::new().write("pair.caal", project).pivm(&["verify", "pair.caal"])
    };
    for (ty, code) in [(r#""Weak""#, 0), (r#"" WEAK ""#, 0), (r#""Strong""#, 3)] {
        assert_eq!(verify(ty).code, code, "{ty}");
    }
    verify(r#""branching""#).failed(1, "branching");
    verify("2").failed(1, "`2`");
}

#[test]
fn a_saved_label_is_read_back_as_it_was() {
    let scratch = Scratch::new();
    for text in [r#""hi""#, r#""(é\n%41""#, r#"")\"""#] {
        let term = format!("print({text})");
        scratch.pivm(&["explore", "-e", &term, "--aut", "saved.aut"]).ok();
        let saved = fs::read_to_string(scratch.path("saved.aut")).unwrap();
        assert!(saved.is_ascii() && saved.matches('"').count() == 2, "{saved}");
        assert_eq!(saved.matches('(').count(), saved.matches(')').count(), "{saved}");
        assert_eq!(scratch.pivm(&["equiv", "saved.aut", "-e", &term]).ok(), "true\n");
        assert_eq!(scratch.pivm(&["equiv", "saved.aut", "-e", &term.replace("(\"", "(\"'")]).code, 3);
    }
}

#[test]
fn the_user_names_the_silent_label() {
    let scratch = Scratch::new();
    scratch.write("i.aut", "des (0, 2, 3)\n(0, i, 1)\n(1, a, 2)\n");
    scratch.write("a.aut", "des (0, 1, 2)\n(0, a, 1)\n");
    assert_eq!(scratch.pivm(&["equiv", "i.aut", "a.aut", "--weak"]).ok(), "true\n");
    assert_eq!(scratch.pivm(&["equiv", "i.aut", "a.aut", "--weak", "--silent", "tau"]).code, 3);

    scratch.pivm(&["explore", "-e", "tau. a!()", "--aut", "out.aut", "--aut-silent", "i"]).ok();
    assert!(fs::read_to_string(scratch.path("out.aut")).unwrap().contains("(0, \"i\", 1)"));

    scratch.pivm(&["verify", "i.aut", "--formula", "[i]ff"]).failed(0, "write `tau`");
    assert_eq!(scratch.pivm(&["verify", "i.aut", "--formula", "[i]ff", "--silent", "tau"]).code, 3);
}

#[test]
fn probabilities_are_refused() {
    let scratch = Scratch::new();
    for text in ["des (0, 1, 3)\n(0, \"a\", 1 1/2 2)\n", "des (0 1/3 1, 1, 3)\n(0, \"a\", 2)\n"] {
        scratch.write("p.aut", text).pivm(&["explore", "p.aut"]).failed(1, "probabilities are not read");
    }
}
