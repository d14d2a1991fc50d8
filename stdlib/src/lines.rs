//! Cuts a stream into lines, however its bytes arrive.

use std::borrow::Cow;

#[derive(Default)]
pub struct LineBuffer {
    data: Vec<u8>,
    /// What is before this has been given out.
    start: usize,
    /// There is no line ending between `start` and this.
    searched: usize,
    ended: bool,
}

pub enum Next<'a> {
    Line(Cow<'a, str>),
    End,
    TooLong,
    /// More bytes are needed.
    Incomplete,
}

impl LineBuffer {
    /// Adds what a read gave. Nothing is the end of the stream.
    pub fn push(&mut self, bytes: &[u8]) {
        self.data.drain(..self.start);
        self.searched -= std::mem::take(&mut self.start);
        self.data.shrink_to(2 * (self.data.len() + bytes.len()));
        self.data.extend_from_slice(bytes);
        self.ended |= bytes.is_empty();
    }

    /// The next line, if it has at most `limit` bytes before its `\n`.
    pub fn next(&mut self, limit: usize) -> Next<'_> {
        let newline = memchr::memchr(b'\n', &self.data[self.searched..]).map(|at| self.searched + at);
        self.searched = newline.unwrap_or(self.data.len());
        let line = &self.data[self.start..self.searched];
        let line = match newline {
            _ if line.len() > limit => return Next::TooLong,
            Some(_) => line.strip_suffix(b"\r").unwrap_or(line),
            None if !self.ended => return Next::Incomplete,
            None if line.is_empty() => return Next::End,
            None => line,
        };
        self.searched += usize::from(newline.is_some());
        self.start = self.searched;
        Next::Line(String::from_utf8_lossy(line))
    }

    /// All that has not been given out, for a reader that no longer wants lines.
    pub fn rest(&mut self) -> &[u8] {
        self.searched = self.data.len();
        &self.data[std::mem::replace(&mut self.start, self.searched)..]
    }

    pub fn capacity(&self) -> usize {
        self.data.capacity()
    }
}
