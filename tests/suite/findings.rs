//! What the checks find and say, where a verdict alone would mislead.

use std::fs;

use serde_json::Value;

use crate::support::{Done, PIVM, Scratch, root};

const HIDDEN_DEADLOCK: &str = "channel status
proc Lock(l) = l!(). l?(). Lock(l)
proc T(a, b) = a?(). b?(). a!(). b!(). T(a, b)
proc Status = status?(). Status
proc Main = new a, b in (daemon Lock(a) | daemon Lock(b) | T(a, b) | T(b, a) | Status)";

const EARLY_ERROR: &str = "proc Count(n) = tau. Count(n + 1)\nproc Main = Count(0) | tau. assert(false)";

fn on(source: &str, command: &str, args: &[&str]) -> Done {
    Scratch::new().write("m.pi", source).pivm(&[&[command, "m.pi"], args].concat())
}

/// `explore` must refute `source` with `words`, and the stepper must follow its trace to the same.
#[track_caller]
fn refuted(source: &str, words: &str) {
    let scratch = Scratch::new();
    let found = scratch.write("m.pi", source).pivm(&["explore", "m.pi", "--save-trace", "found"]);
    assert!(found.code == 3 && found.out.contains(words), "{source}\n{found:#?}");
    scratch.feed(PIVM, &["step", "m.pi", "--load", "found"], b"moves").failed(0, words);
}

#[test]
fn a_server_on_a_public_channel_hides_no_deadlock() {
    refuted(HIDDEN_DEADLOCK, "deadlock");
    refuted("channel out\nproc Main = *out!() | new c in c?()", "deadlock");
    refuted(
        "import space\nchannel go\nproc Main = *go?() | space::In(space::create(), [space::Is(1)], proc(_) { 0 })",
        "deadlock",
    );
    assert!(on(&HIDDEN_DEADLOCK.replace("T(b, a)", "T(a, b)"), "explore", &[]).ok().contains("deadlocks: 0"));
    // The outside can wake this one, through the server.
    on("channel go\nproc Main = new c in (c?() | go?(). c!())", "explore", &[]).ok();
    assert_eq!(
        on("P = (S | b.0) \\ {b}; S = a.S;", "explore", &["--dialect", "caal", "--entry", "P"]).code,
        3
    );
}

#[test]
fn others_can_step_between_the_effects_of_an_expression() {
    let races = [
        "space::out(s, [1]) | let n = space::size(s) in assert(n == 0)",
        "space::out(s, [1]) | tau. assert(space::size(s) == space::size(s))",
        "space::out(s, [1]) | assert(space::try_read(s, [space::Any]) == None)",
        "tau. (let _ = space::out(s, [1]) in let _ = space::try_in(s, [space::Any]) in 0) | tau. assert(space::tuples(s) == [])",
        "(let _ = exit(0) in 0) | assert(space::size(s) == 1) | space::out(s, [1])",
    ];
    for race in races {
        refuted(
            &format!("import space\nproc Main = let s = space::create() in ({race})"),
            "assertion failed",
        );
    }
    let ordered = "import space\nproc Main = let s = space::create() in space::out(s, [1]). assert(space::size(s) == 1)";
    on(ordered, "explore", &[]).ok();
}

#[test]
fn a_new_copy_can_overtake_the_effect_of_the_last() {
    let copies = [
        "let _ = space::out(s, [0]) in raise Stop",
        "let _ = space::out(s, [0]) in [1 / space::size(empty) > 0] tau",
        "let n = space::size(s) in [n == 0] space::out(s, [n])",
    ];
    for copy in copies {
        let source = format!(
            "import space
            event Stop
            proc Main = let s = space::create() in let empty = space::create() in
              (try *({copy}) catch {{ Stop => 0, Fault(_) => 0 }} | assert(space::size(s) < 2))"
        );
        let done = on(&source, "explore", &["--max-states", "2000"]);
        assert!(done.code == 3 && done.out.contains("assertion failed"), "{copy}: {done:#?}");
    }
}

#[test]
fn what_a_commitment_enables_can_overtake_its_effect() {
    for effect in ["exit(0)", "raise Stop"] {
        for form in ["(EFFECT | after(0). assert(false)) + tau", "(daemon EFFECT + c?()) ; assert(false)"] {
            let body = form.replace("EFFECT", effect);
            let source = format!("channel c\nevent Stop\nproc Main = try {body} catch {{ Stop => 0 }}");
            refuted(&source, "assertion failed");
        }
    }
}

#[test]
fn a_refusal_names_the_place() {
    on("import time\nproc Main =\n  print(time::now())", "explore", &[]).failed(1, "m.pi:3:9 in Main");
    let source = "import space\nproc Main = let s = space::create() in (
        space::In(s, [space::Is(1)], proc(_) { 0 }) + [space::size(s) == 0] tau)";
    on(source, "explore", &[]).failed(1, "cannot be checked at m.pi:3:");
}

#[test]
fn the_commit_example_explores_its_timeout() {
    let sound = fs::read_to_string(root().join("examples/commit.pi")).unwrap();
    let broken = sound.replace("after(1000). Decide(Abort", "after(1000). Decide(Commit");
    assert_ne!(sound, broken);
    for entry in ["Lossy", "Recovering"] {
        let done = on(&broken, "explore", &["--entry", entry]);
        assert!(done.code == 3 && done.out.contains("assertion failed"), "{done:#?}");
    }
    assert_eq!(on(&broken, "equiv", &["Service", "Promise", "--weak"]).code, 3);
}

