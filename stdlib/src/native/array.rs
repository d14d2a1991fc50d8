use pivm_vm::{Kind, ops};

use super::{Table, list};
use crate::call::{Answer, Call};

pub const TABLE: Table = &[("sort", sort)];

fn sort(call: &mut Call) -> Answer {
    let items = ops::expect(call.value(0)?, Kind::Array)?.parts();
    let items = list::sorted(call, items.collect())?;
    call.array(items.into_iter().cloned())
}
