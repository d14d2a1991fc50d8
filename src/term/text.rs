//! Source text that is built from the inside out, and the only place where a user's text enters it.

use std::borrow::Cow;
use std::collections::LinkedList;
use std::fmt::Write;

use pivm_compiler::syntax::lex;
use pivm_compiler::syntax::token::Kind;

use crate::function::Function;

/// A rope: it concatenates in constant time, and is dropped without recursion.
#[derive(Clone, Default)]
pub struct Text(LinkedList<Piece>);

#[derive(Clone)]
enum Piece {
    Source(Cow<'static, str>),
    /// Stands for the name of the `extern fn` that is declared for it.
    Closure(Function),
}

/// Joins anything that makes a [`Text`].
macro_rules! text {
    ($($part:expr),*) => { $crate::term::text::Text::default()$(.and($part))* };
}
pub(super) use text;

impl Text {
    pub fn and(mut self, more: impl Into<Self>) -> Self {
        self.0.append(&mut more.into().0);
        self
    }

    pub fn commas(items: impl IntoIterator<Item: Into<Self>>) -> Self {
        items.into_iter().map(Into::into).reduce(|list, item| text!(list, ", ", item)).unwrap_or_default()
    }

    /// Writes it out, and adds its closures to those that have been numbered.
    pub fn render<'t>(&'t self, closures: &mut Vec<&'t Function>) -> String {
        let mut out = String::new();
        for piece in &self.0 {
            match piece {
                Piece::Source(source) => out += source,
                Piece::Closure(function) => {
                    out += &closure_name(closures.len());
                    closures.push(function);
                }
            }
        }
        out
    }
}

impl From<&'static str> for Text {
    fn from(source: &'static str) -> Self {
        Self([Piece::Source(source.into())].into())
    }
}

impl From<String> for Text {
    fn from(source: String) -> Self {
        Self([Piece::Source(source.into())].into())
    }
}

impl From<Function> for Text {
    fn from(function: Function) -> Self {
        Self([Piece::Closure(function)].into())
    }
}

/// It cannot clash with a user's name, which has a `'` only as its second character.
pub fn closure_name(number: usize) -> String {
    format!("rust'{number}")
}

/// The spelling of a channel's or variable's name.
pub fn lower(name: &str) -> String {
    spell(name, Kind::Lower, 'n')
}

pub fn lowers(names: &[&str]) -> Text {
    Text::commas(names.iter().map(|name| lower(name)))
}

/// The spelling of a process's name.
pub fn upper(name: &str) -> String {
    spell(name, Kind::Upper, 'P')
}

/// A name that Pi would read as anything else is escaped. Different names get different spellings.
fn spell(name: &str, kind: Kind, mark: char) -> String {
    let tokens = lex(0, name).tokens;
    let whole =
        tokens.first().is_some_and(|it| (it.kind, it.start, it.end as usize) == (kind, 0, name.len()));
    if whole && !name.contains('\'') && !matches!(name, "_" | "print") {
        return name.into();
    }
    name.chars().fold(format!("{mark}'"), |mut out, c| {
        _ = if c.is_ascii_alphanumeric() { write!(out, "{c}") } else { write!(out, "_{:x}_", c as u32) };
        out
    })
}

pub fn quoted(text: &str) -> String {
    let mut out = String::new();
    pivm_vm::ops::write_string(text, &mut out);
    out
}
