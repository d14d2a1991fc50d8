//! The server of `pivm view`. The page itself is tested in a browser, by `.ci/browser`.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

use crate::support::PIVM;

struct Viewer {
    child: Child,
    host: String,
    token: String,
}

impl Viewer {
    fn start() -> Self {
        Self::with(&[])
    }

    fn with(args: &[&str]) -> Self {
        let mut child =
            Command::new(PIVM).args(["view", "--no-open"]).args(args).stdout(Stdio::piped()).spawn().unwrap();
        let url = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        let (host, token) = url.strip_prefix("http://").unwrap().split_once("/?token=").unwrap();
        Self { child, host: host.into(), token: token.into() }
    }

    /// The status and the body of the reply.
    fn post(&self, token: &str, headers: &str, body: &str) -> (u16, String) {
        let (mut stream, mut reply) = (TcpStream::connect(&self.host).unwrap(), String::new());
        let head = format!("POST /api?token={token} HTTP/1.1\r\n{headers}\r\nContent-Length: {}", body.len());
        stream.write_all(format!("{head}\r\n\r\n{body}").as_bytes()).unwrap();
        stream.read_to_string(&mut reply).unwrap();
        (reply[9..12].parse().unwrap(), reply.split_once("\r\n\r\n").unwrap().1.into())
    }

    fn ask(&self, request: Value) -> Value {
        let (status, body) = self.post(&self.token, &format!("Host: {}", self.host), &request.to_string());
        assert_eq!(status, 200, "{body}");
        serde_json::from_str(&body).unwrap()
    }
}

impl Drop for Viewer {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

#[test]
fn only_the_page_is_answered() {
    let viewer = Viewer::start();
    let (host, token) = (&viewer.host, viewer.token.as_str());
    assert!(host.starts_with("127.0.0.1:"));
    let status = |token, headers: String| viewer.post(token, &headers, r#"{"action":"start"}"#).0;
    assert_eq!(status(token, format!("Host: {host}\r\nOrigin: http://{host}")), 200);
    assert_eq!(status("", format!("Host: {host}")), 403);
    assert_eq!(status(&token[1..], format!("Host: {host}")), 403);
    assert_eq!(status(token, "Host: other.example".into()), 403);
    assert_eq!(status(token, format!("Host: {host}\r\nOrigin: http://other.example")), 403);
}

#[test]
fn a_program_in_the_page_reaches_no_file() {
    let viewer = Viewer::start();
    let text = "import fs\nproc Main = tau. print(fs::read(\"Cargo.toml\"))";
    let loaded = viewer.ask(json!({ "action": "load", "name": "cell.pi", "text": text }));
    assert_eq!(loaded["problems"], json!([]));
    let output = viewer.ask(json!({ "action": "command", "line": "over" }))["snapshot"]["output"].to_string();
    assert!(output.contains("`fs` is denied") && !output.contains("[package]"), "{output}");
}

#[test]
fn the_options_apply_to_a_term() {
    let viewer = Viewer::with(&["--no-typecheck", "-e", "a!(1) | a!(true) | a?(x). print(x)"]);
    let first = &viewer.ask(json!({ "action": "start" }))["programs"][0];
    viewer.ask(json!({ "action": "load", "name": first["name"], "text": first["text"] }));
    let moves = viewer.ask(json!({ "action": "command", "line": "moves" }))["lines"].to_string();
    assert!(moves.contains("a(1)") && moves.contains("a(true)"), "{moves}");
}

#[test]
fn a_list_takes_the_arguments_as_they_were_given() {
    let words = ["a b", "", "\"c", "d\""];
    let viewer =
        Viewer::with(&[&["-e", "proc Main(words: List<String>) = print(words)", "--"][..], &words].concat());
    let start = viewer.ask(json!({ "action": "start" }));
    let (first, arguments) = (&start["programs"][0], &start["arguments"]);
    viewer.ask(
        json!({ "action": "load", "name": first["name"], "text": first["text"], "arguments": arguments }),
    );
    let output = &viewer.ask(json!({ "action": "command", "line": "over" }))["snapshot"]["output"];
    assert!(output.to_string().contains(&json!(format!("{words:?}")).to_string()), "{output}");
}
