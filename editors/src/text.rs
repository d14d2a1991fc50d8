//! Byte offsets as lines and columns, and back. Each conversion is a binary search, however long a line is.

pub use lsp_types::{Position, Range};

/// What a column counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Encoding {
    Utf8,
    #[default]
    Utf16,
    Utf32,
}

impl Encoding {
    pub const ALL: [Self; 3] = [Self::Utf8, Self::Utf16, Self::Utf32];

    fn units(self, c: char) -> usize {
        match self {
            Self::Utf8 => c.len_utf8(),
            Self::Utf16 => c.len_utf16(),
            Self::Utf32 => 1,
        }
    }
}

#[derive(Debug)]
pub struct Text {
    pub string: String,
    /// Where each line starts.
    lines: Vec<u32>,
    /// `(0, 0)`, then the offset in bytes and in units after each character whose two lengths differ.
    wide: Vec<(u32, u32)>,
}

impl Text {
    pub fn new(string: String, encoding: Encoding) -> Self {
        let lines = pivm_bytecode::lines::starts(&string).map(|start| start as u32).collect();
        let (mut wide, mut units) = (vec![(0, 0)], 0);
        for (at, c) in string.char_indices() {
            units += encoding.units(c) as u32;
            if encoding.units(c) != c.len_utf8() {
                wide.push(((at + c.len_utf8()) as u32, units));
            }
        }
        Self { string, lines, wide }
    }

    pub fn position(&self, offset: u32) -> Position {
        let offset = self.boundary(offset);
        let line = self.lines.partition_point(|&start| start <= offset) - 1;
        Position { line: line as u32, character: self.units(offset) - self.units(self.lines[line]) }
    }

    pub fn range(&self, start: u32, end: u32) -> Range {
        Range { start: self.position(start), end: self.position(end) }
    }

    /// A position past the end of its line, or of the text, is that end.
    pub fn offset(&self, position: Position) -> u32 {
        let Some(&start) = self.lines.get(position.line as usize) else { return self.string.len() as u32 };
        let units = self.units(start).saturating_add(position.character);
        let (bytes, before) = self.wide[self.wide.partition_point(|wide| wide.1 <= units) - 1];
        self.boundary(bytes.saturating_add(units - before).min(self.line_end(position.line)))
    }

    /// Where a line ends, before its line ending.
    pub fn line_end(&self, line: u32) -> u32 {
        match self.lines.get(line as usize + 1) {
            Some(&next) => next - if self.string[..next as usize].ends_with("\r\n") { 2 } else { 1 },
            None => self.string.len() as u32,
        }
    }

    fn units(&self, offset: u32) -> u32 {
        let (bytes, units) = self.wide[self.wide.partition_point(|wide| wide.0 <= offset) - 1];
        units + (offset - bytes)
    }

    fn boundary(&self, offset: u32) -> u32 {
        let last = offset.min(self.string.len() as u32);
        (0..=last).rfind(|&at| self.string.is_char_boundary(at as usize)).unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_offset_comes_back_in_every_encoding() {
        let string = "\u{feff}aπ😀b\r\n😀\r€\n\nz";
        for (encoding, column_of_b) in [(Encoding::Utf8, 10), (Encoding::Utf16, 5), (Encoding::Utf32, 4)] {
            let text = Text::new(string.into(), encoding);
            assert_eq!(text.position(10), Position { line: 0, character: column_of_b });
            assert_eq!(text.position(u32::MAX), Position { line: 4, character: 1 });
            for (at, _) in string.char_indices().filter(|&(at, _)| at != 12) {
                assert_eq!(text.offset(text.position(at as u32)), at as u32);
            }
            assert_eq!(text.offset(Position { line: 0, character: u32::MAX }), 11);
            assert_eq!(text.offset(Position { line: 9, character: 0 }), string.len() as u32);
        }
        let inside_a_pair = Position { line: 1, character: 1 };
        assert_eq!(Text::new(string.into(), Encoding::Utf16).offset(inside_a_pair), 13);
    }
}
