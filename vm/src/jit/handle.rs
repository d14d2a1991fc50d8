//! What the host keeps of a module's native code.

use std::sync::Arc;
#[cfg(jit)]
use std::sync::{OnceLock, atomic::AtomicU32, atomic::Ordering::Relaxed};

use pivm_bytecode::Verified;

#[cfg(jit)]
use super::{facts::Facts, tier::Tier};
use crate::program::Profile;

/// The slices that a module's runs must have used up before anything is compiled: about 2 ms.
#[cfg(jit)]
const WARM_UP: u32 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Policy {
    /// Compiles what a run spends its time in, on another thread.
    Hot,
    /// Compiles each unit when it is first entered, and waits for that. It is for tests.
    Everything,
}

/// The native code of one module, which all its runs share. The code is freed with the last of them and of these.
#[derive(Clone)]
pub struct Jit(Arc<Shared>);

#[cfg_attr(not(jit), expect(dead_code))]
struct Shared {
    module: Arc<Verified>,
    policy: Policy,
    has_standard_math: bool,
    profile: Profile,
    #[cfg(jit)]
    slices: AtomicU32,
    #[cfg(jit)]
    tier: OnceLock<Arc<Tier>>,
}

impl Jit {
    /// Whether this build can make native code. If not, a `Jit` does nothing.
    pub const IS_BUILT: bool = cfg!(jit);

    /// If each run `has_standard_math` as its externs of that module, native code need not call them.
    pub fn new(module: Arc<Verified>, policy: Policy, has_standard_math: bool) -> Self {
        Self(Arc::new(Shared {
            profile: module.code.iter().map(|_| false.into()).collect(),
            module,
            policy,
            has_standard_math,
            #[cfg(jit)]
            slices: AtomicU32::new(0),
            #[cfg(jit)]
            tier: OnceLock::new(),
        }))
    }

    /// How many ways into native code there are by now.
    pub fn entries(&self) -> usize {
        #[cfg(jit)]
        return self.0.tier.get().map_or(0, |tier| tier.compiled_entries());
        #[cfg(not(jit))]
        0
    }

    /// # Panics
    /// If this is for another module.
    pub(crate) fn profile(&self, module: &Arc<Verified>) -> Profile {
        assert!(Arc::ptr_eq(module, &self.0.module));
        self.0.profile.clone()
    }

    /// Notes that a run has used up a slice. Gives the tier, once there have been enough for it to be worth having.
    #[cfg(jit)]
    pub(crate) fn warm(&self) -> Option<&Arc<Tier>> {
        self.tier().or_else(|| (self.0.slices.fetch_add(1, Relaxed) >= WARM_UP).then(|| self.start()))
    }

    #[cfg(jit)]
    pub(crate) fn tier(&self) -> Option<&Arc<Tier>> {
        if self.0.policy == Policy::Everything { Some(self.start()) } else { self.0.tier.get() }
    }

    #[cfg(jit)]
    fn start(&self) -> &Arc<Tier> {
        let Shared { module, policy, has_standard_math, profile, tier, .. } = &*self.0;
        let facts = || Facts::new(module.clone(), profile.clone(), *has_standard_math);
        tier.get_or_init(|| Arc::new(Tier::new(facts(), *policy == Policy::Everything)))
    }
}
