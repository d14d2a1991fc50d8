//! A minimal HTTP server for one page. A connection carries one request, which must prove that it comes from that
//! page.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::Duration;

use crate::limits::MAX_VIEW_REQUEST_BYTES;

/// The body of a request, and where its answer goes.
pub type Request = (Vec<u8>, Sender<Result<String, String>>);

pub struct AccessControl {
    pub port: u16,
    pub token: String,
}

const MAX_HEAD_BYTES: usize = 16 << 10;
const MAX_CONNECTIONS: usize = 64;
const TIMEOUT: Duration = Duration::from_secs(10);

/// The editor sets styles of its own. Nothing else is inline, and nothing comes from elsewhere.
const POLICY: &str =
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; frame-ancestors 'none'";

struct Response(&'static str, &'static str, String);

fn error_response(status: &'static str, cause: impl Into<String>) -> Response {
    Response(status, "text/plain", cause.into())
}

pub fn accept(listener: &TcpListener, access: &AccessControl, requests: &Sender<Request>) {
    let open = &AtomicUsize::new(0);
    thread::scope(|scope| {
        for mut stream in listener.incoming().flatten().filter(|_| open.load(Relaxed) < MAX_CONNECTIONS) {
            open.fetch_add(1, Relaxed);
            scope.spawn(move || {
                // A failed connection affects no other.
                _ = respond(&mut stream, access, requests).and_then(|Response(status, kind, body)| {
                    let head = format!(
                        "HTTP/1.1 {status}\r\nContent-Type: {kind}; charset=utf-8\r\nContent-Length: {}\r\n\
                         Content-Security-Policy: {POLICY}\r\nX-Content-Type-Options: nosniff\r\n\
                         Referrer-Policy: same-origin\r\nCache-Control: no-store\r\nConnection: close\r\n\r\n",
                        body.len()
                    );
                    stream.write_all((head + &body).as_bytes())
                });
                open.fetch_sub(1, Relaxed);
            });
        }
    });
}

impl AccessControl {
    /// Checking `Host` stops DNS rebinding, and checking `Origin` stops requests from other pages.
    fn check(&self, host: Option<&str>, origin: Option<&str>, query: &str) -> Result<(), &'static str> {
        let ours = |host: &str| {
            ["127.0.0.1", "localhost"].iter().any(|name| host == format!("{name}:{}", self.port))
        };
        if !host.is_some_and(ours) || origin.is_some_and(|origin| origin.strip_prefix("http://") != host) {
            return Err("this server answers only its own page");
        }
        let given = query.split('&').find_map(|pair| pair.strip_prefix("token=")).unwrap_or_default();
        // The comparison takes constant time.
        let differs = given.bytes().zip(self.token.bytes()).fold(0, |differs, (a, b)| differs | a ^ b);
        let is_valid = given.len() == self.token.len() && differs == 0;
        if is_valid { Ok(()) } else { Err("open the whole address that `pivm view` printed") }
    }
}

fn respond(
    stream: &mut TcpStream,
    access: &AccessControl,
    requests: &Sender<Request>,
) -> io::Result<Response> {
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.set_write_timeout(Some(TIMEOUT))?;
    let (mut buffer, mut filled) = (vec![0; MAX_HEAD_BYTES], 0);
    while !buffer[..filled].windows(4).any(|window| window == b"\r\n\r\n") {
        match stream.read(&mut buffer[filled..])? {
            0 => return Ok(error_response("400 Bad Request", "the head is cut short or too long")),
            count => filled += count,
        }
    }
    let mut headers = [httparse::EMPTY_HEADER; 64];
    let mut head = httparse::Request::new(&mut headers);
    let Ok(httparse::Status::Complete(start)) = head.parse(&buffer[..filled]) else {
        return Ok(error_response("400 Bad Request", "this is not HTTP"));
    };
    let header = |name: &str| {
        let found = head.headers.iter().find(|header| header.name.eq_ignore_ascii_case(name));
        found.map(|header| str::from_utf8(header.value).unwrap_or_default())
    };
    let (path, query) = head.path.and_then(|target| target.split_once('?')).unwrap_or_default();
    if let Err(cause) = access.check(header("host"), header("origin"), query) {
        return Ok(error_response("403 Forbidden", cause));
    }
    let ok = |kind, body: &str| Response("200 OK", kind, body.into());
    Ok(match (head.method.unwrap_or_default(), path) {
        ("GET", "/") => {
            ok("text/html", &include_str!("../../view/page.html").replace("TOKEN", &access.token))
        }
        ("GET", "/page.css") => ok("text/css", include_str!("../../view/page.css")),
        ("GET", "/page.js") => ok("text/javascript", include_str!("../../view/dist/page.js")),
        ("GET", "/LICENSES.txt") => ok("text/plain", include_str!("../../view/dist/LICENSES.txt")),
        ("POST", "/api") => {
            let length = header("content-length").and_then(|length| length.parse().ok());
            let Some(length) = length.filter(|&length| length <= MAX_VIEW_REQUEST_BYTES) else {
                let cause = format!("a request may hold at most {} MiB", MAX_VIEW_REQUEST_BYTES >> 20);
                return Ok(error_response("413 Content Too Large", cause));
            };
            let mut body = vec![0; length];
            buffer[start..filled].chain(stream).read_exact(&mut body)?;
            let (reply, answer) = mpsc::channel();
            _ = requests.send((body, reply));
            match answer.recv().map_err(io::Error::other)? {
                Ok(json) => ok("application/json", &json),
                Err(cause) => error_response("422 Unprocessable Content", cause),
            }
        }
        _ => error_response("404 Not Found", "there is no such page"),
    })
}
