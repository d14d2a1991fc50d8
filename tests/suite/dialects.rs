//! The other notations, from the command line.

use pivm_driver::{CaalRelation, Project, PropertyKind};

use crate::support::{Done, PIVM, Scratch, root};

fn run(file: &str, text: impl AsRef<[u8]>, options: &[&str]) -> Done {
    Scratch::new().write(file, text).pivm(&[&["run", "--timeout", "60", file], options].concat())
}

#[track_caller]
fn left(file: &str, text: &str) -> String {
    let done = run(file, text, &["--residual"]);
    assert!(matches!(done.code, 0 | 3), "{done:#?}");
    done.out.trim_end().into()
}

fn example(name: &str, options: &[&str]) -> Done {
    run(name, std::fs::read(root().join("examples").join(name)).unwrap(), options)
}

/// A program in each notation with a name that it can be saved under, and what it prints with `--residual`.
const SAMPLES: [(&str, &str, &str); 6] = [
    ("pi", "// café €\nchannel a\nproc Main =\n  print(\"café €\"). a!(1)\n", "café €\na!(1)\n"),
    ("ccs", "* café €\nP = (a.b.0\n  | 'a.0) \\ {a};\n", "b.0\n"),
    ("ccs", "# café\nuse Some.Library\nP = :Print(\"café €\") .\n  _a_(1 + 1) . 0\n", "café €\n_a_(2) . 0\n"),
    ("klaim", "# café €\nA :: <1, B>\n  || B :: in(!n, B)@A . out(n + 1)@self\n", "B :: <2>\n"),
    ("pi", "P(a) = a(x).x'<x>.0\n$m.(P(m)\n  | m<b>.0)\n", "b'<b>.0\n"),
    ("li", "new m (in m x . out x x . 0\n  | out m b . 0)\n", "out b b . 0\n"),
];

#[test]
fn content_decides_where_the_extension_cannot() {
    for (_, text, expected) in SAMPLES {
        assert_eq!(run("model.txt", text, &["--residual"]).ok(), expected);
        assert_eq!(Scratch::new().feed(PIVM, &["run", "-", "--residual"], text.as_bytes()).ok(), expected);
    }
    run("p.ccs", "P = a.0", &["--dialect", "caal"]).failed(1, "expected `\\`, `[`, `|`, `+` or `;`");
    run("p.ccs", "P = a.0", &["--dialect", "csp"]).failed(2, "pi, caal, plr, klaim, pifra, li");
}

