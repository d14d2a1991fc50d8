use pivm_checker::aut::{self, DEFAULT_SILENT, Error};
use pivm_checker::labels::{Label, Labels};
use pivm_checker::lts::{Edge, Lts};

fn round_trip(text: &str) -> Result<String, Error> {
    let labels = &mut Labels::default();
    aut::parse(text, labels, &DEFAULT_SILENT).map(|lts| aut::write(&lts, labels, None))
}

#[test]
fn files_as_other_tools_write_them() {
    let clean = "des (0, 3, 2)\n(0, \"tau\", 1)\n(0, \"get(1, 2)\", 1)\n(1, \"a\", 0)\n";
    let untidy = "\u{feff}des(1,4,2) \r\n\r\n( 1 , i , 0 )\r\n(1,\"get(1, 2)\",0)\r\n(1,tau,0)\r\n(0, a, 1)";
    assert_eq!((round_trip(clean), round_trip(untidy)), (Ok(clean.into()), Ok(clean.into())));
    assert_eq!(round_trip("des (2, 1, 3)\n(1, a, 2)"), Ok("des (0, 1, 3)\n(2, \"a\", 0)\n".into()));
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
        ("des (0, 1, 2)\n(0, a, 0 1/3 1)", 2, 8, "probabilities are not read"),
        ("des (0 1/2 1, 0, 2)", 1, 6, "probabilities are not read"),
        ("des (0, 1, 2)\n(0, a, 1", 2, 1, "expected `(from"),
    ];
    for (text, line, column, words) in cases {
        let error = round_trip(text).unwrap_err();
        assert!((error.0, error.1) == (line, column) && error.2.contains(words), "{text}: {error:?}");
    }
}

#[test]
fn every_label_comes_back_and_other_tools_can_read_it() {
    let pieces = ["\"", "'", "(", ")", "%", "22", "2", "é", "\\", "\n", " ", ",", "i", "tau", "a", "?()"];
    for seed in 0..2000 {
        let (mut rng, labels) = (fastrand::Rng::with_seed(seed), &mut Labels::default());
        let mut label = || String::from_iter((0..rng.usize(1..5)).map(|_| pieces[rng.usize(..pieces.len())]));
        let edges = [Label::TAU, labels.intern(&label()), labels.intern(&label())];
        let lts = Lts::from_edges(1, edges.map(|label| (0, Edge { label, target: 0 })).into());
        for silent in [None, Some("i"), Some("tau"), Some("a"), Some("(a"), Some("é")] {
            let text = aut::write(&lts, labels, silent);
            let read = aut::parse(&text, labels, &silent.map_or(DEFAULT_SILENT.into(), |name| vec![name]));
            assert_eq!(read.unwrap().leaving(0), lts.leaving(0), "{text}");
            for line in text.lines().skip(1) {
                let [_, label, _] = line.split('"').collect::<Vec<_>>()[..] else { panic!("{line}") };
                let step =
                    |depth: u32, c| depth.checked_add_signed(i32::from(c == '(') - i32::from(c == ')'));
                assert!(label.is_ascii() && label.chars().try_fold(0, step) == Some(0), "{line}");
            }
        }
    }
}

#[test]
fn the_user_names_the_silent_label() {
    let (text, labels) = ("des (0, 2, 1)\n(0, \"tau\", 0)\n(0, \"i\", 0)\n", &mut Labels::default());
    let lts = aut::parse(text, labels, &["tau"]).unwrap();
    assert_eq!(aut::write(&lts, labels, Some("tau")), text);
    assert_eq!(aut::write(&lts, labels, Some("i")), "des (0, 2, 1)\n(0, \"i\", 0)\n(0, \"i?()\", 0)\n");
}

#[test]
fn labels_stay_text_in_dot() {
    let labels = &mut Labels::default();
    let lts = aut::parse("des (0, 1, 1)\n(0, \"a\"]; \\N &lt;\", 0)", labels, &DEFAULT_SILENT).unwrap();
    assert!(lts.to_dot(labels).contains(r#"0 -> 0 [label="a\"]; \\N &amp;lt;"]"#));
}
