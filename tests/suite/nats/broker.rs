//! A real NATS server, on a free port of the loopback interface.

use std::io::{self, BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::thread;

/// A process that is killed when this is dropped.
pub struct Reaped(pub Child);

impl Drop for Reaped {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

pub struct Broker {
    #[allow(dead_code, reason = "the benchmark only keeps it alive")]
    pub server: Reaped,
    pub port: u16,
}

impl Broker {
    /// `port` is one that an earlier broker has given up. Without it the system picks one.
    pub fn start(port: Option<u16>, options: &[&str]) -> Self {
        let port = port.map_or("-1".into(), |port| port.to_string());
        let spawn = |program| {
            Command::new(program)
                .args(["-a", "127.0.0.1", "-p", &port])
                .args(options)
                .stderr(Stdio::piped())
                .spawn()
        };
        let server = spawn("nats-server").or_else(|_| spawn("/usr/sbin/nats-server"));
        let mut server = Reaped(server.expect("nats-server is installed"));
        let (mut log, mut text) = (BufReader::new(server.0.stderr.take().unwrap()), String::new());
        while !text.contains("Server is ready") {
            assert!(log.read_line(&mut text).unwrap() > 0, "the server did not start:\n{text}");
        }
        thread::spawn(move || io::copy(&mut log, &mut io::sink()));
        let (_, rest) = text.split_once("client connections on 127.0.0.1:").unwrap();
        Self { server, port: rest.lines().next().unwrap().parse().unwrap() }
    }

    pub fn url(&self) -> String {
        format!("nats://127.0.0.1:{}", self.port)
    }
}
