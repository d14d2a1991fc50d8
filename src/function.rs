//! Rust closures as the machine's native functions.

use std::collections::BTreeMap;
use std::error::Error;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::{io, slice};

use futures_channel::oneshot;
use futures_lite::FutureExt;
use pivm_bytecode::interface::{Type, TypeId};
use pivm_stdlib::Library;
use pivm_vm::host::{Cancel, Deferred, Native, Reply, Reservation};
use pivm_vm::unwind::{self, Panic};
use pivm_vm::{Context, Value};

use crate::catch_drop::CatchDrop;
use crate::data::{self, Data, Message, Returns, RustType, for_tuples};
use crate::datum::{ConversionError, Datum, Declared, coerce};
use crate::run::Run;
use crate::tasks::Tasks;

/// A closure or function that Pi can call: an `Fn` of up to twelve [`Data`] that is `Send + Sync + 'static`.
///
/// Write out the types of a closure's parameters. `Args` is those types as a tuple.
#[diagnostic::on_unimplemented(
    note = "a host function is an `Fn + Send + Sync + 'static`; keep its state in a `Mutex` or an atomic"
)]
pub trait HostFn<Args>: Send + Sync + 'static + Callable<Args> {
    /// What it returns.
    type Output;

    #[doc(hidden)]
    fn apply(&self, args: Args) -> Self::Output;
}

/// Seals [`HostFn`].
pub trait Callable<Args> {}

macro_rules! host_fn {
    ($($arg:ident)*) => {
        impl<Func: Fn($($arg),*) -> R, R, $($arg),*> Callable<($($arg,)*)> for Func {}

        impl<Func: Fn($($arg),*) -> R + Send + Sync + 'static, R, $($arg),*> HostFn<($($arg,)*)> for Func {
            type Output = R;

            #[allow(non_snake_case, reason = "the arguments are named for their types")]
            fn apply(&self, ($($arg,)*): ($($arg,)*)) -> R {
                self($($arg),*)
            }
        }
    };
}
for_tuples!(host_fn);

/// What a host function may return: any [`Data`], or a `Result` whose error is an [`io::Error`], a
/// `Box<dyn Error>` or this crate's [`Error`](crate::Error), each of which passes as its text.
///
/// If the `extern fn` is declared to give a `Result`, the program gets the whole `Result`. Otherwise it gets
/// what is in the `Ok`, and an `Err`, which must be one of those three or a `String`, is a fault in the caller.
///
/// `Marker` only keeps the implementations apart, and is always inferred.
#[diagnostic::on_unimplemented(
    note = "return a type that serde can write and read, such as `String` and not `&str`",
    note = "the error of a `Result` may also be `io::Error`, `Box<dyn Error>` or `pivm::Error`"
)]
pub trait Return<Marker>: IntoData<Marker> {}

impl<Marker, R: IntoData<Marker>> Return<Marker> for R {}

/// Seals [`Return`].
pub trait IntoData<Marker> {
    type Data: Data;

    fn into_data(self) -> Self::Data;
}

pub enum Itself {}
pub enum ErrorText {}

impl<T: Data> IntoData<Itself> for T {
    type Data = T;

    fn into_data(self) -> T {
        self
    }
}

macro_rules! errors {
    ($($error:ty),*) => {$(
        impl<T: Data> IntoData<ErrorText> for Result<T, $error> {
            type Data = Result<T, String>;

            fn into_data(self) -> Self::Data {
                self.map_err(|error| error.to_string())
            }
        }
    )*};
}
errors!(io::Error, crate::error::Error, Box<dyn Error>, Box<dyn Error + Send + Sync>);

pub type Functions = BTreeMap<String, Function>;

/// A host function of any type, not yet tied to a run.
#[derive(Clone)]
pub struct Function {
    pub args: &'static [RustType],
    pub result: RustType,
    pub bind: Arc<Bind>,
}

type Bind = dyn Fn(BoundExtern, &Services) -> Native + Send + Sync;

/// The threads of a run for host functions that do not run on its workers.
pub struct Services {
    pub tasks: Arc<Tasks>,
    pub library: Arc<Library>,
}

/// One `extern fn` of one run.
pub struct BoundExtern {
    pub run: Arc<Run>,
    pub name: String,
    pub ty: Declared,
    pub returns: Returns,
}

impl Function {
    pub fn plain<A: Message, M, F: HostFn<A, Output: Return<M>>>(function: F) -> Self {
        Self::new::<A, M, F::Output, F>(function, |function, bound, _| {
            Arc::new(move |context, args| {
                let (args, _) = Datum::copy(context, args)?;
                context.time_call();
                bound.run.as_worker(|| bound.call(&**function, args))?.into_value(context)
            })
        })
    }

