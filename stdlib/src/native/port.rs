use std::sync::{Arc, Mutex};

use hashbrown::HashTable;
use pivm_vm::{Confined, Object, Value};

use super::Table;
use crate::call::{Answer, Call, MemoryCharge};
use crate::key;
use crate::library::lock;

pub const TABLE: Table =
    &[("table", |_| Ok(Value::object(Arc::<Family>::default()))), ("channel_at", channel_at)];

#[derive(Default)]
pub struct Family(Mutex<(HashTable<Member>, MemoryCharge)>);

struct Member {
    hash: u64,
    key: Confined,
    channel: Confined,
}

impl Object for Family {
    fn name(&self) -> &str {
        "port family"
    }

    fn trace(&self, visit: &mut dyn FnMut(&Value)) {
        // A key is never returned to the program, so a channel inside one is not reachable through it.
        lock(&self.0).0.iter().for_each(|member| visit(member.channel.get()));
    }
}

fn channel_at(call: &mut Call) -> Answer {
    let (family, key) = (call.object::<Family>(0)?, call.value(1)?);
    let hash = key::hash(call, key)?;
    let (members, memory) = &mut *lock(&family.0);
    if let Some(member) = members.find(hash, |member| member.hash == hash && key::same(member.key.get(), key))
    {
        return Ok(member.channel.get().clone());
    }
    if members.len() == members.capacity() {
        call.spend(members.len())?;
        // A channel that only the family holds has no waiters, so a fresh one is just as good.
        members.retain(|member| !member.channel.get().is_unique());
        // Doubling the capacity amortises the sweeps.
        let room = members.len().max(16);
        members.shrink_to(2 * room, |member| member.hash);
        members.reserve(room, |member| member.hash);
        memory.set(members.allocation_size());
    }
    let channel = call.new_channel();
    let member = Member { hash, key: Confined::new(key.clone()), channel: Confined::new(channel.clone()) };
    members.insert_unique(hash, member, |member| member.hash);
    Ok(channel)
}
