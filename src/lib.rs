//! The π-calculus, embedded in Rust: safe concurrent scripting over typed channels.
//!
//! ```
//! use pivm::{Channel, Vm};
//!
//! let source = r#"
//!     extern fn price(item: String) -> Int
//!     channel orders: Chan<String, Chan<Int>>
//!
//!     proc Main = *orders?(item, reply). reply!(price(item) + 1)
//! "#;
//! let module = pivm::compile("shop.pi", source)?;
//! let vm = Vm::builder()
//!     .threads(2)
//!     .max_memory(64 << 20)
//!     .function("price", |item: String| -> i64 { if item == "tea" { 3 } else { 5 } })
//!     .start(&module)?;
//!
//! let orders = vm.channel::<(String, Channel<(i64,)>)>("orders")?;
//! let reply = vm.new_channel();
//! orders.send(("tea".into(), reply.clone()))?;
//! let (total,) = reply.recv()?;
//! assert_eq!(total, 4);
//! # Ok::<(), pivm::Error>(())
//! ```
//!
//! - A [`Module`] is a compiled program. It comes from [`compile`], a file, bytecode, or [`term`]s built in Rust.
//! - A [`Builder`] holds limits and host functions, and starts any number of runs.
//! - A run is a [`Vm`], on threads of its own, or a [`SteppedVm`], on the caller's. It ends in an [`Outcome`].
//! - [`Channel`]s carry [`Data`]: any serde type, other channels, and [`Handle`]s to Rust objects.
//! - With the feature `jit`, hot code runs as native code. [`Builder::jit`] turns that off.
//! - With the feature `nats`, a `Nats` joins runs on several machines.
//!
//! There is no global state. A program has no files, network or environment until the host [grants](Grant) them.

#![warn(missing_docs)]

mod block;
mod builder;
mod catch_drop;
mod channel;
mod data;
mod datum;
mod error;
mod function;
mod handle;
mod limits;
mod link;
mod location;
mod module;
#[cfg(feature = "nats")]
mod nats;
mod outcome;
mod run;
mod stepped;
mod tasks;
pub mod term;
mod vm;

pub use builder::{Builder, Grant};
pub use channel::Channel;
pub use data::{Bytes, Data, Message};
pub use error::{Cause, CompileError, Diagnostic, Error, Result};
pub use function::{HostFn, Return};
pub use handle::Handle;
pub use location::Location;
pub use module::{Dialect, Module, compile};
#[cfg(feature = "nats")]
pub use nats::Nats;
pub use outcome::{Limit, Outcome, Report};
pub use stepped::{Progress, SteppedVm};
pub use vm::Vm;

#[cfg(doctest)]
#[doc = include_str!("../docs/embedding.md")]
struct Manual;

#[cfg(doctest)]
#[doc = include_str!("../docs/tutorial.md")]
struct Tutorial;
