//! Many requests, and what becomes of them when workers, clients and the server die.

use std::collections::HashSet;
use std::time::Duration;

use nix::sys::signal::Signal;

use super::{Broker, Cluster, Node, SOON, free_port, peak_memory};
use crate::support::Done;

/// Each side prints a line for each request.
const LEDGER: &str = r#"
import remote
channel jobs: Chan<Int, Chan<Int>>

proc Worker = print("up"). *jobs?(n, reply). print("took {n}"). after(n % 3). reply!(n * n)

proc Call(n) = try new reply in jobs!(n, reply). reply?(x). assert(x == n * n). print("answered {n}") catch {
  remote::Undelivered(_) => print("undelivered {n}"),
  remote::Uncertain(_) => print("uncertain {n}"),
  remote::Lost(_) => print("lost {n}"),
}
proc Caller(n, count) = [n < count] (Call(n) ; Caller(n + 500, count))
proc Callers(n, count) = [n < 500] (Caller(n, count) | Callers(n + 1, count))
proc Client(count: Int) = Callers(0, count)
"#;

fn numbers(done: &Done, word: &str) -> Vec<usize> {
    done.out.lines().filter_map(|line| line.strip_prefix(word)?.trim().parse().ok()).collect()
}

fn workers(cluster: &Cluster, options: &str) -> [Node; 3] {
    let mut workers = [(); 3].map(|()| cluster.start(&format!("Worker --serve jobs {options}")));
    workers.iter_mut().for_each(|worker| _ = worker.says("up"));
    workers
}

/// Every request has had one outcome, and none has been taken twice. Returns how many were not answered.
fn audit(client: &Done, workers: &[Done], count: usize) -> usize {
    client.ok();
    let mut outcomes =
        ["answered", "undelivered", "uncertain", "lost"].map(|word| numbers(client, word)).concat();
    outcomes.sort_unstable();
    assert!(outcomes.iter().copied().eq(0..count), "{} outcomes of {count} requests", outcomes.len());
    let taken: Vec<_> = workers.iter().flat_map(|worker| numbers(worker, "took")).collect();
    let distinct: HashSet<_> = taken.iter().collect();
    assert_eq!(distinct.len(), taken.len());
    assert!(numbers(client, "undelivered").iter().all(|n| !distinct.contains(n)));
    count - numbers(client, "answered").len()
}