#[test]
fn files_as_people_save_them() {
    for (extension, text, expected) in SAMPLES {
        let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
        let marked = format!("\u{feff}{text}");
        let variants: [Vec<u8>; 11] = [
            marked.clone().into(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(text, u16::to_le_bytes),
            marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
            text.chars().map(|c| if c == '€' { 0x80 } else { c as u8 }).collect(),
            text.replace('\n', "\r\n").into(),
            text.replace('\n', "\r").into(),
            text.replace("  ", "\t").into(),
            text.replace("  ", "\u{a0}\u{200b}").into(),
            text.trim_end().into(),
        ];
        let file = format!("mes modèles/le modèle.{}", extension.to_uppercase());
        for bytes in variants {
            assert_eq!(run(&file, &bytes, &["--residual"]).ok(), expected, "{bytes:?}");
        }
    }
    run("p.ccs", b"\xff\xfeP\0\n\0=", &[]).failed(1, "starts as UTF-16, but line 2 is not");
    run("p.ccs", b"\xff\xfeP\0\r\0=", &[]).failed(1, "starts as UTF-16, but line 2 is not");
}

#[test]
fn a_pasted_character_is_named_with_its_replacement() {
    let cases = [
        ("p.ccs", "P = ’a.0;", "U+2019", "write `'`"),
        ("p.ccs", "P = τ.0;", "U+03C4", "write `tau`"),
        ("p.ccs", "P = coﬀee.0;", "U+FB00", "write `ff`"),
        ("p.ccs", "P = _a_ . 0 ∣ 0", "U+2223", "write `|`"),
        ("p.klaim", "A :: <1> ∥ B :: <2>", "U+2225", "write `||`"),
        ("p.pi", "a'⟨b⟩.0", "U+27E8", "write `<`"),
        ("p.pi", "νx.a<x>.0", "U+03BD", "`$x.P`"),
        ("p.li", "τ . 0", "U+03C4", "write `tao`"),
        ("p.pi", "proc P’ = 0", "U+2019", "write `'`"),
        ("p.pi", "proc Main = new ﬁle in 0", "U+FB01", "write `fi`"),
    ];
    for (file, text, code, help) in cases {
        let done = run(file, text, &[]);
        done.failed(1, code);
        done.failed(1, help);
    }
}

#[test]
fn errors_have_a_place_a_cause_and_the_dialect() {
    let cases = [
        ("p.ccs", "A = a.B\nB = 'b.A;", "2:1", "a `;` is missing", "caal"),
        ("p.ccs", "A = a.Bee;\nBea = 0;", "1:7", "did you mean `Bea`", "caal"),
        ("p.ccs", "A = B + a.0;\nB = 0 | A;", "2:9", "A -> B -> A", "caal"),
        ("p.ccs", "A = 0 \\ L;", "1:9", "the set `L` is not defined", "caal"),
        ("p.ccs", "A = (a.0)[b/a, c/a];", "1:18", "relabelled twice", "caal"),
        ("p.ccs", "A = 0;\nA = 0;", "2:1", "defined twice", "caal"),
        ("p.ccs", "A = (a.0 + 'b.0;", "1:16", "this is still open", "caal"),
        ("p.ccs", "A = _a_(x) . 0", "1:9", "used before it is bound", "plr"),
        ("p.ccs", "A = if true then _a_ . 0", "1:25", "every `if` has an `else`", "plr"),
        ("p.ccs", "A = tau . 0", "1:5", "there is no `tau`", "plr"),
        ("p.ccs", "A = B(1)\nB = 0", "1:5", "takes no arguments", "plr"),
        ("p.ccs", "A = :F(1) . :F . 0", "1:14", "but 1 here", "plr"),
        ("p.klaim", "A :: out(1) . nil", "1:13", "names its locality", "klaim"),
        ("p.klaim", "A :: in(!x, !x)@A", "1:14", "bound twice", "klaim"),
        ("p.pi", "P = a'<b>\nP", "2:1", "expected `.`", "pifra"),
        ("p.li", "in a x . out", "1:13", "expected a name", "li"),
    ];
    for (file, text, place, cause, dialect) in cases {
        let done = run(file, text, &[]);
        for words in [&format!("{file}:{place}"), cause, &format!("`{dialect}` dialect")] {
            done.failed(1, words);
        }
    }
}

#[test]
fn where_a_run_starts() {
    let scratch = Scratch::new();
    scratch.write("p.ccs", "A = a.C; B = b.C; C = c.C;");
    scratch.picc(&["check", "p.ccs"]).ok();
    scratch.pivm(&["run", "p.ccs"]).failed(1, "the one to start: A, B\n");
    scratch.picc(&["compile", "p.ccs", "--entry", "B"]).ok();
    assert_eq!(scratch.pivm(&["run", "p.pbc", "--residual"]).ok(), "b.C\n");
    assert_eq!(left("p.ccs", "Main = a.0; Top = b.Main + c.Top;"), "b.Main + c.Top");
    assert_eq!(left("p.ccs", "First = a . 0\nMain = b . 0"), "a . 0");
    assert_eq!(left("p.pi", "Main = a(x).0\nb(x).Main"), "b(x).Main");
    assert_eq!(run("p.ccs", "A = 0\nB(n) = :Print(n + 1) . 0", &["--entry", "B", "--", "4"]).ok(), "5\n");
}

#[test]
fn residuals_keep_the_notation() {
    assert_eq!(left("p.ccs", "P = (a.0 | 'b.0)[a/b];"), "(a.0 | 'b.0)[a/b]");
    assert_eq!(left("p.ccs", "P = (a.0 + b.0) | c.0;"), "(a.0 + b.0) | c.0");
    assert_eq!(left("p.ccs", "P = (a.0)\\{a} | 'a.0;"), "((a.0)[a_2/a] | 'a.0) \\ {a_2}");
    assert_eq!(left("p.ccs", "P = Q(2)\nQ(n) = a(x) . _b_(x + n) . 0"), "a(x) . _b_(x + 2) . 0");
    assert_eq!(left("p.pi", "$a.a(x).0 | (a<b>.[a=b]0)"), "$a_2.(a_2(x).0 | (a<b>.[a=b]0))");
    assert_eq!(left("p.ccs", "P = a\u{a0}.\t :Print(\"x\u{a0} y\") . 0"), "a . :Print(\"x\u{a0} y\") . 0");
    assert_eq!(left("p.li", "(in a . 0 | in b) . out c"), "(in a . 0 | in b) . out c");
}

#[test]
fn deadlocks_keep_the_notation() {
    run("p.ccs", "P = ('a.0 + b.0) \\ {a, b};", &[]).failed(3, "in P: 1 process at 'a + b");
    run("p.ccs", "P = (_a_(1) . 0 | a . 0) \\ a", &[]).failed(3, "2 processes at _a_(…), a");
    run("p.pi", "$a.a<a>.0", &[]).failed(3, "at a'<…>");
    run("p.li", "new a (in a x y | out a b)", &[]).failed(3, "at in a …, out a …");
    run("p.klaim", "A :: <7> || A :: in(!n)@A . newloc(!l) . in(n, !x)@l", &[]).failed(3, "at in(7, !x)@l");
    run("p.klaim", "A :: in(!x)@B", &[]).ok();
}

#[test]
fn recursion_through_restriction_and_relabelling_takes_no_space() {
    for text in [
        "A = ((m.A | 'm.0) \\ {m})[b/a] + a.0;",
        "A = tau.(A[b/a, a/b]) + a.'b.0;",
        "A = (tau.A + (a.0 | 'b.0))[b/a];",
        "A = ('a.0 | a.A)[b/a];",
        "A = ('a.0 | a.('c.0 | c.A) + b.0 + 'b.0)[a/b, b/a, a/c];",
    ] {
        for schedule in [["--threads", "1"], ["--threads", "2"], ["--seed", "1"]] {
            let limits = ["--max-steps", "100000", "--max-memory", "1M"];
            run("p.ccs", text, &[&limits[..], &schedule].concat()).failed(4, "100000 steps");
        }
    }
}

#[test]
fn a_step_past_the_limit_decides_no_choice() {
    let text = "A = 'a.'a.0 | a.(a.0 + b.0);";
    assert_eq!(run("p.ccs", text, &["--max-steps", "1", "--residual"]).out, "'a.0 | (a.0 + b.0)\n");
}

#[test]
fn a_route_keeps_a_hop_while_a_neighbour_can_meet_on_it() {
    let text = "In = (a.0 | 'b.0)[b/a]; Main = (('b.'done.0 + d.0) | tau.In)[c/b, c/d] \\ {c};";
    let left = left("p.ccs", text);
    assert!(left.contains("'done.0") && !left.contains("d.0"), "{left}");
}

#[test]
fn recursion_through_a_route_has_few_states() {
    let scratch = Scratch::new();
    scratch.write("p.ccs", "A = (tau.A + (a.0 | 'b.0))[b/a]; B = tau.B + b.'b.0 + 'b.b.0;");
    assert_eq!(scratch.pivm(&["equiv", "p.ccs", "A", "B", "--max-states", "50"]).ok().trim(), "true");
}

/// A ring of `n` cyclers has 3n·2ⁿ⁻¹ states, however each is reached.
#[test]
fn labels_as_parameters_add_no_states() {
    let each = |part: fn(usize, usize) -> String| (0..6).map(|i| part(i, (i + 1) % 6)).collect::<Vec<_>>();
    let cyclers = each(|i, j| format!("W{i} = c{i}.G{i}; G{i} = a{i}.('c{j}.b{i}.W{i} + b{i}.'c{j}.W{i});"));
    let (waiting, links) =
        (each(|i, _| format!("W{i}"))[1..].join(" | "), each(|i, _| format!("c{i}")).join(", "));
    let text = format!("{} Ring = (G0 | {waiting}) \\ {{{links}}};", cyclers.concat());
    let explored = Scratch::new().write("p.ccs", text).pivm(&["explore", "p.ccs"]);
    assert!(explored.ok().starts_with("states: 576\n"), "{explored:#?}");
}

#[test]
fn the_expressions_and_methods_of_plr() {
    let text = "P = :WRITE(1 + 2 * -3 % 4, \" \", true xor true or 1 < 2 and false, \" \", :Rand(1)) .
        :Prob(50) . :Println(:Prob(100), :Prob(0)) . Down(3)
        Down(n) = if n > 0 then Down(n - 1) else :Print(-9223372036854775808) . 0 | 0";
    assert_eq!(run("p.ccs", text, &[]).ok(), "-1 false 0\ntruefalse\n-9223372036854775808\n");
    run("p.ccs", "P = :Launch(1) . 0", &[]).failed(1, "needs the host function `Launch`");
    run("p.ccs", "P = (a . 0) \\ :RestrictAll | _a_ . :Print(1) . 0", &[]).failed(3, "1 process");
    run("p.ccs", "P = :Print(:Rand(0)) . 0", &[]).failed(1, "p.ccs:1:12");
}

#[test]
fn pifra_matches_reach_right_and_unknown_calls_warn() {
    assert_eq!(left("p.pi", "[a=b] c<c>.0 + d<d>.0 | e<e>.0"), "0");
    assert_eq!(left("p.pi", "[a!=b] c<c>.0"), "c<c>.0");
    let done = run("p.pi", "a<b>.0 | a(x).Missing(x)", &["--residual"]);
    assert!(done.ok() == "0\n" && done.err.starts_with("warning: the process `Missing`"), "{done:#?}");
}

#[test]
fn a_klaim_choice_takes_only_what_it_uses() {
    let net = "A :: <1> || A :: <2> || B :: in(3)@A . out(No)@B + in(1)@A . out(Yes)@B + in(1, 1)@A
        || C :: in(Late)@C + in(Late)@C || D :: read(2)@A . out(Late)@C . out(Late)@C";
    for seed in 0..20 {
        let done = run("p.klaim", net, &["--residual", "--seed", &seed.to_string()]);
        assert_eq!(done.ok(), "A :: <2>\nB :: <Yes>\nC :: <Late>\n");
    }
    let choice = "A :: <2> || A :: in(1)@A . out(One)@B + in(2)@A . out(Two)@B . out(Done)@B";
    let explored = Scratch::new().write("p.klaim", choice).pivm(&["explore", "p.klaim"]);
    assert!(explored.ok().starts_with("states: 4\n"), "{explored:#?}");
    assert_eq!(run("p.klaim", "A :: <1> || A :: in(1)@self", &["--residual"]).ok(), "");
}

#[test]
fn a_caal_project() {
    let json = r#"{"title": "t", "ccs": "P = a.P;\nQ = a.a.Q;", "inputMode": "CCS", "properties": [
        {"className": "Bisimulation", "options": {"type": "weak", "firstProcess": "P", "secondProcess": "Q"}},
        {"className": "HML", "options": {"process": "P", "definitions": "X max= <a>X;", "topFormula": "X;"}}]}"#;
    assert_eq!(run("p.caal", json, &["--entry", "Q", "--residual"]).ok(), "a.a.Q\n");
    let properties = Project::parse("p", json).unwrap().unwrap().properties;
    let [first, second] = ["P", "Q"].map(String::from);
    let [process, definitions, formula] = ["P", "X max= <a>X;", "X;"].map(String::from);
    let kinds = [
        PropertyKind::Relation { relation: CaalRelation::Bisimulation, weak: true, first, second },
        PropertyKind::Formula { process, definitions, formula },
    ];
    assert_eq!(properties.into_iter().map(|property| property.kind).collect::<Vec<_>>(), kinds);
    run("p.caal", "{\n\"ccs\": }", &[]).failed(1, "p.caal:2:8");
    run("p.caal", "{}", &[]).failed(1, "under `ccs`");
}

