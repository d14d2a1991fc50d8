use pivm_vm::{Abort, Value};

use super::Table;
use crate::call::{Answer, Call, Make};

pub const TABLE: Table = &[
    ("bit_and", |call| Ok(Value::int(call.int(0)? & call.int(1)?))),
    ("bit_or", |call| Ok(Value::int(call.int(0)? | call.int(1)?))),
    ("bit_xor", |call| Ok(Value::int(call.int(0)? ^ call.int(1)?))),
    ("shift_left", |call| Ok(Value::int(call.int(0)? << up_to(call, 63, "a shift")?))),
    ("shift_right", |call| Ok(Value::int(call.int(0)? >> up_to(call, 63, "a shift")?))),
    ("to_float", |call| Ok(Value::float(call.int(0)? as f64))),
    ("floor", |call| whole(call.float(0)?.floor())),
    ("ceil", |call| whole(call.float(0)?.ceil())),
    ("round", |call| whole(call.float(0)?.round())),
    ("truncate", |call| whole(call.float(0)?.trunc())),
    ("sqrt", |call| Ok(Value::float(call.float(0)?.sqrt()))),
    ("pow", |call| Ok(Value::float(call.float(0)?.powf(call.float(1)?)))),
    ("exp", |call| Ok(Value::float(call.float(0)?.exp()))),
    ("ln", |call| Ok(Value::float(call.float(0)?.ln()))),
    ("sin", |call| Ok(Value::float(call.float(0)?.sin()))),
    ("cos", |call| Ok(Value::float(call.float(0)?.cos()))),
    ("tan", |call| Ok(Value::float(call.float(0)?.tan()))),
    ("atan2", |call| Ok(Value::float(call.float(0)?.atan2(call.float(1)?)))),
    ("fixed", fixed),
];

/// The second argument, which is from 0 to `most`.
fn up_to(call: &Call, most: i64, what: &str) -> Answer<usize> {
    match call.int(1)? {
        n if (0..=most).contains(&n) => Ok(n as usize),
        n => Err(Abort::fault(format!("{what} is from 0 to {most}, not {n}"))),
    }
}

fn whole(x: f64) -> Answer {
    let least = i64::MIN as f64;
    match (least..-least).contains(&x) {
        true => Ok(Value::int(x as i64)),
        false => Err(Abort::fault(format!("{x:?} does not fit an Int"))),
    }
}

fn fixed(call: &mut Call) -> Answer {
    let (x, digits) = (call.float(0)?, up_to(call, 100, "the number of digits")?);
    call.string(&format!("{x:.digits$}"))
}
