//! `pivm run` and the world outside it: standard input, the sandbox, and the two example servers on loopback.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Child;
use std::time::Duration;

use crate::support::{PIVM, Scratch, root};

const CAT: &str = "import io
    proc Cat(c) = c?(line). match line { Some(text) => print([text]). Cat(c), None => print(io::read_line()) }
    proc Main = new c in (io::Lines(c) | Cat(c))";

#[test]
fn standard_input_may_be_a_pipe_or_a_file() {
    let (scratch, input) = (Scratch::new(), b"a\r\n\n\xffb");
    scratch.write("cat.pi", CAT).write("input", input);
    let expected = "[\"a\"]\n[\"\"]\n[\"\u{fffd}b\"]\nNone\n";
    assert_eq!(scratch.feed(PIVM, &["run", "--sandbox", "cat.pi"], input).ok(), expected);
    let file = File::open(scratch.path("input")).unwrap();
    let output = scratch.command(PIVM, &["run", "cat.pi"]).stdin(file).output().unwrap();
    assert_eq!(output.stdout, expected.as_bytes());
}

#[test]
fn a_line_of_standard_input_is_answered_before_the_next_is_typed() {
    let scratch = Scratch::new();
    let mut child =
        scratch.write("cat.pi", CAT).command(PIVM, &["run", "--timeout", "60", "cat.pi"]).spawn().unwrap();
    let (mut input, mut lines) =
        (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()).lines());
    for word in ["one", "two", "three"] {
        format!("{word}\n").bytes().for_each(|byte| input.write_all(&[byte]).unwrap());
        assert_eq!(lines.next().unwrap().unwrap(), format!("[\"{word}\"]"));
    }
    drop(input);
    assert!(child.wait().unwrap().success());
}

#[test]
fn an_endless_line_of_standard_input_meets_a_limit() {
    let (scratch, input) = (Scratch::new(), vec![b'x'; 65 << 20]);
    scratch
        .write("cat.pi", CAT)
        .feed(PIVM, &["run", "cat.pi"], &input)
        .failed(1, "longer than the limit of 64 MiB");
    scratch.feed(PIVM, &["run", "--max-memory", "4M", "cat.pi"], &input).failed(4, "memory");
}

