use std::cmp::Ordering;
use std::mem;

use pivm_vm::Value;
use pivm_vm::ops::Order;

use super::Table;
use crate::call::{Answer, Call, Make};

pub const TABLE: Table = &[("sort", sort)];

fn sort(call: &mut Call) -> Answer {
    let items = call.items(0, Ok)?;
    let items = sorted(call, items)?;
    call.list(items, |_, item| Ok(item.clone()))
}

/// A merge sort, since those of `std` need an order that is total and cannot fail.
pub fn sorted<'v>(call: &mut Call, mut items: Vec<&'v Value>) -> Answer<Vec<&'v Value>> {
    let (mut merged, mut width) = (Vec::with_capacity(items.len()), 1);
    while width < items.len() {
        for runs in items.chunks(2 * width) {
            let (mut left, mut right) = runs.split_at(width.min(runs.len()));
            while let ([a, ..], [b, ..]) = (left, right) {
                let overtakes = call.order(b, a, Order::Full)? == Some(Ordering::Less);
                merged.extend(if overtakes { &mut right } else { &mut left }.split_off_first().cloned());
            }
            merged.extend(left.iter().chain(right).cloned());
        }
        mem::swap(&mut items, &mut merged);
        merged.clear();
        width *= 2;
    }
    Ok(items)
}