#[test]
fn a_verdict_comes_with_the_runs_that_end_badly() {
    let source =
        "channel go, bad\nproc P(n) = go!(). assert(n > 0). bad!()\nproc Main = P(0)\nproc Same = P(-1)";
    let done = on(source, "verify", &["--formula", "X max= ['bad]ff and ['oops]ff and [-]X", "--json"]);
    let result: Value = serde_json::from_str(done.ok()).unwrap();
    assert_eq!(result["result"], "true");
    for words in
        ["runs end in a fault: assertion failed: 0 > 0, at m.pi:2:20 in P", "`oops` is no public channel"]
    {
        done.failed(0, words);
        assert!(result["remarks"].to_string().contains(words), "{result:#}");
    }
    on(source, "equiv", &["Main", "Same"]).failed(0, "runs of Same end in a fault");
    on(HIDDEN_DEADLOCK, "verify", &["--formula", "X max= <->tt and [-]X"])
        .failed(0, "runs end in a deadlock");
    assert_eq!(on(&source.replace("P(0)", "P(1)"), "verify", &["--formula", "X max= [-]X"]).err, "");
}

#[test]
fn a_limit_keeps_the_findings() {
    let done = on(EARLY_ERROR, "explore", &["--max-states", "100"]);
    assert!(
        done.code == 3
            && done.out.contains("assertion failed")
            && done.out.contains("the rest is inconclusive")
    );
}

#[test]
#[cfg(unix)]
fn a_finding_is_shown_at_once_and_kept_on_ctrl_c() {
    use std::io::{BufRead, BufReader};

    use nix::sys::signal::{Signal, kill};
    use nix::unistd::Pid;

    let scratch = Scratch::new();
    let args = ["explore", "m.pi", "--save-trace", "found"];
    let mut child = scratch.write("m.pi", EARLY_ERROR).command(PIVM, &args).spawn().unwrap();
    let mut remarks = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert!(remarks.any(|line| line.contains("assertion failed")));
    kill(Pid::from_raw(child.id() as i32), Signal::SIGINT).unwrap();
    let output = child.wait_with_output().unwrap();
    let out = String::from_utf8(output.stdout).unwrap();
    assert!(out.contains("inconclusive: interrupted") && out.contains("assertion failed"), "{out}");
    assert_eq!(output.status.code(), Some(3));
    scratch.feed(PIVM, &["step", "m.pi", "--load", "found"], b"moves").failed(0, "assertion failed");
}

#[test]
fn unguarded_recursion_is_named() {
    for body in ["tau | Loop", "tau + Loop", "new c in (c!() | Loop)"] {
        let source = format!("proc Main = tau. Loop\nproc Loop = {body}");
        for (command, args) in [("explore", &[][..]), ("verify", &["--formula", "X max= [-]X"])] {
            let done = on(&source, command, args);
            let is_named =
                done.out.contains("`Loop` recurses with no action") && done.out.contains("m.pi:2:");
            assert!(done.code == 4 && is_named, "{body}: {done:#?}");
        }
    }
}

#[test]
fn the_repl_says_that_a_command_does_not_exist() {
    for entry in ["explore P", "explore", "verify P --formula tt", "frobnicate P"] {
        let done = Scratch::new().feed(PIVM, &["repl"], format!("proc P = print(1)\n{entry}\nP").as_bytes());
        done.failed(0, "there is no command");
        assert_eq!(done.out, "1\n");
    }
    assert_eq!(Scratch::new().feed(PIVM, &["repl"], b"const step = 2\nstep").ok(), "2 : Int\n");
}

/// If a step took time quadratic in the depth, these would not end.
#[test]
fn a_step_may_close_very_many_scopes() {
    for body in ["Down(n - 1) ; 0", "try Down(n - 1) catch { Fault(_) => 0 }"] {
        let source = format!(
            "event Stop
            proc Down(n) = if n == 0 then (tau + raise Stop) else ({body})
            proc Main = try Down(100_000) catch {{ Stop => 0 }}"
        );
        assert_eq!(on(&source, "explore", &[]).ok(), "states: 2\ntransitions: 1\ndeadlocks: 0\n");
    }
}

#[test]
fn the_stepper_and_the_repl_drop_what_can_never_move() {
    let scratch = Scratch::new();
    let source = "import sync
        proc L(n) = if n == 0 then print(\"done\") else new g, s in (sync::Cell(g, s, n) | g?(_). L(n - 1))
        proc Main = L(500)";
    scratch.write("m.pi", source);
    for (command, script) in [("step", "over\nstate"), ("repl", "Main\nlist")] {
        let done = scratch.feed(PIVM, &[command, "m.pi"], script.as_bytes());
        done.failed(0, "can never move again");
        assert!(done.out.starts_with("done\n") && done.out.lines().count() < 50, "{done:#?}");
    }
}

#[test]
fn graphviz_gets_no_label_that_it_would_refuse() {
    for letter in ["x", "&", "\\\"", "😀"] {
        let source = format!("proc Main = print(\"start{}end\")", letter.repeat(20_000));
        let dot = on(&source, "explore", &["--dot", "-"]);
        let edge = dot.ok().lines().find(|line| line.contains("->")).unwrap();
        assert!(
            edge.len() < 16_384 && ["start", "…", "end"].iter().all(|part| edge.contains(part)),
            "{edge}"
        );
        let tree = Scratch::new().write("m.pi", source).picc(&["print", "--format", "dot", "m.pi"]);
        assert!(tree.ok().lines().all(|line| line.len() < 16_384));
    }
}
