use pivm_vm::ops::Order;
use pivm_vm::{Abort, Value};

use super::Table;
use crate::call::{Answer, Call};
use crate::key;

pub const TABLE: Table = &[("rank", rank)];

fn rank(call: &mut Call) -> Answer {
    let key = call.value(0)?;
    // This also keeps addresses out of the hash, which must be the same in every run.
    call.order(key, key, Order::Full)?.ok_or_else(|| Abort::fault("NaN cannot be a key"))?;
    Ok(Value::int(key::hash(call, key)?.cast_signed()))
}
