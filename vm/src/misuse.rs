//! Misuses of the `unsafe` modules that must not compile. Each follows the nearest use that does.
//!
//! # A value stays in its run
//!
//! It reaches another thread only if it is confined.
//!
//! ```
//! let value = pivm_vm::Confined::new(pivm_vm::Value::string("text"));
//! std::thread::spawn(move || drop(value));
//! ```
//! ```compile_fail,E0277
//! let value = pivm_vm::Value::string("text");
//! std::thread::spawn(move || drop(value));
//! ```
//!
//! A confined value is reached only through the check of the run, and the check lends `Send` to nothing else.
//!
//! ```
//! fn open(confined: &pivm_vm::Confined<pivm_vm::Value>) -> &pivm_vm::Value { confined.get() }
//! ```
//! ```compile_fail,E0616
//! fn open(confined: &pivm_vm::Confined<pivm_vm::Value>) -> &pivm_vm::Value { &confined.values }
//! ```
//! ```compile_fail,E0277
//! fn open(confined: &pivm_vm::Confined<std::rc::Rc<u8>>) {}
//! ```
//!
//! A host function cannot keep one.
//!
//! ```
//! # use std::sync::{Arc, Mutex};
//! # use pivm_vm::{Confined, Value, host::Native};
//! let kept = Mutex::new(Vec::new());
//! let _: Native = Arc::new(move |_, args| {
//!     kept.lock().unwrap().push(Confined::new(args[0].take()));
//!     Ok(Value::UNIT)
//! });
//! ```
//! ```compile_fail,E0277
//! # use std::sync::{Arc, Mutex};
//! # use pivm_vm::{Value, host::Native};
//! let kept = Mutex::new(Vec::new());
//! let _: Native = Arc::new(move |_, args| {
//!     kept.lock().unwrap().push(args[0].take());
//!     Ok(Value::UNIT)
//! });
//! ```
//!
//! Nor can the caller of a machine pass one in, or take one out.
//!
//! ```
//! # use pivm_vm::{Config, Machine, Value};
//! # fn example(module: std::sync::Arc<pivm_bytecode::Verified>, main: pivm_bytecode::UnitId, config: &Config) {
//! let machine = Machine::new(module, main, config, |_| Ok(vec![Value::string("text")]));
//! machine.ok().unwrap().residual(|program, _| program.globals().count());
//! # }
//! ```
//! ```compile_fail,E0277
//! # use pivm_vm::{Config, Machine, Value};
//! # fn example(module: std::sync::Arc<pivm_bytecode::Verified>, main: pivm_bytecode::UnitId, config: &Config) {
//! let text = Value::string("text");
//! let machine = Machine::new(module, main, config, |_| Ok(vec![text.clone()]));
//! # }
//! ```
//! ```compile_fail,E0277
//! # fn example(machine: &mut pivm_vm::Machine) {
//! machine.residual(|program, _| program.globals().next().map(|(_, value)| value.clone()));
//! # }
//! ```
//!
//! # Only a worker that is alone has a `Solo`
//!
//! The world can be stopped, and atomics skipped, only with one.
//!
//! ```
//! pivm_vm::sync::Permit::first(2).enter(|awake| {
//!     assert!(awake.solo().is_some());
//!     let other = awake.wake();
//!     assert!(awake.solo().is_none());
//!     drop(other);
//!     assert!(awake.solo().is_some());
//! });
//! ```
//!
//! It cannot be made up.
//!
//! ```compile_fail,E0423
//! let solo = pivm_vm::sync::Solo(std::marker::PhantomData);
//! ```
//! ```compile_fail,E0133
//! let solo = <pivm_vm::sync::Solo as pivm_vm::sync::Mode>::assume();
//! ```
//! ```compile_fail,E0277
//! #[derive(Clone, Copy)]
//! struct Forged;
//!
//! impl pivm_vm::sync::Mode for Forged {
//!     const SOLO: bool = true;
//!     unsafe fn assume() -> Self { Self }
//! }
//! ```
//!
//! It does not survive waking another worker, or parking, during which others run.
//!
//! ```compile_fail,E0499
//! pivm_vm::sync::Permit::first(2).enter(|awake| {
//!     let solo = awake.solo();
//!     let other = awake.wake();
//!     assert!(solo.is_some());
//! });
//! ```
//! ```compile_fail,E0499
//! pivm_vm::sync::Permit::first(2).enter(|awake| {
//!     let solo = awake.solo();
//!     awake.park();
//!     assert!(solo.is_some());
//! });
//! ```
//!
//! It stays on its thread, and within the work for its run.
//!
//! ```compile_fail,E0277
//! pivm_vm::sync::Permit::first(2).enter(|awake| {
//!     let solo = awake.solo();
//!     std::thread::scope(|scope| _ = scope.spawn(move || solo.is_some()));
//! });
//! ```
//! ```compile_fail
//! let solo = pivm_vm::sync::Permit::first(2).enter(|awake| awake.solo());
//! ```
//!
//! One permit makes one worker.
//!
//! ```compile_fail,E0499
//! let mut permit = pivm_vm::sync::Permit::first(2);
//! permit.enter(|_| permit.enter(|_| {}));
//! ```
//!
//! # A channel's lock and queues are the machine's
//!
//! ```
//! fn ordinal(value: &pivm_vm::Value) -> Option<&impl Sized> { Some(&value.as_channel()?.ordinal) }
//! ```
//! ```compile_fail,E0624
//! fn queues(value: &pivm_vm::Value) -> Option<&impl Sized> { Some(value.as_channel()?.queues()) }
//! ```
