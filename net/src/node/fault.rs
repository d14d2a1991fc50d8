//! The faults that a node raises in the program.

use pivm_bytecode::module::Ctor;
use pivm_bytecode::{CtorId, Module, origin};
use pivm_vm::host::RemoteFault;

/// The events of the standard module `remote`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Failure {
    Undelivered,
    Uncertain,
    Lost,
}

/// For each failure, its event and how its messages start.
const FAILURES: [(&str, &str); 3] = [
    ("Undelivered", "not delivered: "),
    ("Uncertain", "delivery is uncertain: "),
    ("Lost", "channel lost: "),
];

impl Failure {
    /// The failure that a fault's message describes, and its cause.
    pub fn parse(message: &str) -> Option<(Self, &str)> {
        let mut failures = [Self::Undelivered, Self::Uncertain, Self::Lost].into_iter();
        failures.find_map(|failure| Some((failure, message.strip_prefix(FAILURES[failure as usize].1)?)))
    }
}

/// Whether a fault with this message is one of the events of `remote`.
pub fn is_failure(message: &str) -> bool {
    Failure::parse(message).is_some()
}

/// The constructors of those events, if the program has them.
pub struct Events([Option<CtorId>; 3]);

impl Events {
    pub fn of(module: &Module) -> Self {
        let remote = origin::standard("remote");
        Self(FAILURES.map(|(name, _)| {
            let is_event = |ctor: &Ctor| ctor.origin == remote && ctor.name == name && ctor.arity == 1;
            module.ctors.iter().position(is_event).map(|index| CtorId(index as u32))
        }))
    }

    pub fn fault(&self, failure: Failure, cause: &str) -> RemoteFault {
        let message = [FAILURES[failure as usize].1, cause].concat();
        RemoteFault { event: self.0[failure as usize], message }
    }
}
