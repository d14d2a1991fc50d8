//! The furthest failure in an item, and the error that is made of it.

use std::mem;

use pivm_bytecode::Notation;

use crate::Diagnostic;
use crate::dialect::lexer::{Kind, Token};
use crate::parsing::{self, END_OF_FILE, State};
use crate::suggest::excerpt;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    Sign(&'static str),
    Noun(&'static str),
}

#[derive(Default)]
pub struct Failure {
    /// The index of the furthest token at which a rule has failed, and all that was wanted there.
    furthest: usize,
    wanted: Vec<Wanted>,
    /// Where the item went past the limit on nesting.
    pub too_deep: Option<usize>,
}

impl Failure {
    pub fn want(&mut self, at: usize, wanted: Wanted) {
        if at > self.furthest {
            self.furthest = at;
            self.wanted.clear();
        }
        if at == self.furthest && !self.wanted.contains(&wanted) {
            self.wanted.push(wanted);
        }
    }

    /// How many things have been wanted at `at` so far.
    pub fn wanted_at(&self, at: usize) -> usize {
        if at == self.furthest { self.wanted.len() } else { 0 }
    }

    /// Puts `summary` in place of what was wanted at `at`, but for the first `kept`.
    pub fn summarise(&mut self, at: usize, kept: usize, summary: Wanted) {
        if at == self.furthest {
            self.wanted.truncate(kept);
            self.want(at, summary);
        }
    }
}

impl<'a> State<'a, Token<'a>, Failure> {
    /// Reports the item that has just failed, and returns the index at which it did.
    pub(super) fn report(&mut self, notation: Notation) -> usize {
        let Failure { furthest: at, wanted, too_deep } = mem::take(&mut self.grammar);
        if let Some(at) = too_deep {
            self.errors.push(parsing::too_deep(self.tokens[at].span()));
            return at;
        }
        // The lexer has a better error for these, and for a word that one of them cuts short.
        if self.tokens[at..].iter().take(2).all(|token| token.kind != Kind::Error) {
            self.errors.push(self.unexpected(notation, at, &wanted));
        }
        at
    }

    fn unexpected(&self, notation: Notation, at: usize, wanted: &[Wanted]) -> Diagnostic {
        let found = self.tokens[at];
        let mut each: Vec<_> = (wanted.iter())
            .map(|wanted| match wanted {
                Wanted::Sign(sign) => format!("`{sign}`"),
                Wanted::Noun(noun) => noun.to_string(),
            })
            .collect();
        let last = each.pop().unwrap_or_default();
        let list = if each.is_empty() { last } else { format!("{} or {last}", each.join(", ")) };
        let shown =
            if found.kind == Kind::End { END_OF_FILE.into() } else { format!("`{}`", excerpt(found.text)) };
        let mut error = parsing::unexpected(found.span(), &list, &shown);
        let wants = |sign| wanted.contains(&Wanted::Sign(sign));
        if let Some(open) = self.unclosed(at).filter(|_| [")", "]", "}"].into_iter().any(wants)) {
            error = error.label(open.span(), "this is still open");
        }
        let before = self.tokens[at.saturating_sub(1)];
        let ends = found.kind != Kind::Word || self.tokens[at + 1].text != ".";
        error.help = match notation {
            Notation::Caal if wants(";") && found.kind != Kind::Sign && ends => {
                error = error.label(before.span(), "a `;` is missing after this");
                Some("every statement ends in `;`")
            }
            Notation::Caal | Notation::Plr if wants(".") && matches!(found.text, "=") => {
                Some("the name of a process starts with an upper-case letter")
            }
            Notation::Caal | Notation::Plr | Notation::Pifra if wants(".") && ends => {
                Some("a process follows every action; write `.0` to stop after it")
            }
            Notation::Caal | Notation::Plr if found.text == "." && super::is_upper(before.text) => {
                Some("only an action stands before `.`, and its name starts with a lower-case letter")
            }
            Notation::Plr if wants("else") => Some("every `if` has an `else`; write `else 0` to do nothing"),
            Notation::Klaim if wants("@") => Some("an action names its locality, as in `out(A)@self`"),
            _ => None,
        }
        .map(String::from);
        error
    }

    /// The innermost bracket that is open at index `at`.
    fn unclosed(&self, at: usize) -> Option<Token<'a>> {
        let mut depth = 0;
        self.tokens[..at].iter().copied().rfind(|token| {
            depth += i32::from(matches!(token.text, ")" | "]" | "}"));
            depth -= i32::from(matches!(token.text, "(" | "[" | "{"));
            depth < 0
        })
    }
}
