//! Debug information: the span of each instruction, and what it takes to print a waiting process as a term.
//!
//! A process is printed by cutting its term out of the source and filling in values. That needs no
//! knowledge of the notation.

use serde::{Deserialize, Serialize};

pub use crate::places::{LineIndices, Place, Places};
use crate::text;
use crate::{Arg, Label};

/// Bytes `start..end` of a source file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Span {
    pub file: u32,
    pub start: u32,
    pub end: u32,
}

impl Span {
    /// The span of code whose source is not known.
    pub const NOWHERE: Self = Self { file: u32::MAX, start: 0, end: 0 };

    /// From the start of this span to the end of `last`.
    pub fn to(self, last: Self) -> Self {
        Self { end: last.end, ..self }
    }

    pub fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DebugInfo {
    pub files: Vec<SourceFile>,
    /// The span of each instruction.
    pub spans: Vec<Span>,
    /// The source of each unit.
    pub units: Vec<UnitSource>,
    /// The term that begins at each action, sorted by position.
    pub actions: Vec<ActionSource>,
    /// Every use of a local variable, and its binder, sorted by span.
    pub mentions: Vec<Mention>,
    /// The variables that the source binds without naming them, such as the labels of CCS: each one's name,
    /// and the offset of what binds it.
    #[serde(deserialize_with = "text::pairs")]
    pub implicit: Vec<(String, u32)>,
}

impl DebugInfo {
    /// The [`Mention::binder`] of the first implicit variable. No offset is as large.
    pub const FIRST_IMPLICIT: u32 = 1 << 31;

    /// What `span` covers, unless it is in no file.
    pub fn text(&self, span: Span) -> Option<&str> {
        self.files.get(span.file as usize)?.text.get(span.range())
    }

    /// The entry of [`Self::implicit`] that `binder` stands for, if any.
    pub fn implicit(&self, binder: u32) -> Option<&(String, u32)> {
        self.implicit.get(binder.checked_sub(Self::FIRST_IMPLICIT)? as usize)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SourceFile {
    #[serde(deserialize_with = "text::string")]
    pub path: String,
    #[serde(deserialize_with = "text::string")]
    pub text: String,
    /// The start and end of each comment, sorted.
    pub comments: Vec<(u32, u32)>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct UnitSource {
    /// The text that represents this unit as a value: a definition's name, a `fn` or `proc` expression, a term, or
    /// the arms of a `catch` with their braces.
    pub span: Span,
    /// Where each variable is kept while it is live, sorted by [`Mention::binder`].
    pub locals: Vec<(u32, Arg)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ActionSource {
    pub position: Label,
    /// The action and its continuation.
    pub term: Span,
    /// The action's own expressions, left to right, and where their values are kept.
    pub evaluated: Vec<(Span, Arg)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Mention {
    pub span: Span,
    /// The offset, in the same file, at which the variable is bound.
    pub binder: u32,
}
