//! Rewrites the long strings of Pi as short ones, so that a term fits on one line.

use std::ops::Range;

use pivm_bytecode::debug::SourceFile;
use pivm_bytecode::{Span, lines};

use crate::source::Edit;

const LONG_QUOTE: &str = r#"""""#;

/// What the scan is inside.
enum Open {
    Short,
    /// With the offset of its opening quote.
    Long(usize),
    /// An insertion, or braces within one.
    Braces,
}

/// The edits that shorten each long string within `span`.
pub fn shorten(file: &SourceFile, span: Span) -> Vec<Edit> {
    let Some(text) = file.text.get(span.range()).filter(|text| text.contains(LONG_QUOTE)) else {
        return Vec::new();
    };
    let comment_end = |at: usize| {
        let index = file.comments.binary_search_by_key(&(span.start + at as u32), |it| it.0).ok()?;
        file.comments[index].1.checked_sub(span.start).map(|end| end as usize).filter(|&end| end > at)
    };
    let (mut open, mut edits, mut at) = (Vec::new(), Vec::new(), 0);
    while let Some(rest @ [first, ..]) = text.as_bytes().get(at..) {
        let quotes = rest.iter().take(LONG_QUOTE.len() + 1).take_while(|&&byte| byte == b'"').count();
        let mut next = at + 1;
        match (open.last(), first) {
            (Some(Open::Short | Open::Long(_)), b'\\') => next += 1,
            (Some(Open::Short), b'"') | (Some(Open::Braces), b'}') => _ = open.pop(),
            (Some(&Open::Long(start)), b'"') if quotes == LONG_QUOTE.len() => {
                next = at + quotes;
                join_lines(text, start..next, &mut edits);
                open.pop();
            }
            (Some(Open::Long(_)), b'"') => edits.push((at..next, r#"\""#)),
            (Some(_), b'{') => open.push(Open::Braces),
            (_, b'"') if quotes >= LONG_QUOTE.len() => {
                open.push(Open::Long(at));
                next = at + LONG_QUOTE.len();
            }
            (_, b'"') => open.push(Open::Short),
            _ => next = comment_end(at).unwrap_or(next),
        }
        at = next;
    }
    let in_file = |offset: usize| span.start + offset as u32;
    edits.into_iter().map(|(old, new)| (in_file(old.start)..in_file(old.end), new.into())).collect()
}

/// Replaces the quotes and the line breaks of the long string at `whole`, each with the indentation that follows it.
fn join_lines(text: &str, whole: Range<usize>, edits: &mut Vec<(Range<usize>, &str)>) {
    let body = whole.start + LONG_QUOTE.len()..whole.end - LONG_QUOTE.len();
    let (mut at, mut between) = (whole.start, "\"");
    for line in lines::dedent(&text[body.clone()]) {
        edits.push((at..body.start + line.start, between));
        (at, between) = (body.start + line.end, r"\n");
    }
    edits.push((at..whole.end, if at == whole.start { r#""""# } else { "\"" }));
}
