//! The project's own programs.

use std::fs;
use std::path::Path;

use pivm_bytecode::container::encode;
use pivm_compiler::{NoImports, Options};

use crate::{compile_with, frames, levels};

#[test]
fn each_compiles_to_sound_frames_and_the_same_bytes_every_time() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut count = 0;
    for entry in ["examples", "benches/peers/pi"].iter().flat_map(|dir| fs::read_dir(root.join(dir)).unwrap())
    {
        let path = entry.unwrap().path();
        if path.extension().is_none_or(|extension| extension != "pi") {
            continue;
        }
        let text = fs::read_to_string(&path).unwrap();
        // The standard modules are not known to this crate.
        if text.lines().any(|line| line.starts_with("import ")) {
            continue;
        }
        for options in levels().into_iter().chain([Options { debug: false, ..Options::default() }]) {
            let module = compile_with(&text, &mut NoImports, options);
            assert_eq!(frames::check(&module), Ok(()), "{}", path.display());
            assert_eq!(module.debug.is_some(), options.debug);
            assert_eq!(encode(&module), encode(&compile_with(&text, &mut NoImports, options)));
        }
        count += 1;
    }
    assert!(count >= 16, "only {count} programs were found");
}
