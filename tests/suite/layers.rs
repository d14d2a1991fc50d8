//! The dependency rules of `docs/architecture.md`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use crate::support::root;

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

/// A file without its comment lines.
fn code(path: &Path) -> String {
    let text = fs::read_to_string(path).unwrap();
    text.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n")
}

/// The files of a crate that have one of these words outside a comment, by their paths in its `src`.
fn mentions(folder: &str, words: &[&str]) -> Vec<String> {
    let folder = root().join(folder).join("src");
    let mut paths = sources(&folder);
    paths.retain(|path| {
        let code = code(path);
        words.iter().any(|word| code.contains(word))
    });
    paths.sort();
    paths
        .iter()
        .map(|path| path.strip_prefix(&folder).unwrap().to_string_lossy().replace('\\', "/"))
        .collect()
}

fn word(text: &str) -> &str {
    text.trim_start().split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap()
}

/// The name that follows each `prefix` in a path, or the first name of each item in a `{…}` there.
fn names_after<'c>(code: &'c str, prefix: &str) -> Vec<&'c str> {
    let mut names = Vec::new();
    for (at, _) in code.match_indices(prefix) {
        if code[..at].ends_with(|c: char| c.is_alphanumeric() || "_:".contains(c)) {
            continue;
        }
        let (rest, mut depth) = (&code[at + prefix.len()..], 0);
        names.push(word(rest));
        for (index, c) in rest.char_indices() {
            depth += i32::from(c == '{') - i32::from(c == '}');
            match (depth, c) {
                (0, _) => break,
                (1, '{' | ',') => names.push(word(&rest[index + 1..])),
                _ => {}
            }
        }
    }
    names.retain(|name| !name.is_empty());
    names
}

/// The modules that `parent` declares, in its order, each with those that it uses. `path` is the parent's own.
/// A name that the parent imports counts as that of its module.
fn modules(parent: &str, path: &str) -> Vec<(String, BTreeSet<String>)> {
    let (parent, folder) = (code(&root().join(parent)), root().join(parent).with_file_name(""));
    let declared =
        parent.lines().filter_map(|line| line.strip_suffix(';')?.split_once("mod ")).map(|it| it.1);
    let declared: Vec<_> = declared.collect();
    let mut homes: BTreeMap<_, _> = declared.iter().map(|&module| (module, module)).collect();
    for &module in &declared {
        for prefix in ["use ", "use self::"] {
            homes.extend(
                names_after(&parent, &format!("{prefix}{module}::"))
                    .into_iter()
                    .filter(|name| !declared.contains(name))
                    .map(|name| (name, module)),
            );
        }
    }
    let uses = |module: &str| {
        let mut files = sources(&folder);
        files.retain(|file| {
            file.starts_with(folder.join(module)) || *file == folder.join(format!("{module}.rs"))
        });
        let mut used = BTreeSet::new();
        for file in files {
            let depth = file.strip_prefix(&folder).unwrap().iter().filter(|&part| part != "mod.rs").count();
            let code = code(&file);
            let names =
                [format!("{path}::"), "super::".repeat(depth)].map(|prefix| names_after(&code, &prefix));
            used.extend(
                names.concat().iter().filter_map(|name| homes.get(name)).map(|&home| home.to_owned()),
            );
        }
        used.remove(module);
        used
    };
    declared.iter().map(|&module| (module.to_owned(), uses(module))).collect()
}

#[test]
fn each_layer_of_the_machine_uses_only_those_below_it() {
    let layers = modules("vm/src/lib.rs", "crate");
    for (height, (layer, used)) in layers.iter().enumerate() {
        let above: Vec<_> =
            layers[height..].iter().map(|(name, _)| name).filter(|&it| used.contains(it)).collect();
        assert!(above.is_empty(), "`{layer}` uses {above:?}");
    }
    assert!(layers.iter().any(|(layer, used)| layer == "sched" && used.contains("channel")));
    assert!(mentions("vm", &["Worker<'"]).iter().all(|file| file.starts_with("sched/")));
}

#[test]
fn the_modules_of_the_api_and_of_a_node_form_no_circle() {
    for (parent, path) in [("src/lib.rs", "crate"), ("net/src/node/mod.rs", "crate::node")] {
        let mut left = BTreeMap::from_iter(modules(parent, path));
        assert!(left.values().any(|used| used.len() > 2), "{parent}");
        while let Some((lowest, _)) =
            left.iter().find(|(_, used)| !used.iter().any(|it| left.contains_key(it)))
        {
            left.remove(&lowest.clone());
        }
        assert!(left.is_empty(), "{parent}: {left:#?}");
    }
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
        ("workbench", "bytecode checker compiler driver vm"),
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
    let rules: [(_, &[_]); 10] = [
        ("bytecode", &outside),
        ("compiler", &outside),
        ("vm", &outside),
        ("vm", &["Notation", "Dialect", "Klaim", "Ccs", "Nats"]),
        ("stdlib", &["Machine", "probe::"]),
        ("net", &["probe::"]),
        ("checker", &outside),
        ("checker", &["Machine"]),
        ("workbench", &["Machine"]),
        ("editors", &["Machine", "chumsky"]),
    ];
    for (folder, words) in rules {
        assert_eq!(mentions(folder, words), [""; 0], "{words:?}");
    }
}

#[test]
fn unsafe_code_is_allowed_by_name() {
    let allowed = "channel/bookmark.rs channel/offers.rs channel/queue.rs channel/waiter.rs eval/mod.rs \
        jit/backend.rs jit/runtime.rs process/handle.rs process/inspect.rs process/mod.rs process/pool.rs process/ready.rs process/stack.rs \
        process/summands.rs process/tries.rs program/code.rs sync/idle.rs sync/mode.rs value/channel.rs value/charged.rs value/confined.rs value/heap.rs \
        value/repr/mod.rs";
    assert_eq!(mentions("vm", &["unsafe_code"]).join(" "), allowed);
}

/// None of these holds a value of a run. The debugger's are a probe's, which counts atomically.
#[test]
fn thread_locals_are_allowed_by_name() {
    let crates = [".", "checker", "driver", "editors", "net", "printer", "stdlib", "vm", "workbench"];
    let allowed = "data/side_channel.rs run/mod.rs dap/tracer.rs sync/affinity.rs unwind.rs value/heap.rs";
    assert_eq!(crates.map(|folder| mentions(folder, &["thread_local!"])).concat().join(" "), allowed);
}
