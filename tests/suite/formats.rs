//! What an earlier release wrote still opens. `tests/formats/` has a folder for each version.

use std::collections::BTreeSet;
use std::fs;

use pivm_bytecode::instr::TABLE;
use pivm_bytecode::{Verified, container};
use pivm_stdlib::{Grants, Library};

use crate::support::files;

fn modules(version: u32) -> Vec<Verified> {
    let paths = files(&format!("tests/formats/{version}"), "pbc");
    paths.iter().map(|path| container::decode(&fs::read(path).unwrap()).unwrap()).collect()
}

#[test]
#[cfg(unix)]
fn kept_files_do_what_they_did() {
    for version in 1..=container::VERSION {
        let (folder, scratch) =
            (crate::support::root().join(format!("tests/formats/{version}")), crate::support::Scratch::new());
        for entry in fs::read_dir(&folder).unwrap().map(Result::unwrap) {
            fs::copy(entry.path(), scratch.path("").join(entry.file_name())).unwrap();
        }
        assert!(crate::programs::check_sessions(&folder.join("README.md"), &scratch) > 0);
    }
}

#[test]
fn kept_files_have_every_instruction() {
    let modules = modules(container::VERSION);
    let used: BTreeSet<_> = modules.iter().flat_map(|module| &module.code).map(|it| it.info().name).collect();
    assert_eq!(used, TABLE.iter().map(|info| info.name).collect());
}

#[test]
fn every_native_that_a_kept_file_names_is_still_there() {
    let library = Library::new(Grants::ALL);
    let modules: Vec<_> = (1..=container::VERSION).flat_map(modules).collect();
    let names = modules.iter().flat_map(|module| &module.externs).map(|function| function.name.as_str());
    let standard: BTreeSet<_> = names.filter(|name| name.contains("::")).collect();
    assert!(standard.len() > 100, "{standard:?}");
    assert_eq!(standard.into_iter().find(|name| library.native(name).is_none()), None);
}
