//! Pi as it is written: text to tokens to a tree. Nothing here knows what a name means.

pub mod ast;
mod lexer;
mod parser;
pub mod token;

use pivm_bytecode::debug::SourceFile;
use pivm_bytecode::lines::ends_line;

use crate::Diagnostic;
pub use lexer::{Lexed, lex};

#[derive(Debug)]
pub struct Parsed {
    /// Has `Missing` nodes where there are errors. Drop it under [`crate::with_stack`].
    pub tree: ast::File,
    /// The start and end of each comment, sorted.
    pub comments: Vec<(u32, u32)>,
    pub errors: Vec<Diagnostic>,
}

/// Parses any text, as the file that spans call `file`. With `term`, a bare process may follow the items.
pub fn parse(file: u32, text: &str, term: bool) -> Parsed {
    let Lexed { tokens, comments, mut errors } = lex(file, text);
    let (tree, more) = crate::with_stack(|| parser::parse(file, text, &tokens, term));
    errors.extend(more);
    errors.sort_by_key(Diagnostic::span);
    Parsed { tree, comments, errors }
}

/// The comments that start with `marker` directly above the line that holds `offset`, without it.
pub(crate) fn comment_above(file: &SourceFile, offset: u32, marker: &str) -> Option<String> {
    // Without a bound, each name on one huge line would cost a scan of it.
    const REACH: u32 = 4096;
    let before = file.comments.partition_point(|&(_, end)| end <= offset);
    file.comments[..before].last().filter(|nearest| offset - nearest.1 <= REACH)?;
    let line_start = |at: u32| Some(file.text.get(..at as usize)?.rfind(ends_line).map_or(0, |end| end + 1));
    let mut below = line_start(offset)?;
    let above = file.comments.partition_point(|&(_, end)| end as usize <= below);
    let mut lines = Vec::new();
    for &(start, end) in file.comments[..above].iter().rev() {
        let adjacent = matches!(&file.text[end as usize..below], "\n" | "\r" | "\r\n");
        below = line_start(start)?;
        let alone = file.text[below..start as usize].trim_start_matches('\u{feff}').trim().is_empty();
        match file.text[start as usize..end as usize].strip_prefix(marker) {
            Some(line) if adjacent && alone => lines.push(line.strip_prefix(' ').unwrap_or(line)),
            _ => break,
        }
    }
    lines.reverse();
    (!lines.is_empty()).then(|| lines.join("\n"))
}
