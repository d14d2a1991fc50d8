//! Sets `cfg(jit)` where there can be native code.

fn main() {
    let has = |name: &str| std::env::var_os(name).is_some();
    let is = |name: &str, values: &[&str]| std::env::var(name).is_ok_and(|value| values.contains(&&*value));
    let has_back_end = is("CARGO_CFG_TARGET_ARCH", &["x86_64", "aarch64"])
        && is("CARGO_CFG_TARGET_POINTER_WIDTH", &["64"])
        && is("CARGO_CFG_TARGET_ENDIAN", &["little"]);
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(jit)");
    // Loom's counts are not plain words.
    if has("CARGO_FEATURE_JIT") && has_back_end && !has("CARGO_FEATURE_LOOM") {
        println!("cargo::rustc-cfg=jit");
    }
}
