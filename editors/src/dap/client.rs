//! How a client counts lines and names files, and the messages that go to it.

use std::io::{self, Write};
use std::path::PathBuf;

use pivm_bytecode::Span;
use pivm_vm::host::Stream;

use super::breakpoints::SourceId;
use super::program::Program;
use super::protocol::{Body, Event, InitializeArguments, Message, Request, Source, SourceRange};
use crate::text::Position;
use crate::{uri, wire};

pub struct Client {
    /// Its numbers for the first line and the first column.
    pub base: Position,
    uses_uris: bool,
    /// Of the last message that was written.
    seq: u64,
    /// Events wait here, since they must follow the response to the request that caused them.
    outbox: Vec<Message>,
}

impl Default for Client {
    fn default() -> Self {
        Self { base: Position { line: 1, character: 1 }, uses_uris: false, seq: 0, outbox: Vec::new() }
    }
}

impl Client {
    pub fn initialize(&mut self, arguments: InitializeArguments) {
        self.base.line = arguments.lines_start_at1.unwrap_or(true).into();
        self.base.character = arguments.columns_start_at1.unwrap_or(true).into();
        self.uses_uris = arguments.path_format.as_deref() == Some("uri");
        self.event(Event::Initialized {});
    }

    pub fn path(written: &str) -> PathBuf {
        uri::to_path(written).unwrap_or(written.into())
    }

    pub fn source_id(source: Source) -> Result<SourceId, String> {
        let file = source.source_reference.and_then(|number| number.checked_sub(1));
        let path = source.path.and_then(|path| std::path::absolute(Self::path(&path)).ok());
        file.map(SourceId::File)
            .or(path.map(SourceId::Path))
            .ok_or("a `source` has a `path` or a `sourceReference`".into())
    }

    pub fn range(&self, program: &Program, span: Span) -> Option<SourceRange> {
        let file = program.files.get(span.file as usize)?;
        let path = file.path.as_ref().map(|path| match self.uses_uris {
            true => uri::from_path(path),
            false => path.to_string_lossy().into(),
        });
        let source_reference = path.is_none().then_some(span.file + 1);
        let (start, end) = (file.text.position(span.start), file.text.position(span.end));
        Some(SourceRange {
            source: Some(Source { name: file.name.clone(), path, source_reference }),
            line: start.line + self.base.line,
            column: Some(start.character + self.base.character),
            end_line: Some(end.line + self.base.line),
            end_column: Some(end.character + self.base.character),
        })
    }

    pub fn event(&mut self, event: Event) {
        self.outbox.push(Message::Event(event));
    }

    /// Consecutive lines of one stream are one event.
    pub fn print(&mut self, lines: &[(Stream, String)]) {
        for lines in lines.chunk_by(|a, b| a.0 == b.0) {
            let category = match lines[0].0 {
                Stream::Out => "stdout",
                Stream::Err => "stderr",
                Stream::Trace => "console",
            };
            let output = lines.iter().flat_map(|line| [&line.1, "\n"]).collect();
            self.event(Event::Output { category, output });
        }
    }

    pub fn respond(&mut self, request: &Request, result: Result<Option<Body>, String>) {
        let (request_seq, command, success) = (request.seq, request.command.clone(), result.is_ok());
        let (message, body) = match result {
            Ok(body) => (None, body),
            Err(message) => (Some(message), Some(Body::Error {})),
        };
        self.outbox.insert(0, Message::Response { request_seq, command, success, message, body });
    }

    pub fn flush(&mut self, output: &mut dyn Write) -> io::Result<()> {
        for message in self.outbox.drain(..) {
            let mut message = serde_json::to_value(message)?;
            self.seq += 1;
            message["seq"] = self.seq.into();
            wire::write(output, &message)?;
        }
        Ok(())
    }
}
