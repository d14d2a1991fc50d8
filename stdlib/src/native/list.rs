use std::cmp::Ordering;
use std::mem;

use pivm_vm::ops::Order;

use super::Table;
use crate::call::{Answer, Call, Make};

pub const TABLE: Table = &[("sort", sort)];

/// A merge sort, since those of `std` need an order that is total and cannot fail.
fn sort(call: &mut Call) -> Answer {
    let mut items = call.items(0, |item| Ok(item.clone()))?;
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
    call.list(items, |_, item| Ok(item))
}
