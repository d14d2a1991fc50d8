//! Programs built in Rust, with no source text. This is also the way to add a notation of your own.
//!
//! ```
//! use std::sync::mpsc;
//! use pivm::Vm;
//! use pivm::term::{Program, call, daemon, new, recv, send, step, var};
//!
//! let cell = |value| call("Cell", [var("get"), var("set"), var(value)]);
//! let (report, seen) = mpsc::channel();
//! let client = send("set", [42.into()])
//!     .then(recv("get", &["x"]))
//!     .then(step(move |x: i64| report.send(x).unwrap(), [var("x")]));
//!
//! let program = Program::new()
//!     .define(
//!         "Cell",
//!         &["get", "set", "value"],
//!         send("get", [var("value")]).then(cell("value")) + recv("set", &["next"]).then(cell("next")),
//!     )
//!     .define(
//!         "Main",
//!         &[],
//!         new(&["get", "set"], daemon(call("Cell", [var("get"), var("set"), 0.into()])) | client),
//!     );
//! Vm::builder().start(&program.compile("cell")?)?.wait().into_result()?;
//! assert_eq!(seen.recv(), Ok(42));
//! # Ok::<(), pivm::Error>(())
//! ```
//!
//! Any string can be a name, and is never read as anything else. Names are scoped, and types inferred, as in Pi.

mod expr;
mod program;
mod text;

use std::{fmt, ops};

use expr::list;
pub use expr::{Expr, apply, var};
pub use program::Program;
use text::{Text, lower, lowers, text, upper};

use crate::data::Message;
use crate::function::{HostFn, Return};

/// A process. `p | q` runs both, `p + q` is a choice, and [`p.then(q)`](Self::then) puts them in sequence.
#[derive(Clone)]
#[must_use]
pub struct Term {
    text: Text,
    precedence: Precedence,
}

/// The outermost operator of a term's text, from the tightest to the loosest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Precedence {
    /// Only actions, one after another.
    Actions,
    Single,
    Sum,
    Parallel,
    Sequence,
}

impl Term {
    /// After an action or a chain of actions this is the prefix `a. next`, and what they received is in
    /// scope in `next`. After any other term it is `self ; next`, which waits for all of `self` to end.
    pub fn then(self, next: Self) -> Self {
        match (self.precedence, next.precedence.min(Precedence::Single)) {
            (Precedence::Actions, precedence) => {
                Self { text: text!(self.text, ". ", next.within(Precedence::Single)), precedence }
            }
            _ => self.join(" ; ", Precedence::Sequence, next),
        }
    }

    fn within(self, loosest: Precedence) -> Text {
        if self.precedence <= loosest { self.text } else { text!("(", self.text, ")") }
    }

    fn join(self, operator: &'static str, precedence: Precedence, other: Self) -> Self {
        Self { text: text!(self.within(precedence), operator, other.within(precedence)), precedence }
    }
}

impl ops::BitOr for Term {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        self.join(" | ", Precedence::Parallel, other)
    }
}

impl ops::Add for Term {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.join(" + ", Precedence::Sum, other)
    }
}

/// The term in Pi.
impl fmt::Debug for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text.render(&mut Vec::new()))
    }
}

fn action(text: Text) -> Term {
    Term { text, precedence: Precedence::Actions }
}

fn single(text: Text) -> Term {
    Term { text, precedence: Precedence::Single }
}

fn around(head: impl Into<Text>, body: Term) -> Term {
    single(text!(head, body.within(Precedence::Single)))
}

/// The process that does nothing, `0`.
pub fn nil() -> Term {
    single("0".into())
}

/// The action `channel!(values)`.
pub fn send(channel: &str, values: impl IntoIterator<Item = Expr>) -> Term {
    action(text!(lower(channel), "!(", list(values), ")"))
}

/// The action `channel?(names)`.
pub fn recv(channel: &str, names: &[&str]) -> Term {
    action(text!(lower(channel), "?(", lowers(names), ")"))
}

/// The silent action, `tau`.
pub fn tau() -> Term {
    action("tau".into())
}

/// The silent action that is ready after `milliseconds`, if no other summand is.
pub fn after(milliseconds: impl Into<Expr>) -> Term {
    action(text!("after(", milliseconds.into().0, ")"))
}

/// The silent action that prints `value` as a line.
pub fn print(value: impl Into<Expr>) -> Term {
    action(text!("print(", value.into().0, ")"))
}

/// The silent action that calls a Rust closure, as [`apply`] does. In a choice, it is called only if chosen.
pub fn step<A: Message, M>(
    closure: impl HostFn<A, Output: Return<M>>,
    args: impl IntoIterator<Item = Expr>,
) -> Term {
    action(apply(closure, args).0)
}

/// Restriction, `new names in body`.
pub fn new(names: &[&str], body: Term) -> Term {
    match names {
        [] => Term { precedence: body.precedence.max(Precedence::Single), ..body },
        _ => around(text!("new ", lowers(names), " in "), body),
    }
}

/// Match, `[condition] body`. As a summand it is a guard.
pub fn when(condition: impl Into<Expr>, body: Term) -> Term {
    around(text!("[", condition.into().0, "] "), body)
}

/// Replication, `*body`.
pub fn replicate(body: Term) -> Term {
    around("*", body)
}

/// `daemon body`, which may be left waiting for ever without that being a deadlock.
pub fn daemon(body: Term) -> Term {
    around("daemon ", body)
}

/// The process that [`Program::define`] gives this name.
pub fn call(process: &str, args: impl IntoIterator<Item = Expr>) -> Term {
    single(text!(upper(process), "(", list(args), ")"))
}
