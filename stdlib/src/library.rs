//! The native functions of one run, and the threads that serve them.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pivm_vm::Abort;
use pivm_vm::host::Native;

use crate::call::Call;
use crate::pool::{Job, Pool};
use crate::reactor::Reactor;
use crate::{Effect, Grants, native};

/// Keep it until the run has ended: dropping it stops its threads, and calls that need them then fault.
pub struct Library {
    grants: Grants,
    services: Arc<Services>,
}

#[derive(Default)]
pub(crate) struct Services {
    pub pool: Pool,
    pub reactor: Reactor,
    pub stdin: Mutex<native::Stdin>,
}

impl Library {
    pub fn new(grants: Grants) -> Self {
        Self { grants, services: Arc::default() }
    }

    /// The function behind the extern `module::name`. One that needs what was not granted faults when called.
    pub fn native(&self, name: &str) -> Option<Native> {
        let (effect, function) = native::find(name)?;
        if let Effect::Outside(grant) = effect
            && !self.grants.allow(grant)
        {
            let module = name.split("::").next()?;
            let message = format!("`{module}` is denied: this run has no access to {}", grant.noun());
            return Some(Arc::new(move |_, _| Err(Abort::fault(&message))));
        }
        // The other functions charge fuel for their work. The duration of a system call is not known in advance.
        let (services, is_timed) = (self.services.clone(), matches!(effect, Effect::Outside(_)));
        Some(Arc::new(move |context, args| {
            if is_timed {
                context.time_call();
            }
            function(&mut Call { context, args, services: &services })
        }))
    }

    /// Runs `job` on a thread that may block. If none can be started, or the library is dropped first, the job is
    /// dropped instead. A panic in one job does not affect the others.
    pub fn blocking(&self, job: Job) {
        self.services.pool.submit(job);
    }
}

impl Drop for Library {
    fn drop(&mut self) {
        self.services.reactor.stop();
        self.services.pool.stop();
    }
}

/// The effect of the extern `module::name`, if it is one of the library's.
pub fn effect(name: &str) -> Option<Effect> {
    native::find(name).map(|(effect, _)| effect)
}

/// Ignores poisoning: a panic in a native function is only a fault of its caller.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
