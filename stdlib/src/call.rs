//! One call of a native function: checked access to its arguments, and helpers that build its result.

use std::fmt::Display;
use std::ops::{Deref, DerefMut, Range};
use std::sync::{Arc, Mutex};

use pivm_vm::host::Deferred;
use pivm_vm::{Abort, Context, Kind, Object, Value, ops};

use crate::library::{Services, lock};

pub type Answer<T = Value> = Result<T, Abort>;

/// An estimate of a job on the blocking pool, apart from its data.
const JOB_BYTES: usize = 256;

/// Bytecode may be ill-typed, so nothing is assumed about the arguments, not even their number.
pub struct Call<'a> {
    pub context: &'a mut Context,
    pub args: &'a [Value],
    pub services: &'a Services,
}

impl<'a> Call<'a> {
    pub fn value(&self, index: usize) -> Answer<&'a Value> {
        self.args.get(index).ok_or_else(|| Abort::fault("type error: a standard function lacks an argument"))
    }

    pub fn bool(&self, index: usize) -> Answer<bool> {
        ops::truth(self.value(index)?)
    }

    pub fn int(&self, index: usize) -> Answer<i64> {
        ops::integer(self.value(index)?)
    }

    /// A count or a position. A negative one is 0.
    pub fn count(&self, index: usize) -> Answer<usize> {
        Ok(self.int(index)?.max(0).try_into().unwrap_or(usize::MAX))
    }

    /// Two positions, clamped to `len`.
    pub fn range(&self, index: usize, len: usize) -> Answer<Range<usize>> {
        let from = self.count(index)?.min(len);
        Ok(from..self.count(index + 1)?.clamp(from, len))
    }

    pub fn float(&self, index: usize) -> Answer<f64> {
        float(self.value(index)?)
    }

    /// A string, with no charge. For a function that does not read all of it.
    pub fn str(&self, index: usize) -> Answer<&'a str> {
        str(self.value(index)?)
    }

    /// A string, charged as if it were read once.
    pub fn text(&mut self, index: usize) -> Answer<&'a str> {
        let text = self.str(index)?;
        self.scan(text.len()).map(|()| text)
    }

    pub fn bytes(&self, index: usize) -> Answer<&'a [u8]> {
        bytes(self.value(index)?)
    }

    /// The items of a list, each converted by `read`.
    pub fn items<T>(&mut self, index: usize, read: impl Fn(&'a Value) -> Answer<T>) -> Answer<Vec<T>> {
        let items = ops::expect(self.value(index)?, Kind::List)?.items();
        items.map(|item| self.spend(1).and_then(|()| read(item))).collect()
    }

    pub fn object<T: Object>(&self, index: usize) -> Answer<&'a T> {
        self.value(index)?
            .downcast()
            .ok_or_else(|| Abort::fault("type error: expected another kind of object"))
    }

    /// Runs `work` on the blocking pool, and returns a `Result` whose value `make` builds from the `T`. If the
    /// caller is cancelled first, the work never starts. `bytes` count against the program's memory until the work
    /// and its result are dropped, even if that is after the caller is cancelled.
    pub fn offload<T: Send + 'static>(
        &self,
        bytes: usize,
        work: impl FnOnce() -> Result<T, String> + Send + 'static,
        make: fn(&mut Context, T) -> Answer,
    ) -> Answer {
        let (pool, memory) = (self.services.pool.clone(), self.remote().reserve(JOB_BYTES + bytes));
        Err(Abort::from(Deferred::new(move |reply| {
            let waiting = Arc::new(Mutex::new(Some((work, memory))));
            let cancelled = waiting.clone();
            pool.submit(Box::new(move || {
                let Some((work, memory)) = lock(&waiting).take() else { return };
                let result = work();
                reply.send(move |context| {
                    drop(memory);
                    context.result(result, make)
                });
            }));
            Some(Box::new(move || drop(lock(&cancelled).take())))
        })))
    }
}

impl Deref for Call<'_> {
    type Target = Context;

    fn deref(&self) -> &Context {
        self.context
    }
}

impl DerefMut for Call<'_> {
    fn deref_mut(&mut self) -> &mut Context {
        self.context
    }
}

pub fn float(value: &Value) -> Answer<f64> {
    value.as_float().ok_or_else(|| ops::mismatch(Kind::Float, value))
}

pub fn str(value: &Value) -> Answer<&str> {
    value.as_str().ok_or_else(|| ops::mismatch(Kind::String, value))
}

pub fn bytes(value: &Value) -> Answer<&[u8]> {
    value.as_bytes().ok_or_else(|| ops::mismatch(Kind::Bytes, value))
}

pub fn size(n: usize) -> Value {
    Value::int(n as i64)
}

pub fn pair(first: Value, second: Value) -> Value {
    Value::tuple([first, second].into_iter())
}

/// The text of an error, without the system's error number.
pub fn cause(error: impl Display) -> String {
    error.to_string().split(" (os error ").next().unwrap_or_default().into()
}

/// Makes values within the run's limits.
pub trait Make {
    /// Checks the limits, and charges fuel, for a string or `Bytes` of this length.
    fn reserve(&mut self, len: usize) -> Answer<()>;
    fn string(&mut self, text: &str) -> Answer;
    fn binary(&mut self, data: &[u8]) -> Answer;
    fn list<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        make: impl Fn(&mut Self, T) -> Answer,
    ) -> Answer;
    fn option(&self, value: Option<Value>) -> Answer;
    fn result<T>(&mut self, result: Result<T, String>, make: impl FnOnce(&mut Self, T) -> Answer) -> Answer;
}

/// A cell of a list, and its slot in the vector from which the list is made.
const BYTES_PER_ITEM: usize = 40 + 16;

impl Make for Context {
    fn reserve(&mut self, len: usize) -> Answer<()> {
        self.check_length(len)?;
        self.scan(len)
    }

    fn string(&mut self, text: &str) -> Answer {
        self.reserve(text.len()).map(|()| Value::string(text))
    }

    fn binary(&mut self, data: &[u8]) -> Answer {
        self.reserve(data.len()).map(|()| Value::bytes(&[data]))
    }

    fn list<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        make: impl Fn(&mut Self, T) -> Answer,
    ) -> Answer {
        let mut values = Vec::new();
        for item in items {
            if values.len() == values.capacity() {
                self.afford(2 * values.len() * BYTES_PER_ITEM)?;
            }
            self.spend(1)?;
            values.push(make(self, item)?);
        }
        Ok(Value::list(values.into_iter()))
    }

    fn option(&self, value: Option<Value>) -> Answer {
        self.program().option(value)
    }

    fn result<T>(&mut self, result: Result<T, String>, make: impl FnOnce(&mut Self, T) -> Answer) -> Answer {
        let value = match result {
            Ok(made) => Ok(make(self, made)?),
            Err(message) => Err(self.string(&message)?),
        };
        self.program().result(value)
    }
}

/// The memory of a growing object, which counts against the program until the object is dropped.
#[derive(Default)]
pub struct MemoryCharge(usize);

impl MemoryCharge {
    pub fn get(&self) -> usize {
        self.0
    }

    pub fn set(&mut self, bytes: usize) {
        pivm_vm::charge(bytes);
        pivm_vm::refund(std::mem::replace(&mut self.0, bytes));
    }
}

impl Drop for MemoryCharge {
    fn drop(&mut self) {
        self.set(0);
    }
}

#[cfg(test)]
#[path = "../tests/unit/call.rs"]
mod tests;