    pub fn blocking<A: Message, M, F: HostFn<A, Output: Return<M>>>(function: F) -> Self {
        Self::new::<A, M, F::Output, F>(function, |function, bound, services| {
            let library = services.library.clone();
            deferred(0, move |args, caller| {
                let (function, bound) = (function.clone(), bound.clone());
                library.blocking(Box::new(move || {
                    caller.answer(unwind::catch(|| bound.call(&**function, args)));
                }));
                None
            })
        })
    }

    pub fn asynchronous<A: Message, M, R: Return<M>, F>(function: F) -> Self
    where
        F: HostFn<A, Output: Future<Output = R> + Send + 'static>,
    {
        Self::new::<A, M, R, F>(function, |function, bound, services| {
            let tasks = services.tasks.clone();
            deferred(size_of::<F::Output>(), move |args, caller| {
                let (function, bound) = (function.clone(), bound.clone());
                // The closure itself is called in the task, since it may need its executor's context.
                let call = async move {
                    let future = function.apply(bound.args(args)?);
                    let result = future.await;
                    bound.result(result)
                };
                let (cancel, cancelled) = oneshot::channel::<()>();
                // An executor may abort the process if a future panics as it is dropped.
                let call = AssertUnwindSafe(CatchDrop::new(Box::pin(call))).catch_unwind();
                let work = async { caller.answer(call.await.map_err(Panic::new)) };
                // A task that cannot start drops its reply, which faults the caller.
                _ = tasks.spawn(Box::pin(async { _ = cancelled.await }.or(work)));
                Some(Box::new(move || drop(cancel)))
            })
        })
    }

    fn new<A: Message, M, R: Return<M>, F: Send + Sync + 'static>(
        function: F,
        bind: fn(Arc<CatchDrop<F>>, Arc<BoundExtern>, &Services) -> Native,
    ) -> Self {
        let function = Arc::new(CatchDrop::new(function));
        let bind = Arc::new(move |bound, services: &_| bind(function.clone(), Arc::new(bound), services));
        Self { args: A::TYPES, result: RustType::of::<R::Data>(), bind }
    }
}

/// The estimated size of a job or task, without its arguments and its future.
const CALL_BYTES: usize = 256;

/// A native whose caller waits while `start` computes the result on another thread, in a future of `future_bytes`.
fn deferred(
    future_bytes: usize,
    start: impl Fn(Vec<Datum>, Caller) -> Option<Cancel> + Send + Sync + 'static,
) -> Native {
    let start = Arc::new(start);
    Arc::new(move |context: &mut Context, args: &mut [Value]| {
        let (start, (args, bytes)) = (start.clone(), Datum::copy(context, args)?);
        let memory = context.remote().reserve(CALL_BYTES + future_bytes + bytes);
        context.scan(future_bytes)?;
        Err(Deferred::new(move |reply| start(args, Caller { reply, memory })).into())
    })
}

/// The process that made a deferred call. The call's memory counts until the call ends, also if that is cancelled.
struct Caller {
    reply: Reply,
    memory: Reservation,
}

impl Caller {
    fn answer(self, result: Result<Result<Datum, ConversionError>, Panic>) {
        drop(self.memory);
        self.reply.send(move |context| result??.into_value(context));
    }
}

impl BoundExtern {
    fn call<A: Message, M>(
        &self,
        function: &impl HostFn<A, Output: Return<M>>,
        args: Vec<Datum>,
    ) -> Result<Datum, ConversionError> {
        self.result(function.apply(self.args(args)?))
    }

    /// The declared types of the parameters and of the result, if there are any.
    fn types(&self) -> (&[TypeId], &[TypeId]) {
        match &self.run.module.interface.types[self.ty.ty.0 as usize] {
            Type::Function(params, result) => (params, slice::from_ref(result)),
            _ => (&[], &[]),
        }
    }

    fn args<A: Message>(&self, args: Vec<Datum>) -> Result<A, ConversionError> {
        let _typed = self.run.type_channels(&args, self.types().0, &self.ty);
        data::decode(&self.run, args)
            .map_err(|error| ConversionError(format!("`{}` cannot take its arguments: {error}", self.name)))
    }

    fn result<M>(&self, result: impl Return<M>) -> Result<Datum, ConversionError> {
        let module = &self.run.module;
        let in_result = |error| ConversionError(format!("`{}` cannot give its result: {error}", self.name));
        let datum = match data::encode(&self.run, &result.into_data()).map_err(in_result)? {
            Datum::Data(ctor, mut fields) if self.returns.unwraps_result && fields.len() == 1 => {
                match fields.remove(0) {
                    Datum::String(error) if module.ctors[ctor.index()].name == "Err" => {
                        return Err(ConversionError(error));
                    }
                    datum => datum,
                }
            }
            datum => datum,
        };
        let datum = match &self.returns.coerced {
            Some(declared) => coerce(module, datum, declared).map_err(in_result)?,
            None => datum,
        };
        self.run.type_channels(slice::from_ref(&datum), self.types().1, &self.ty);
        Ok(datum)
    }
}
