//! What a grammar remembers besides its place: the furthest failure, and the depth of nesting.

use std::ops::Range;

use pivm_bytecode::{Notation, Span};

use crate::Diagnostic;
use crate::dialect::lexer::{Kind, Token};
use crate::limits::MAX_NESTING;
use crate::suggest::excerpt;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    Sign(&'static str),
    Noun(&'static str),
}

pub struct State<'a> {
    tokens: &'a [Token<'a>],
    /// The index of the furthest token at which a rule has failed, and all that was wanted there.
    furthest: usize,
    wanted: Vec<Wanted>,
    depth: usize,
    /// Where the item at hand went past the limit on nesting.
    too_deep: Option<usize>,
    pub errors: Vec<Diagnostic>,
}

impl<'a> State<'a> {
    pub fn new(tokens: &'a [Token<'a>]) -> Self {
        Self { tokens, furthest: 0, wanted: Vec::new(), depth: 0, too_deep: None, errors: Vec::new() }
    }

    pub fn span(&self, tokens: Range<usize>) -> Span {
        self.tokens[tokens.start].span().to(self.tokens[tokens.end.max(tokens.start + 1) - 1].span())
    }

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

    /// False past the limit. Either way the caller ascends again.
    pub fn descend(&mut self, at: usize, levels: usize) -> bool {
        self.depth += levels;
        if self.depth > MAX_NESTING {
            self.too_deep.get_or_insert(at);
        }
        self.too_deep.is_none()
    }

    pub fn ascend(&mut self, levels: usize) {
        self.depth -= levels;
    }

    /// Makes an error of the item that has just failed, and gives the index at which it did.
    pub fn report(&mut self, notation: Notation) -> usize {
        let (at, wanted) = (std::mem::take(&mut self.furthest), std::mem::take(&mut self.wanted));
        if let Some(at) = self.too_deep.take() {
            let message = format!("this is nested more than {MAX_NESTING} levels deep");
            self.errors.push(Diagnostic::error(self.tokens[at].span(), message));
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
        let message = match found.kind {
            Kind::End => format!("expected {list}, but the file ends here"),
            _ => format!("expected {list}, found `{}`", excerpt(found.text)),
        };
        let mut error = Diagnostic::error(found.span(), message);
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
