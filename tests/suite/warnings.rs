//! The lints of `picc check`, and what the optimiser drops.

use serde_json::Value;

use crate::support::{Scratch, files};

/// Each warning for a file, as `LINE:COLUMN name`.
fn warnings_in(scratch: &Scratch, args: &[&str]) -> Vec<String> {
    let done = scratch.picc(&[&["check", "--json"], args].concat());
    let all: Vec<Value> = serde_json::from_str(done.ok()).unwrap();
    all.iter()
        .map(|it| format!("{}:{} {}", it["line"], it["column"], it["name"].as_str().unwrap_or("-")))
        .collect()
}

#[track_caller]
fn warns(dialect: &str, text: &str, expected: &[&str]) {
    assert_eq!(
        warnings_in(Scratch::new().write("t", text), &["t", "--dialect", dialect]),
        expected,
        "{text}"
    );
}

#[test]
fn unused_variables() {
    warns("pi", "channel c\nproc Main = c?(x, _y, z). print(z)", &["2:16 unused-variable"]);
    warns("pi", "pub extern fn f(x: Int)\npub fn g() = (Some, print)", &[]);
    warns("plr", "A = _a_(1).0 | a(x).0", &["1:18 unused-variable"]);
    warns("klaim", "L :: <A> || L :: in(!x)@self . eval(out(B)@self)@L", &["1:22 unused-variable"]);
    warns("pifra", "a(x).a(_y).0", &["1:3 unused-variable"]);
    warns("li", "new k tao", &["1:5 unused-variable"]);
}

#[test]
fn unused_definitions() {
    let text = "proc Main = tau\nproc A = tau. B\nproc B = tau. A\nfn _f() = 1\nfn g() = 1\nconst k = g()";
    warns("pi", text, &["2:6 unused-definition", "3:6 unused-definition", "6:7 unused-definition"]);
    warns("pi", "proc Spec = tau\nproc Impl = tau. tau", &[]);
    warns("pi", "pub proc A = B\nproc B = tau\nproc C = tau", &["3:6 unused-definition"]);
    warns("plr", "A = (B | a.0)\\a\nB = _a_.0\nC = _a_.0", &["3:1 unused-definition"]);
    warns("pifra", "P(a) = a<a>.0\nb<b>.0", &["1:1 unused-definition"]);
    warns("caal", "Impl = a.Impl; S = a.T; T = a.S;", &[]);

    let scratch = Scratch::new();
    scratch.write("lib.pi", "pub fn f() = 1\npub fn g() = 2\nfn h() = 3\nproc Main = Demo\nproc Demo = tau");
    scratch.write("m.pi", "import \"lib.pi\" as lib\nproc Main = print(lib::f())\nproc Other = tau");
    assert_eq!(warnings_in(&scratch, &["m.pi", "--entry", "Other"]), ["3:4 unused-definition"]);
}

#[test]
fn redundant_nils() {
    warns("pi", "proc Main = tau. 0 | 0 | (0 + tau)", &["1:22 redundant-nil", "1:27 redundant-nil"]);
    warns("caal", "A = a.0 + 0;", &["1:11 redundant-nil"]);
    warns("klaim", "L :: eval(nil)@L || M :: nil || N :: out(A)@L | nil", &["1:49 redundant-nil"]);
}

#[test]
fn one_sided_channels() {
    let send = "proc S(c) = let d = c in d!(). S(c)\nproc Main = new a in ";
    warns("pi", &format!("{send}S(a)"), &["2:17 one-sided-channel"]);
    warns("pi", &format!("{send}(S(a) | a?())"), &[]);
    warns("pi", &format!("{send}(S(a) | out!(a))\nchannel out"), &[]);
    warns("caal", "A = (B[c/b] | c.0)\\{c}; B = 'b.0;", &[]);
    warns("caal", "A = (B[c/b] | 'c.0)\\{c}; B = 'b.0;", &["1:20 one-sided-channel"]);
    warns("caal", "A = ((a.0 | 'b.0)[c/a, c/b])\\{c};", &[]);
    warns("plr", "A = B[c/b] | c.0\nB = _b_.0", &[]);
    warns("plr", "A = B | c.0\nB = _b_.0", &["1:9 one-sided-channel", "2:5 one-sided-channel"]);
    warns("plr", "A = B[:Rename] | c.0\nB = _b_.0", &[]);
}

