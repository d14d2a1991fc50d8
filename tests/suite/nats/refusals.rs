//! Wrong options, wrong types, garbage and messages that are too large.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use super::{Broker, Cluster, free_port};
use crate::support::Scratch;

const SQUARES: &str = "
channel jobs: Chan<Int, Chan<Int>>
proc Worker = print(\"up\"). *jobs?(n, reply). reply!(n * n)
proc Main = new reply in jobs!(7, reply). reply?(x). print(x)
";

#[test]
fn with_no_server_the_error_is_clear_and_keeps_secrets() {
    let (scratch, port) = (Scratch::new(), free_port());
    scratch.write("p.pi", SQUARES);
    for login in ["", "hunter2@", "me:hunter2@", "me:1/hunter2@", "me:hunter2@#?,:%@"] {
        let done = scratch.pivm(&[
            "run",
            "p.pi",
            "--connect",
            "jobs",
            "--nats",
            &format!("nats://{login}127.0.0.1:{port}"),
        ]);
        let expected = format!(
            "error: cannot connect to the NATS server at nats://127.0.0.1:{port}: Connection refused\n"
        );
        assert_eq!((done.code, done.err), (1, expected));
    }
}

#[test]
fn wrong_options_are_refused_before_any_connection() {
    let (scratch, url) = (Scratch::new(), format!("nats://me:hunter2@127.0.0.1:{}", free_port()));
    scratch.write("p.pi", SQUARES);
    let cases = [
        ("--serve jobs", "--nats"),
        ("--connect jobs --seed 1", "--nats"),
        ("--nats URL", "--serve"),
        ("--nats URL --serve jobs --seed 1", "cannot be used with"),
        ("--nats URL --serve jobs --sandbox", "cannot be used with"),
        ("--nats URL --serve jobs --connect jobs", "cannot both serve `jobs` and connect to it"),
        ("--nats URL --serve job", "no public channel `job`; it has `jobs`"),
        ("--nats URL --serve jobs --nats-timeout 0.01", "from 0.2 seconds"),
        ("--nats URL --serve jobs --nats-cert c.pem", "--nats-key"),
        ("URL", "'nats://***@127.0.0.1"),
        ("--nats-timeout URL", "invalid value 'nats://***@127.0.0.1"),
        ("--serve jobs --nat=URL", "unexpected argument"),
        ("--nats URL/path --serve jobs", "not of the form"),
        ("--nats xURL --serve jobs", "not of the form"),
        ("--nats nats://me:hunter2 --serve jobs", "not of the form"),
        ("--nats nats://hunter2@ --serve jobs", "not of the form"),
    ];
    for (args, words) in cases {
        let args = format!("run p.pi {args}").replace("URL", &url);
        let done = scratch.pivm(&Vec::from_iter(args.split(' ')));
        done.failed(2, words);
        assert!(!done.err.contains("hunter2"), "{}", done.err);
    }
    scratch.pivm(&["run", &url]).failed(1, "error: nats://***@127.0.0.1");
}

#[test]
#[ignore = "needs nats-server"]
fn a_notation_without_types_takes_only_the_values_that_it_has() {
    let cluster = Cluster::new("channel jobs  proc Main = new r in jobs!(r). r?(back). print(back == r)");
    cluster.scratch.write("echo.pi", "Echo = jobs(r). r'<r>. Echo\nEcho");
    cluster.scratch.write("int.pi", "channel jobs  proc Main = jobs!(1)");
    let server = cluster.start_file("echo.pi", "Echo --dialect pifra --serve jobs");
    let words = "it has an Int, which is no value in pifra";
    cluster.start_file("int.pi", "Main --connect jobs").wait().failed(1, words);
    assert_eq!(cluster.run("Main --connect jobs").ok(), "true\n");
    server.interrupt();
}

#[test]
#[ignore = "needs nats-server"]
fn with_no_worker_a_send_fails_and_a_choice_times_out() {
    let cluster =
        Cluster::new(&format!("{SQUARES} proc Hasty = new r in (jobs!(1, r) + after(50). print(\"no\"))"));
    cluster
        .run("Main --connect jobs --nats-timeout 0.5")
        .failed(1, "not delivered: no node has served `jobs` for 0.5 s");
    assert_eq!(cluster.run("Hasty --connect jobs").ok(), "no\n");
    cluster.run("Worker --connect jobs").failed(1, "cannot receive on `jobs`: it is connected");
}

#[test]
#[ignore = "needs nats-server"]
fn a_wrong_type_is_rejected_and_the_worker_goes_on() {
    let cluster = Cluster::new(SQUARES);
    let worker = cluster.start("Worker --serve jobs");
    let typed = "channel jobs: Chan<Int, Chan<String>>  proc Main = new r in jobs!(1, r). r?(_)";
    cluster.scratch.write("typed.pi", typed);
    let words = "not delivered: `jobs` is a Chan<Int, Chan<String>> here, but a Chan<Int, Chan<Int>> at a node that serves it";
    cluster.start_file("typed.pi", "Main --connect jobs").wait().failed(1, words);
    // With no types to compare, each message is judged as it arrives.
    let cases = [
        ("\"7\", r", "it has a String where the type is Int"),
        ("7", "a message of length 1"),
        ("7, 7", "an Int where"),
    ];
    for (message, words) in cases {
        cluster.scratch.write("untyped.pi", format!("channel jobs  proc Main = new r in jobs!({message})"));
        cluster.scratch.picc(&["compile", "--no-typecheck", "untyped.pi", "-o", "untyped.pbc"]).ok();
        cluster.start_file("untyped.pbc", "Main --connect jobs").wait().failed(1, words);
    }
    assert_eq!(cluster.run("Main --connect jobs").ok(), "49\n");
    worker.interrupt().failed(130, "warning: rejected a message on `jobs`: it has a String");
}

#[test]
#[ignore = "needs nats-server"]
fn what_cannot_travel_is_refused_at_the_send() {
    let program = r#"
        import remote
        import port
        import string
        type Cargo = Code(fn(Int) -> Int) | Task(Proc<>) | Text(String) | Pair(Cargo, Cargo)
        channel jobs: Chan<Cargo>
        fn shared(n) = if n == 0 then Text("") else let half = shared(n - 1) in Pair(half, half)
        proc Worker = *jobs?(_). 0
        proc Send(x) = try jobs!(x). print("sent") catch { remote::Undelivered(why) => print(why) }
        proc Client(limit: Int) =
            Send(Code(fn(x) => x)) ; Send(Task(Worker)) ; Send(Text(string::repeat("x", limit)))
          ; Send(shared(60)) ; Send(Text(string::repeat("x", limit - 20)))
    "#;
    for limit in [1 << 20, 512] {
        let mut cluster = Cluster::new(program);
        if limit == 512 {
            cluster.scratch.write("small.conf", "max_payload: 512");
            cluster.broker =
                Broker::start(None, &["-c", cluster.scratch.path("small.conf").to_str().unwrap()]);
        }
        let worker = cluster.start("Worker --serve jobs");
        let large =
            format!("not delivered: the message is larger than the NATS server's limit of {limit} bytes\n");
        let code = |what| format!("not delivered: a {what} cannot be sent to another node\n");
        let expected = [code("function"), code("process"), large.clone(), large, "sent\n".into()];
        assert_eq!(cluster.run(&format!("Client --connect jobs -- {limit}")).ok(), expected.concat());
        worker.interrupt();
    }
}

/// A client of the server that is not a node.
struct Stranger(BufReader<TcpStream>);

impl Stranger {
    fn new(broker: &Broker) -> Self {
        let mut stranger = Self(BufReader::new(TcpStream::connect(("127.0.0.1", broker.port)).unwrap()));
        stranger
            .0
            .get_mut()
            .write_all(b"CONNECT {\"verbose\":false,\"echo\":false}\r\nSUB pivm.> 1\r\n")
            .unwrap();
        stranger.heard();
        stranger
    }

    fn publish(&mut self, subject: &str, payload: &[u8]) {
        let head = format!("PUB {subject} {}\r\n", payload.len());
        self.0.get_mut().write_all(&[head.as_bytes(), payload, b"\r\n"].concat()).unwrap();
    }

    /// The subjects and payloads so far.
    fn heard(&mut self) -> Vec<(String, Vec<u8>)> {
        self.0.get_mut().write_all(b"PING\r\n").unwrap();
        let mut messages = Vec::new();
        loop {
            let line = self.0.by_ref().lines().next().unwrap().unwrap();
            match Vec::from_iter(line.split(' '))[..] {
                ["PONG"] => return messages,
                ["MSG", subject, .., length] => {
                    let mut payload = vec![0; length.parse().unwrap()];
                    self.0.read_exact(&mut payload).unwrap();
                    messages.push((subject.into(), payload));
                }
                _ => {}
            }
        }
    }
}

#[test]
#[ignore = "needs nats-server"]
fn garbage_and_repeated_packets_do_no_harm() {
    let cluster = Cluster::new(&SQUARES.replace("reply!(", "print(\"took\"). reply!("));
    let (mut stranger, mut rng) = (Stranger::new(&cluster.broker), fastrand::Rng::with_seed(1));
    let worker = cluster.start("Worker --serve jobs");
    assert_eq!(cluster.run("Main --connect jobs").ok(), "49\n");
    let recorded = stranger.heard();
    assert!(recorded.len() > 4);
    for round in 0..100 {
        for (subject, packet) in &recorded {
            let mut packet = packet.clone();
            match round % 4 {
                0 => {}
                1 => packet.truncate(rng.usize(..packet.len())),
                2 => rng.fill(&mut packet),
                _ => packet.extend((0..rng.usize(..2000)).map(|_| rng.u8(..))),
            }
            stranger.publish(subject, &packet);
        }
    }
    stranger.publish("pivm.serve.jobs", &vec![0xff; 1 << 20]);
    stranger.heard();
    assert_eq!(cluster.run("Main --connect jobs").ok(), "49\n");
    let worker = worker.interrupt();
    assert_eq!(worker.out, "up\ntook\ntook\n");
    assert!(
        worker.err.contains("warning: dropped a message") && worker.err.lines().count() < 20,
        "{}",
        worker.err
    );
}
