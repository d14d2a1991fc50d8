//! CCS as a textbook writes it, given to a command that expects Pi.

use crate::support::{PIVM, Scratch};

const ADVICE: &str = "this looks like CCS: it needs `--dialect caal`, which reads it";

#[test]
fn every_command_names_the_dialect() {
    let scratch = Scratch::new();
    for term in ["a.b + a.c", "a | 'a", "(a.b | 'a) \\ {a}", "P = a.P", "coin.Machine", "tau.a"] {
        scratch.pivm(&["equiv", "-e", term, "-e", "0"]).failed(1, ADVICE);
    }
    for command in ["run", "explore", "step"] {
        scratch.pivm(&[command, "-e", "a.b + a.c"]).failed(1, ADVICE);
    }
    scratch.picc(&["print", "-e", "a.b + a.c"]).failed(1, ADVICE);
    scratch.write("ccs.pi", "P = a.b.0 + 'c.P;");
    for command in ["check", "print"] {
        scratch.picc(&[command, "ccs.pi"]).failed(1, ADVICE);
    }
    scratch
        .feed(PIVM, &["explore", "-"], b"a.b.0 + a.c.0")
        .failed(1, &format!("{ADVICE} as a term after `-e`"));
}

#[test]
fn a_term_that_only_has_the_syntax_of_pi_gets_the_advice_too() {
    Scratch::new().pivm(&["run", "-e", "a(x).0"]).failed(1, "`--dialect pifra`");
}

#[test]
fn a_mistake_in_pi_gets_no_such_advice() {
    for term in ["P | Q", "a!(1). b", "print(1", "", "const n = let f(x) = x in 0"] {
        let done = Scratch::new().pivm(&["run", "-e", term]);
        assert!(done.code == 1 && !done.err.contains("--dialect"), "{done:?}");
    }
}

#[test]
fn a_term_of_ccs_may_leave_out_its_nils() {
    let compare = |a, b| Scratch::new().pivm(&["equiv", "--dialect", "caal", "-e", a, "-e", b]).code;
    assert_eq!(compare("a.b + a.c", "a.(b + c)"), 3);
    for (short, full) in [
        ("a.b + a.c", "a.b.0 + a.c.0"),
        ("(a.b | 'a) \\ {a, c}", "tau.b.0"),
        ("(a | b) \\ a + (c)[d/c]", "b.0 + d.0"),
        ("set L = {a, b}; P = a + tau; P \\ L", "tau.0"),
        ("P = a.P", "P = a.a.P;"),
    ] {
        assert_eq!(compare(short, full), 0, "{short}");
    }
}

#[test]
fn another_word_for_nil_is_not_taken_for_an_action() {
    Scratch::new().pivm(&["run", "--dialect", "caal", "-e", "a.nil"]).failed(1, "write `.0`");
}
