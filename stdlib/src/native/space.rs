use std::sync::{Arc, Mutex};

use pivm_vm::host::Remote;
use pivm_vm::{Abort, Confined, Kind, Object, Value, ops};

use super::Table;
use crate::call::{Answer, Call, Make, size};
use crate::key;
use crate::library::lock;
use crate::tuples::{Found, Pattern, Request, Serial, Store, Tuple};

pub const TABLE: Table = &[
    ("create", |call| {
        Ok(Value::object(Arc::new(Space { store: Arc::default(), remote: call.remote().clone() })))
    }),
    ("out", out),
    ("search", search),
    ("claim", claim),
    ("is_met", is_met),
    ("redeem", redeem),
    ("size", |call| Ok(size(lock(&call.object::<Space>(0)?.store).tuples().len()))),
    ("tuples", tuples),
];

#[derive(Clone)]
pub struct Space {
    store: Arc<Mutex<Store>>,
    remote: Remote,
}

/// A handle to a request. Dropping it cancels the request, and puts back a tuple that was set aside for it.
pub struct Claim {
    space: Space,
    request: Serial,
}

impl Space {
    /// Returns how many requests the tuple has satisfied.
    fn put(&self, store: &mut Store, tuple: Tuple) -> usize {
        let wakes = store.put(tuple);
        let met = wakes.len();
        for wake in wakes {
            self.remote.start(wake);
        }
        met
    }
}

impl Object for Space {
    fn name(&self) -> &str {
        "space"
    }

    fn trace(&self, visit: &mut dyn FnMut(&Value)) {
        lock(&self.store).values().for_each(visit);
    }

    fn contents(&self, visit: &mut dyn FnMut(&Value)) {
        let store = lock(&self.store);
        store.tuples().chain(store.set_aside()).for_each(visit);
    }
}

impl Object for Claim {
    fn name(&self) -> &str {
        "claim"
    }

    fn trace(&self, visit: &mut dyn FnMut(&Value)) {
        if let Some(found) = lock(&self.space.store).found(self.request) {
            visit(found.fields());
        }
    }

    fn contents(&self, visit: &mut dyn FnMut(&Value)) {
        self.trace(visit);
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let mut store = lock(&self.space.store);
        if let Some(Found::Removed(tuple)) = store.close(self.request) {
            self.space.put(&mut store, tuple);
        }
    }
}

fn out(call: &mut Call) -> Answer {
    let (space, fields) = (call.object::<Space>(0)?, ops::expect(call.value(1)?, Kind::List)?);
    let hashes = fields.items().map(|field| key::hash(call, field)).collect::<Answer<_>>()?;
    let mut store = lock(&space.store);
    let tuple = Tuple { serial: store.serial(), fields: Confined::new(fields.clone()), hashes };
    let met = space.put(&mut store, tuple);
    drop(store);
    call.spend(met).map(|()| Value::UNIT)
}

/// The arguments that `search` and `claim` share. Charges fuel for the index, if the pattern needs a new one.
fn query<'a>(call: &mut Call<'a>) -> Answer<(&'a Space, Pattern, bool)> {
    let space = call.object::<Space>(0)?;
    let mut pattern = Pattern(Vec::new());
    for field in call.items(1, |field| Ok(ops::expect(field, Kind::Data)?.fields().first()))? {
        pattern.0.push(match field {
            Some(value) => Some((Confined::new(value.clone()), key::hash(call, value)?)),
            None => None,
        });
    }
    let store = lock(&space.store);
    let unread = if store.is_indexed(&pattern) { 0 } else { store.tuples().len() };
    drop(store);
    call.spend(unread)?;
    Ok((space, pattern, call.bool(2)?))
}

fn search(call: &mut Call) -> Answer {
    let (space, pattern, removes) = query(call)?;
    let found = lock(&space.store).search(&pattern, removes);
    call.option(found.map(|found| found.fields().clone()))
}

fn claim(call: &mut Call) -> Answer {
    let ((space, pattern, removes), wake) = (query(call)?, call.value(3)?);
    // Hashing rejects a value that the store must not hold.
    key::hash(call, wake)?;
    let request = lock(&space.store).request(Request { pattern, removes, wake: Confined::new(wake.clone()) });
    Ok(Value::object(Arc::new(Claim { space: space.clone(), request })))
}

fn is_met(call: &mut Call) -> Answer {
    let claim = call.object::<Claim>(0)?;
    Ok(Value::bool(lock(&claim.space.store).found(claim.request).is_some()))
}

fn redeem(call: &mut Call) -> Answer {
    let claim = call.object::<Claim>(0)?;
    let found = lock(&claim.space.store).close(claim.request);
    Ok(found.ok_or_else(|| Abort::fault("the claim has no tuple"))?.fields().clone())
}

fn tuples(call: &mut Call) -> Answer {
    let store = lock(&call.object::<Space>(0)?.store);
    call.list(store.tuples(), |_, tuple| Ok(tuple.clone()))
}
