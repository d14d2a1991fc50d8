//! Channels of other nodes that this one holds. Each has a local stand-in, behind a barrier.
//!
//! A send on a stand-in is offered at the channel's home. For a receive, the home is asked to offer a message here.
//! That *gift* is kept out of the stand-in until a receiver waits, or it would be sent straight back.
//!
//! Even two processes of this node meet by way of the home, or they could keep all who wait there waiting for ever.
//! Once the home has gone, a plain sentry replaces the barrier.

use std::{iter, mem};

use hashbrown::HashMap;
use pivm_vm::host::{Exempt, Host, HostOpId, PROXY_REFERENCES, SendOutcome, Side};
use pivm_vm::{Confined, Value};

use super::flights::{Lane, Takeoff};
use super::trouble::Failure;
use super::turn::{Parting, Turn};
use crate::frame::{Frame, Name, Target, Verdict};
use crate::limits::MAX_UNTAKEN;
use crate::link::{LinkId, Peer};
use crate::types::{ANY, WireTypeId};
use crate::wire::Key;

struct Import {
    name: Name,
    channel: Confined,
    sentry: HostOpId,
    ty: WireTypeId,
    /// To its home.
    lane: Lane,
    /// How many times this node has been sent it.
    count: u64,
    breakage: Option<Box<Breakage>>,
    has_asked: bool,
    gift: Option<(u64, Vec<Confined>)>,
}

/// Why a channel's home is out of reach.
struct Breakage {
    why: String,
    /// See [`Parting::finished`].
    finished: bool,
    /// How many senders, and how many receivers, wait on and have been warned of.
    spared: [usize; 2],
}

/// Stand-ins that are kept for reuse.
const SPARES: usize = 1024;

impl Import {
    fn is_sound(&self) -> bool {
        self.breakage.is_none()
    }

    /// How many references the program and the host have.
    fn users(&self, host: &dyn Host) -> usize {
        host.references(self.channel.get()) - 1 - PROXY_REFERENCES
    }
}

#[derive(Default)]
pub struct Imports {
    /// By the address of the stand-in.
    by_address: HashMap<u64, Import>,
    addresses: HashMap<Name, u64>,
    /// Where each gift is.
    gifts: HashMap<(LinkId, u64), u64>,
    /// Those whose sender has just gone on, and may soon let go.
    young: Vec<u64>,
    /// Stand-ins that nobody holds, and so are as good as new, with their barriers.
    spares: Vec<(Confined, HostOpId)>,
}

impl Imports {
    pub fn len(&self) -> usize {
        self.by_address.len()
    }

    pub fn is_empty(&self) -> bool {
        self.by_address.is_empty()
    }

    /// Those that are sound. Nobody elsewhere can wake a process that waits on another.
    pub fn channels(&self) -> impl Iterator<Item = &Value> {
        self.by_address.values().filter(|import| import.is_sound()).map(|import| import.channel.get())
    }

    pub fn at(&self, address: u64) -> Option<&Value> {
        self.by_address.get(&address).filter(|import| import.is_sound()).map(|import| import.channel.get())
    }

    fn of(&mut self, channel: &Value) -> Option<&mut Import> {
        self.by_address.get_mut(&channel.address())
    }

    fn named(&mut self, name: Name) -> Option<&mut Import> {
        self.by_address.get_mut(self.addresses.get(&name)?)
    }

    pub fn find(&mut self, name: Name) -> Option<(Value, WireTypeId)> {
        self.named(name)
            .filter(|import| import.is_sound())
            .map(|import| (import.channel.get().clone(), import.ty))
    }

    pub fn name(&mut self, channel: &Value) -> Option<Name> {
        self.of(channel).map(|import| import.name)
    }

    pub fn ty(&mut self, channel: &Value) -> Option<&mut WireTypeId> {
        self.of(channel).map(|import| &mut import.ty)
    }

    pub fn lane(&mut self, channel: &Value) -> Option<&mut Lane> {
        self.of(channel).map(|import| &mut import.lane)
    }

    fn take_gift(&mut self, channel: &Value) -> Option<(LinkId, u64, Vec<Confined>)> {
        let import = self.of(channel)?;
        let (link, (id, message)) = (import.lane.peer.link, import.gift.take()?);
        self.gifts.remove(&(link, id));
        Some((link, id, message))
    }
}

