//! `pivm step`, `repl`, `explore`, `equiv` and `verify`.

use std::collections::BTreeSet;
use std::fs;

use serde_json::Value;

use crate::support::{Done, PIVM, Scratch, root};

fn example(name: &str) -> String {
    root().join("examples").join(name).display().to_string()
}

fn step(scratch: &Scratch, args: &[&str], script: &str) -> Done {
    scratch.feed(PIVM, &[&["step"], args].concat(), script.as_bytes())
}

fn repl(script: &str) -> Done {
    Scratch::new().feed(PIVM, &["repl"], script.as_bytes())
}

#[test]
fn two_stacks_give_one_transcript() {
    let script =
        "recv stack(push, pop)\nsend push(1)\nsend push(2)\nover\nrecv pop(x)\nsend push(3)\nsend push(x)
        send push(5)\nrecv pop(a)\nback 1\nrecv pop(b)\nrecv pop(c)\nrecv pop(d)\nrecv pop(e)";
    for entry in ["Linked", "Alternating"] {
        let done = step(&Scratch::new(), &[&example("two_stacks.pi"), "--entry", entry], script);
        assert_eq!(
            done.ok(),
            "push = a new Chan<Int>\npop = a new Chan<Int>\nx = 2\na = 2\nb = 2\nc = 3\nd = 1\n"
        );
        let errors: Vec<_> = done.err.lines().filter(|line| line.starts_with("error")).collect();
        assert_eq!(
            errors,
            ["error: nothing is ready to receive on `push`", "error: nothing is ready to send on `pop`"]
        );
    }
}

#[test]
fn an_ill_typed_action_changes_nothing() {
    let scratch = Scratch::new();
    let source = "channel c: Chan<Option<(Int, String)>, Chan<Bool>>, d: Chan<Int>
        proc Main = tau. c?(x, reply). print(x). reply!(true)";
    let bad = [
        ("send c(None)", "expected 2 values"),
        ("send c(Some((1, 2)), r)", "expected String, found `2`"),
        ("send c(None, d)", "expected Chan<Bool>, found `d`"),
        ("send c(Ok(1), r)", "expected Option"),
        ("send e(1)", "no channel `e`"),
        ("recv c(x)", "nothing is ready"),
        ("9", "no move 9"),
    ];
    for (command, words) in bad {
        let done =
            step(scratch.write("typed.pi", source), &["typed.pi"], &format!("{command}\ntrace\nchannels"));
        done.failed(0, words);
        assert_eq!(done.out.lines().map(|line| &line[..2]).collect::<Vec<_>>(), ["c ", "d "]);
    }
    let done = step(&scratch, &["typed.pi"], "send c(Some((-1, \"a\\n\")), r)\nrecv r(ok)");
    assert_eq!(done.ok(), "Some((-1, \"a\\n\"))\nok = true\n");
}

