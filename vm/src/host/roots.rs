//! Channels that the host holds. The collector starts from them, and a waiter on one keeps the run going.

use std::sync::{Arc, Weak};

use hashbrown::HashMap;
use pivm_bytecode::GlobalId;

use super::{Context, Remote};
use crate::program::Program;
use crate::value::{Confined, Value};

/// A channel, as any thread may hold it. Two roots of one channel are equal.
#[derive(Clone)]
pub struct Root(Arc<Handle>);

pub(super) struct Handle {
    /// That of a public channel is its global's index.
    id: u64,
    remote: Remote,
}

/// The roots that are alive, by their ids.
pub(super) type Handles = HashMap<u64, Weak<Handle>>;

impl Root {
    /// The same for every root of this channel, as long as one is alive.
    pub fn id(&self) -> u64 {
        self.0.id
    }

    /// Which public channel it is, if it is one.
    pub fn global(&self) -> Option<GlobalId> {
        (self.id() < self.0.remote.0.globals).then(|| GlobalId(self.id() as u32))
    }

    pub fn remote(&self) -> &Remote {
        &self.0.remote
    }

    pub(crate) fn belongs_to(&self, remote: &Remote) -> bool {
        Arc::ptr_eq(&self.0.remote.0, &remote.0)
    }
}

impl PartialEq for Root {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Root {}

impl Drop for Handle {
    fn drop(&mut self) {
        let id = self.id;
        self.remote.post(move |host| host.shared.roots.lock().release(id, &host.shared.remote));
    }
}

impl Remote {
    /// A fresh private channel. It is made when a worker first needs it.
    pub fn new_channel(&self) -> Root {
        self.root(self.serial())
    }

    /// `global` must be a public channel.
    pub fn public_channel(&self, global: GlobalId) -> Root {
        self.root(global.0.into())
    }

    fn root(&self, id: u64) -> Root {
        let mut handles = self.0.handles.lock();
        let slot = handles.entry(id).or_default();
        Root(slot.upgrade().unwrap_or_else(|| {
            let handle = Arc::new(Handle { id, remote: self.clone() });
            *slot = Arc::downgrade(&handle);
            handle
        }))
    }

    fn is_held(&self, id: u64) -> bool {
        self.0.handles.lock().get(&id).is_some_and(|handle| handle.strong_count() > 0)
    }
}

/// The channels behind the roots. Public ones stay here for good, held or not.
pub(crate) struct Roots {
    channels: HashMap<u64, Confined>,
    /// The inverse, by address.
    ids: HashMap<u64, u64>,
    /// Where `any_held` last succeeded, which is the likeliest place next time.
    last_found: u64,
}

impl Roots {
    pub fn new(program: &Program) -> Self {
        let mut roots = Self { channels: HashMap::new(), ids: HashMap::new(), last_found: 0 };
        program.public_channels().for_each(|(id, channel)| roots.insert(id.0.into(), channel));
        roots
    }

    fn insert(&mut self, id: u64, channel: &Value) {
        self.ids.insert(channel.address(), id);
        self.channels.insert(id, Confined::new(channel.clone()));
    }

    pub fn root(&mut self, channel: &Value, remote: &Remote) -> Root {
        assert!(channel.as_channel().is_some());
        let id = self.ids.get(&channel.address()).copied().unwrap_or_else(|| {
            let id = remote.serial();
            self.insert(id, channel);
            id
        });
        remote.root(id)
    }

    pub fn channel(&mut self, root: &Root, context: &Context) -> Value {
        if !self.channels.contains_key(&root.id()) {
            self.insert(root.id(), &context.new_channel());
        }
        self.channels[&root.id()].get().clone()
    }

    /// Forgets a channel, unless a new root has been made for it since the last was dropped.
    fn release(&mut self, id: u64, remote: &Remote) {
        let mut handles = remote.0.handles.lock();
        if handles.get(&id).is_some_and(|handle| handle.strong_count() == 0) {
            handles.remove(&id);
            if let Some(channel) = (id >= remote.0.globals).then(|| self.channels.remove(&id)).flatten() {
                self.ids.remove(&channel.get().address());
            }
        }
    }

    /// How many values and roots name `channel`, besides this table. Neither turns into the other meanwhile.
    pub fn references(&self, channel: &Value, remote: &Remote) -> usize {
        let Some(id) = self.ids.get(&channel.address()) else { return channel.references() };
        remote.0.handles.lock().get(id).map_or(0, Weak::strong_count) + channel.references() - 1
    }

    pub fn channels(&self) -> impl Iterator<Item = &Value> {
        self.channels.values().map(Confined::get)
    }

    /// Whether the host holds a channel that passes `test`.
    pub fn any_held(&mut self, remote: &Remote, test: impl Fn(&Value) -> bool) -> bool {
        let mut candidates = self.channels.get_key_value(&self.last_found).into_iter().chain(&self.channels);
        let found =
            candidates.find(|&(&id, channel)| test(channel.get()) && remote.is_held(id)).map(|(&id, _)| id);
        self.last_found = found.unwrap_or(0);
        found.is_some()
    }
}
