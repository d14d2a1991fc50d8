//! The settings of a run.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use pivm_driver::RunOptions;
use pivm_stdlib::Grants;

use crate::data::{self, Datum, Part, Unfit};
use crate::foreign::Foreign;
use crate::function::{Function, Functions};
use crate::run::Run;
use crate::tasks::Spawner;
use crate::{HostFn, Message, Module, Result, Return, SteppedVm, Vm};

/// Settings and host functions, from [`Vm::builder`]. One builder can start many runs, of any modules.
///
/// By default a run starts `Main` with no arguments, has a worker for each core, no limits and no
/// [`Grant`], and prints to the standard streams.
#[derive(Clone, Default)]
#[must_use]
pub struct Builder {
    pub(crate) options: RunOptions,
    pub(crate) grants: Grants,
    pub(crate) entry: Option<String>,
    pub(crate) args: Option<Arguments>,
    pub(crate) print: Option<Sink>,
    pub(crate) eprint: Option<Sink>,
    pub(crate) functions: Functions,
    pub(crate) spawner: Option<Spawner>,
    #[cfg(feature = "nats")]
    pub(crate) nats: Option<crate::Nats>,
}

/// A part of the world that the standard library reaches only with the host's leave.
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

pub type Sink = Arc<dyn Fn(&str) + Send + Sync>;

type Encode = dyn Fn(&Run) -> Result<Vec<Datum>, Unfit> + Send + Sync;

#[derive(Clone)]
pub struct Arguments {
    pub parts: &'static [Part],
    pub encode: Arc<Encode>,
}

impl Builder {
    /// The most worker threads. A number outside 1 to 256 means the nearer of those. All but the first start only
    /// when there is work for them.
    pub fn threads(mut self, threads: usize) -> Self {
        self.options.threads = Some(threads);
        self
    }

    /// One worker, random scheduling and virtual time. The same seed gives the same run, as long as the
    /// host does the same things at the same steps.
    pub fn seed(mut self, seed: u64) -> Self {
        self.options.seed = Some(seed);
        self
    }

    /// Ends the run after this many steps. Long computation counts as steps too, so this stops any loop.
    pub fn max_steps(mut self, steps: u64) -> Self {
        self.options.limits.steps = Some(steps);
        self
    }

    /// Ends the run if its values, processes and channels, with the arguments of its host calls in progress,
    /// take more than this many bytes.
    pub fn max_memory(mut self, bytes: usize) -> Self {
        self.options.limits.memory = Some(bytes);
        self
    }

    /// Ends the run this long after its start, in real time.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.options.limits.time = Some(timeout);
        self
    }

    /// Lets the program reach a part of the world. Without that, a call that needs it is a fault.
    pub fn grant(mut self, grant: Grant) -> Self {
        match grant {
            Grant::Files => self.grants.fs = true,
            Grant::Network => self.grants.network = true,
            Grant::Environment => self.grants.env = true,
            Grant::Stdin => self.grants.stdin = true,
        }
        self
    }

    /// Starts the process of this name in place of `Main`.
    pub fn entry(self, process: &str) -> Self {
        Self { entry: Some(process.into()), ..self }
    }

    /// The arguments of the first process, as a tuple. `Main` can take only numbers, `bool` and `String`;
    /// another [`entry`](Self::entry) can take any [`Data`](crate::Data).
    pub fn args<T: Message + Sync>(self, args: T) -> Self {
        let args = Foreign::new(args);
        let encode = Arc::new(move |run: &Run| data::encode_message(run, &*args));
        Self { args: Some(Arguments { parts: T::PARTS, encode }), ..self }
    }

    /// Takes each line from `print`, with no line ending, in place of standard output. It runs on a worker.
    pub fn on_print(self, sink: impl Fn(&str) + Send + Sync + 'static) -> Self {
        let sink = Foreign::new(sink);
        Self { print: Some(Arc::new(move |line| sink(line))), ..self }
    }

    /// As [`on_print`](Self::on_print), for `eprint` and standard error.
    pub fn on_eprint(self, sink: impl Fn(&str) + Send + Sync + 'static) -> Self {
        let sink = Foreign::new(sink);
        Self { eprint: Some(Arc::new(move |line| sink(line))), ..self }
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
        let spawn = Foreign::new(spawn);
        Self { spawner: Some(Arc::new(move |task| (*spawn)(task))), ..self }
    }

    /// Joins the run to others through a NATS server. It needs no [`Grant`], and cannot have a [`seed`](Self::seed).
    ///
    /// Starting then blocks until the server has answered, and fails with [`Error::Network`](crate::Error::Network)
    /// if it does not. The run does not end by itself before [`Vm::wait`] is called, so the host can use the remote
    /// channels though no process waits on them.
    #[cfg(feature = "nats")]
    pub fn nats(self, nats: crate::Nats) -> Self {
        Self { nats: Some(nats), ..self }
    }

    /// Starts a run on threads of its own.
    ///
    /// Fails with [`Error::Link`](crate::Error::Link) if the first process or a host function is missing,
    /// or if a Rust type differs from the declared one.
    pub fn start(&self, module: &Module) -> Result<Vm> {
        Vm::start(self, module)
    }

    /// As [`start`](Self::start), for a run that moves only when this thread steps it.
    pub fn start_stepped(&self, module: &Module) -> Result<SteppedVm> {
        SteppedVm::start(self, module)
    }

    fn supply(mut self, name: &str, function: Function) -> Self {
        self.functions.insert(name.into(), function);
        self
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("threads", &self.options.threads)
            .field("seed", &self.options.seed)
            .field("limits", &self.options.limits)
            .field("grants", &self.grants)
            .field("entry", &self.entry)
            .field("functions", &self.functions.keys())
            .finish_non_exhaustive()
    }
}
