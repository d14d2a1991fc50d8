//! What an earlier release wrote still opens. `tests/formats/` has a folder for each version.

use std::collections::BTreeSet;
use std::fs;

use pivm_bytecode::instr::TABLE;
use pivm_bytecode::{Instr, Primitive, Verified, container};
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
fn kept_files_have_every_instruction_and_primitive() {
    let modules = modules(container::VERSION);
    let code = || modules.iter().flat_map(|module| &module.code);
    let used: BTreeSet<_> = code().map(|it| it.info().name).collect();
    assert_eq!(used, TABLE.iter().map(|info| info.name).collect());
    for &wanted in Primitive::ALL {
        let is_it =
            |instr: &Instr| matches!(instr, &Instr::Primitive { primitive, .. } if primitive == wanted);
        assert!(code().any(is_it), "{wanted:?}");
    }
}

/// The migration runs on whatever passes the verifier.
#[test]
fn a_damaged_library_of_format_1_is_refused_or_migrated() {
    let file = fs::read(crate::support::root().join("tests/formats/1/maps-stripped.pbc")).unwrap();
    let payload = &file[container::HEADER_BYTES..];
    let mut migrated = 0;
    for (at, byte) in (0..payload.len()).flat_map(|at| [0, 3, 60].map(|byte| (at, byte))) {
        let mut damaged = container::seal(&[&payload[..at], &[byte], &payload[at + 1..]].concat());
        damaged[4] = 1;
        migrated += usize::from(container::decode(&damaged).is_ok());
    }
    assert!((payload.len() / 2..2 * payload.len()).contains(&migrated), "{migrated}");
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
