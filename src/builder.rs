//! The settings of a run.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use crate::catch_drop::CatchDrop;
use crate::data::{self, Message};
use crate::error::Result;
use crate::function::{Function, HostFn, Return};
use crate::link::{Arguments, Settings};
use crate::module::Module;
use crate::run::Run;
use crate::stepped::SteppedVm;
use crate::vm::Vm;

/// Settings and host functions, from [`Vm::builder`]. One builder can start many runs, of any modules.
///
/// By default a run starts `Main` with no arguments, has a worker for each core, no limits and no
/// [`Grant`], and prints to the standard streams.
#[derive(Clone, Default)]
#[must_use]
pub struct Builder(Settings);

impl Vm {
    /// The default settings, from which to start a run.
    pub fn builder() -> Builder {
        Builder::default()
    }
}

/// Something outside the run that the standard library can use only if the host allows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Grant {
    /// Every file that the host process can reach, through `fs`.
    Files,
    /// Listening and connecting, through `tcp`.
    Network,
    /// Environment variables, through `env`.
    Environment,
    /// Standard input, through `io`.
    Stdin,
}

impl Builder {
    /// The most worker threads. A number outside 1 to 256 means the nearer of those. All but the first start only
    /// when there is work for them.
    pub fn threads(mut self, threads: usize) -> Self {
        self.0.options.threads = Some(threads);
        self
    }

    /// One worker, random scheduling and virtual time. The same seed gives the same run, as long as the
    /// host does the same things at the same steps.
    pub fn seed(mut self, seed: u64) -> Self {
        self.0.options.seed = Some(seed);
        self
    }

    /// Whether hot code is compiled to native code, as it is by default. That takes a thread for a moment, and the code
    /// serves every run of the module. Without the cargo feature `jit`, or where the system forbids it, nothing is.
    pub fn jit(mut self, is_on: bool) -> Self {
        self.0.only_interprets = !is_on;
        self
    }

    /// Ends the run after this many steps. Long computation counts as steps too, so this stops any loop.
    pub fn max_steps(mut self, steps: u64) -> Self {
        self.0.options.limits.steps = Some(steps);
        self
    }

    /// Ends the run if its values, processes and channels, with the arguments of its host calls in progress,
    /// take more than this many bytes.
    pub fn max_memory(mut self, bytes: usize) -> Self {
        self.0.options.limits.memory = Some(bytes);
        self
    }

    /// Ends the run this long after its start, in real time.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.0.options.limits.time = Some(timeout);
        self
    }

    /// Allows the program to use `grant`. Without that, a call that needs it is a fault.
    pub fn grant(mut self, grant: Grant) -> Self {
        match grant {
            Grant::Files => self.0.grants.fs = true,
            Grant::Network => self.0.grants.network = true,
            Grant::Environment => self.0.grants.env = true,
            Grant::Stdin => self.0.grants.stdin = true,
        }
        self
    }

    /// Starts the process of this name in place of `Main`.
    pub fn entry(self, process: &str) -> Self {
        Self(Settings { entry: Some(process.into()), ..self.0 })
    }

    /// The arguments of the first process, as a tuple. `Main` can take only numbers, `bool` and `String`;
    /// another [`entry`](Self::entry) can take any [`Data`](crate::Data).
    pub fn args<T: Message + Sync>(self, args: T) -> Self {
        let args = CatchDrop::new(args);
        let encode = Arc::new(move |run: &Run| data::encode_message(run, &*args));
        Self(Settings { args: Some(Arguments { types: T::TYPES, encode }), ..self.0 })
    }

    /// Takes each line from `print`, with no line ending, in place of standard output. It runs on a worker.
    pub fn on_print(self, sink: impl Fn(&str) + Send + Sync + 'static) -> Self {
        let sink = CatchDrop::new(sink);
        Self(Settings { print: Some(Arc::new(move |line| sink(line))), ..self.0 })
    }

    /// As [`on_print`](Self::on_print), for `eprint` and standard error.
    pub fn on_eprint(self, sink: impl Fn(&str) + Send + Sync + 'static) -> Self {
        let sink = CatchDrop::new(sink);
        Self(Settings { eprint: Some(Arc::new(move |line| sink(line))), ..self.0 })
    }

    /// Supplies the `extern fn` called `name`. It runs on a worker, which does nothing else meanwhile.
    ///
    /// If it panics, the process that called it faults. See [`Return`] for errors. A function that a
    /// module does not declare is ignored, and a second of one name replaces the first.
    pub fn function<A: Message, M>(self, name: &str, function: impl HostFn<A, Output: Return<M>>) -> Self {
        self.supply(name, Function::plain(function))
    }

    /// As [`function`](Self::function), for one that may block. It runs on a pool of threads apart from the
    /// workers, and only its caller waits. A call that has begun runs to its end, even if the run does not.
    pub fn blocking_function<A: Message, M>(
        self,
        name: &str,
        function: impl HostFn<A, Output: Return<M>>,
    ) -> Self {
        self.supply(name, Function::blocking(function))
    }

    /// As [`function`](Self::function), for one that gives a future. Calls overlap, and the future is
    /// dropped if its caller is cancelled or the run ends.
    ///
    /// Futures are polled on one thread of the run's own, unless there is a [`spawner`](Self::spawner).
    pub fn async_function<A: Message, M>(
        self,
        name: &str,
        function: impl HostFn<A, Output: Future<Output: Return<M>> + Send + 'static>,
    ) -> Self {
        self.supply(name, Function::asynchronous(function))
    }

    /// Hands each call of an async function to the host's executor, for futures that need its context.
    ///
    /// ```
    /// # let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    /// # let _inside = runtime.enter();
    /// let tokio = tokio::runtime::Handle::current();
    /// let builder = pivm::Vm::builder().spawner(move |task| drop(tokio.spawn(task)));
    /// ```
    pub fn spawner(
        self,
        spawn: impl Fn(Pin<Box<dyn Future<Output = ()> + Send>>) + Send + Sync + 'static,
    ) -> Self {
        let spawn = CatchDrop::new(spawn);
        Self(Settings { spawner: Some(Arc::new(move |task| (*spawn)(task))), ..self.0 })
    }

    /// Joins the run to others through a NATS server. It needs no [`Grant`], and cannot have a [`seed`](Self::seed).
    ///
    /// Starting then blocks until the server has answered, and fails with [`Error::Network`](crate::Error::Network)
    /// if it does not. The run does not end by itself before [`Vm::wait`] is called, so the host can use the remote
    /// channels though no process waits on them.
    #[cfg(feature = "nats")]
    pub fn nats(self, nats: crate::nats::Nats) -> Self {
        Self(Settings { nats: Some(nats), ..self.0 })
    }

    /// Starts a run on threads of its own.
    ///
    /// Fails with [`Error::Link`](crate::Error::Link) if the first process or a host function is missing,
    /// or if a Rust type differs from the declared one.
    pub fn start(&self, module: &Module) -> Result<Vm> {
        Vm::start(&self.0, module)
    }

    /// As [`start`](Self::start), for a run that moves only when this thread steps it.
    pub fn start_stepped(&self, module: &Module) -> Result<SteppedVm> {
        SteppedVm::start(&self.0, module)
    }

    fn supply(mut self, name: &str, function: Function) -> Self {
        self.0.functions.insert(name.into(), function);
        self
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("threads", &self.0.options.threads)
            .field("seed", &self.0.options.seed)
            .field("limits", &self.0.options.limits)
            .field("grants", &self.0.grants)
            .field("entry", &self.0.entry)
            .field("functions", &self.0.functions.keys())
            .finish_non_exhaustive()
    }
}
