//! A run's output on the standard streams.

use std::io::{self, IsTerminal, Write};
use std::sync::{Mutex, PoisonError};

use pivm_vm::host::{Output, Stream};

/// Writes whole lines, in order across both streams. They are buffered unless standard output is a terminal.
pub struct Console {
    buffer: Mutex<Buffer>,
    trace_is_result: bool,
    interactive: bool,
}

#[derive(Default)]
struct Buffer {
    pending: Vec<u8>,
    /// Which stream `pending` is for.
    to_stderr: bool,
    printed: bool,
}

const FLUSH_BYTES: usize = 64 << 10;

impl Default for Console {
    fn default() -> Self {
        Self::new(false)
    }
}

impl Console {
    /// A trace goes to standard output if it is the result that was asked for, and else to standard error.
    pub fn new(trace_is_result: bool) -> Self {
        Self { buffer: Mutex::default(), trace_is_result, interactive: io::stdout().is_terminal() }
    }

    /// Whether the program has printed anything.
    pub fn has_printed(&self) -> bool {
        self.buffer.lock().unwrap_or_else(PoisonError::into_inner).printed
    }
}

impl Buffer {
    fn flush(&mut self) -> io::Result<()> {
        let result = match self.to_stderr {
            true => io::stderr().write_all(&self.pending),
            false => io::stdout().write_all(&self.pending).and_then(|()| io::stdout().flush()),
        };
        self.pending.clear();
        self.pending.shrink_to(2 * FLUSH_BYTES);
        result
    }
}

impl Output for Console {
    fn line(&self, stream: Stream, line: &str) -> io::Result<()> {
        let mut buffer = self.buffer.lock().unwrap_or_else(PoisonError::into_inner);
        let to_stderr = stream == Stream::Err || stream == Stream::Trace && !self.trace_is_result;
        if to_stderr != buffer.to_stderr {
            buffer.flush()?;
            buffer.to_stderr = to_stderr;
        }
        buffer.printed |= stream != Stream::Trace;
        buffer.pending.extend_from_slice(line.as_bytes());
        buffer.pending.push(b'\n');
        if self.interactive || buffer.pending.len() >= FLUSH_BYTES { buffer.flush() } else { Ok(()) }
    }

    fn flush(&self) -> io::Result<()> {
        self.buffer.lock().unwrap_or_else(PoisonError::into_inner).flush()
    }
}
