//! The effects of native functions, and the capabilities that a run is granted.

/// The outside resources that a run may use. By default, none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Grants {
    pub fs: bool,
    pub network: bool,
    pub env: bool,
    pub stdin: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grant {
    Fs,
    Network,
    Env,
    Stdin,
}

/// What the result of a native function depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// Its arguments alone. It changes nothing and never waits.
    Pure,
    /// Random numbers or the clock.
    Varying,
    /// It makes, reads or changes a mutable object inside the run.
    Stateful,
    /// The world outside the run.
    Outside(Grant),
}

impl Grants {
    pub const ALL: Self = Self { fs: true, network: true, env: true, stdin: true };

    pub fn allow(self, grant: Grant) -> bool {
        match grant {
            Grant::Fs => self.fs,
            Grant::Network => self.network,
            Grant::Env => self.env,
            Grant::Stdin => self.stdin,
        }
    }
}

impl Grant {
    pub fn noun(self) -> &'static str {
        match self {
            Self::Fs => "files",
            Self::Network => "the network",
            Self::Env => "the environment",
            Self::Stdin => "standard input",
        }
    }
}
