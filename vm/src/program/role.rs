//! What an action wants of its channel.

use pivm_bytecode::{Instr, Module, Reg};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Side {
    Send,
    Receive,
}

impl Side {
    pub fn opposite(self) -> Self {
        if self == Self::Send { Self::Receive } else { Self::Send }
    }
}

/// One word, so that the fast path compares once: the number of values in the message, above two bits for the
/// kind of action. A file has no room for 2³⁰ operands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Role(u32);

impl Role {
    /// That of an instruction that does not communicate.
    pub(crate) const NONE: Self = Self(0);

    /// That of a link in a queue that is no waiter. No role but a server's has it for its opposite.
    pub(crate) const BOOKMARK: Self = Self(4);

    #[inline(always)]
    pub fn sender(arity: usize) -> Self {
        Self((arity as u32) << 2 | 1)
    }

    #[inline(always)]
    pub fn receiver(arity: usize) -> Self {
        Self((arity as u32) << 2 | 2)
    }

    /// A replicated input.
    #[inline(always)]
    pub fn server(arity: usize) -> Self {
        Self((arity as u32) << 2 | 3)
    }

    /// The channel and role of an action that communicates.
    pub fn of(action: &Instr, module: &Module) -> Option<(Reg, Self)> {
        match *action {
            Instr::Send { channel, ref message } => Some((channel, Self::sender(message.len()))),
            Instr::Receive { channel, ref into } => Some((channel, Self::receiver(into.len()))),
            Instr::Serve { channel, unit, ref captures } => {
                Some((channel, Self::server(module.serve_arity(unit, captures.len()))))
            }
            _ => None,
        }
    }

    #[inline(always)]
    pub fn side(self) -> Side {
        if self.0 & 2 == 0 { Side::Send } else { Side::Receive }
    }

    /// The role of its partner, where neither serves.
    #[inline(always)]
    pub(crate) fn opposite(self) -> Self {
        Self(self.0 ^ 3)
    }

    /// Whether this is a replicated input that takes the message of `sender`.
    #[inline(always)]
    pub(crate) fn serves_for(self, sender: Self) -> bool {
        sender.side() == Side::Send && self.0 == sender.0 | 3
    }

    pub fn serves(self) -> bool {
        self.0 & 3 == 3
    }

    #[inline(always)]
    pub fn arity(self) -> u32 {
        self.0 >> 2
    }
}
