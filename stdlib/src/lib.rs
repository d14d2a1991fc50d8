//! The standard modules: their Pi sources, and the native functions behind their `extern fn`s.
//!
//! The natives use the same host interface as any embedder. There is no global state: each run has a
//! [`Library`], which starts threads only when they are needed and stops them when it is dropped.

mod call;
mod encoding;
mod grants;
mod key;
mod library;
pub mod limits;
mod lines;
mod native;
mod pool;
mod reactor;
mod replace;
mod tuples;

pub use encoding::Encoding;
pub use grants::{Effect, Grant, Grants};
pub use library::{Library, effect};
pub use lines::{LineBuffer, Next};
pub use replace::{Durability, replace_file};

macro_rules! modules {
    ($($name:ident)*) => {
        &[$((stringify!($name), include_str!(concat!("../pi/", stringify!($name), ".pi")))),*]
    };
}

const MODULES: &[(&str, &str)] = modules!(
    list option result string bytes array map set queue math random json sync port space
    supervisor io fs env time tcp remote
);

/// What `import` can name.
pub fn names() -> impl Iterator<Item = &'static str> {
    MODULES.iter().map(|module| module.0)
}

/// The Pi source of a standard module.
pub fn source(name: &str) -> Option<&'static str> {
    MODULES.iter().find(|module| module.0 == name).map(|module| module.1)
}
