//! Servers that are slow, frozen, or change their minds.

use std::time::Duration;

use nix::sys::signal::Signal;
use pivm::{Error, Nats, Vm};

use super::proxy::Proxy;
use super::{Broker, Cluster, Node, SOON, free_port};
use crate::support::Scratch;

const PROGRAM: &str = r#"
import string
channel jobs: Chan<String, Chan<String>>

proc Echo = print("up"). *jobs?(text, reply). try reply!(text) catch { Fault(_) => 0 }
proc Calls(n: Int, size: Int) = [n > 0] new reply in
  jobs!(string::repeat("x", size), reply). reply?(_). print("answered {n}"). after(100). Calls(n - 1, size)
"#;

#[test]
#[ignore = "needs nats-server"]
fn a_slow_link_carries_each_message_once() {
    let cluster = Cluster::new(PROGRAM);
    let (proxy, _worker) = (Proxy::start(cluster.broker.port, 250_000), cluster.start("Echo --serve jobs"));
    let args = format!("program.pi --entry Calls --connect jobs --nats {} -- 2 500000", proxy.url);
    let client = Node::start(&cluster.scratch, &args).wait();
    assert_eq!((client.ok(), &*client.err), ("answered 2\nanswered 1\n", ""));
    assert!(proxy.carried() < 2_100_000, "{}", proxy.carried());
}

#[test]
#[ignore = "needs nats-server"]
fn nodes_pass_over_the_frozen_members_of_a_cluster() {
    let (mut cluster, routes) = (Cluster::new(PROGRAM), format!("nats://127.0.0.1:{}", free_port()));
    cluster.broker = Broker::start(None, &["--cluster_name", "c", "--cluster", &routes]);
    let options = ["--cluster_name", "c", "--cluster", "nats://127.0.0.1:-1", "--routes", &routes];
    let others = [(); 2].map(|()| Broker::start(None, &options));
    let _worker = cluster.start("Echo --serve jobs --nats-timeout 5");
    let client = |urls: &str, calls| {
        let args =
            format!("program.pi --entry Calls --connect jobs --nats-timeout 5 --nats {urls} -- {calls} 1");
        Node::start(&cluster.scratch, &args)
    };
    // Once these have been answered, the servers know each other.
    others.iter().for_each(|other| _ = client(&other.url(), 1).wait().ok());
    let mut clients = [0, 0, 1, 1].map(|index| client(&others[index].url(), 30));
    clients.iter_mut().for_each(|client| _ = client.says("answered"));
    others.iter().for_each(|other| other.server.signal(Signal::SIGSTOP));
    let newcomer = client(&[&others[0], &others[1], &cluster.broker].map(Broker::url).join(","), 30);
    for client in clients.into_iter().chain([newcomer]) {
        assert_eq!(client.wait().ok().lines().count(), 30);
    }
}

/// A server with the one user `me`, whose settings can be changed while it runs.
struct Guarded {
    broker: Broker,
    scratch: Scratch,
}

impl Guarded {
    fn config(settings: &str) -> String {
        format!("authorization {{ users: [{{ user: me, {settings} }}] }}")
    }

    fn new(settings: &str) -> Self {
        let scratch = Scratch::new();
        scratch.write("program.pi", PROGRAM).write("server.conf", Self::config(settings));
        Self { broker: Broker::start(None, &["-c", scratch.path("server.conf").to_str().unwrap()]), scratch }
    }

    fn reload(&self, settings: &str) {
        self.scratch.write("server.conf", Self::config(settings));
        self.broker.server.signal(Signal::SIGHUP);
    }

    fn url(&self) -> String {
        format!("nats://me:hunter2@127.0.0.1:{}", self.broker.port)
    }

    fn start(&self, args: &str) -> Node {
        Node::start(&self.scratch, &format!("program.pi --nats {} {SOON} --entry {args}", self.url()))
    }
}

fn denying(verb: &str, subject: &str) -> String {
    format!("password: hunter2, permissions: {{ {verb}: {{ deny: [{subject:?}] }} }}")
}

#[test]
#[ignore = "needs nats-server"]
fn a_changed_password_is_the_cause_that_is_given() {
    let server = Guarded::new("password: hunter2");
    let (worker, mut client) =
        (server.start("Echo --serve jobs"), server.start("Calls --connect jobs -- 1000 1"));
    client.says("answered");
    server.reload("password: other");
    let client = client.wait();
    client.failed(1, "the NATS server is out of reach: it did not accept the credentials");
    assert!(!client.err.contains("hunter"), "{}", client.err);

    server.reload("password: hunter2");
    // The signal takes a moment to have its effect.
    let mut attempts =
        std::iter::repeat_with(|| server.start("Calls --connect jobs -- 1 1").wait()).take(1000);
    attempts.find(|done| !done.err.contains("cannot connect")).unwrap().ok();
    let warnings = worker.interrupt().err;
    assert_eq!(warnings.matches(": it did not accept the credentials\n").count(), 1, "{warnings}");
}

#[test]
#[ignore = "needs nats-server"]
fn a_node_that_would_be_deaf_or_mute_does_not_start() {
    for (verb, subject, node, words) in [
        ("subscribe", "pivm.serve.jobs", "Echo --serve jobs", "Subscription to \"pivm.serve.jobs\""),
        ("subscribe", "pivm.node.*", "Calls --connect jobs -- 1 1", "Subscription to \"pivm.node."),
        ("publish", "pivm.node.*", "Echo --serve jobs", "Publish to \"pivm.node."),
        ("publish", "pivm.serve.*", "Calls --connect jobs -- 1 1", "Publish to \"pivm.serve.jobs\""),
    ] {
        let done = Guarded::new(&denying(verb, subject)).start(node).wait();
        done.failed(1, &format!("denies this node: Permissions Violation for {words}"));
        assert_eq!(done.out, "");
    }
    let server = Guarded::new(&denying("subscribe", "pivm.>"));
    let builder = Vm::builder().entry("Echo").nats(Nats::new(&server.url()).serve("jobs"));
    assert!(matches!(builder.start(&pivm::compile("p.pi", PROGRAM).unwrap()), Err(Error::Network(_))));
}

#[test]
#[ignore = "needs nats-server"]
fn nodes_can_do_without_the_calls_for_clients() {
    let server = Guarded::new(&denying("subscribe", "pivm.connect.*"));
    let _worker = server.start("Echo --serve jobs");
    server
        .start("Calls --connect jobs -- 1 1")
        .wait()
        .failed(0, "warning: the NATS server says: Permissions");
}

#[test]
#[ignore = "needs nats-server"]
fn a_permission_that_is_withdrawn_ends_the_run() {
    let server = Guarded::new("password: hunter2");
    let mut worker = server.start("Echo --serve jobs");
    let nats = Nats::new(&server.url()).timeout(Duration::from_secs(3)).serve("jobs");
    let embedded =
        Vm::builder().entry("Echo").nats(nats).start(&pivm::compile("p.pi", PROGRAM).unwrap()).unwrap();
    worker.says("up");
    server.reload(&denying("subscribe", "pivm.serve.jobs"));
    worker.wait().failed(1, "Permissions Violation for Subscription");
    let error = embedded.wait().into_result().unwrap_err().to_string();
    assert!(error.contains("Permissions Violation for Subscription"), "{error}");
}
