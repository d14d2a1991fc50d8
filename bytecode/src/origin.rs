//! The identity of the source module that declared something. Compiled files store it, so it must never change.

/// With its name this identifies a declaration, so a module that is linked in twice still declares each thing once.
pub type Origin = u64;

/// The origin of what is always in scope, and of public channels, which are known by name alone.
pub const PRELUDE: Origin = 0;

/// The fingerprint of no bytes: the offset basis of FNV-1a.
pub const FINGERPRINT: Origin = 0xcbf2_9ce4_8422_2325;

/// FNV-1a.
pub fn fingerprint(so_far: Origin, bytes: &[u8]) -> Origin {
    bytes.iter().fold(so_far, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}

/// A standard module is identified by its name and not its text, so a library that an earlier release compiled
/// shares its types and events with newer programs.
pub fn standard(name: &str) -> Origin {
    fingerprint(fingerprint(FINGERPRINT, b"<std>/"), name.as_bytes())
}

/// What a program calls the type that `origin` declares as `name`.
///
/// A standard module hides a type's constructors behind an alias. Compiled files hold only the private name.
pub fn public_name(origin: Origin, name: &str) -> &str {
    if name == "Rules" && origin == standard("supervisor") { "Policy" } else { name }
}
