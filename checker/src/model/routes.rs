//! Hops of routes on which nothing can meet any more. A run finds them by reference counts, and here the whole
//! state is at hand. Without them, recursion through a relabelling comes back to a state that it has been in.

use std::convert::Infallible;

use hashbrown::HashMap;
use pivm_vm::ops::route_parts;
use pivm_vm::{Kind as Tag, Value};

use super::Part;
use super::part::rebuilt;
use crate::deeper;

/// For each channel, the one `via` through which every offer on it must come, if there is one.
type Ways = HashMap<u64, Option<u64>>;

/// Drops those hops, and says whether there were any.
pub fn shorten_routes(parts: &mut [Part]) -> bool {
    let mut ways = Ways::new();
    each_value(parts, |value| survey(value, &mut ways));
    let is_shorter = ways.values().any(Option::is_some);
    if is_shorter {
        each_value(parts, |value| shortened(value, &ways).into_iter().for_each(|new| *value = new));
    }
    is_shorter
}

fn each_value(parts: &mut [Part], mut visit: impl FnMut(&mut Value)) {
    for part in parts {
        let Ok(()) = part.values_mut::<Infallible>(&mut |value| {
            visit(value);
            Ok(())
        });
    }
}

fn survey(value: &Value, ways: &mut Ways) {
    let mut later = vec![(value, None)];
    while let Some((value, way)) = later.pop() {
        if let Some([inner, via, outer]) = route_parts(value) {
            let known = ways.entry(inner.address()).or_insert(way);
            *known = way.filter(|_| *known == way);
            later.push((outer, Some(via.address())));
        } else if value.kind() == Tag::Channel {
            ways.insert(value.address(), None);
        } else {
            later.extend(value.fields().iter().map(|field| (field, None)));
        }
    }
}

fn shortened(value: &Value, ways: &Ways) -> Option<Value> {
    if let Some([inner, _, outer]) = route_parts(value)
        && let Some([next, via, beyond]) = route_parts(outer)
        && ways[&next.address()].is_some()
    {
        let route = Value::tuple([inner, via, beyond].into_iter().cloned());
        return deeper(|| shortened(&route, ways)).or(Some(route));
    }
    rebuilt(value, |field| shortened(field, ways))
}