#[test]
fn the_sandbox_denies_files_the_network_and_the_environment() {
    let scratch = Scratch::new();
    let calls = [
        ("fs", r#"write_text("made", "")"#, "files"),
        ("tcp", r#"listen("127.0.0.1", 0)"#, "the network"),
        ("env", "variables()", "the environment"),
    ];
    for (module, call, what) in calls {
        scratch.write("p.pi", format!("import {module} proc Main = {module}::{call}")).picc(&["p.pi"]).ok();
        for file in ["p.pi", "p.pbc"] {
            scratch.pivm(&["run", "--sandbox", file]).failed(1, &format!("no access to {what}"));
        }
    }
    assert!(!scratch.path("made").exists());
    scratch.write(
        "p.pi",
        r#"import env proc Main = print([env::get("PIVM_WORD"), env::get(""), env::get("a=\u{0}")])"#,
    );
    let output = scratch.command(PIVM, &["run", "p.pi"]).env("PIVM_WORD", "π").output().unwrap();
    assert_eq!(output.stdout, "[Some(\"π\"), None, None]\n".as_bytes());
}

#[test]
fn only_a_host_function_that_can_be_called_must_exist() {
    let scratch = Scratch::new();
    scratch.write(
        "p.pi",
        "extern fn price() -> Int proc Buy = let f = price in print(f()) proc Main = print(1)",
    );
    assert_eq!(scratch.pivm(&["run", "p.pi"]).ok(), "1\n");
    scratch.pivm(&["run", "p.pi", "--entry", "Buy"]).failed(1, "needs the host function `price`");
}

/// An example that serves on a port of the system's choice, which ends the first line that it prints.
struct Server {
    child: Child,
    port: u16,
}

type Client = BufReader<TcpStream>;

impl Server {
    fn start(scratch: &Scratch, example: &str, more: &[&str], idle: &str) -> Self {
        let path = root().join("examples").join(example);
        let args = [&["run", "--max-memory", "32M", path.to_str().unwrap(), "--", "0"], more].concat();
        let mut command = scratch.command(PIVM, &args);
        let mut child = command.env_remove("HTTP_HOST").env("HTTP_IDLE_MS", idle).spawn().unwrap();
        let greeting = line(&mut BufReader::new(child.stdout.take().unwrap()));
        Self { port: greeting.split_once("127.0.0.1:").unwrap().1.parse().unwrap(), child }
    }

    fn send(&self, data: impl AsRef<[u8]>) -> Client {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        stream.write_all(data.as_ref()).unwrap();
        BufReader::new(stream)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

fn line(reader: &mut impl BufRead) -> String {
    let mut line = String::new();
    reader.read_line(&mut line).unwrap();
    line.trim_end().into()
}

fn request(method: &str, target: &str) -> String {
    format!("{method} {target} HTTP/1.1\r\nHost: localhost\r\n\r\n")
}

fn head(client: &mut Client) -> Vec<String> {
    std::iter::repeat_with(|| line(client)).take_while(|line| !line.is_empty()).collect()
}

/// The status and the body.
fn response(client: &mut Client) -> (u16, Vec<u8>) {
    let head = head(client);
    let length = head.iter().find_map(|line| line.strip_prefix("Content-Length: ")).unwrap();
    let mut body = vec![0; length.parse().unwrap()];
    client.read_exact(&mut body).unwrap();
    (head[0][9..12].parse().unwrap(), body)
}

fn is_closed(client: &mut Client) -> bool {
    client.read(&mut [0]).unwrap() == 0
}

fn site(idle: &str) -> (Scratch, Server) {
    let scratch = Scratch::new();
    scratch.write("secret", "no").write("site/index.html", "home").write("site/a b/index.html", "inner");
    let server = Server::start(&scratch, "http_server.pi", &["site"], idle);
    (scratch, server)
}

#[test]
fn the_http_server_answers_pipelined_requests_on_one_connection() {
    let (scratch, server) = site("60000");
    let binary: Vec<u8> = (0..3_000_001_u32).map(|n| (n.wrapping_mul(n) >> 7) as u8).collect();
    scratch.write("site/data.bin", &binary).write("site/empty", "");
    let targets = ["/data.bin", "/?q=1", "/a%20b/", "/empty", "/none"].map(|target| request("GET", target));
    let mut client = server.send(targets.concat() + &request("HEAD", "/") + &request("GET", "/a%20b"));
    for (status, body) in [(200, &binary[..]), (200, b"home"), (200, b"inner"), (200, b""), (404, b"")] {
        assert!(response(&mut client) == (status, body.into()));
    }
    let fields = head(&mut client);
    assert!(fields[1].starts_with("Date: ") && fields[1].len() == 35, "{fields:?}");
    assert_eq!(fields[2..], ["Content-Type: text/html; charset=utf-8", "Content-Length: 4"]);
    assert!(head(&mut client).contains(&"Location: /a%20b/".into()));
    client.get_mut().write_all(b"GET / HTTP/1.1\r\nHost: x\r\nCONNECTION: Close\r\n\r\n").unwrap();
    assert!(response(&mut client).0 == 200 && is_closed(&mut client));
}

#[test]
#[cfg(unix)]
fn the_http_server_stays_inside_its_directory() {
    let (scratch, server) = site("60000");
    for (target, link) in [("../secret", "site/out"), ("..", "site/up"), ("index.html", "site/in")] {
        std::os::unix::fs::symlink(target, scratch.path(link)).unwrap();
    }
    let status = |target: &str| response(&mut server.send(request("GET", target))).0;
    let absolute = format!("/{}", scratch.path("secret").display());
    let escapes =
        ["/../secret", "/%2e%2e/secret", "/..%2fsecret", "/%252e%252e/secret", "/out", "/up/secret"];
    for target in escapes.into_iter().chain([&absolute, "/../site/index.html", "//a%20b", "/index.html%00"]) {
        assert_eq!(status(target), 404, "{target}");
    }
    assert_eq!(
        ["/in", "../secret", "/%", "/%2", "/%ff", "/a\rb"].map(status),
        [200, 400, 400, 400, 400, 400]
    );
}

#[test]
fn the_http_server_refuses_what_it_cannot_trust() {
    let (_scratch, server) = site("60000");
    let smuggled = request("GET", "/");
    let cases = [
        ("nonsense\r\n\r\n".into(), 400),
        ("GET / HTTP/1.1\r\n\r\n".into(), 400),
        (format!("GET / HTTP/1.1\r\nHost: x\r\nContent-Length : 9\r\n\r\n{smuggled}"), 400),
        (format!("POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 35\r\n\r\n{smuggled}"), 405),
        (format!("GET / HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n{smuggled}"), 200),
        ("GET / HTTP/1.0\r\n\r\n".into(), 200),
        (format!("GET / HTTP/1.1\r\nX: {}", "x".repeat(40_000)), 431),
    ];
    for (text, status) in cases {
        let mut client = server.send(&text);
        assert!(response(&mut client).0 == status && is_closed(&mut client), "{text:.80}");
    }
}

#[test]
fn the_http_server_reads_requests_as_rfc_9112_says() {
    let (_scratch, server) = site("60000");
    let get = |fields: &str| format!("GET / HTTP/1.1\r\nHost: x\r\n{fields}\r\n\r\n");
    let host = |host: &str| format!("GET / HTTP/1.1\r\nHost:{host}\r\n\r\n");
    let line = |line: &str| format!("{line}\r\nHost: x\r\n\r\n");
    let kept_open = [
        (request("GET", "http://localhost:80/a%20b/?q"), 200),
        (request("GET", "HTTP://[::1]?q=/"), 200),
        (format!("\r\n\r\n{}", request("GET", "/")), 200),
        ("GET / HTTP/1.1\nHost: x\n\n".into(), 200),
        (line("GET / HTTP/1.2"), 200),
        (host(""), 200),
        (host("\t[::1]:8080 "), 200),
        (get("Content-Length: 00, 00\r\nConnection: not-close"), 200),
        (request("GET", "http://x/../secret"), 404),
        (request("OPTIONS", "*"), 405),
        (request("GET", "https://x/"), 421),
        (request("get", "/"), 501),
    ];
    for (text, status) in kept_open {
        let mut client = server.send(text.clone() + &request("GET", "/"));
        assert_eq!([response(&mut client).0, response(&mut client).0], [status, 200], "{text}");
    }
    let closed = [
        (get("Connection: upgrade,\tClose"), 200),
        (get("Content-Length: 99999999999999999999"), 200),
        (request("GET", "http:///"), 400),
        (request("GET", "http://me@x/"), 400),
        (request("GET", "/?a\tb"), 400),
        (request("GET", "/#top"), 400),
        (request("GET", "*"), 400),
        (get("Host: x"), 400),
        ("GET / HTTP/1.0\r\nHost: x\r\nHost: y\r\n\r\n".into(), 400),
        (host("a b"), 400),
        (host("x:port"), 400),
        (host("[::1"), 400),
        (get("Content-Length: abc"), 400),
        (get("Content-Length: +0"), 400),
        (get("Content-Length:"), 400),
        (get("Content-Length: \u{a0}0"), 400),
        (get("Content-Length: 0\r\nContent-Length: 1"), 400),
        (get("Transfer-Encoding: gzip"), 400),
        (get("Transfer-Encoding: chunked\r\nTransfer-Encoding: gzip"), 400),
        (get("Transfer-Encoding: chunked, chunked"), 400),
        (get("Transfer-Encoding: chunked\r\nContent-Length: 0"), 400),
        ("GET / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n".into(), 400),
        (get("X: folded\r\n over: lines"), 400),
        (get(": nameless"), 400),
        (get("X Y: 1"), 400),
        (get("X: a\rb"), 400),
        (get("X: a\0b"), 400),
        (line("G(T / HTTP/1.1"), 400),
        (line("GET / HTTP/1.10"), 400),
        (request("GET", &"/x".repeat(5000)), 414),
        (get("Transfer-Encoding: gzip, chunked"), 501),
        (line("GET / HTTP/2.0"), 505),
    ];
    for (text, status) in closed {
        let mut client = server.send(&text);
        assert_eq!((response(&mut client).0, is_closed(&mut client)), (status, true), "{text:.80}");
    }
    let mut latin = server.send("GET / HTTP/1.1\r\nHost: x\r\nX: caf");
    latin.get_mut().write_all(b"\xe9\r\n\r\n").unwrap();
    assert_eq!(response(&mut latin).0, 200);
}

#[test]
fn the_http_server_drops_clients_that_stall() {
    let (scratch, server) = site("300");
    File::create(scratch.path("site/huge")).unwrap().set_len(1 << 28).unwrap();
    let mut deaf = server.send(request("GET", "/huge"));
    assert!(is_closed(&mut server.send("")));
    let mut slow = server.send("GET /");
    let trickle = |_: &u32| {
        std::thread::sleep(Duration::from_millis(20));
        slow.get_mut().write_all(b"x").is_ok()
    };
    assert!((0..3000).take_while(trickle).count() < 3000);
    std::thread::sleep(Duration::from_secs(1));
    assert!(std::io::copy(&mut deaf, &mut std::io::sink()).unwrap_or(0) < 1 << 28);
    assert_eq!(response(&mut server.send(request("GET", "/"))).0, 200);
}

#[test]
fn the_chat_server_tells_everyone_and_drops_a_guest_who_never_reads() {
    let server = Server::start(&Scratch::new(), "chat.pi", &[], "");
    let join = |name: &str| {
        let mut guest = server.send(format!("{name}\r\n"));
        assert_eq!([line(&mut guest), line(&mut guest)], ["name?".into(), format!("* {name} joined")]);
        guest
    };
    let (mut a, mut b) = (join("a"), join("b"));
    b.get_mut().write_all(b"hi\x1b[2J\n").unwrap();
    assert_eq!([line(&mut a), line(&mut a), line(&mut b)], ["* b joined", "b: hi[2J", "b: hi[2J"]);
    drop(b);
    assert_eq!(line(&mut a), "* b left");
    let _deaf = join("c");
    let long = "😀".repeat(1000) + "\n";
    while line(&mut a) != "* c left" {
        a.get_mut().write_all(long.as_bytes()).unwrap();
    }
}