impl Turn<'_> {
    /// The stand-in for a channel that `from` has sent.
    pub fn import(&mut self, name: Name, from: Peer) -> Value {
        if let Some(import) = self.state.imports.named(name).filter(|import| import.is_sound()) {
            import.count += 1;
            return import.channel.get().clone();
        }
        let lane =
            Lane::new(if name.home == from.node { from } else { self.link_to(name.home) }, MAX_UNTAKEN);
        if let Some(broken) = self.state.imports.named(name) {
            (broken.breakage, broken.lane, broken.count, broken.has_asked) = (None, lane, 1, false);
            let barrier = self.host.add_barrier(broken.channel.get());
            self.host.withdraw(mem::replace(&mut broken.sentry, barrier));
            self.stirred.push(broken.channel.get().clone());
            return broken.channel.get().clone();
        }
        let (kept, sentry) = self.state.imports.spares.pop().unwrap_or_else(|| {
            let channel = self.host.program().named_channel("remote");
            let sentry = self.host.add_barrier(&channel);
            (Confined::new(channel), sentry)
        });
        let channel = kept.get().clone();
        let import = Import {
            name,
            channel: kept,
            sentry,
            ty: ANY,
            lane,
            count: 1,
            breakage: None,
            has_asked: false,
            gift: None,
        };
        self.state.imports.addresses.insert(name, channel.address());
        self.state.imports.by_address.insert(channel.address(), import);
        channel
    }

    /// Tells the home of a channel that `holder` is being sent it, or with `-1` that this has failed.
    pub fn vouch(&mut self, name: Name, holder: Peer, count: i64) {
        if let Some(import) = self.state.imports.named(name).filter(|_| name.home != holder.node) {
            self.node.say(import.lane.peer.link, &Frame::Grant { key: name.key, holder: holder.node, count });
        }
    }

    /// See [`Offer::sole`](crate::frame::Offer::sole). The sender has been seized, and the caller holds `channel` too.
    pub fn sole_count(&mut self, channel: &Value) -> u64 {
        self.state
            .imports
            .of(channel)
            .filter(|import| import.users(self.host) == 2)
            .map_or(0, |import| import.count)
    }

    pub fn attend_import(&mut self, channel: &Value) {
        let Some(import) = self.state.imports.of(channel) else { return };
        if let Some(mut breakage) = import.breakage.take() {
            self.tell_broken(channel, &mut breakage);
            self.state.imports.of(channel).expect("it has just been found").breakage = Some(breakage);
            return;
        }
        let (key, ty, home) = (import.name.key, import.ty, import.lane.peer);
        if self.host.is_awaited(channel, Side::Receive) {
            self.feed(channel, key, home);
        }
        while self.state.imports.lane(channel).is_some_and(|lane| lane.has_room())
            && self.take_off(channel, ty, home, Target::Yours(key)) != Takeoff::NoSender
        {}
    }

    /// Gives a receiver the gift, and asks for one if a receiver is left.
    fn feed(&mut self, channel: &Value, key: Key, home: Peer) {
        if let Some((link, id, message)) = self.state.imports.take_gift(channel) {
            self.deliver(link, id, channel, message.into_iter().map(Confined::into_inner).collect());
            if !self.host.is_awaited(channel, Side::Receive) {
                return;
            }
        }
        if self.state.imports.of(channel).is_some_and(|import| !mem::replace(&mut import.has_asked, true)) {
            self.node.say(home.link, &Frame::Want(key));
        }
    }

    /// A node that has finished is to a server as a client in its own run would be: nobody takes the reply.
    fn tell_broken(&mut self, channel: &Value, breakage: &mut Breakage) {
        let finished = breakage.finished;
        let (senders, receivers) = match (finished, self.spare_after_loss()) {
            (true, Exempt::Daemons) => (Exempt::All, Exempt::All),
            (true, _) => (Exempt::Daemons, Exempt::Daemons),
            (false, spare) => (Exempt::Nobody, spare),
        };
        for (side, failure, spare) in
            [(Side::Send, Failure::Undelivered, senders), (Side::Receive, Failure::Lost, receivers)]
        {
            let trouble = self.trouble(failure, &breakage.why);
            let (_, spared) = self.host.fail_waiters(channel, side, &trouble, spare);
            let known = mem::replace(&mut breakage.spared[side as usize], spared);
            if side == Side::Send || !finished {
                self.warn_often(&trouble.message, spared.saturating_sub(known));
            }
        }
    }

    pub fn keep_gift(&mut self, channel: &Value, id: u64, message: Vec<Value>) {
        if let Some((link, id, _)) = self.state.imports.take_gift(channel) {
            self.judge(link, id, Verdict::Returned);
        }
        let import = self.state.imports.of(channel).expect("it has just been found");
        import.gift = Some((id, message.into_iter().map(Confined::new).collect()));
        let link = import.lane.peer.link;
        self.state.imports.gifts.insert((link, id), channel.address());
        self.want_again(channel);
    }

    /// The home has used up this node's request for a message.
    pub fn want_again(&mut self, channel: &Value) {
        self.state.imports.of(channel).into_iter().for_each(|import| import.has_asked = false);
        self.attend_import(channel);
    }

    pub fn return_gift(&mut self, home: Peer, id: u64) {
        let imports = &mut self.state.imports;
        if let Some(address) = imports.gifts.remove(&(home.link, id)) {
            imports.by_address.get_mut(&address).into_iter().for_each(|import| import.gift = None);
            self.judge(home.link, id, Verdict::Returned);
        }
    }

    fn break_import(&mut self, channel: Value, why: String, finished: bool) {
        self.state.imports.take_gift(&channel);
        let import = self.state.imports.of(&channel).expect("it has just been found");
        import.breakage = Some(Box::new(Breakage { why, finished, spared: [0; 2] }));
        let sentry = self.host.monitor(&channel);
        self.host.withdraw(mem::replace(&mut import.sentry, sentry));
        // Those whom the barrier has kept apart meet now.
        if self.host.is_awaited(&channel, Side::Receive) {
            for (sender, _) in Vec::from_iter(iter::from_fn(|| self.host.hold_sender(&channel))) {
                self.host.release(&sender, &channel, SendOutcome::Returned);
            }
        }
        self.stirred.push(channel);
    }

    /// The home will not serve this node's receivers.
    pub fn disown(&mut self, home: Peer, key: Key, why: &str) {
        let Some((channel, _)) = self.state.imports.find(Name { home: home.node, key }) else { return };
        self.state.imports.of(&channel).into_iter().for_each(|import| import.has_asked = false);
        let trouble = self.trouble(Failure::Lost, why);
        self.host.fail_waiters(&channel, Side::Receive, &trouble, Exempt::Nobody);
    }

    pub fn break_imports(&mut self, parting: &Parting) {
        let imports =
            self.state.imports.by_address.values().filter(|import| import.lane.peer == parting.peer);
        for channel in Vec::from_iter(imports.map(|import| import.channel.get().clone())) {
            self.break_import(
                channel,
                format!("the node that made the channel {}", parting.how),
                parting.finished,
            );
        }
    }

    /// Says whether the channel is no longer here.
    fn release_if_unused(&mut self, address: u64) -> bool {
        let imports = &mut self.state.imports;
        // The process that ends a run lets go of its channels, but their homes must hear of a loss.
        if imports.by_address.get(&address).is_some_and(|it| it.gift.is_none() && it.users(self.host) == 0)
            && !self.node.remote.has_ended()
        {
            let import = imports.by_address.remove(&address).expect("it has just been seen");
            imports.addresses.remove(&import.name);
            self.node.write(import.lane.peer.link, &Frame::Release(import.name.key, import.count), false);
            match import.is_sound() && imports.spares.len() < SPARES {
                true => imports.spares.push((import.channel, import.sentry)),
                false => self.host.withdraw(import.sentry),
            }
        }
        !imports.by_address.contains_key(&address)
    }

    /// A sender on the channel at `address` has gone on. A reply channel is then free, or soon will be.
    pub fn note_use(&mut self, address: u64) {
        if !self.release_if_unused(address) {
            self.state.imports.young.push(address);
        }
    }

    pub fn sweep_young(&mut self) {
        mem::take(&mut self.state.imports.young)
            .into_iter()
            .for_each(|address| _ = self.release_if_unused(address));
    }

    pub fn sweep_imports(&mut self) {
        self.state.imports.young = self.state.imports.by_address.keys().copied().collect();
        self.sweep_young();
    }
}
