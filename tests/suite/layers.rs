//! The dependency rules of `docs/architecture.md`.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::root;

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

/// The files of a crate that have one of these words outside a comment.
fn mentions(folder: &str, words: &[&str]) -> Vec<PathBuf> {
    let mentions = |path: &PathBuf| {
        let text = fs::read_to_string(path).unwrap();
        let mut code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
        code.any(|line| words.iter().any(|word| line.contains(word)))
    };
    sources(&root().join(folder).join("src")).into_iter().filter(mentions).collect()
}

#[test]
fn each_crate_depends_only_on_those_below_it() {
    let layers = [
        ("bytecode", ""),
        ("compiler", "bytecode"),
        ("vm", "bytecode"),
        ("printer", "bytecode vm"),
        ("stdlib", "bytecode vm"),
        ("net", "bytecode vm"),
        ("driver", "bytecode compiler stdlib vm"),
        ("checker", "bytecode compiler printer stdlib vm"),
        ("workbench", "bytecode checker compiler driver stdlib vm"),
        ("editors", "bytecode checker compiler driver printer stdlib vm workbench"),
    ];
    for (folder, below) in layers {
        let manifest = fs::read_to_string(root().join(folder).join("Cargo.toml")).unwrap();
        let tables = manifest.split("\n[").filter(|table| !table.starts_with("dev-"));
        let names = tables.flat_map(str::lines).filter_map(|line| line.strip_prefix("pivm-"));
        let names: Vec<_> = names.filter_map(|name| name.split(['.', ' ']).next()).collect();
        assert_eq!(names.join(" "), below, "{folder}");
    }
}

#[test]
fn each_crate_keeps_from_what_it_must_not_know() {
    let outside = ["std::fs", "std::net", "std::env", "io::std", "println!"];
    let rules: [(_, &[_]); 9] = [
        ("bytecode", &outside),
        ("compiler", &outside),
        ("vm", &outside),
        ("stdlib", &["Machine", "probe::"]),
        ("net", &["probe::"]),
        ("checker", &outside),
        ("checker", &["Machine"]),
        ("workbench", &["Machine"]),
        ("editors", &["Machine", "chumsky"]),
    ];
    for (folder, words) in rules {
        assert_eq!(mentions(folder, words), [] as [PathBuf; 0], "{words:?}");
    }
    assert_eq!(mentions("vm", &["unsafe_code"]), [root().join("vm/src/raw/mod.rs")]);
}
