//! The values in terms.

use std::{fmt, ops};

use super::text::{Text, lower, quoted, text};
use crate::data::Message;
use crate::function::{Function, HostFn, Return};

/// An expression: a [`var`], a literal made with `into`, an [`apply`], or these joined by `+ - * / % !`.
#[derive(Clone)]
#[must_use]
pub struct Expr(pub(super) Text);

/// The channel or value that `name` is bound to.
pub fn var(name: &str) -> Expr {
    Expr(lower(name).into())
}

/// The result of a Rust closure, which is called as a [plain host function](crate::Builder::function).
///
/// Parameters and results that are numbers, `bool` or `String` are checked when the program is compiled.
/// Others are checked as they pass.
pub fn apply<A: Message, M>(
    closure: impl HostFn<A, Output: Return<M>>,
    args: impl IntoIterator<Item = Expr>,
) -> Expr {
    Expr(text!(Function::plain(closure), "(", list(args), ")"))
}

pub(super) fn list(items: impl IntoIterator<Item = Expr>) -> Text {
    Text::commas(items.into_iter().map(|item| item.0))
}

impl Expr {
    /// `self == other`. On channels this is the match of the π-calculus.
    pub fn equals(self, other: impl Into<Self>) -> Self {
        self.binary(" == ", other.into())
    }

    /// `self < other`.
    pub fn less_than(self, other: impl Into<Self>) -> Self {
        self.binary(" < ", other.into())
    }

    fn binary(self, operator: &'static str, other: Self) -> Self {
        Self(text!("(", self.0, operator, other.0, ")"))
    }
}

macro_rules! operators {
    ($($operator:ident::$method:ident $sign:literal),*) => {$(
        impl<T: Into<Expr>> ops::$operator<T> for Expr {
            type Output = Self;

            fn $method(self, other: T) -> Self {
                self.binary($sign, other.into())
            }
        }
    )*};
}
operators!(Add::add " + ", Sub::sub " - ", Mul::mul " * ", Div::div " / ", Rem::rem " % ");

impl ops::Not for Expr {
    type Output = Self;

    fn not(self) -> Self {
        Self(text!("!", self.0))
    }
}

impl From<i64> for Expr {
    fn from(int: i64) -> Self {
        Self(int.to_string().into())
    }
}

impl From<f64> for Expr {
    fn from(float: f64) -> Self {
        Self(match float {
            // These have no literal.
            _ if float.is_nan() => "(0.0 / 0.0)".into(),
            _ if float.is_infinite() => format!("({}.0 / 0.0)", float.signum()).into(),
            _ if float.fract() == 0.0 => format!("{float}.0").into(),
            _ => float.to_string().into(),
        })
    }
}

impl From<bool> for Expr {
    fn from(truth: bool) -> Self {
        Self(truth.to_string().into())
    }
}

/// A string, never a name: for that, see [`var`].
impl From<&str> for Expr {
    fn from(text: &str) -> Self {
        Self(quoted(text).into())
    }
}

impl From<String> for Expr {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

/// The expression in Pi.
impl fmt::Debug for Expr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.render(&mut Vec::new()))
    }
}
