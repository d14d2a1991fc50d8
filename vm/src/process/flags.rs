//! What the fast path must know about a process, in one byte.

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Flags(u8);

impl Flags {
    pub const NONE: Self = Self(0);
    pub const DAEMON: Self = Self(1);
    /// It can be cancelled or is part of a pending choice, so the scheduler must see its every action.
    pub const SCOPED: Self = Self(2);
    /// A `;` waits for it, and so for what it spawns.
    pub const AWAITED: Self = Self(4);
    /// It has offers to withdraw, or calls or a reply to restore, before it can go on.
    pub const SUSPENDED: Self = Self(8);
    /// The collector has reached it. Set only during a collection.
    pub(super) const MARKED: Self = Self(16);
    /// It is in a `try` that the forest does not know of.
    pub const CATCHES: Self = Self(32);
    /// It is running one summand of a general choice, and keeps the others.
    pub const GATHERING: Self = Self(64);
    /// It keeps each summand of a general choice, at its first action.
    pub const GATHERED: Self = Self(128);

    #[inline(always)]
    pub const fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    #[inline(always)]
    pub const fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    #[inline(always)]
    pub(super) fn with(self, flag: Self, on: bool) -> Self {
        Self(if on { self.0 | flag.0 } else { self.0 & !flag.0 })
    }

    #[inline(always)]
    pub fn any(self, of: Self) -> bool {
        self.0 & of.0 != 0
    }
}