#[test]
fn breakpoints_and_virtual_time() {
    let scratch = Scratch::new();
    let source = "proc Tick(c) = after(30_000). c!(). Tick(c)
        proc Main = new c in (daemon Tick(c) | *c?(). print(\"tick\")
          | after(70_000). print(\"done\"). exit(0))";
    let done = step(
        scratch.write("time.pi", source),
        &["time.pi"],
        "break c\nrun\nrun\nclear\nover\nrestart\nstate",
    );
    let stop = "breakpoint before 2) Tick -> Main: c()  (line 1 to 2)";
    assert_eq!(done.ok().lines().take(5).collect::<Vec<_>>(), [stop, "tick", stop, "tick", "done"]);
    assert!(
        done.out.contains("daemon after(30000). c!(). Tick(c)") && done.err.contains("exited with code 0"),
        "{done:?}"
    );
}

#[test]
fn a_counterexample_replays_to_the_same_state() {
    let programs = [
        fs::read_to_string(example("philosophers_deadlock.pi")).unwrap(),
        "proc Main = new c in c?()".into(),
        "channel a: Chan<Chan<Int>>, b: Chan<Bool, Chan<Int>>
         proc Main = new c, d in a!(c). c?(n). b?(truth, e). [truth && n == 1 && e != c] e!(n). d?()"
            .into(),
    ];
    for source in programs {
        let scratch = Scratch::new();
        let done = scratch.write("model.pi", source).pivm(&[
            "explore",
            "model.pi",
            "--json",
            "--ints",
            "0..1",
            "--save-trace",
            "found",
        ]);
        let result: Value = serde_json::from_str(&done.out).unwrap();
        assert_eq!((done.code, &result["deadlocks"]), (3, &1.into()));
        let replayed = step(&scratch, &["model.pi", "--load", "found"], "state\nsave again");
        let unnumbered = |text: &str| text.trim().replace(|c: char| c == '\'' || c.is_ascii_digit(), "");
        assert_eq!(
            unnumbered(replayed.ok()).replace("everyone holds a left fork\n", ""),
            unnumbered(result["findings"][0]["end"].as_str().unwrap())
        );
        assert!(replayed.err.contains("deadlock"), "{replayed:?}");
        step(&scratch, &["model.pi"], "load again").failed(0, "deadlock");
    }
}

#[test]
fn lines_of_an_import_are_not_the_programs() {
    let scratch = Scratch::new();
    scratch.write("lib.pi", "pub proc Busy = tau. tau. tau");
    scratch.write("main.pi", "import \"lib.pi\" as lib\nproc Main = lib::Busy ; tau. print(1)");
    let done = step(&scratch, &["main.pi"], "moves\nbreak 1\nrun");
    assert!(done.ok().contains("(line 1 of lib.pi)") && done.out.ends_with("\n1\n"), "{done:?}");
}

#[test]
fn a_file_in_the_repl_imports_from_its_own_folder() {
    let scratch = Scratch::new();
    scratch.write("a {b}/lib.pi", "pub const one = 1");
    scratch.write("a {b}/m.pi", "import \"lib.pi\" as lib\nconst two = lib::one + 1");
    assert_eq!(scratch.feed(PIVM, &["repl", "a {b}/m.pi"], b"two").ok(), "2 : Int\n");
}

#[test]
fn lines_may_end_in_any_way() {
    for end in ["\n", "\r\n", "\r"] {
        let scratch = Scratch::new();
        scratch.write(
            "m.pi",
            "// Fails.\nproc Hi = print(1)\nproc Main = tau.\n  print(1 / 0)".replace('\n', end),
        );
        scratch.write("f.hml", "* Half of it holds.\n<tau>tt * This half.\nand ff".replace('\n', end));
        scratch.pivm(&["run", "m.pi"]).failed(1, "m.pi:4:9 in Main\n    4 |   print(1 / 0)\n");
        assert_eq!(scratch.feed(PIVM, &["repl", "m.pi"], b"Hi").ok(), "1\n");
        assert_eq!(scratch.pivm(&["verify", "m.pi", "--formula-file", "f.hml"]).code, 3);
    }
}

#[test]
fn a_bad_trace_is_refused_at_its_line() {
    let scratch = Scratch::new();
    scratch.write("taus.pi", "proc Main = tau. tau");
    let cases = [
        ("pivm-trace 2", "format 2"),
        ("hello", "not a trace"),
        ("pivm-trace 1\r\nsilent 1:13 1\r\nsilent 1:13 1", "bad:3:1"),
    ];
    for (trace, words) in cases {
        let done = step(scratch.write("bad", trace), &["taus.pi"], "1\n1\nload bad\ntrace");
        done.failed(0, words);
        assert_eq!(done.out.lines().count(), 4);
    }
}

#[test]
fn the_steppers_menu_is_the_explorers_successors() {
    let scratch = Scratch::new();
    // Each action prints a letter of its own, so the printed letters name the state.
    let source = "proc Main = new c in (print(\"a\"). print(\"b\") + print(\"c\") | print(\"d\") ; print(\"e\") + print(\"f\"))";
    let graph = scratch.write("menu.pi", source).pivm(&["explore", "menu.pi", "--aut", "-"]);
    let edges = graph.ok().lines().filter_map(|line| line.strip_prefix('(')?.strip_suffix(')'));
    let edges: Vec<Vec<_>> = edges.map(|edge| edge.split(", ").collect()).collect();
    let mut later = vec![("0", String::new())];
    while let Some((state, script)) = later.pop() {
        let done = step(&scratch, &["menu.pi"], &format!("{script}moves"));
        let menu = done.ok().lines().filter_map(|line| line.trim().split_once(") Main: print(\""));
        let menu: BTreeSet<_> =
            menu.map(|(number, rest)| (rest[..1].to_owned(), number.to_owned())).collect();
        let successors: BTreeSet<_> =
            edges.iter().filter(|edge| edge[0] == state).map(|edge| (&edge[1][10..11], edge[2])).collect();
        assert!(
            menu.iter().map(|entry| &entry.0).eq(successors.iter().map(|entry| entry.0)),
            "{menu:?} {successors:?}"
        );
        later.extend(
            menu.iter().zip(successors).map(|((_, number), (_, next))| (next, format!("{script}{number}\n"))),
        );
    }
    assert_eq!(edges.len(), 11);
}

#[test]
fn the_repl_keeps_processes_definitions_and_types() {
    let done = repl(
        "type Mood = Glad | Sad
         proc Count(n, mood) = get!(n, mood). Count(n + 1, Sad)
         new hidden in (hidden?(). Count(0, Glad) | go?(). hidden!()) &
         fn twice(x) =
           [x, x]
         twice(1.5)
         1 / 0
         twice(
         
         send go()
         recv get(n, mood)
         get?(text, _). print(text ++ \"!\")
         proc Count(n, mood) = 0
         recv get(n, _)
         list
         kill
         list
         proc Count(n, mood) = 0
         get!(\"free\") | get?(text). print(twice(text))",
    );
    let expected = "[1.5, 1.5] : List<Float>\nn = 0\nmood = Glad\nn = 1\nget!(2, Sad). Count(2 + 1, Sad)\nno processes\n[\"free\", \"free\"]\n";
    assert_eq!(done.ok(), expected, "{}", done.err);
    assert!(
        ["division by zero", "a string", "`kill`"].iter().all(|words| done.err.contains(words)),
        "{}",
        done.err
    );
}

#[test]
fn the_repl_loads_a_program_that_has_a_main() {
    let done = Scratch::new().feed(PIVM, &["repl", &example("cell.pi")], b"Main");
    assert_eq!(done.ok(), Scratch::new().pivm(&["run", &example("cell.pi")]).ok(), "{}", done.err);
}

#[test]
fn errors_are_found_with_their_places() {
    let scratch = Scratch::new();
    let done = scratch
        .write("race.pi", "proc Main = new c in (c!(1) | c!(2) | c?(x). c?(y).\n assert(x < y))")
        .pivm(&["explore", "race.pi"]);
    assert!(
        done.code == 3
            && ["deadlocks: 0\nerrors: 1\n", "c(2)", "assertion failed", "race.pi:2:2"]
                .iter()
                .all(|words| done.out.contains(words)),
        "{done:?}"
    );
    assert!(scratch.pivm(&["explore", &example("philosophers.pi")]).ok().contains("deadlocks: 0\n"));
}

#[test]
fn what_cannot_be_checked_is_refused_by_name() {
    let scratch = Scratch::new();
    scratch.write("open.pi", "channel a: Chan<Int>, b: Chan<String> proc Main = a?(_) proc Text = b?(_)");
    scratch.pivm(&["explore", "open.pi"]).failed(1, "`a` any integer; give --ints");
    scratch.pivm(&["explore", "open.pi", "--entry", "Text"]).failed(1, "any value of String");
    assert_eq!(
        scratch.pivm(&["explore", "open.pi", "--closed"]).ok(),
        "states: 1\ntransitions: 0\ndeadlocks: 0\n"
    );
    assert!(scratch.pivm(&["explore", "open.pi", "--ints", "-1..1"]).ok().contains("transitions: 3\n"));
    scratch
        .write("host.pi", "extern fn ask() -> Int proc Main = print(ask())")
        .pivm(&["explore", "host.pi"])
        .failed(1, "`ask`");
    scratch.pivm(&["equiv", "open.pi", "Main", "Text", "--preorder"]).failed(2, "--by sim");
    scratch.pivm(&["verify", "open.pi", "--formula", "<a>"]).failed(1, "<formula>:1:4");
}

#[test]
fn a_search_that_is_cut_short_is_inconclusive() {
    let scratch = Scratch::new();
    scratch.write(
        "count.pi",
        "channel a proc Count(n) = a!(). Count(n + 1) proc Main = Count(0) proc Same = a!(). Same",
    );
    for command in [
        &["explore", "count.pi"][..],
        &["equiv", "count.pi", "Main", "Same"],
        &["verify", "count.pi", "--formula", "X max= [-]X"],
    ] {
        let done = scratch.pivm(&[command, &["--max-states", "500"]].concat());
        assert_eq!((done.code, done.out.lines().next()), (4, Some("inconclusive")));
    }
}

#[test]
fn a_saved_state_space_is_the_same_system() {
    let scratch = Scratch::new();
    scratch.write("two.ccs", "Cell = in.'out.Cell; Two = (Cell[mid/out] | Cell[mid/in]) \\ {mid};");
    assert_eq!(
        scratch.pivm(&["explore", "two.ccs", "--aut", "two.aut"]).ok(),
        "states: 4\ntransitions: 5\ndeadlocks: 0\n"
    );
    assert!(
        scratch
            .pivm(&["explore", "two.aut", "--reduce", "branching", "--aut", "small.aut"])
            .ok()
            .starts_with("states: 3\ntransitions: 4\n")
    );
    assert_eq!(scratch.pivm(&["equiv", "two.ccs", "two.aut"]).ok(), "true\n");
    assert_eq!(scratch.pivm(&["equiv", "two.ccs", "small.aut", "--by", "branching"]).ok(), "true\n");
    assert_eq!(scratch.pivm(&["equiv", "two.ccs", "small.aut"]).code, 3);
}

#[test]
fn relabelling_makes_no_meeting_inside() {
    let scratch = Scratch::new();
    scratch.write(
        "merge.ccs",
        "A = (a.0 | 'b.0)[a/b]; B = a.'a.0 + 'a.a.0; C = (a.b.0 | 'a.0)[tau/a]; D = tau.b.0;",
    );
    assert_eq!(scratch.pivm(&["equiv", "merge.ccs", "A", "B"]).ok(), "true\n");
    assert_eq!(scratch.pivm(&["equiv", "merge.ccs", "C", "D", "--weak"]).ok(), "true\n");
}

#[test]
fn a_project_has_its_own_properties() {
    let project = r#"{"ccs": "A = a.tau.b.0; B = a.b.0;", "properties": [
        {"className": "Bisimulation", "options": {"type": "weak", "firstProcess": "A", "secondProcess": "B"}},
        {"className": "HML", "options": {"process": "A", "definitions": "X min= <c>tt or <->X;", "topFormula": "X;"}}]}"#;
    let done = Scratch::new().write("pair.caal", project).pivm(&["verify", "pair.caal"]);
    assert_eq!(
        (done.code, done.out.lines().take(2).collect()),
        (3, vec!["true: A is bisimilar to B, weakly", "false: A |= X;"])
    );
}

#[test]
fn a_finding_tells_channels_of_one_name_apart() {
    let found = Scratch::new().pivm(&["explore", "-e", "proc P = new c in c!()  P | P"]);
    assert!(found.code == 3 && found.out.contains("c!() | c'2!()"), "{found:#?}");
}

#[test]
fn terms_and_files_can_be_compared_and_no_input_is_overwritten() {
    let scratch = Scratch::new();
    scratch.write("m.pi", "channel a\nproc Main = a!(). a!()");
    assert_eq!(scratch.pivm(&["equiv", "m.pi", "-e", "a!() | a!()"]).ok(), "true\n");
    scratch.pivm(&["equiv", "-e", "a!()"]).failed(2, "name two things");
    scratch.pivm(&["explore", "m.pi", "--dot", "m.pi"]).failed(2, "would be overwritten");
    scratch.pivm(&["verify", "m.pi", "-e", "0", "--formula", "tt"]).failed(2, "cannot be used with");
}

#[test]
fn two_phase_commit_has_the_flaws_that_it_is_known_for() {
    let path = root().join("examples/commit.pi");
    let (scratch, path) = (Scratch::new(), path.to_str().unwrap());
    let cases = [
        ("Lossy", 0, "deadlocks: 0"),
        ("Crashing", 3, "deadlock after"),
        ("Hasty", 3, "assertion failed"),
        ("Recovering", 0, "deadlocks: 0"),
    ];
    for (entry, code, words) in cases {
        let done = scratch.pivm(&["explore", path, "--entry", entry]);
        assert!(done.code == code && done.out.contains(words), "{done:#?}");
    }
    assert_eq!(scratch.pivm(&["equiv", path, "Service", "Promise", "--weak"]).ok(), "true\n");
}

#[test]
fn a_term_in_another_notation_is_told_its_dialect() {
    let scratch = Scratch::new();
    for (term, dialect) in
        [("a.0 | 'a.0", "caal"), ("P = a.0; P | 'a.0", "caal"), ("a<b>.0 | a(x).0", "pifra")]
    {
        scratch.pivm(&["run", "-e", term]).failed(1, &format!("needs `--dialect {dialect}`"));
        assert!(scratch.pivm(&["-e", term, "--dialect", dialect]).ok().ends_with("left: 0\n"), "{term}");
    }
}
