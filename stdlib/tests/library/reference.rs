//! Makes docs/stdlib.md from the modules' comments. `PIVM_BLESS=1` rewrites the file.

use std::fmt::Write;
use std::path::Path;
use std::{env, fs};

const INTRODUCTION: &str = "\
# The standard library

`import list` makes a module's items available as `list::map`. The modules are built into the binaries. This page
is made from the comments in `stdlib/pi/` by `PIVM_BLESS=1 cargo test -p pivm-stdlib reference`.

`fs`, `tcp`, `env` and `io` reach outside the run. `pivm run --sandbox` denies the first three, and an embedded VM has
none of them until its host grants them. A call that is denied is a fault. What comes from outside does not follow
`--seed`.
";

/// The declaration that starts `text`: all of a type, and otherwise what comes before the body.
fn signature(text: &str) -> String {
    let item = text
        .split("\n\n")
        .next()
        .unwrap_or_default()
        .trim_start_matches("pub ")
        .trim_start_matches("extern ");
    let item = item.split_whitespace().collect::<Vec<_>>().join(" ");
    match item.split(' ').next() {
        Some("type") => item.replace("= | ", "= "),
        Some("alias") => item.split(" =").next().unwrap_or_default().replacen("alias", "type", 1),
        _ => item.split(" =").next().unwrap_or_default().into(),
    }
}

fn section(name: &str, page: &mut String) {
    let source = pivm_stdlib::source(name).unwrap();
    writeln!(page, "\n## {name}\n").unwrap();
    for line in source.lines().map_while(|line| line.strip_prefix("//!")) {
        writeln!(page, "{}", line.strip_prefix(' ').unwrap_or(line)).unwrap();
    }
    page.push_str("\n| Item | |\n|---|---|\n");
    let (mut comment, mut offset) = (Vec::new(), 0);
    for line in source.split_inclusive('\n') {
        if let Some(words) = line.strip_prefix("///") {
            comment.push(words.trim());
        } else if line.starts_with("pub ") {
            assert!(!comment.is_empty(), "{name}: no comment for {line}");
            let [item, words] =
                [signature(&source[offset..]), comment.join(" ")].map(|cell| cell.replace('|', "\\|"));
            writeln!(page, "| `{item}` | {words} |").unwrap();
            comment.clear();
        }
        offset += line.len();
    }
}

#[test]
fn the_reference_is_current() {
    let links: Vec<_> = pivm_stdlib::names().map(|name| format!("[{name}](#{name})")).collect();
    let mut page = format!("{INTRODUCTION}\n{}\n", links.join(" ·\n"));
    pivm_stdlib::names().for_each(|name| section(name, &mut page));
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/stdlib.md");
    if env::var_os("PIVM_BLESS").is_some() {
        fs::write(&path, &page).unwrap();
    }
    assert!(
        fs::read_to_string(path).unwrap() == page,
        "docs/stdlib.md is stale: run this test with PIVM_BLESS=1"
    );
}