#[test]
fn dead_branches() {
    warns("pi", "const n = 2\nproc Main = let m = n * 2 in if m < 3 then tau", &["2:33 dead-branch"]);
    warns("pi", "proc Main(n) = [n > 0 && false] tau + [true] tau", &["1:17 dead-branch"]);
    warns("pi", "proc Main = print(match 1 { 1 => 2, _ => 3 })", &["1:25 dead-branch"]);
    warns("pi", "proc Main(n) = if n < 3 then tau else if true then tau", &[]);
    warns("plr", "A = if 1 < 2 then :Print(1).0 else A", &["1:8 dead-branch"]);
    warns("pifra", "$a.a<a>.a(x).([a=b]b<b>.0 + [x=b]b<b>.0)", &["1:16 dead-branch"]);
}

#[test]
fn dead_timeouts() {
    let with = |choice: &str| {
        format!("channel c\npub proc Crash = tau\npub proc Wait = after(9)\npub proc P(_n) =\n{choice}")
    };
    let dead = [
        ("after(100) + c?() + tau", "5:1"),
        ("after(0) + print(1)", "5:1"),
        ("after(100) + after(99)", "5:1"),
        ("after(_n) + Crash", "5:1"),
        ("Wait + (c!() | tau)", "5:1"),
        ("tau + [_n > 0] after(1)", "5:16"),
        ("after(5) + (if _n > 0 then tau else after(1))", "5:1"),
    ];
    for (choice, place) in dead {
        warns("pi", &with(choice), &[&format!("{place} dead-branch")]);
    }
    let alive = [
        "after(100) + c?()",
        "after(9) + Wait",
        "after(100) + [_n > 0] tau",
        "after(100) + after(_n)",
        "(after(100) | tau) + c?()",
        "after(100) + c?(). tau",
        "(after(100) | c?()) + tau",
        "*(after(100) + c?()) + tau",
    ];
    alive.into_iter().for_each(|choice| warns("pi", &with(choice), &[]));
}

#[test]
fn recursion_with_no_action() {
    let scratch = Scratch::new();
    scratch.write("m.pi", "proc Main = tau | B\nproc B = new _c in Main");
    scratch
        .picc(&["check", "m.pi"])
        .failed(0, "warning[unguarded-recursion]: recursion with no action before it: Main -> B -> Main");
    warns("pi", "proc Main(n) = [n > 0] Main(n - 1) | (tau ; Main(n))", &[]);
}

#[test]
fn a_warning_can_be_silenced() {
    let text =
        "// allow(redundant-nil)\nproc Main = 0\n | tau /* allow(dead-branch, redundant-nil) */ | 0\n | 0";
    warns("pi", text, &["4:4 redundant-nil"]);
    warns("pi", &text.replace('\n', "\r\n"), &["4:4 redundant-nil"]);
    warns("caal", "A = a.0 + 0;\n\n* allow-file(redundant-nil)", &[]);
    warns("plr", "# allow(one-sided-channel)\nA = a.0", &[]);
    warns("pi", "proc Main = tau // allow(unused_variable), allow(guests)", &["1:17 -"]);

    let scratch = Scratch::new();
    scratch.write("m.pi", "proc Main = print(1) | 0");
    assert!(warnings_in(&scratch, &["m.pi", "--allow", "redundant-nil"]).is_empty());
    scratch.picc(&["check", "m.pi", "--allow", "nil"]).failed(2, "the warnings are unused-variable");
    scratch.picc(&["compile", "m.pi"]).failed(0, "warning[redundant-nil]");
    assert_eq!(scratch.pivm(&["run", "m.pi"]).err, "");
}

