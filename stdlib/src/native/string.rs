use pivm_vm::{Abort, Context, Value, ops};

use super::Table;
use crate::call::{self, Answer, Call, Make, pair, size};

pub const TABLE: Table = &[
    ("length", |call| Ok(size(call.text(0)?.chars().count()))),
    ("slice", slice),
    ("find", find),
    ("starts_with", |call| Ok(Value::bool(call.str(0)?.starts_with(call.text(1)?)))),
    ("ends_with", |call| Ok(Value::bool(call.str(0)?.ends_with(call.text(1)?)))),
    ("is_digits", |call| consists(call, |c| c.is_ascii_digit())),
    ("is_letters", |call| consists(call, char::is_alphabetic)),
    ("is_spaces", |call| consists(call, char::is_whitespace)),
    ("split", split),
    ("split_once", split_once),
    ("lines", |call| call.text(0).and_then(|text| call.list(text.lines(), Context::string))),
    ("words", |call| call.text(0).and_then(|text| call.list(text.split_whitespace(), Context::string))),
    ("join", join),
    ("trim", |call| call.text(0).and_then(|text| call.string(text.trim()))),
    ("trim_start", |call| call.text(0).and_then(|text| call.string(text.trim_start()))),
    ("trim_end", |call| call.text(0).and_then(|text| call.string(text.trim_end()))),
    ("upper", |call| call.text(0).and_then(|text| call.string(&text.to_uppercase()))),
    ("lower", |call| call.text(0).and_then(|text| call.string(&text.to_lowercase()))),
    ("replace", replace),
    ("repeat", repeat),
    ("to_codes", to_codes),
    ("from_codes", from_codes),
    ("to_int", |call| call.text(0).and_then(|text| call.option(text.parse().ok().map(Value::int)))),
    ("to_float", to_float),
];

/// The offset of the code point at `position`, or of the end.
fn offset(text: &str, position: usize) -> usize {
    text.char_indices().nth(position).map_or(text.len(), |(offset, _)| offset)
}

fn slice(call: &mut Call) -> Answer {
    let (text, range) = (call.str(0)?, call.range(1, usize::MAX)?);
    let (before, rest) = text.split_at(offset(text, range.start));
    call.scan(before.len())?;
    call.string(&rest[..offset(rest, range.len())])
}

fn find(call: &mut Call) -> Answer {
    let text = call.text(0)?;
    let found = text.find(call.text(1)?);
    call.option(found.map(|offset| size(text[..offset].chars().count())))
}

fn consists(call: &mut Call, test: fn(char) -> bool) -> Answer {
    let text = call.text(0)?;
    Ok(Value::bool(!text.is_empty() && text.chars().all(test)))
}

fn split(call: &mut Call) -> Answer {
    match (call.text(0)?, call.text(1)?) {
        (text, "") => call.list(text.split_inclusive(|_| true), Context::string),
        (text, separator) => call.list(text.split(separator), Context::string),
    }
}

fn split_once(call: &mut Call) -> Answer {
    let parts = match call.text(0)?.split_once(call.text(1)?) {
        Some((before, after)) => Some(pair(call.string(before)?, call.string(after)?)),
        None => None,
    };
    call.option(parts)
}

fn join(call: &mut Call) -> Answer {
    let (parts, separator) = (call.items(0, call::str)?, call.str(1)?);
    let separators = separator.len().saturating_mul(parts.len().saturating_sub(1));
    call.reserve(parts.iter().fold(separators, |len, part| len.saturating_add(part.len())))?;
    Ok(if separator.is_empty() { Value::joined(&parts) } else { Value::string(&parts.join(separator)) })
}

fn replace(call: &mut Call) -> Answer {
    let (text, part, by) = (call.text(0)?, call.text(1)?, call.str(2)?);
    if part.is_empty() {
        return Err(Abort::fault("the part to replace is empty"));
    }
    let times = text.matches(part).count();
    call.reserve((text.len() - times * part.len()).saturating_add(times.saturating_mul(by.len())))?;
    Ok(Value::string(&text.replace(part, by)))
}

fn repeat(call: &mut Call) -> Answer {
    let (text, times) = (call.str(0)?, call.count(1)?);
    call.reserve(text.len().saturating_mul(times))?;
    Ok(Value::string(&text.repeat(times)))
}

fn to_codes(call: &mut Call) -> Answer {
    let text = call.text(0)?;
    call.list(text.chars(), |_, code| Ok(size(code as usize)))
}

fn from_codes(call: &mut Call) -> Answer {
    let codes = call.items(0, ops::integer)?;
    let text: Option<String> = codes.into_iter().map(|code| char::from_u32(code.try_into().ok()?)).collect();
    let text = text.map(|text| call.string(&text)).transpose()?;
    call.option(text)
}

fn to_float(call: &mut Call) -> Answer {
    let number = call.text(0)?.parse().ok().filter(|number: &f64| number.is_finite());
    call.option(number.map(Value::float))
}
