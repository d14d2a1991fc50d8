//! A server on a thread, and a folder for its files.

use std::io::{self, BufRead, BufReader, PipeReader, PipeWriter, Read, Write};
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;
use std::{fs, thread};

use serde_json::Value;

pub struct Peer {
    input: PipeWriter,
    output: Receiver<Value>,
    folder: tempfile::TempDir,
}

impl Peer {
    pub fn new(serve: impl FnOnce(PipeReader, PipeWriter) + Send + 'static) -> Self {
        let ((theirs, input), (ours, output)) = (io::pipe().unwrap(), io::pipe().unwrap());
        thread::spawn(move || serve(theirs, output));
        let (sender, output) = mpsc::channel();
        thread::spawn(move || {
            let (mut reader, mut header) = (BufReader::new(ours), String::new());
            while reader.read_line(&mut header).unwrap() > 0 {
                let length: usize = header.strip_prefix("Content-Length: ").unwrap().trim().parse().unwrap();
                let mut body = vec![0; 2 + length];
                reader.read_exact(&mut body).unwrap();
                _ = sender.send(serde_json::from_slice(&body).unwrap());
                header.clear();
            }
        });
        Self { input, output, folder: tempfile::tempdir().unwrap() }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn save(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn raw(&mut self, bytes: impl AsRef<[u8]>) {
        self.input.write_all(bytes.as_ref()).unwrap();
    }

    pub fn send(&mut self, body: impl ToString) {
        let body = body.to_string();
        self.raw(format!("Content-Length: {}\r\n\r\n{body}", body.len()));
    }

    #[track_caller]
    pub fn receive(&mut self) -> Value {
        self.output.recv_timeout(Duration::from_secs(60)).expect("a message")
    }
}

/// Each is answered with one error.
pub const BROKEN_FRAMES: [&[u8]; 7] = [
    b"Content-Length: 5\r\n\r\n{oops",
    b"Content-Length: 2\r\n\r\n\xff\xfe",
    b"Content-Length: 3\r\n\r\n{\"longer\": \"than it says\"}",
    b"Content-Length: many\r\n\r\n{}",
    b"Content-Length: -1\r\n\r\n",
    b"Content-Length: 99999999999\r\n\r\n{}",
    b"Content-Type: text\r\n\r\n{}",
];