#[test]
fn the_klaim_examples() {
    let invoices = "Paid, 1\nRefused, 2\nPaid, 3\nRefused, 4\nBudgets :: <Research, 0>\nBudgets :: <Sales, 200>\n\
        Paid :: <1, 300>\nPaid :: <3, 200>\nRefused :: <2, 250>\nRefused :: <4, 1>\n";
    for threads in ["1", "8"] {
        assert_eq!(example("invoices.klaim", &["--residual", "--threads", threads]).ok(), invoices);
        assert_eq!(
            example("agent.klaim", &["--threads", threads]).ok(),
            "Oslo, 12\nTurin, 30\nPorto, 5\nTotal, 47\n"
        );
    }
}

/// The messages that a process of `name` exchanges with a user who is ready for `labels`.
fn observe(name: &str, process: &str, labels: &[&str]) -> Vec<String> {
    let offers: Vec<_> = labels.iter().map(|label| format!("{label}.User")).collect();
    let model = std::fs::read_to_string(root().join("examples").join(name)).unwrap();
    let text = format!("{model}User = {};\nAll = {process} | User;", offers.join(" + "));
    let done = run(name, text, &["--entry", "All", "--seed", "1", "--trace", "--max-steps", "2000"]);
    let steps = done.err.lines().filter(|line| line.contains("User") && line.contains("->"));
    steps.map(|line| line.rsplit('\'').next().unwrap().into()).collect()
}

