use pivm_vm::{Abort, Value, ops};

use super::Table;
use crate::call::{self, Answer, Call, Make, size};

pub const TABLE: Table = &[
    ("from_string", from_string),
    ("to_string", to_string),
    ("from_list", from_list),
    ("to_list", |call| call.bytes(0).and_then(|data| call.list(data, |_, &byte| Ok(size(byte.into()))))),
    ("from_hex", from_hex),
    ("to_hex", to_hex),
    ("length", |call| Ok(size(call.bytes(0)?.len()))),
    ("at", at),
    ("slice", slice),
    ("find", find),
    ("concat", concat),
];

pub fn from_string(call: &mut Call) -> Answer {
    let text = call.str(0)?;
    call.binary(text.as_bytes())
}

pub fn to_string(call: &mut Call) -> Answer {
    let data = call.bytes(0)?;
    call.scan(data.len())?;
    let text = str::from_utf8(data).ok().map(|text| call.string(text)).transpose()?;
    call.option(text)
}

fn from_list(call: &mut Call) -> Answer {
    let data = call.items(0, |item| {
        let number = ops::integer(item)?;
        u8::try_from(number).map_err(|_| Abort::fault(format!("a byte is from 0 to 255, not {number}")))
    })?;
    call.binary(&data)
}

fn from_hex(call: &mut Call) -> Answer {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let byte = |pair: &[u8]| Some((digit(&pair[0])? << 4 | digit(pair.get(1)?)?) as u8);
    let data: Option<Vec<_>> = call.text(0)?.as_bytes().chunks(2).map(byte).collect();
    let data = data.map(|data| call.binary(&data)).transpose()?;
    call.option(data)
}

fn to_hex(call: &mut Call) -> Answer {
    let data = call.bytes(0)?;
    call.reserve(2 * data.len())?;
    let digits = data.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    Ok(Value::string(&digits.filter_map(|digit| char::from_digit(digit.into(), 16)).collect::<String>()))
}

fn at(call: &mut Call) -> Answer {
    let (data, index) = (call.bytes(0)?, usize::try_from(call.int(1)?));
    call.option(index.ok().and_then(|index| data.get(index)).map(|&byte| size(byte.into())))
}

fn slice(call: &mut Call) -> Answer {
    let data = call.bytes(0)?;
    let range = call.range(1, data.len())?;
    call.binary(&data[range])
}

fn find(call: &mut Call) -> Answer {
    let (data, part) = (call.bytes(0)?, call.bytes(1)?);
    let found = memchr::memmem::find(data, part);
    call.scan(found.unwrap_or(data.len()) + part.len())?;
    call.option(found.map(size))
}

fn concat(call: &mut Call) -> Answer {
    let parts = call.items(0, call::bytes)?;
    call.reserve(parts.iter().fold(0, |len, part| part.len().saturating_add(len)))?;
    Ok(Value::bytes(&parts))
}
