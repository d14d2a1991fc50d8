//! From byte offsets to lines and columns.

use std::fmt;
use std::sync::{Arc, OnceLock};

use crate::debug::{DebugInfo, Span};
use crate::lines;

/// Where a span starts. Shown as `path:line:column`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place<'a> {
    pub path: &'a str,
    /// Counted from 1.
    pub line: usize,
    /// In characters, counted from 1.
    pub column: usize,
}

impl fmt::Display for Place<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.path, self.line, self.column)
    }
}

/// Locates spans. A file is indexed at its first lookup; after that a lookup is a binary search.
#[derive(Debug)]
pub struct Places<'a> {
    debug: &'a DebugInfo,
    indices: LineIndices,
}

/// The line indices that [`Places`] builds, which the owner of a module can cache between uses.
#[derive(Clone, Debug, Default)]
pub struct LineIndices(Arc<[OnceLock<Index>]>);

impl LineIndices {
    pub fn new(debug: &DebugInfo) -> Self {
        Self(debug.files.iter().map(|_| OnceLock::new()).collect())
    }
}

impl<'a> Places<'a> {
    pub fn new(debug: &'a DebugInfo) -> Self {
        Self::with(debug, LineIndices::new(debug))
    }

    /// `indices` must have been made for `debug`.
    pub fn with(debug: &'a DebugInfo, indices: LineIndices) -> Self {
        Self { debug, indices }
    }

    /// Where `span` starts, or `None` if that is in no file.
    pub fn locate(&self, span: Span) -> Option<Place<'a>> {
        let (index, line) = self.find(span)?;
        let file = &self.debug.files[span.file as usize];
        let chars_before = |offset| index.chars_before(file.text.as_bytes(), offset);
        let column = chars_before(span.start as usize) - chars_before(index.lines[line]);
        Some(Place { path: &file.path, line: line + 1, column: column + 1 })
    }

    /// The line on which `span` starts, without its line ending.
    pub fn line(&self, span: Span) -> Option<&'a str> {
        let (index, line) = self.find(span)?;
        let text = &self.debug.files[span.file as usize].text;
        let end = index.lines.get(line + 1).map_or(text.len(), |next| next - 1);
        let line = &text[index.lines[line]..end];
        Some(line.strip_suffix('\r').unwrap_or(line))
    }

    fn find(&self, span: Span) -> Option<(&Index, usize)> {
        let text = &self.debug.files.get(span.file as usize)?.text;
        let offset = span.start as usize;
        text.is_char_boundary(offset).then(|| {
            let index = self.indices.0[span.file as usize].get_or_init(|| Index::new(text));
            (index, index.lines.partition_point(|&start| start <= offset) - 1)
        })
    }
}

/// The most bytes that are scanned to find a column, however long the line is.
const BLOCK: usize = 256;

#[derive(Debug)]
struct Index {
    /// The offset at which each line starts.
    lines: Vec<usize>,
    /// The number of characters that start before each block.
    blocks: Vec<usize>,
}

impl Index {
    fn new(text: &str) -> Self {
        let lines = lines::starts(text).collect();
        let mut blocks = vec![0];
        for block in text.as_bytes().chunks(BLOCK) {
            blocks.push(blocks[blocks.len() - 1] + chars_in(block));
        }
        Self { lines, blocks }
    }

    fn chars_before(&self, text: &[u8], offset: usize) -> usize {
        self.blocks[offset / BLOCK] + chars_in(&text[offset - offset % BLOCK..offset])
    }
}

/// Counts the bytes that are not UTF-8 continuations.
fn chars_in(bytes: &[u8]) -> usize {
    bytes.iter().filter(|&&byte| byte & 0xc0 != 0x80).count()
}
