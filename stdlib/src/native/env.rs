use std::env;

use super::Table;
use crate::call::{Answer, Call, Make, pair};

pub const TABLE: Table = &[("get", get), ("variables", variables)];

fn get(call: &mut Call) -> Answer {
    let value = env::var_os(call.text(0)?).map(|value| call.string(&value.to_string_lossy())).transpose()?;
    call.option(value)
}

fn variables(call: &mut Call) -> Answer {
    let mut all: Vec<_> = env::vars_os().collect();
    all.sort();
    call.list(all, |context, (name, value)| {
        Ok(pair(context.string(&name.to_string_lossy())?, context.string(&value.to_string_lossy())?))
    })
}
