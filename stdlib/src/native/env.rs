use std::env;
use std::ffi::OsStr;

use pivm_vm::Value;

use super::Table;
use crate::call::{Answer, Call, Make};

pub const TABLE: Table = &[("get", get), ("variables", variables)];

fn text(call: &mut Call, text: &OsStr) -> Answer {
    call.string(&text.to_string_lossy())
}

fn get(call: &mut Call) -> Answer {
    let value = env::var_os(call.str(0)?).map(|value| text(call, &value)).transpose()?;
    call.option(value)
}

fn variables(call: &mut Call) -> Answer {
    let mut all: Vec<_> = env::vars_os().collect();
    all.sort();
    let pair = |(name, value): (_, _)| {
        let [name, value]: [std::ffi::OsString; 2] = [name, value];
        Ok(Value::tuple([text(call, &name)?, text(call, &value)?].into_iter()))
    };
    Ok(Value::list(all.into_iter().map(pair).collect::<Answer<Vec<_>>>()?.into_iter()))
}
