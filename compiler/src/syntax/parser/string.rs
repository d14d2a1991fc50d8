//! Strings: the value of their text, less the indentation of a long one.

use std::ops::Range;

use chumsky::prelude::{IterParser, Parser};
use pivm_bytecode::lines;

use super::*;
use crate::syntax::ast::Piece;
use crate::syntax::lexer::{LONG_QUOTE, unescape};

/// A string with no insertions.
pub(super) fn plain_string<'a>() -> Rule<'a, String> {
    let text = token(Kind::Text).or_not().delimited_by(token(Kind::StringStart), token(Kind::StringEnd));
    rule(move |input: &mut Input<'a, '_>| {
        let start = position(input);
        let text = input.parse(text)?;
        Ok(text.map_or(String::new(), |text| Lines::since(input, start).value(text)))
    })
}

/// Any string.
pub(super) fn pieces<'a>(expr: Rule<'a, Expr>) -> Rule<'a, Vec<Piece>> {
    let text = token(Kind::Text).map(|span| Piece::Text(Node { span, kind: String::new() }));
    let insert = within(Kind::InsertStart, expr, Kind::InsertEnd).map(Piece::Insert);
    let string = within(Kind::StringStart, text.or(insert).repeated().collect().map(fitted), Kind::StringEnd);
    rule(move |input: &mut Input<'a, '_>| {
        let start = position(input);
        let mut pieces = input.parse(&string)?;
        let lines = Lines::since(input, start);
        for piece in &mut pieces {
            if let Piece::Text(text) = piece {
                text.kind = lines.value(text.span);
            }
        }
        Ok(pieces)
    })
}

/// The parts of a file that make up one string. A line break stands after each but the last.
struct Lines<'a> {
    file: &'a str,
    extents: Vec<Range<usize>>,
}

impl<'a> Lines<'a> {
    /// Those of the string that starts at the token `start`, and has just been parsed.
    fn since(input: &mut Input<'a, '_>, start: usize) -> Self {
        let (whole, file) = (since(input, start).range(), input.state().grammar.text);
        let body = file[whole.clone()].strip_prefix(LONG_QUOTE).and_then(|it| it.strip_suffix(LONG_QUOTE));
        let offset = whole.start + LONG_QUOTE.len();
        let in_file = |line: Range<usize>| offset + line.start..offset + line.end;
        let extents = body.map_or(vec![whole], |body| lines::dedent(body).into_iter().map(in_file).collect());
        Self { file, extents }
    }

    /// The value of one of the string's [`Kind::Text`]s.
    fn value(&self, text: Span) -> String {
        let Range { start, end } = text.range();
        let first = self.extents.partition_point(|line| line.end < start);
        let overlapping = self.extents[first..].iter().take_while(|line| line.start <= end);
        let parts = overlapping.map(|line| unescape(&self.file[line.start.max(start)..line.end.min(end)]));
        parts.collect::<Vec<_>>().join("\n")
    }
}
