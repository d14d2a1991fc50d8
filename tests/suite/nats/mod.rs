//! Runs that are joined through NATS. Those that need a server are ignored, and `.ci/nats` runs them.

mod broker;
mod channels;
mod data;
mod embedded;
mod failures;
mod manual;
mod open_types;
mod order;
mod proxy;
mod refusals;
mod security;
mod servers;

use std::io::{BufRead, BufReader, Read};
use std::net::TcpListener;
use std::sync::mpsc::{self, Receiver};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use broker::{Broker, Reaped};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::{Done, PIVM, Scratch};

/// For a test that waits for a node to be given up. It is long enough that a busy machine does not look like one.
const SOON: &str = "--nats-timeout 3";

/// A port that nobody listens on.
fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// A server, and one program whose processes are started as nodes.
struct Cluster {
    broker: Broker,
    scratch: Scratch,
}

impl Cluster {
    fn new(program: &str) -> Self {
        let scratch = Scratch::new();
        scratch.write("program.pi", program);
        Self { broker: Broker::start(None, &[]), scratch }
    }

    /// `args` starts with the name of a process.
    fn start(&self, args: &str) -> Node {
        self.start_file("program.pi", args)
    }

    fn start_file(&self, file: &str, args: &str) -> Node {
        Node::start(&self.scratch, &format!("{file} --nats {} --entry {args}", self.broker.url()))
    }

    fn run(&self, args: &str) -> Done {
        self.start(args).wait()
    }

    /// Kills the server, and starts another on its port after `pause`.
    fn restart(self, pause: Duration) -> Self {
        let Self { broker, scratch } = self;
        let port = broker.port;
        drop(broker);
        thread::sleep(pause);
        Self { broker: Broker::start(Some(port), &[]), scratch }
    }
}

/// A `pivm run` in the background.
struct Node {
    process: Reaped,
    lines: Receiver<String>,
    err: JoinHandle<String>,
    /// The lines that have been taken.
    out: String,
}

impl Node {
    fn start(scratch: &Scratch, args: &str) -> Self {
        let args: Vec<_> = ["run", "--timeout", "150"].into_iter().chain(args.split_whitespace()).collect();
        let mut process = Reaped(scratch.command(PIVM, &args).spawn().unwrap());
        let (out, mut err) = (process.0.stdout.take().unwrap(), process.0.stderr.take().unwrap());
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            BufReader::new(out).lines().map_while(Result::ok).try_for_each(|it| sender.send(it))
        });
        let err = thread::spawn(move || {
            let mut text = String::new();
            err.read_to_string(&mut text).map(|_| text).unwrap()
        });
        Self { process, lines, err, out: String::new() }
    }

    /// Waits for a line of standard output that starts with `start`.
    #[track_caller]
    fn says(&mut self, start: &str) -> String {
        for line in &self.lines {
            self.out.extend([&line, "\n"]);
            if line.starts_with(start) {
                return line;
            }
        }
        let err = std::mem::replace(&mut self.err, thread::spawn(String::new)).join().unwrap();
        panic!("it ended without saying {start:?}:\n{}\n{err}", self.out);
    }

    fn signal(&self, signal: Signal) {
        self.process.signal(signal);
    }

    fn wait(mut self) -> Done {
        let code = self.process.0.wait().unwrap().code().unwrap_or(-1);
        self.lines.iter().for_each(|line| self.out.extend([&line, "\n"]));
        Done { code, out: self.out, err: self.err.join().unwrap() }
    }

    fn kill(self) -> Done {
        self.signal(Signal::SIGKILL);
        self.wait()
    }

    /// It must have been running still.
    #[track_caller]
    fn interrupt(self) -> Done {
        self.signal(Signal::SIGINT);
        let done = self.wait();
        assert_eq!(done.code, 130, "{}", done.err);
        done
    }
}

/// The peak memory in bytes that `--stats` has reported.
fn peak_memory(done: &Done) -> f64 {
    let line = done.err.lines().find_map(|line| line.strip_prefix("peak memory: ")).unwrap();
    let (figure, unit) = line.split_once(' ').unwrap();
    let power = ["KiB", "MiB", "GiB"].iter().position(|known| *known == unit).map_or(0, |index| index + 1);
    figure.parse::<f64>().unwrap() * 1024f64.powi(power as i32)
}

impl Reaped {
    fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.0.id() as i32), signal).unwrap();
    }
}
