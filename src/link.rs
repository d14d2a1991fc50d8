//! Joins a module to its host: the first process, the host functions, the output and the public channels.

use std::sync::{Arc, Mutex};
use std::{io, mem};

use pivm_bytecode::module::{Extern, GlobalKind};
use pivm_bytecode::{GlobalId, UnitId};
use pivm_driver::{Console, RunOptions};
use pivm_printer::InNotation;
use pivm_stdlib::{Grants, Library};
use pivm_vm::host::{Native, Output, Remote, Stream};
use pivm_vm::{Machine, unwind};

use crate::channel::Channel;
use crate::data::{Message, RustType, TypeChecker};
use crate::datum::{ConversionError, Datum, Declared, coerce};
use crate::error::{Error, Result};
use crate::function::{BoundExtern, Functions, Services};
use crate::module::Module;
use crate::run::{Endpoint, Run, lock};
use crate::tasks::{Spawner, Tasks};

/// What the host has set for a run.
#[derive(Clone, Default)]
pub struct Settings {
    pub options: RunOptions,
    pub only_interprets: bool,
    pub grants: Grants,
    pub entry: Option<String>,
    pub args: Option<Arguments>,
    pub print: Option<Sink>,
    pub eprint: Option<Sink>,
    pub functions: Functions,
    pub spawner: Option<Spawner>,
    #[cfg(feature = "nats")]
    pub nats: Option<crate::nats::Nats>,
}

type Sink = Arc<dyn Fn(&str) + Send + Sync>;

type Encode = dyn Fn(&Run) -> Result<Vec<Datum>, ConversionError> + Send + Sync;

#[derive(Clone)]
pub struct Arguments {
    pub types: &'static [RustType],
    pub encode: Arc<Encode>,
}

/// The host's side of a run, on whichever thread the run executes.
pub struct RunHandle {
    pub run: Arc<Run>,
    pub remote: Remote,
    /// Held, so that the run waits for a host that has not yet asked for them.
    public: Mutex<Vec<Arc<Endpoint>>>,
    #[cfg(feature = "nats")]
    node: std::sync::Weak<pivm_net::Node>,
}

/// The executing side of a run. Dropping it ends the run's threads and closes its sockets.
pub struct Engine {
    pub machine: Machine,
    _library: Arc<Library>,
}

impl RunHandle {
    /// Makes a machine that has not yet taken a step.
    pub fn new(
        settings: &Settings,
        module: &Module,
        run: Arc<Run>,
        options: RunOptions,
    ) -> Result<(Self, Engine)> {
        let mut checker = TypeChecker::new(&run);
        let library = Arc::new(Library::new(settings.grants));
        let natives = natives(settings, module, &run, &library, &mut checker)?;
        let (entry, args) = entry(settings, &run, &mut checker)?;
        let (print, eprint) = (settings.print.clone(), settings.eprint.clone());
        let output = Arc::new(Sinks { run: run.clone(), print, eprint, console: Console::default() });
        let args = |context: &mut _| Datum::into_values(args, context);
        let replaces_math = |name: &String| name.starts_with("math::");
        let has_standard_math = !settings.functions.keys().chain(module.closures.keys()).any(replaces_math);
        let jit = (!settings.only_interprets).then(|| module.jit(has_standard_math));
        let machine = options.start((run.module.clone(), jit), entry, natives, output, &InNotation, args);
        let machine = machine.map_err(|abort| Error::data(ConversionError::of(abort)))?;
        let remote = machine.remote().clone();
        let public = channels(&run).map(|(id, _)| Endpoint::of(&run, remote.public_channel(id))).collect();
        #[cfg_attr(not(feature = "nats"), expect(unused_mut))]
        let mut engine = Engine { machine, _library: library };
        let handle = Self {
            #[cfg(feature = "nats")]
            node: match &settings.nats {
                Some(_) if options.seed.is_some() => {
                    return Err(Error::link("a run with a seed has virtual time, so it cannot join others"));
                }
                Some(nats) => nats.join(&mut engine.machine, &run)?,
                None => std::sync::Weak::new(),
            },
            run,
            remote,
            public: Mutex::new(public),
        };
        Ok((handle, engine))
    }

    pub fn channel<T: Message>(&self, name: &str) -> Result<Channel<T>> {
        let Some((id, _)) = channels(&self.run).find(|channel| channel.1 == name) else {
            return Err(missing("public channel", name, channels(&self.run).map(|channel| channel.1)));
        };
        let checked = TypeChecker::new(&self.run).channel(self.run.module.globals[id.index()].ty, T::TYPES);
        checked.map_err(|problem| Error::link(format!("the channel `{name}` {problem}")))?;
        Ok(Channel::new(Endpoint::of(&self.run, self.remote.public_channel(id))))
    }

