//! How native code hands its frames back to the interpreter, which is known as deoptimisation.

use pivm_bytecode::{Dst, Label};

use super::shape::Shape;

/// In place of the fuel, this tells each native caller to write out its own frames and return.
pub const UNWINDING: i64 = i64::MIN;

/// Native code runs only with this much fuel in hand, and so need not look after each unit that it burns. The
/// interpreter burns the rest, so a slice ends at the same instruction in both tiers.
pub const HEADROOM: i64 = 16;

/// Describes the words that the code at one place leaves in the scratch area, in their order there.
pub struct Exit {
    /// Outermost first. There are several if calls were inlined.
    pub frames: Vec<Frame>,
    /// The innermost frame is at a call. If that has returned, this is its result.
    pub result: Option<(Dst, Shape)>,
    /// A block of so many fields that was kept for reuse.
    pub spare: Option<usize>,
}

pub struct Frame {
    pub position: Label,
    pub size: usize,
    /// Those that matter, by index.
    pub registers: Vec<(usize, Shape)>,
}

/// Why code was left, if that calls for more compiling.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    Other,
    /// The guess that was made at this position is wrong.
    Guess(Label),
    /// The instruction calls a closure that has no native code for a call of this sort.
    Closure {
        is_lent: bool,
    },
}

impl Cause {
    pub fn encode(self) -> i64 {
        match self {
            Self::Other => 0,
            Self::Closure { is_lent } => 1 + i64::from(is_lent),
            Self::Guess(position) => 3 + i64::from(position.0),
        }
    }

    pub fn decode(word: i64) -> Self {
        match word {
            0 => Self::Other,
            1 | 2 => Self::Closure { is_lent: word == 2 },
            _ => Self::Guess(Label((word - 3) as u32)),
        }
    }
}
