//! What the parser remembers as it goes: its errors, how it recovers from them, and how deep it is.

use std::ops::Range;

use pivm_bytecode::Span;
use pivm_bytecode::lines::ends_line;

use super::advice::{self, Expected};
use crate::Diagnostic;
use crate::limits::{MAX_ERRORS, MAX_NESTING};
use crate::syntax::token::{Kind, Token};

pub(super) struct State<'a> {
    pub file: u32,
    pub text: &'a str,
    pub tokens: &'a [Token],
    pub errors: Vec<Diagnostic>,
    /// The token of this item's last error.
    last_error: Option<usize>,
    /// The parser has not found its feet since, so what else it finds wrong is only an echo.
    lost: bool,
    depth: usize,
    /// The depth of the deepest node in the current chain.
    deepest: usize,
}

impl<'a> State<'a> {
    pub fn new(file: u32, text: &'a str, tokens: &'a [Token]) -> Self {
        Self { file, text, tokens, errors: Vec::new(), last_error: None, lost: false, depth: 0, deepest: 0 }
    }

    pub fn kind(&self, index: usize) -> Kind {
        self.tokens.get(index).map_or(Kind::End, |token| token.kind)
    }

    pub fn written(&self, index: usize) -> &'a str {
        self.tokens.get(index).map_or("", |token| &self.text[token.start as usize..token.end as usize])
    }

    /// The text under these tokens. No tokens lie just after the one before.
    pub fn span(&self, tokens: Range<usize>) -> Span {
        let end = tokens.end.checked_sub(1).map_or(0, |last| self.tokens[last].end);
        let start = if tokens.is_empty() { end } else { self.tokens[tokens.start].start };
        Span { file: self.file, start, end }
    }

    pub fn starts_line(&self, index: usize) -> bool {
        let gap = self.span(index..index).end as usize..self.tokens[index].start as usize;
        index == 0 || self.text[gap].contains(ends_line)
    }

    /// Whether the file ends or an item surely starts here, and not a keyword mistaken for a name.
    pub fn is_boundary(&self, index: usize) -> bool {
        use Kind::*;
        let (first, second) = (self.kind(index), self.kind(index + 1));
        let opens = match first {
            Import | Channel | Type | Alias | Event | Const | Fn | Proc => {
                matches!(second, Lower | Upper | StringStart)
            }
            Pub | Extern => second.is_keyword(),
            _ => return first == End,
        };
        opens && self.starts_line(index)
    }

    pub fn next_boundary(&self, mut index: usize) -> usize {
        while !self.is_boundary(index) {
            index += 1;
        }
        index
    }

    /// The first closing bracket from `index` on that nothing from there on opens, or the next item.
    pub fn find_close(&self, mut index: usize, close: Kind) -> usize {
        use Kind::*;
        let mut open = 0usize;
        while !self.is_boundary(index) {
            match self.kind(index) {
                LeftParen | LeftBracket | LeftBrace | InsertStart => open += 1,
                RightParen | RightBracket | RightBrace | InsertEnd if open > 0 => open -= 1,
                RightParen | RightBracket | RightBrace | InsertEnd => break,
                // A `<` that is not closed must not take the rest of its item with it.
                _ if close == Greater => break,
                _ => {}
            }
            index += 1;
        }
        index
    }

    /// A bracket has been closed. If the last error was inside it, the parser knows where it is again.
    pub fn closed(&mut self, opening: usize, close: Kind) {
        if close != Kind::Greater && self.last_error.is_some_and(|error| error > opening) {
            self.lost = false;
        }
    }

    pub fn start_item(&mut self) {
        (self.last_error, self.lost) = (None, false);
    }

    pub fn item_is_broken(&self) -> bool {
        self.last_error.is_some()
    }

    pub fn complain(&mut self, at: usize, expected: Expected) {
        // One bracket too few or too many, once reported, shows again where its item ends.
        let echo = self.item_is_broken() && (self.is_boundary(at) || expected == Expected::Item);
        self.report(at, |state| (!echo).then(|| advice::explain(state, at, expected)));
    }

    pub fn report(&mut self, at: usize, error: impl FnOnce(&Self) -> Option<Diagnostic>) {
        if self.lost {
            return;
        }
        if self.kind(at) != Kind::Error && self.errors.len() <= MAX_ERRORS {
            self.errors.extend(error(self));
        }
        (self.last_error, self.lost) = (Some(at), true);
    }

    /// Reports the token `at` as too deep, and says where to resume.
    pub fn refuse_nesting(&mut self, at: usize) -> usize {
        self.report(at, |state| {
            let message = format!("this is nested more deeply than the limit of {MAX_NESTING} levels");
            let error = Diagnostic::error(state.span(at..at + 1), message)
                .note("each bracket, branch and operator is a level; prefixes, `|` and `+` on processes are not")
                .help("move a part of it into a definition of its own");
            Some(error)
        });
        self.next_boundary(at)
    }

    /// Goes one level down. False if that is past the limit.
    pub fn descend(&mut self) -> bool {
        self.depth += 1;
        self.deepest = self.deepest.max(self.depth);
        self.depth <= MAX_NESTING
    }

    pub fn ascend(&mut self) {
        self.depth -= 1;
    }

    /// Starts a chain such as `a + b + c` or `f(x)(y)`, which grows upwards: each link pushes all
    /// that came before it one level down. The result is for [`Self::end_chain`].
    pub fn start_chain(&mut self) -> usize {
        std::mem::replace(&mut self.deepest, self.depth)
    }

    /// False if one more link is past the limit.
    pub fn link(&mut self) -> bool {
        self.deepest += 1;
        self.deepest <= MAX_NESTING
    }

    pub fn end_chain(&mut self, outer: usize) {
        self.deepest = self.deepest.max(outer);
    }
}
