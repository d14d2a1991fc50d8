//! `picc print` and `picc fmt`.

use std::fs;

use crate::support::{PICC, Scratch};

#[test]
fn latex_is_in_textbook_notation() {
    let (send, receive) = (r"\overline{\textit{a}}\langle\textit{b}\rangle", r"\textit{a}(\textit{x})");
    let programs = [
        ("pi", "proc Main = new a in (a!(b) | a?(x). 0)"),
        ("pifra", "$a.(a'<b>.0 | a(x).0)"),
        ("li", "new a (out a b | in a x . 0)"),
        ("plr", "A = _a_(b).0 | a(x).0"),
    ];
    for (dialect, text) in programs {
        let done =
            Scratch::new().write("t", text).picc(&["print", "t", "--dialect", dialect, "--format", "latex"]);
        let latex = done.ok().replace(' ', "");
        assert!(
            latex.contains(send) && latex.contains(receive) && latex.ends_with("\\end{document}\n"),
            "{latex}"
        );
        assert_eq!(latex.contains(r"(\nu\,\textit{a})"), dialect != "plr", "{latex}");
    }
}

#[test]
fn users_text_stays_text() {
    let scratch = Scratch::new();
    scratch.write("a&b.pi", r#"proc Main = print("</pre>&lt;\\input\"%") // <b>\end{document}"#);
    let print = |format| scratch.picc(&["print", "a&b.pi", "--format", format]).ok().to_owned();
    let (html, latex) = (print("html"), print("latex"));
    assert!(
        html.contains("&lt;/pre&gt;&amp;lt;") && html.contains("<h1>a&amp;b.pi") && !html.contains("<b>")
    );
    assert!(!latex.contains(r"\input") && latex.matches(r"\end{document}").count() == 1, "{latex}");
    assert!(print("dot").contains(r#"[label="\"</pre>&amp;lt;\\\\input\\\"%\"", "#));
}

#[test]
fn compiled_files_and_projects_print_their_source() {
    let scratch = Scratch::new();
    scratch.write("m.ccs", "A=a . 'b . A;").write("p.caal", r#"{"ccs": "A=a . 'b . A;", "properties": []}"#);
    scratch.picc(&["m.ccs"]).ok();
    for file in ["m.ccs", "m.pbc", "p.caal"] {
        assert_eq!(scratch.picc(&["print", file]).ok(), "A = a.'b.A;\n");
    }
    scratch.picc(&["m.ccs", "--strip"]).ok();
    scratch.picc(&["print", "m.pbc"]).failed(1, "stripped");
    scratch.picc(&["print", "m.ccs", "--format", "pdf"]).failed(2, "the formats are");
    scratch.picc(&["print", "m.ccs", "--format", "dot", "-o", "m.ccs"]).failed(2, "would be overwritten");
}

#[test]
fn fmt_rewrites_only_what_it_understands() {
    let scratch = Scratch::new();
    let untouched: [(&str, &[u8]); 3] =
        [("broken.pi", b"proc Main=(tau"), ("m.ccs", b"A=a.A;"), ("old.pi", b"proc Main=tau // caf\xe9")];
    untouched.iter().for_each(|(name, bytes)| _ = scratch.write(name, bytes));
    scratch.write("m.pi", "proc Main=tau");

    let checked = scratch.picc(&["fmt", "--check", "m.pi"]);
    assert_eq!((checked.code, &*checked.out), (1, "m.pi\n"));
    assert_eq!(fs::read(scratch.path("m.pi")).unwrap(), b"proc Main=tau");

    let done = scratch.picc(&["fmt", "broken.pi", "m.ccs", "old.pi", "m.pi"]);
    ["broken.pi:1:", "not Pi", "UTF-8"].into_iter().for_each(|words| done.failed(1, words));
    untouched.iter().for_each(|(name, bytes)| assert_eq!(fs::read(scratch.path(name)).unwrap(), *bytes));
    assert_eq!(fs::read(scratch.path("m.pi")).unwrap(), b"proc Main = tau\n");
    assert_eq!(scratch.picc(&["fmt", "--check", "m.pi"]).ok(), "");
    assert_eq!(scratch.feed(PICC, &["fmt", "-"], b"proc A=0").ok(), "proc A = 0\n");
}
