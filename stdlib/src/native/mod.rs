//! The native functions: one file for each standard module that has any, each with a table of them.

mod env;

use crate::Effect;
use crate::call::{Answer, Call};

pub type Function = fn(&mut Call) -> Answer;

/// Functions by their names within the module.
type Table = &'static [(&'static str, Function)];

const TABLES: &[(&str, Effect, Table)] = &[("env", Effect::Outside(crate::Grant::Env), env::TABLE)];

pub fn find(name: &str) -> Option<(Effect, Function)> {
    let (module, name) = name.split_once("::")?;
    let mut tables = TABLES.iter().filter(|table| table.0 == module);
    tables.find_map(|&(_, effect, table)| Some((effect, table.iter().find(|row| row.0 == name)?.1)))
}