    pub fn new_channel<T: Message>(&self) -> Channel<T> {
        Channel::new(Endpoint::of(&self.run, self.remote.new_channel()))
    }

    /// From now on the run waits only for channels that the host has taken.
    pub fn release(&self) {
        let public = mem::take(&mut *lock(&self.public));
        drop(public);
        #[cfg(feature = "nats")]
        if let Some(node) = self.node.upgrade() {
            node.hold(false);
        }
    }
}

fn channels(run: &Run) -> impl Iterator<Item = (GlobalId, &str)> {
    let globals = (0..).map(GlobalId).zip(&run.module.globals);
    globals.filter(|(_, global)| global.kind == GlobalKind::Channel).map(|(id, global)| (id, &*global.name))
}

fn missing<'n>(kind: &str, name: &str, known: impl Iterator<Item = &'n str>) -> Error {
    let known: Vec<_> = known.take(20).map(|name| format!("`{name}`")).collect();
    let known = if known.is_empty() { "none".into() } else { known.join(", ") };
    Error::link(format!("the program has no {kind} `{name}`; it has {known}"))
}

fn entry(settings: &Settings, run: &Run, checker: &mut TypeChecker<'_>) -> Result<(UnitId, Vec<Datum>)> {
    let (name, entries) = (settings.entry.as_deref().unwrap_or("Main"), &run.module.interface.entries);
    let entry = pivm_driver::entry(&run.module, settings.entry.as_deref());
    let entry = entry.map_err(|_| missing("process", name, entries.iter().map(|entry| &*entry.name)))?;
    let name = &entry.name;
    let params: Vec<_> = entry.params.iter().map(|param| param.1).collect();
    let checked = checker.entry(&params, settings.args.as_ref().map_or(&[], |args| args.types));
    let dynamic = checked.map_err(|problem| Error::link(format!("`{name}` cannot start: {problem}")))?;
    let args = settings.args.as_ref().map_or(Ok(Vec::new()), |args| (args.encode)(run));
    let args = args.map_err(Error::data)?.into_iter().zip(params).zip(dynamic);
    let args = args.map(|((arg, ty), is_dynamic)| match is_dynamic {
        true => coerce(&run.module, arg, &Declared::new(ty)).map_err(Error::data),
        false => Ok(arg),
    });
    Ok((entry.unit, args.collect::<Result<_>>()?))
}

/// Reports every function that is missing or wrong, one to a line.
fn natives(
    settings: &Settings,
    module: &Module,
    run: &Arc<Run>,
    library: &Arc<Library>,
    checker: &mut TypeChecker<'_>,
) -> Result<Arc<[Native]>> {
    let tasks = Arc::new(Tasks::new(run.clone(), settings.spawner.clone()));
    let services = Services { tasks, library: library.clone() };
    let natives = pivm_driver::link(&run.module, None, library, |Extern { name, ty, .. }| {
        let closure = module.closures.get(name);
        let function = closure.or_else(|| settings.functions.get(name))?;
        let returns = checker.function(*ty, function.args, function.result, closure.is_some());
        let bound = returns.map(|returns| BoundExtern {
            run: run.clone(),
            name: name.clone(),
            ty: Declared::new(*ty),
            returns,
        });
        let bound = bound.map_err(|problem| format!("the host function `{name}` {problem}"));
        Some(bound.map(|bound| (function.bind)(bound, &services)))
    });
    natives.map_err(|problems| Error::link(problems.join("\n")))
}

struct Sinks {
    run: Arc<Run>,
    print: Option<Sink>,
    eprint: Option<Sink>,
    console: Console,
}

impl Output for Sinks {
    fn line(&self, stream: Stream, line: &str) -> io::Result<()> {
        let Some(sink) = (if stream == Stream::Out { &self.print } else { &self.eprint }) else {
            return self.console.line(stream, line);
        };
        let taken = unwind::catch(|| self.run.as_worker(|| sink(line)));
        taken.map_err(|panic| io::Error::other(format!("the host's closure panicked: {panic}")))
    }

    fn may_be_slow(&self) -> bool {
        self.print.is_some() || self.eprint.is_some()
    }

    fn flush(&self) -> io::Result<()> {
        if self.console.has_printed() { self.console.flush() } else { Ok(()) }
    }
}
