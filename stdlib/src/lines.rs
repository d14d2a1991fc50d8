//! Splits a stream into lines, however its bytes are chunked.

use std::borrow::Cow;

use crate::encoding::Encoding;

#[derive(Default)]
pub struct LineBuffer {
    data: Vec<u8>,
    /// The bytes before this have been consumed.
    start: usize,
    /// There is no line ending between `start` and this.
    searched: usize,
    ended: bool,
    /// Unknown until enough of the stream has come.
    encoding: Option<Encoding>,
}

pub enum Next<'a> {
    Line(Cow<'a, str>),
    End,
    TooLong,
    /// More bytes are needed.
    Incomplete,
}

impl LineBuffer {
    /// Adds the bytes of one read. An empty slice marks the end of the stream.
    pub fn push(&mut self, bytes: &[u8]) {
        self.data.drain(..self.start);
        self.searched -= std::mem::take(&mut self.start);
        self.data.shrink_to(2 * (self.data.len() + bytes.len()));
        self.data.extend_from_slice(bytes);
        self.ended |= bytes.is_empty();
    }

    /// The next line, if it has at most `limit` bytes before its `\n`.
    pub fn next(&mut self, limit: usize) -> Next<'_> {
        let Some(encoding) = self.encoding.or_else(|| self.detect()) else { return Next::Incomplete };
        let (width, unsearched) = (encoding.width(), &self.data[self.searched..]);
        let newline = match encoding {
            Encoding::Utf8 => memchr::memchr(b'\n', unsearched),
            _ => encoding.units(unsearched).position(|unit| unit == u32::from(b'\n')),
        };
        self.searched += width * newline.unwrap_or(unsearched.len() / width);
        let end = if newline.is_some() { self.searched } else { self.data.len() };
        let line = &self.data[self.start..end];
        let line = match newline {
            _ if line.len() > limit => return Next::TooLong,
            Some(_) if encoding.units(line).next_back() == Some(b'\r'.into()) => &line[..line.len() - width],
            None if !self.ended => return Next::Incomplete,
            None if line.is_empty() => return Next::End,
            _ => line,
        };
        self.start = if newline.is_some() { end + width } else { end };
        self.searched = self.start;
        Next::Line(encoding.decode_lossy(line))
    }

    /// Decides the encoding and skips its mark. It does not wait for more than one line, since the writer may be
    /// waiting for an answer.
    fn detect(&mut self) -> Option<Encoding> {
        let (encoding, mark) = Encoding::detect(&self.data);
        let has_line = match encoding {
            // In what starts as little-endian text, the `\n` may be only the first byte of a unit.
            Encoding::Utf8 => memchr::memchr(b'\n', &self.data)
                .is_some_and(|at| at % 2 == 1 || self.data.get(1) != Some(&0)),
            _ => encoding.units(&self.data).any(|unit| unit == u32::from(b'\n')),
        };
        if has_line || self.ended || self.data.len() >= Encoding::PREFIX_BYTES {
            (self.encoding, self.start, self.searched) = (Some(encoding), mark, mark);
        }
        self.encoding
    }

    /// Consumes all that is buffered, for a reader that no longer wants lines.
    pub(crate) fn rest(&mut self) -> &[u8] {
        // The start of the stream is gone, and with it any mark.
        self.encoding.get_or_insert(Encoding::Utf8);
        self.searched = self.data.len();
        &self.data[std::mem::replace(&mut self.start, self.searched)..]
    }

    pub(crate) fn capacity(&self) -> usize {
        self.data.capacity()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines(bytes: &[u8], chunk: usize) -> Vec<String> {
        let (mut buffer, mut chunks, mut lines) = (LineBuffer::default(), bytes.chunks(chunk), Vec::new());
        loop {
            match buffer.next(100) {
                Next::Line(line) => lines.push(line.into()),
                Next::Incomplete => buffer.push(chunks.next().unwrap_or_default()),
                Next::End | Next::TooLong => return lines,
            }
        }
    }

    fn encodings(text: &str) -> [Vec<u8>; 5] {
        [
            text.into(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
            text.chars().flat_map(|c| u32::from(c).to_be_bytes()).collect(),
        ]
    }

    #[test]
    fn every_encoding_gives_the_same_lines_however_it_is_cut() {
        // U+010A and U+0A0D have the bytes of a line ending in them.
        let rest = "\r\n\n😀 \u{10a}\u{a0d}\n\u{feff}last";
        for (mark, first) in [("\u{feff}", ""), ("\u{feff}", "\u{10a}π"), ("", "7"), ("", "café au lait")] {
            for bytes in encodings(&format!("{mark}{first}{rest}")) {
                for chunk in 1..20 {
                    let expected = [first, "", "😀 \u{10a}\u{a0d}", "\u{feff}last"];
                    assert_eq!(lines(&bytes, chunk), expected, "{bytes:x?} in chunks of {chunk}");
                }
            }
        }
    }

    #[test]
    fn a_first_line_is_given_before_more_comes() {
        for text in ["\n", "y\n", "\u{feff}\n", "\u{feff}y\r\n"] {
            for bytes in encodings(text) {
                let mut buffer = LineBuffer::default();
                buffer.push(&bytes);
                assert!(matches!(buffer.next(100), Next::Line(line) if line.len() < 2), "{bytes:x?}");
            }
        }
    }

    #[test]
    fn errors_are_replaced_and_zeros_in_utf8_are_kept() {
        assert_eq!(lines(b"\xff\xfea\0\x00\xd8\n\0b", 3), ["a\u{fffd}", "\u{fffd}"]);
        assert_eq!(lines(b"a\0b\0one\0\ntwo\0", 3), ["a\0b\0one\0", "two\0"]);
        assert_eq!(lines(b"\xef\xbb\xbf", 1), [""; 0]);
    }
}
