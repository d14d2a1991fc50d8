//! Drops the hops of routes on which no rendezvous is possible any more. A run finds them by reference counts; here
//! the whole state is inspected. This keeps recursion through a relabelling finite.

use hashbrown::HashMap;
use pivm_vm::ops::route_parts;
use pivm_vm::{Kind, Value};

use super::Part;
use super::part::map_parts;
use crate::deeper;

/// For each channel, the one `via` through which every offer on it must come, if there is one.
type Vias = HashMap<u64, Option<u64>>;

/// Returns whether any hop was dropped.
pub fn shorten_routes(parts: &mut [Part]) -> bool {
    let mut vias = Vias::new();
    parts.iter().for_each(|part| part.values(&mut |value| find_vias(value, &mut vias)));
    let is_shorter = vias.values().any(Option::is_some);
    if is_shorter {
        parts.iter_mut().for_each(|part| part.replace_values(|value| shortened(value, &vias)));
    }
    is_shorter
}

fn find_vias(value: &Value, vias: &mut Vias) {
    let mut worklist = vec![(value, None)];
    while let Some((value, expected)) = worklist.pop() {
        if let Some([inner, via, outer]) = route_parts(value) {
            let known = vias.entry(inner.address()).or_insert(expected);
            *known = expected.filter(|_| *known == expected);
            worklist.push((outer, Some(via.address())));
        } else if value.kind() == Kind::Channel {
            vias.insert(value.address(), None);
        } else {
            worklist.extend(value.fields().iter().map(|field| (field, None)));
        }
    }
}

fn shortened(value: &Value, vias: &Vias) -> Option<Value> {
    if let Some([inner, _, outer]) = route_parts(value)
        && let Some([next, via, beyond]) = route_parts(outer)
        && vias[&next.address()].is_some()
    {
        let route = Value::tuple([inner, via, beyond].into_iter().cloned());
        return deeper(|| shortened(&route, vias)).or(Some(route));
    }
    map_parts(value, |part| shortened(part, vias))
}
