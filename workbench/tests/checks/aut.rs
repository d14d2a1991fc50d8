use pivm_workbench::aut::{self, Error};
use pivm_workbench::labels::Labels;

fn tidy(text: &str) -> Result<String, Error> {
    let labels = &mut Labels::default();
    aut::parse(text, labels).map(|lts| aut::write(&lts, labels))
}

#[test]
fn files_as_other_tools_write_them() {
    let clean = "des (0, 3, 2)\n(0, \"tau\", 1)\n(0, \"get(1, 2)\", 1)\n(1, \"a\", 0)\n";
    let untidy = "\u{feff}des(1,4,2) \r\n\r\n( 1 , i , 0 )\r\n(1,\"get(1, 2)\",0)\r\n(1,tau,0)\r\n(0, a, 1)";
    assert_eq!((tidy(clean), tidy(untidy)), (Ok(clean.into()), Ok(clean.into())));
    assert_eq!(tidy("des (2, 1, 3)\n(1, a, 2)"), Ok("des (0, 1, 3)\n(2, \"a\", 0)\n".into()));
}

#[test]
fn mistakes_have_a_place_and_a_cause() {
    let cases = [
        ("des (0, 0, 99999999999999)", 1, 12, "too short"),
        ("", 1, 1, "expected `des"),
        ("des (0, 2, 2)\n(0, a, 1)", 1, 9, "has 1 transitions, not 2"),
        ("des (0, 1, 2)\n(0, a, 2)", 2, 8, "no state 2"),
        ("des (0, 1, 2)\n(é, a, 1)", 2, 2, "expected a number"),
        ("des (0, 1, 2)\n(0, \"a, 1)", 2, 5, "closing quote"),
        ("des (0, 1, 2)\n(0, a, 1", 2, 1, "expected `(from"),
    ];
    for (text, line, column, words) in cases {
        let error = tidy(text).unwrap_err();
        assert!((error.0, error.1) == (line, column) && error.2.contains(words), "{text}: {error:?}");
    }
}

#[test]
fn labels_stay_text_in_dot() {
    let labels = &mut Labels::default();
    let lts = aut::parse("des (0, 1, 1)\n(0, \"a\"]; \\N &lt;\", 0)", labels).unwrap();
    assert!(lts.to_dot(labels).contains(r#"0 -> 0 [label="a\"]; \\N &amp;lt;"]"#));
}