#[test]
fn our_own_programs_have_no_warning() {
    let scratch = Scratch::new();
    let folders = ["examples", "benches/peers/pi", "stdlib/pi"];
    let extensions = ["pi", "ccs", "klaim", "li"];
    let all =
        folders.iter().flat_map(|folder| extensions.iter().flat_map(|extension| files(folder, extension)));
    let reports: Vec<_> = all.map(|file| scratch.picc(&["check", file.to_str().unwrap()]).err).collect();
    assert!(reports.len() > 30 && reports.concat().is_empty(), "{}", reports.concat());
}

#[test]
fn a_dropped_branch_still_holds_its_channels() {
    let scratch = Scratch::new();
    for holder in ["go?(). [1 > 2] c!()", "[1 > 2] c!() + go?()", "go?(). match 1 { 2 => c!(), _ => 0 }"] {
        scratch.write("m.pi", format!("channel go\nproc Main = new c in (c?() | {holder})"));
        for level in ["-O0", "-O1"] {
            assert_eq!(scratch.pivm(&["run", level, "m.pi"]).ok(), "", "whoever waits on `c` is open");
        }
    }
}

#[test]
fn long_programs_do_not_overflow_or_flood() {
    let count = 20_000;
    let chain: String =
        (0..count).map(|i| format!("proc P{i}(c, spare) = P{}(c, 0)\n", (i + 1) % count)).collect();
    let scratch = Scratch::new();
    scratch.write("m.pi", format!("{chain}proc Main = new c in (c!() | P0(c, 0))"));
    scratch.picc(&["check", "--no-typecheck", "m.pi"]).failed(0, "of 20002 warnings are shown");
}

#[test]
fn whatever_is_reported_dead_has_no_code() {
    let scratch = Scratch::new();
    for body in [
        "match 2 { 1 => print(666), 2 => print(1), _ => print(666) }",
        "print(match \"b\" { \"a\" => 666, _ => 1 })",
        "match loud() { x if two < 2 => print((x, 666)), _ => print(1) }",
        "[two > 2] print(666) + print(1)",
        "(if two == 2 then print(1) else print(666)) + [loud() && false] print(666)",
        "match two { 1 => print(666), n => print(n - 1) } + after(60000)",
        "new a, b in if a == b then print(666) else print(1)",
        "if loud() || true then print(1) else print(666)",
    ] {
        let loud = "fn loud() = let _ = print(\"loud\") in true";
        scratch.write("m.pi", format!("const two = 1 + 1\n{loud}\nproc Main = {body}"));
        scratch.picc(&["check", "m.pi"]).failed(0, "dead-branch");
        for (level, is_kept) in [("-O0", true), ("-O1", false)] {
            scratch.picc(&["compile", "--strip", level, "m.pi"]).failed(0, "dead-branch");
            assert_eq!(scratch.picc(&["disasm", "m.pbc"]).out.contains("666"), is_kept, "{body}");
            let printed = if body.contains("loud") { "loud\n1\n" } else { "1\n" };
            assert_eq!(scratch.pivm(&["run", "m.pbc"]).ok(), printed, "{body}");
        }
    }
}

#[test]
fn the_optimiser_drops_what_is_dead() {
    let scratch = Scratch::new();
    scratch.write(
        "lib.pi",
        "pub fn live(x) = x + 1\npub fn ruled_out() = 2\npub fn spare() = 3\npub const k = live(1)",
    );
    let main = "proc Main = if verbose then print(lib::ruled_out()) else print(lib::live(lib::k))";
    scratch.write("m.pi", format!("import \"lib.pi\" as lib\nconst verbose = false\n{main}"));
    for (level, is_kept) in [("-O0", true), ("-O1", false)] {
        scratch.picc(&["compile", "--strip", level, "m.pi"]).ok();
        let listing = scratch.picc(&["disasm", "m.pbc"]).out;
        assert_eq!(["ruled_out", "spare"].map(|name| listing.contains(name)), [is_kept; 2], "{listing}");
        assert_eq!(scratch.pivm(&["run", "m.pbc"]).ok(), "3\n");
    }
}
