//! The data behind the node's lock.

pub mod credit;
pub mod exports;
pub mod imports;
pub mod services;

use std::collections::BTreeSet;
use std::time::Instant;

use hashbrown::HashMap;
use pivm_vm::Confined;
use pivm_vm::host::{HeldSender, HostOpId};

use crate::frame::Names;
use crate::link::{LinkId, Peer};
use crate::types::TypeTable;
use crate::wire::Key;
use exports::Exports;
use imports::Imports;
use services::{Public, Service};

#[derive(Default)]
pub struct State {
    /// For each link that is up, the bytes of an incomplete frame.
    pub streams: HashMap<LinkId, Vec<u8>>,
    pub served: Vec<Public>,
    pub services: Vec<Service>,
    pub types: TypeTable,
    pub exports: Exports,
    pub imports: Imports,
    /// By the number of their sender.
    pub in_flight: HashMap<u64, InFlight>,
    /// When to recall messages in flight.
    pub deadlines: BTreeSet<(Instant, u64)>,
    pub arrivals: HashMap<(LinkId, u64), Arrival>,
    /// The address of the channel that last kept the run alive. It is tried first next time.
    pub last_live: u64,
    /// A buffer for encoding, kept for reuse.
    pub body: Vec<u8>,
    /// The time of the earliest pending wake-up.
    pub alarm: Option<Instant>,
    pub next_sweep: Option<Instant>,
}

/// A message that this node offers at another.
pub struct InFlight {
    pub sender: HeldSender,
    pub channel: Confined,
    pub peer: Peer,
    pub sent: Instant,
    pub is_recalled: bool,
    pub deadline: Option<Instant>,
    /// Where it starts in the link's stream.
    pub offset: u64,
    pub bytes: usize,
    pub names: Names,
}

/// A message that another node offers here.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub op: HostOpId,
    /// The exported channel that it waits in.
    pub key: Option<Key>,
    /// See [`MessageOffer::sole`](crate::frame::MessageOffer::sole).
    pub sole: u64,
}
