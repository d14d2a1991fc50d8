use pivm_vm::{Abort, Value};

use super::Table;
use crate::call::{Answer, Call, Make};

pub const TABLE: Table = &[
    ("int", int),
    ("float", |call| Ok(Value::float(call.rng().f64()))),
    ("choose", choose),
    ("shuffle", shuffle),
];

fn int(call: &mut Call) -> Answer {
    match (call.int(0)?, call.int(1)?) {
        (low, high) if low <= high => Ok(Value::int(call.rng().i64(low..=high))),
        (low, high) => Err(Abort::fault(format!("there is no number from {low} to {high}"))),
    }
}

fn choose(call: &mut Call) -> Answer {
    let items = call.items(0, Ok)?;
    let item = call.rng().choice(items);
    call.option(item.cloned())
}

fn shuffle(call: &mut Call) -> Answer {
    let mut items = call.items(0, Ok)?;
    call.rng().shuffle(&mut items);
    call.list(items, |_, item| Ok(item.clone()))
}
