use std::time::{SystemTime, UNIX_EPOCH};

use pivm_vm::Value;

use super::Table;
use crate::call::{Answer, Call};

pub const TABLE: Table =
    &[("elapsed_micros", |call| Ok(Value::int(call.now().as_micros() as i64))), ("now", now)];

fn now(call: &mut Call) -> Answer {
    let since = if call.is_seeded() { Ok(call.now()) } else { SystemTime::now().duration_since(UNIX_EPOCH) };
    Ok(Value::int(
        since.map_or_else(|early| -(early.duration().as_millis() as i64), |time| time.as_millis() as i64),
    ))
}
