//! How a client counts lines and names files, and the messages that go to it.

use std::io::{self, Write};
use std::path::PathBuf;

use pivm_bytecode::Span;
use pivm_vm::host::Stream;
use serde_json::{Value, json};

use super::breakpoints::Origin;
use super::program::Program;
use crate::text::Position;
use crate::{uri, wire};

pub struct Client {
    /// What it calls the first line and the first column.
    pub first: Position,
    uses_uris: bool,
    sent: u64,
    /// Events wait here for the response that they follow.
    events: Vec<Value>,
}

impl Default for Client {
    fn default() -> Self {
        Self { first: Position { line: 1, character: 1 }, uses_uris: false, sent: 0, events: Vec::new() }
    }
}

impl Client {
    pub fn introduce(&mut self, arguments: &Value) {
        let [line, character] =
            ["linesStartAt1", "columnsStartAt1"].map(|key| u32::from(arguments[key] != false));
        (self.first, self.uses_uris) = (Position { line, character }, arguments["pathFormat"] == "uri");
    }

    pub fn path(written: &str) -> PathBuf {
        uri::to_path(written).unwrap_or(written.into())
    }

    pub fn origin(source: &Value) -> Result<Origin, String> {
        let file =
            source["sourceReference"].as_u64().and_then(|number| u32::try_from(number).ok()?.checked_sub(1));
        let path = source["path"].as_str().and_then(|path| std::path::absolute(Self::path(path)).ok());
        file.map(Origin::File)
            .or(path.map(Origin::Path))
            .ok_or("a `source` has a `path` or a `sourceReference`".into())
    }

    /// Adds the source, lines and columns of `span` to a frame or a breakpoint.
    pub fn locate(&self, object: &mut Value, program: &Program, span: Span) {
        let Some(file) = program.files.get(span.file as usize) else { return };
        object["source"] = match &file.path {
            Some(path) if self.uses_uris => json!({ "name": file.name, "path": uri::from_path(path) }),
            Some(path) => json!({ "name": file.name, "path": path.to_string_lossy() }),
            None => json!({ "name": file.name, "sourceReference": span.file + 1 }),
        };
        for (offset, line, column) in [(span.start, "line", "column"), (span.end, "endLine", "endColumn")] {
            let position = file.text.position(offset);
            object[line] = (position.line + self.first.line).into();
            object[column] = (position.character + self.first.character).into();
        }
    }

    pub fn event(&mut self, name: &str, body: Value) {
        self.events.push(json!({ "type": "event", "event": name, "body": body }));
    }

    /// Lines of one stream that follow each other are one event.
    pub fn print(&mut self, lines: &[(Stream, String)]) {
        for lines in lines.chunk_by(|a, b| a.0 == b.0) {
            let category = match lines[0].0 {
                Stream::Out => "stdout",
                Stream::Err => "stderr",
                Stream::Trace => "console",
            };
            let text: String = lines.iter().flat_map(|line| [&line.1, "\n"]).collect();
            self.event("output", json!({ "category": category, "output": text }));
        }
    }

    pub fn respond(&mut self, request: &Value, result: Result<Value, String>) {
        let mut response = json!({
            "type": "response",
            "request_seq": request["seq"].as_i64().unwrap_or(0),
            "command": request["command"].as_str().unwrap_or(""),
            "success": result.is_ok(),
        });
        match result {
            Ok(Value::Null) => {}
            Ok(body) => response["body"] = body,
            Err(message) => (response["message"], response["body"]) = (message.into(), json!({})),
        }
        self.events.insert(0, response);
    }

    pub fn flush(&mut self, output: &mut dyn Write) -> io::Result<()> {
        for mut message in self.events.drain(..) {
            self.sent += 1;
            message["seq"] = self.sent.into();
            wire::write(output, &message)?;
        }
        Ok(())
    }
}
