//! Joins a run to the network.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use pivm_bytecode::module::GlobalKind;
use pivm_bytecode::{GlobalId, Module, Verified};
use pivm_vm::Machine;

use super::fault::Events;
use super::shared::Shared;
use super::{Inbox, Node};
use crate::driver::Driver;
use crate::limits::{MAX_REMOTE_NAME_BYTES, MAX_REMOTE_TYPE_PARTS};
use crate::relay::Relay;
use crate::types::TypeTable;
use crate::wire::Keys;
use crate::{Error, Options, lock};

/// The least and the greatest timeout. Heartbeats cannot keep up with a shorter one.
const TIMEOUTS: [Duration; 2] = [Duration::from_millis(200), Duration::from_secs(24 * 3600)];

fn public_channel(module: &Module, name: &str) -> Result<GlobalId, Error> {
    let globals = (0..).map(GlobalId).zip(&module.globals);
    let channels = globals.filter(|(_, global)| global.kind == GlobalKind::Channel);
    let Some((id, _)) = channels.clone().find(|(_, global)| global.name == name) else {
        let known: Vec<_> = channels.take(20).map(|(_, global)| format!("`{}`", global.name)).collect();
        let known = if known.is_empty() { "none".into() } else { known.join(", ") };
        return Err(Error::Usage(format!("the program has no public channel `{name}`; it has {known}")));
    };
    if name.is_empty() || name.len() > MAX_REMOTE_NAME_BYTES {
        return Err(Error::Usage(format!(
            "a remote channel's name has from 1 to {MAX_REMOTE_NAME_BYTES} bytes"
        )));
    }
    Ok(id)
}

impl Node {
    /// Connects to the server, and joins a run of `module` that has no seed and has not yet taken a step.
    ///
    /// If the server later denies the node what it needs, `on_failure` is told why, and the run is stopped.
    pub fn join(
        machine: &mut Machine,
        module: &Arc<Verified>,
        options: &Options,
        on_failure: impl Fn(String) + Send + Sync + 'static,
    ) -> Result<Arc<Self>, Error> {
        Self::start(machine, module, options, Box::new(on_failure))
    }

    /// Not generic, or each caller's crate would compile the NATS client's futures again.
    fn start(
        machine: &mut Machine,
        module: &Arc<Verified>,
        options: &Options,
        on_failure: Box<dyn Fn(String) + Send + Sync>,
    ) -> Result<Arc<Self>, Error> {
        let mut options = options.clone();
        for names in [&mut options.serve, &mut options.connect] {
            names.sort();
            names.dedup();
        }
        if let Some(name) = options.serve.iter().find(|name| options.connect.contains(name)) {
            return Err(Error::Usage(format!("one node cannot both serve `{name}` and connect to it")));
        } else if !(TIMEOUTS[0]..=TIMEOUTS[1]).contains(&options.timeout) {
            return Err(Error::Usage("the NATS timeout is from 0.2 seconds to a day".into()));
        }
        let names = options.serve.iter().chain(&options.connect);
        let globals: Vec<_> = names.map(|name| public_channel(module, name)).collect::<Result<_, _>>()?;
        let (types, roots) = TypeTable::of(module, globals.iter().map(|id| module.globals[id.index()].ty))
            .ok_or_else(|| {
                Error::Usage(format!(
                    "the types of the remote channels have over {MAX_REMOTE_TYPE_PARTS} parts"
                ))
            })?;

        let (me, remote, timeout) = (Keys::default().fresh(), machine.remote().clone(), options.timeout);
        let inbox = Arc::new(Inbox {
            remote: remote.clone(),
            node: Mutex::default(),
            warnings: Arc::default(),
            on_failure,
        });
        // Posted before any packet, and so before the program's first step.
        let served = options.serve.len();
        inbox.post(move |turn| {
            turn.state.types = types;
            for (index, (global, ty)) in globals.into_iter().zip(roots).enumerate() {
                turn.publish(global, ty, index < served);
            }
        });
        let driver =
            Driver::start().map_err(|error| Error::Connect(format!("cannot start the network: {error}")))?;
        let relay =
            driver.complete(Relay::start(options, me, driver.flush_signal.clone(), Arc::new(inbox.clone())));
        let relay = relay.inspect_err(|_| driver.stop())?;
        let (module, events) = (module.clone(), Events::of(module));
        let (warnings, (answered, is_in_turn)) = (inbox.warnings.clone(), Default::default());
        let shared =
            Shared { me, remote, module, events, timeout, relay, driver, warnings, answered, is_in_turn };
        let (state, is_held, has_imports, has_backlog) = Default::default();
        let node =
            Arc::new(Self { shared: Arc::new(shared), inbox, state, is_held, has_imports, has_backlog });
        *lock(&node.inbox.node) = Arc::downgrade(&node);
        machine.attach(node.clone());
        Ok(node)
    }
}