#[test]
fn the_ccs_examples() {
    assert!(observe("coffee.ccs", "Office", &["paper"]).len() > 600);
    assert!(observe("coffee.ccs", "MoodyOffice", &["paper"]).len() < 30);
    let steps = observe("peterson.ccs", "Peterson", &["'enter0", "'leave0", "'enter1", "'leave1"]);
    assert!(
        steps
            .chunks_exact(2)
            .all(|pair| pair[0].starts_with("enter") && pair[1] == pair[0].replace("enter", "leave"))
    );
    assert!(["enter0", "enter1"].iter().all(|enter| steps.iter().any(|step| step == enter)));
    let steps = observe("alternating_bit.ccs", "Protocol", &["'accept", "deliver"]);
    assert!(steps.len() > 20 && steps.chunks_exact(2).all(|pair| pair == ["accept", "deliver"]));
}

#[test]
fn a_state_of_a_net_has_its_localities() {
    let scratch = Scratch::new();
    scratch
        .write("n.klaim", "A :: <1> || A :: in(!x)@self . eval(in(x)@self)@B || C :: in(2)@self || C :: <X>");
    let state = scratch.feed(crate::support::PIVM, &["step", "n.klaim"], b"state");
    assert_eq!(state.ok(), "in(2)@C | in(!x)@A . eval(in(x)@self)@B\nA :: <1>\nC :: <X>\n");
    let found = scratch.pivm(&["explore", "n.klaim"]).out;
    assert!(found.ends_with("in(2)@C | in(1)@B\nC :: <X>\n"), "{found}");
}

