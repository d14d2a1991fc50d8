//! JSON behind a `Content-Length` header. After a broken frame, reading resumes at the next such header.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::sync::mpsc::{self, Receiver};
use std::thread;

use serde_json::Value;

use crate::limits::MAX_EDITOR_MESSAGE_BYTES;

/// A message, or what was wrong with it.
pub type Frame = Result<Value, String>;

const LENGTH: &[u8] = b"content-length:";

/// Only this many bytes at the end of a line can be a header.
const HEADER_BYTES: usize = 1024;

/// Reads frames on a thread of their own until `input` ends, and calls `on_frame` after each.
pub fn listen(input: impl Read + Send + 'static, on_frame: impl Fn() + Send + 'static) -> Receiver<Frame> {
    let (sender, receiver) = mpsc::sync_channel(64);
    thread::spawn(move || {
        let mut reader = Reader { input: BufReader::new(input), is_recovering: false };
        while reader.frame().is_ok_and(|frame| sender.send(frame).is_ok()) {
            on_frame();
        }
        drop(sender);
        on_frame();
    });
    receiver
}

pub fn write(output: &mut dyn Write, message: &Value) -> io::Result<()> {
    let body = message.to_string();
    output.write_all(format!("Content-Length: {}\r\n\r\n{body}", body.len()).as_bytes())?;
    output.flush()
}

/// An editor's buffer can hold half of a surrogate pair, and a `String` cannot. U+FFFD is as wide in UTF-16.
fn replace_lone_surrogates(mut json: &mut [u8]) {
    let unit = |text: &[u8]| {
        u16::from_str_radix(str::from_utf8(text.strip_prefix(b"\\u")?.get(..4)?).ok()?, 16).ok()
    };
    while let Some(backslash) = json.iter().position(|&byte| byte == b'\\') {
        json = &mut json[backslash..];
        let length = match (unit(json), json.get(6..).and_then(unit)) {
            (Some(0xd800..0xdc00), Some(0xdc00..0xe000)) => 12,
            (Some(0xd800..0xe000), _) => {
                json[2..6].copy_from_slice(b"fffd");
                6
            }
            _ => json.len().min(2),
        };
        json = &mut json[length..];
    }
}

struct Reader<R> {
    input: R,
    /// The last frame was broken, so what comes before the next header is skipped without an error.
    is_recovering: bool,
}

impl<R: BufRead> Reader<R> {
    fn frame(&mut self) -> io::Result<Frame> {
        let frame = match self.header()? {
            Ok(length) => {
                let mut body = Vec::new();
                if self.input.by_ref().take(length as u64).read_to_end(&mut body)? < length {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                }
                replace_lone_surrogates(&mut body);
                serde_json::from_slice(&body).map_err(|error| format!("the message is not JSON: {error}"))
            }
            Err(cause) => Err(cause),
        };
        self.is_recovering = frame.is_err();
        Ok(frame)
    }

    /// The length of the body.
    fn header(&mut self) -> io::Result<Result<usize, String>> {
        let (mut length, mut started) = (None, false);
        loop {
            let line = self.line()?;
            if let Some(at) = line.windows(LENGTH.len()).rposition(|name| name.eq_ignore_ascii_case(LENGTH)) {
                length = Some(String::from_utf8_lossy(line[at + LENGTH.len()..].trim_ascii()).into_owned());
            } else if !line.trim_ascii().is_empty() {
                started = !self.is_recovering;
            } else if let Some(text) = length {
                return Ok(match text.parse() {
                    Ok(length @ ..=MAX_EDITOR_MESSAGE_BYTES) => Ok(length),
                    Ok(_) => {
                        Err(format!("a message may hold at most {} MiB", MAX_EDITOR_MESSAGE_BYTES >> 20))
                    }
                    Err(_) => Err(format!("`{text}` is no Content-Length")),
                });
            } else if started {
                return Ok(Err("the message has no Content-Length".into()));
            }
        }
    }

    fn line(&mut self) -> io::Result<Vec<u8>> {
        let mut line = Vec::new();
        while !line.ends_with(b"\n") {
            line.drain(..line.len().saturating_sub(HEADER_BYTES));
            if self.input.by_ref().take(1 << 16).read_until(b'\n', &mut line)? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(line.split_off(line.len().saturating_sub(HEADER_BYTES)))
    }
}
