//! The notations that a module can be compiled from.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Notation {
    #[default]
    Pi,
    Caal,
    Plr,
    Klaim,
    Pifra,
    Li,
}

impl Notation {
    pub const ALL: [Self; 6] = [Self::Pi, Self::Caal, Self::Plr, Self::Klaim, Self::Pifra, Self::Li];

    /// What `--dialect` calls it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Pi => "pi",
            Self::Caal => "caal",
            Self::Plr => "plr",
            Self::Klaim => "klaim",
            Self::Pifra => "pifra",
            Self::Li => "li",
        }
    }

    /// Whether the subject of an action may be a route.
    pub fn has_routes(self) -> bool {
        self.is_ccs() || self == Self::Klaim
    }

    pub fn is_ccs(self) -> bool {
        matches!(self, Self::Caal | Self::Plr)
    }

    /// Whether it is a fault for a send to find a receive of another arity. If not, the two just do not meet.
    pub fn is_typed(self) -> bool {
        self == Self::Pi
    }
}

impl fmt::Display for Notation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Notation {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let known = Self::ALL.into_iter().find(|notation| notation.name().eq_ignore_ascii_case(name));
        known.ok_or_else(|| format!("the dialects are {}", Self::ALL.map(Self::name).join(", ")))
    }
}