#[test]
fn windows_1252_that_looks_like_utf8_in_places() {
    let cases: [(&[u8], _); 3] = [
        (b"\x84Gru\xdf\x93 \x93CAF\xc9\x94", "„Gruß“ “CAFÉ”\n"),
        (b"\xc3\xa9 \xcf\x80 \xe9", "é π é\n"),
        (&["日本語です".as_bytes(), b"\xe9"].concat(), "日本語ですé\n"),
    ];
    for (bytes, text) in cases {
        let program = [b"S = :Print(\"", bytes, b"\").0"].concat();
        assert_eq!(Scratch::new().write("w.ccs", program).pivm(&["run", "w.ccs"]).ok(), text);
    }
}

#[test]
fn a_slip_does_not_change_the_dialect() {
    let scratch = Scratch::new();
    scratch
        .write("m.ccs", "S = a(x) . 0 | _a_(1) . 0;")
        .picc(&["check", "m.ccs"])
        .failed(1, "remove the `;`");
    scratch.write("m.pi", "P(x) = x<x>\nP(a)").picc(&["check", "m.pi"]).failed(1, "`pifra`");
    scratch.write("r.ccs", "S = :Print(:Rand(0)).0").pivm(&["run", "r.ccs"]).failed(1, "\n  in :Rand");
}
