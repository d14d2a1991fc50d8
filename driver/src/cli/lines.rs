//! Commands that are piped to standard input, in any encoding of Unicode.

use std::io::{self, BufRead, ErrorKind};

use pivm_compiler::limits::MAX_SOURCE_BYTES;
use pivm_stdlib::{LineBuffer, Next};

use crate::Error;

#[derive(Default)]
pub struct StdinLines(LineBuffer);

impl StdinLines {
    /// The next line, or `None` at the end.
    pub fn read(&mut self) -> Result<Option<String>, Error> {
        loop {
            match self.0.next(MAX_SOURCE_BYTES) {
                // Concatenated files keep their byte-order marks.
                Next::Line(line) => return Ok(Some(line.trim_start_matches('\u{feff}').trim_end().into())),
                Next::End => return Ok(None),
                Next::TooLong => {
                    let cause = format!("a line may hold at most {} MiB", MAX_SOURCE_BYTES >> 20);
                    return Err(Error::file("standard input", cause));
                }
                Next::Incomplete => match self.fill() {
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    filled => filled.map_err(|error| Error::file("standard input", error))?,
                },
            }
        }
    }

    fn fill(&mut self) -> io::Result<()> {
        let mut stdin = io::stdin().lock();
        let chunk = stdin.fill_buf()?;
        self.0.push(chunk);
        let len = chunk.len();
        stdin.consume(len);
        Ok(())
    }
}
