//! Decides whether the evaluator's handlers may call each other: see `src/raw/eval/code.rs`.

use std::env;

fn main() {
    let is = |variable, values: &[&str]| env::var(variable).is_ok_and(|value| values.contains(&&*value));
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(sibling_calls)");
    // The build for valgrind goes without, so that both ways are tested.
    if !is("CARGO_FEATURE_UNPOOLED", &["1"])
        && is("OPT_LEVEL", &["2", "3"])
        && is("CARGO_CFG_TARGET_ARCH", &["x86_64", "aarch64"])
    {
        println!("cargo::rustc-cfg=sibling_calls");
    }
}