#[test]
#[ignore = "needs nats-server"]
fn a_hundred_thousand_requests_over_three_workers_are_each_answered_once() {
    let cluster = Cluster::new(LEDGER);
    let workers = workers(&cluster, "--stats");
    let client = cluster.run("Client --connect jobs --stats -- 100000");
    let workers = workers.map(Node::interrupt);
    assert_eq!(audit(&client, &workers, 100_000), 0);
    let shares = workers.each_ref().map(|worker| numbers(worker, "took").len());
    assert!(
        shares.iter().sum::<usize>() == 100_000 && shares.iter().all(|&share| share > 5_000),
        "{shares:?}"
    );
    // Kept, the reply channels alone would take 3 MB at the client, and 10 MB at a worker.
    assert!(workers.iter().chain([&client]).all(|node| peak_memory(node) < 2.5e6), "{}", client.err);
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_is_killed_and_the_server_restarted_and_every_request_is_answered_or_reported() {
    let cluster = Cluster::new(LEDGER);
    let [mut victim, first, second] = workers(&cluster, "--nats-timeout 6");
    let mut client = cluster.start("Client --connect jobs --nats-timeout 6 -- 20000");
    (0..500).for_each(|_| _ = victim.says("took"));
    let victim = victim.kill();
    client.says("answered");
    let _cluster = cluster.restart(Duration::from_millis(300));
    let client = client.wait();
    let reported = audit(&client, &[victim, first.interrupt(), second.interrupt()], 20_000);
    assert!((1..=500).contains(&reported), "{reported}");
    assert!(client.err.contains("lost the NATS server"), "{}", client.err);
}

#[test]
#[ignore = "needs nats-server"]
fn short_restarts_of_the_server_lose_nothing() {
    let mut cluster = Cluster::new(LEDGER);
    let workers = workers(&cluster, "");
    let mut client = cluster.start("Client --connect jobs -- 12000");
    for mark in ["answered 1000", "answered 5000"] {
        client.says(mark);
        cluster = cluster.restart(Duration::from_millis(200));
    }
    let client = client.wait();
    assert_eq!(audit(&client, &workers.map(Node::interrupt), 12_000), 0);
    assert!(client.err.contains("lost the NATS server"), "{}", client.err);
}

#[test]
#[ignore = "needs nats-server"]
fn a_client_moves_to_another_server_of_a_cluster_and_loses_nothing() {
    let (mut cluster, routes) = (Cluster::new(LEDGER), format!("nats://127.0.0.1:{}", free_port()));
    cluster.broker = Broker::start(None, &["--cluster_name", "c", "--cluster", &routes]);
    let other = Broker::start(
        None,
        &["--cluster_name", "c", "--cluster", "nats://127.0.0.1:-1", "--routes", &routes],
    );
    let workers = workers(&cluster, "");
    // Of these only the second answers, and it tells of the workers' server.
    let urls = format!("nats://127.0.0.1:{},{}", free_port(), other.url());
    let client = |count| {
        Node::start(
            &cluster.scratch,
            &format!("program.pi --entry Client --connect jobs --nats {urls} -- {count}"),
        )
    };
    // Once this has been answered, the servers know each other.
    client(1).wait().ok();
    let mut client = client(8_000);
    client.says("answered 1000");
    drop(other);
    let client = client.wait();
    assert_eq!(numbers(&client, "answered").len(), 8_000, "{}", client.err);
    assert_eq!(workers.map(|worker| numbers(&worker.interrupt(), "took").len()).iter().sum::<usize>(), 8_001);
}

const HOLDER: &str = r#"
import remote
channel jobs: Chan<Int, Chan<Int>>

proc Sits = *jobs?(n, reply). after(100). print("took {n}"). after(100_000). reply!(n)
proc Faults = *jobs?(n, reply). reply!(1 / (n - 1))
proc Forgets = *jobs?(_, _). 0
proc Jams = *jobs?(n, reply). new never in never?(). reply!(n)
proc Busy = print("up"). after(100_000). Sits
proc Echo = *jobs?(n, reply). print("took {n}"). reply!(n)
proc Once = jobs?(n, reply). reply!(n)
proc Late = *jobs?(n, reply). print("took {n}"). after(1000). reply!(n)
proc Careful = *jobs?(n, reply). print("took {n}"). after(1000). try reply!(n) catch { Fault(why) => print(why) }

proc Ask = new reply in jobs!(1, reply). print("sent"). reply?(x). print(x)
proc AskLate = new reply in jobs!(1, reply). after(1000). try reply?(_) catch { remote::Lost(why) => print(why) }
proc AskAndListen = new reply in (jobs!(1, reply) | *reply?(x). print(x))
proc AskAndGo = new reply in jobs!(1, reply). (reply?(x). print(x) + after(10). print("gave up"))
proc AskTwice = try Ask catch { remote::Lost(_) => print("lost"). after(3000). Ask }
proc AskThree = new r in (jobs!(1, r) | jobs!(2, r) | jobs!(3, r) | r?(a). r?(b). r?(c). print(a + b + c))
proc Nudge = new reply in (jobs!(1, reply) | after(1500). print("waiting"))
"#;

#[test]
#[ignore = "needs nats-server"]
fn a_worker_that_dies_with_a_request_is_reported_to_the_client_that_waits() {
    let cluster = Cluster::new(HOLDER);
    let mut worker = cluster.start("Sits --serve jobs");
    let mut plain = cluster.start(&format!("Ask --connect jobs {SOON}"));
    let replicated = cluster.start(&format!("AskAndListen --connect jobs {SOON}"));
    (0..2).for_each(|_| _ = worker.says("took"));
    plain.says("sent");
    worker.kill();
    let plain = plain.wait();
    plain.failed(1, "fault: channel lost: a node that held it has been silent for 3 s");
    plain.failed(1, "in Ask");
    replicated.wait().failed(1, "has been silent for 3 s");
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_that_is_terminated_says_so() {
    let cluster = Cluster::new(HOLDER);
    let (mut worker, client) = (cluster.start("Sits --serve jobs"), cluster.start("Ask --connect jobs"));
    worker.says("took");
    worker.signal(Signal::SIGTERM);
    client.wait().failed(1, "channel lost: a node that held it has stopped");
    assert_eq!(worker.wait().code, 130);
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_that_faults_is_reported_at_once_even_to_a_client_that_waits_later() {
    let cluster = Cluster::new(HOLDER);
    let worker = cluster.start("Faults --serve jobs");
    assert_eq!(cluster.run("AskLate --connect jobs").ok(), "channel lost: a node that held it has stopped\n");
    worker.wait().failed(1, "division by zero");
}

#[test]
#[ignore = "needs nats-server"]
fn a_reply_channel_that_no_node_can_use_is_released_and_its_client_deadlocks() {
    for worker in ["Forgets", "Jams"] {
        let cluster = Cluster::new(HOLDER);
        let worker = cluster.start(&format!("{worker} --serve jobs"));
        cluster.run("Ask --connect jobs").failed(3, "deadlock");
        worker.interrupt();
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_message_that_waits_at_a_killed_worker_is_uncertain_and_goes_to_no_other() {
    let cluster = Cluster::new(HOLDER);
    let mut worker = cluster.start("Busy --serve jobs");
    worker.says("up");
    let mut client = cluster.start(&format!("Nudge --connect jobs {SOON}"));
    client.says("waiting");
    worker.kill();
    let other = cluster.start("Echo --serve jobs");
    client.wait().failed(1, "delivery is uncertain: the node that was sent the message has been silent");
    assert_eq!(other.interrupt().out, "");
}

#[test]
#[ignore = "needs nats-server"]
fn what_a_worker_does_not_take_goes_to_another() {
    let cluster = Cluster::new(HOLDER);
    let mut busy = cluster.start("Busy --serve jobs");
    busy.says("up");
    let client = cluster.start("AskThree --connect jobs");
    for _ in 0..3 {
        cluster.run("Once --serve jobs").ok();
    }
    assert_eq!(client.wait().ok(), "6\n");
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_that_was_frozen_past_the_timeout_serves_again() {
    let cluster = Cluster::new(HOLDER);
    let mut worker = cluster.start("Careful --serve jobs");
    let mut client = cluster.start(&format!("AskTwice --connect jobs {SOON}"));
    client.says("sent");
    worker.signal(Signal::SIGSTOP);
    client.says("lost");
    worker.signal(Signal::SIGCONT);
    assert_eq!(client.wait().ok(), "sent\nlost\nsent\n1\n");
    worker.says("took");
    assert_eq!(worker.interrupt().out.lines().count(), 3);
}

#[test]
#[ignore = "needs nats-server"]
fn a_server_that_stays_away_is_the_cause_that_is_given() {
    let cluster = Cluster::new(HOLDER);
    let worker = cluster.start(&format!("Sits --serve jobs {SOON}"));
    let mut client = cluster.start(&format!("Ask --connect jobs {SOON}"));
    client.says("sent");
    drop(cluster.broker);
    client.wait().failed(1, "the NATS server is out of reach");
    worker.interrupt();
}

#[test]
#[ignore = "needs nats-server"]
fn a_client_that_finishes_before_its_reply_does_not_end_the_worker() {
    let cluster = Cluster::new(HOLDER);
    let worker = cluster.start("Late --serve jobs");
    assert_eq!(cluster.run("AskAndGo --connect jobs").ok(), "gave up\n");
    assert_eq!(cluster.run("Ask --connect jobs").ok(), "sent\n1\n");
    worker.interrupt().failed(130, "warning: not delivered: the node that made the channel has finished");
}

#[test]
#[ignore = "needs nats-server"]
fn replies_that_are_not_delivered_are_counted() {
    let cluster = Cluster::new(
        "channel jobs: Chan<Chan<>>
        proc Twice(reply) = daemon reply!() | daemon reply!()
        proc Worker(n: Int) = if n == 0 then after(500) else jobs?(reply). (Worker(n - 1) ; Twice(reply) | after(20))
        proc Client(n: Int) = [n > 0] new reply in jobs!(reply). Client(n - 1)",
    );
    let worker = cluster.start("Worker --serve jobs -- 25");
    cluster.run("Client --connect jobs -- 25").ok();
    let count = |line: &str| {
        let rest = line.strip_prefix("warning: not delivered: the node that made the channel has finished");
        rest.unwrap().strip_prefix(" (").map_or(1, |rest| rest.split(' ').next().unwrap().parse().unwrap())
    };
    let err = worker.wait().err;
    assert!(err.lines().map(count).sum::<usize>() == 50 && err.lines().count() < 10, "{err}");
}

#[test]
#[ignore = "needs nats-server"]
fn the_reply_to_a_killed_client_raises_an_event() {
    for entry in ["Careful", "Late"] {
        let cluster = Cluster::new(HOLDER);
        let mut worker = cluster.start(&format!("{entry} --serve jobs {SOON}"));
        let client = cluster.start("Ask --connect jobs");
        worker.says("took");
        client.kill();
        match entry {
            "Careful" => _ = worker.says("delivery is uncertain"),
            _ => worker.wait().failed(1, "delivery is uncertain"),
        }
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_slow_worker_holds_senders_back_in_bounded_memory() {
    let cluster = Cluster::new(
        r#"
        import string
        channel jobs: Chan<String>
        proc Slow(n: Int) = if n == 0 then exit(0) else jobs?(_). after(30). Slow(n - 1)
        proc Flood(n, text) = [n > 0] (jobs!(text). print("sent") | Flood(n - 1, text))
        proc Client = Flood(5_000, string::repeat("x", 100_000))
        "#,
    );
    let worker = cluster.start("Slow --serve jobs --stats -- 30");
    let client = cluster.run(&format!("Client --connect jobs {SOON}"));
    client.failed(1, "not delivered: no node has served `jobs` for 3 s");
    assert_eq!(client.out.lines().count(), 30);
    assert!(peak_memory(&worker.wait()) < 5e6);
}
