//! The native functions: one file for each standard module that has any, each with a table of them. They are
//! documented where they are declared, in `pi/`.

mod array;
mod bytes;
mod env;
mod fs;
mod io;
mod json;
mod list;
mod math;
mod port;
mod random;
mod space;
mod string;
mod sync;
mod tcp;
mod time;

pub use io::Stdin;
use pivm_vm::Value;

use crate::Effect::{self, Outside, Pure, Stateful, Varying};
use crate::Grant;
use crate::call::{Answer, Call};

pub type Function = fn(&mut Call) -> Answer;

/// Functions by their names within the module.
type Table = &'static [(&'static str, Function)];

const TABLES: &[(&str, Effect, Table)] = &[
    ("list", Pure, list::TABLE),
    ("string", Pure, string::TABLE),
    ("bytes", Pure, bytes::TABLE),
    ("array", Pure, array::TABLE),
    ("math", Pure, math::TABLE),
    ("json", Pure, json::TABLE),
    ("sync", Pure, sync::TABLE),
    ("random", Varying, random::TABLE),
    ("time", Varying, time::TABLE),
    ("port", Stateful, port::TABLE),
    ("space", Stateful, space::TABLE),
    ("io", Outside(Grant::Stdin), io::TABLE),
    ("env", Outside(Grant::Env), env::TABLE),
    ("fs", Outside(Grant::Fs), fs::TABLE),
    ("tcp", Outside(Grant::Network), tcp::TABLE),
    // These let their modules avoid the cost of importing `bytes`.
    ("fs", Pure, &[("encode", bytes::from_string), ("decode", fs::decode), ("encoding", fs::encoding)]),
    ("tcp", Pure, &[("encode", bytes::from_string)]),
];

pub fn find(name: &str) -> Option<(Effect, Function)> {
    let (module, name) = name.split_once("::")?;
    let mut tables = TABLES.iter().filter(|table| table.0 == module);
    tables.find_map(|&(_, effect, table)| Some((effect, table.iter().find(|row| row.0 == name)?.1)))
}

/// Whether this is an object that holds other values.
pub fn is_container(value: &Value) -> bool {
    value.downcast::<port::Family>().is_some()
        || value.downcast::<space::Space>().is_some()
        || value.downcast::<space::Claim>().is_some()
}
