//! Error recovery: which errors to report, and where to resume parsing.

use pivm_bytecode::lines::ends_line;

use super::advice::{self, Expected};
use crate::limits::MAX_ERRORS;
use crate::syntax::token::{Kind, Token};
use crate::{Diagnostic, parsing};

pub(super) type State<'a> = parsing::State<'a, Token, Recovery<'a>>;

pub(super) struct Recovery<'a> {
    pub text: &'a str,
    /// The index of the token at this item's last error.
    last_error: Option<usize>,
    /// While this is set, further errors are suppressed.
    in_recovery: bool,
}

impl<'a> Recovery<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { text, last_error: None, in_recovery: false }
    }
}

impl<'a> State<'a> {
    pub(super) fn kind(&self, index: usize) -> Kind {
        self.tokens.get(index).map_or(Kind::End, |token| token.kind)
    }

    pub(super) fn written(&self, index: usize) -> &'a str {
        self.tokens
            .get(index)
            .map_or("", |token| &self.grammar.text[token.start as usize..token.end as usize])
    }

    pub(super) fn starts_line(&self, index: usize) -> bool {
        let gap = self.span(index..index).end as usize..self.tokens[index].start as usize;
        index == 0 || self.grammar.text[gap].contains(ends_line)
    }

    /// Whether the file ends or an item surely starts here, and not a keyword mistaken for a name.
    pub(super) fn is_boundary(&self, index: usize) -> bool {
        use Kind::*;
        let (first, second) = (self.kind(index), self.kind(index + 1));
        let opens = match first {
            Fn if index > 0 && self.kind(index - 1) == Let => false,
            Import | Channel | Type | Alias | Event | Const | Fn | Proc => {
                matches!(second, Lower | Upper | StringStart)
            }
            Pub | Extern => second.is_keyword(),
            _ => return first == End,
        };
        opens && self.starts_line(index)
    }

    pub(super) fn next_boundary(&self, mut index: usize) -> usize {
        while !self.is_boundary(index) {
            index += 1;
        }
        index
    }

    /// The first unmatched closing bracket from `index` on, or else the next item.
    pub(super) fn find_close(&self, mut index: usize, close: Kind) -> usize {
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

    /// A bracket has been closed. If the last error was inside it, recovery ends.
    pub(super) fn closed(&mut self, opening: usize, close: Kind) {
        if close != Kind::Greater && self.grammar.last_error.is_some_and(|error| error > opening) {
            self.grammar.in_recovery = false;
        }
    }

    pub(super) fn start_item(&mut self) {
        (self.grammar.last_error, self.grammar.in_recovery) = (None, false);
    }

    pub(super) fn item_is_broken(&self) -> bool {
        self.grammar.last_error.is_some()
    }

    pub(super) fn report_expected(&mut self, at: usize, expected: Expected) {
        // An unbalanced bracket would otherwise be reported again where its item ends.
        let is_follow_on = self.item_is_broken() && (self.is_boundary(at) || expected == Expected::Item);
        self.report(at, |state| (!is_follow_on).then(|| advice::explain(state, at, expected)));
    }

    pub(super) fn report(&mut self, at: usize, error: impl FnOnce(&Self) -> Option<Diagnostic>) {
        if self.grammar.in_recovery {
            return;
        }
        if self.kind(at) != Kind::Error && self.errors.len() <= MAX_ERRORS {
            self.errors.extend(error(self));
        }
        (self.grammar.last_error, self.grammar.in_recovery) = (Some(at), true);
    }

    /// Reports the token `at` as too deep, and says where to resume.
    pub(super) fn refuse_nesting(&mut self, at: usize) -> usize {
        self.report(at, |state| Some(parsing::too_deep(state.span(at..at + 1))));
        self.next_boundary(at)
    }
}
