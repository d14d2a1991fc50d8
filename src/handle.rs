//! Rust objects that a program holds but cannot look into.

use std::any::{self, TypeId};
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::catch_drop::CatchDrop;
use crate::data::side_channel::{self, Slot};
use crate::datum::Opaque;

/// A shared Rust object, which Pi knows as an `extern type` and can only pass around.
///
/// The object is dropped when neither the host nor any program holds it. If that happens on a worker and its
/// `Drop` panics, the run ends as [`Faulted`](crate::Outcome::Faulted).
///
/// ```
/// use std::sync::Mutex;
/// use pivm::{Handle, Vm};
///
/// type Log = Handle<Mutex<Vec<String>>>;
///
/// let source = r#"
///     extern type Log
///     extern fn note(log: Log, line: String)
///     proc Greet(log: Log) = note(log, "hello")
/// "#;
/// let log = Log::new(Mutex::default());
/// let vm = Vm::builder()
///     .function("note", |log: Log, line: String| log.lock().unwrap().push(line))
///     .entry("Greet")
///     .args((log.clone(),))
///     .start(&pivm::compile("log.pi", source)?)?;
/// vm.wait().into_result()?;
/// assert_eq!(*log.lock().unwrap(), ["hello"]);
/// # Ok::<(), pivm::Error>(())
/// ```
pub struct Handle<T>(
    /// `None` only in the sample value that is made to check a type.
    Option<Arc<T>>,
);

impl<T: Send + Sync + 'static> Handle<T> {
    /// Wraps `object`.
    pub fn new(object: T) -> Self {
        Arc::new(object).into()
    }
}

impl<T> Handle<T> {
    fn object(&self) -> &Arc<T> {
        self.0.as_ref().expect("a `Deserialize` must not look into a handle")
    }
}

impl<T> From<Arc<T>> for Handle<T> {
    fn from(object: Arc<T>) -> Self {
        Self(Some(object))
    }
}

impl<T> Clone for Handle<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Deref for Handle<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.object()
    }
}

impl<T> fmt::Debug for Handle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Handle<{}>", any::type_name::<T>())
    }
}

impl<T: Send + Sync + 'static> Serialize for Handle<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let opaque =
            Opaque { type_name: any::type_name::<T>(), object: CatchDrop::new(self.object().clone()) };
        side_channel::serialize(side_channel::HANDLE, Slot::Handle(opaque), serializer)
    }
}

impl<'de, T: Send + Sync + 'static> Deserialize<'de> for Handle<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        side_channel::deserialize(side_channel::HANDLE, deserializer, |slot| {
            let wanted = any::type_name::<T>();
            let Slot::Handle(Opaque { type_name, object }) = slot else {
                side_channel::put(Slot::HandleType(TypeId::of::<T>(), wanted));
                return Ok(Self(None));
            };
            let handle = object.into_inner().downcast().map(Self::from);
            handle.map_err(|_| format!("the handle holds a {type_name}, not a {wanted}"))
        })
    }
}
