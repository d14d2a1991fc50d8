//! Messages to and from `picc lsp` or `pivm dap`. The benchmark of the server shares this.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::Value;

pub struct Server {
    child: Child,
    output: BufReader<ChildStdout>,
}

impl Server {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        Self { output: BufReader::new(child.stdout.take().unwrap()), child }
    }

    pub fn send(&mut self, message: Value) {
        let body = message.to_string();
        let frame = format!("Content-Length: {}\r\n\r\n{body}", body.len());
        self.child.stdin.as_ref().unwrap().write_all(frame.as_bytes()).unwrap();
    }

    pub fn receive(&mut self) -> Value {
        let mut header = String::new();
        self.output.read_line(&mut header).unwrap();
        let length: usize =
            header.strip_prefix("Content-Length: ").expect("a message").trim().parse().unwrap();
        let mut body = vec![0; 2 + length];
        self.output.read_exact(&mut body).unwrap();
        serde_json::from_slice(&body).unwrap()
    }

    /// Closes its input, and gives its exit code.
    pub fn leave(mut self) -> Option<i32> {
        self.child.wait().unwrap().code()
    }
}
