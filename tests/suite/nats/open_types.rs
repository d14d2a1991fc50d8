//! Channels whose type a program leaves partly open.

use super::{Cluster, Node};

const MAX: &str = "
channel jobs
proc Main = jobs?(x). Max(x)
proc Max(m) = print(m). jobs?(x). Max(if x > m then x else m)
";

const ECHO: &str = "channel jobs  proc Main = *jobs?(x, reply). reply!(x)";

/// Starts a program of its own, which connects to the channels that it declares.
fn client(cluster: &Cluster, channels: &str, main: &str, is_typed: bool) -> Node {
    let (name, names) = (format!("c{}", fastrand::u64(..)), channels.split(' '));
    let (source, module) = (format!("{name}.pi"), format!("{name}.pbc"));
    let declarations = String::from_iter(names.clone().map(|name| format!("channel {name}\n")));
    cluster.scratch.write(&source, format!("{declarations}proc Main = {main}"));
    let mut args = vec!["compile", &source, "-o", &module];
    args.extend((!is_typed).then_some("--no-typecheck"));
    cluster.scratch.picc(&args).ok();
    let options = String::from_iter(names.map(|name| format!(" --connect {name}")));
    cluster.start_file(&module, &format!("Main{options}"))
}

fn typed(cluster: &Cluster, main: &str) -> Node {
    client(cluster, "jobs", main, true)
}

fn untyped(cluster: &Cluster, main: &str) -> Node {
    client(cluster, "jobs", main, false)
}

#[test]
#[ignore = "needs nats-server"]
fn a_server_that_prints_needs_no_type() {
    let cluster = Cluster::new("channel jobs  proc Main = *jobs?(x). print(x)");
    let mut server = cluster.start("Main --serve jobs");
    typed(&cluster, "jobs!([])").wait().ok();
    untyped(&cluster, "jobs!([(1, 2)])").wait().ok();
    typed(&cluster, "jobs!([(3, 4)])").wait().ok();
    server.says("[(3, 4)]");
    assert_eq!(server.interrupt().out, "[]\n[(1, 2)]\n[(3, 4)]\n");
}

#[test]
#[ignore = "needs nats-server"]
fn an_echo_serves_open_and_closed_clients() {
    let cluster = Cluster::new(ECHO);
    let server = cluster.start("Main --serve jobs");
    let call = |value| format!("new r in jobs!({value}, r). r?(x). print(x)");
    // It would reject the reply, and that would be the server's fault.
    typed(&cluster, "new r in jobs!(1, r). r?(x). print(x ++ \"a\")")
        .wait()
        .failed(1, "is a Chan<Int, Chan<String>> here, but a Chan<Int, Chan<Int>> at");
    assert_eq!(typed(&cluster, &call("[]")).wait().ok(), "[]\n");
    assert_eq!(typed(&cluster, "new r in jobs!([1], r). r?(x). print(x ++ [2])").wait().ok(), "[1, 2]\n");
    assert_eq!(typed(&cluster, &call("[]")).wait().ok(), "[]\n");
    assert_eq!(untyped(&cluster, &call("[3]")).wait().ok(), "[3]\n");
    typed(&cluster, &call("[true]")).wait().failed(1, "but a Chan<List<Int>, Chan<List<Int>>> at");
    server.interrupt();
}

#[test]
#[ignore = "needs nats-server"]
fn an_echo_passes_back_a_channel_of_which_nothing_is_known() {
    let cluster = Cluster::new(ECHO);
    let server = cluster.start("Main --serve jobs");
    assert_eq!(untyped(&cluster, "new a, r in jobs!(a, r). r?(b). print(a == b)").wait().ok(), "true\n");
    let open = "new a, r in jobs!(a, r). r?(b). print(a == b)";
    let closed = "new a, r in jobs!(a, r). r?(b). (a!(7) | b?(n). print(n))";
    for (main, out) in [(open, "true\n"), (closed, "7\n"), (open, "true\n")] {
        assert_eq!(typed(&cluster, main).wait().ok(), out);
    }
    server.interrupt();
}

#[test]
#[ignore = "needs nats-server"]
fn other_notations_are_clients_of_an_open_server() {
    let cases = [
        ("pifra", "$r.jobs'<r>.$a.r'<a>.r(b).0", "c?(x). c!(x). print(\"done\")"),
        ("plr", "Main = _jobs_(1) . 0", "print(\"done\")"),
    ];
    for (dialect, source, body) in cases {
        let cluster = Cluster::new(&format!("channel jobs  proc Main = *jobs?(c). {body}"));
        cluster.scratch.write("client.pi", source);
        let mut server = cluster.start("Main --serve jobs");
        let args = format!("client.pi --dialect {dialect} --nats {} --connect jobs", cluster.broker.url());
        Node::start(&cluster.scratch, &args).wait().ok();
        server.says("done");
        server.interrupt();
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_server_that_compares_takes_only_the_first_type() {
    for first in [typed, untyped] {
        let cluster = Cluster::new(MAX);
        let mut server = cluster.start("Main --serve jobs");
        first(&cluster, "jobs!(1)").wait().ok();
        typed(&cluster, "jobs!(\"a\")").wait().failed(1, "is a Chan<String> here, but a Chan<Int> at");
        untyped(&cluster, "jobs!(\"a\")").wait().failed(1, "it has a String where the type is Int");
        typed(&cluster, "jobs!(5)").wait().ok();
        server.says("5");
        let server = server.interrupt();
        server.failed(130, "warning: rejected a message on `jobs`: it has a String");
        assert_eq!(server.out, "1\n5\n");
    }
}

#[test]
#[ignore = "needs nats-server"]
fn of_two_clients_that_start_with_the_server_one_is_refused() {
    let cluster = Cluster::new(MAX);
    let clients = ["1", "\"a\""].map(|value| typed(&cluster, &format!("print(\"up\"). jobs!({value})")));
    let clients = clients.map(|mut client| (client.says("up"), client).1);
    let mut server = cluster.start("Main --serve jobs");
    let [int, text] = clients.map(Node::wait);
    let (taken, refused) = if server.says("") == "1" { (int, text) } else { (text, int) };
    taken.ok();
    refused.failed(1, "not delivered: ");
    assert_eq!(server.interrupt().out.lines().count(), 1);
}

#[test]
#[ignore = "needs nats-server"]
fn an_open_part_is_one_type_in_all_channels() {
    let cluster = Cluster::new(
        "channel jobs  channel get  proc Main = *get?(reply). jobs?(x). reply!(x). print(\"sent\")",
    );
    let mut server = cluster.start("Main --serve jobs --serve get");
    let mut reader = client(&cluster, "get", "new r in get!(r). print(\"up\"). r?(n). print(n + 1)", true);
    reader.says("up");
    // No value has shown the type yet.
    untyped(&cluster, "jobs!(\"a\")").wait().failed(1, "it has a String where the type is Int");
    typed(&cluster, "jobs!(1)").wait().ok();
    assert_eq!(reader.wait().ok(), "up\n2\n");
    server.says("sent");
    server.interrupt();
}

#[test]
#[ignore = "needs nats-server"]
fn an_open_channel_in_a_message_takes_only_the_first_type() {
    let made_here = "new c in reply!(c). c?(x). c?(y). print(x < y)";
    let made_there = "reply?(x). reply?(y). print(x < y)";
    for (body, start) in [(made_here, "new r in jobs!(r). r?(c)"), (made_there, "new c in jobs!(c)")] {
        let cluster = Cluster::new(&format!("channel jobs  proc Main = *jobs?(reply). {body}"));
        let mut server = cluster.start("Main --serve jobs");
        let main = format!("{start}. c!(1). (try c!(\"a\") catch {{ Fault(why) => print(why) }} ; c!(2))");
        let client = untyped(&cluster, &main).wait();
        assert!(client.ok().contains("it has a String where the type is Int"));
        server.says("true");
        server.interrupt();
    }
}

#[test]
#[ignore = "needs nats-server"]
fn what_arrives_differs_from_a_channel_that_the_server_made() {
    let cluster = Cluster::new(
        "channel jobs  proc Main = new none in Last(none)  proc Last(x) = jobs?(y). print(x == y). Last(y)",
    );
    let mut server = cluster.start("Main --serve jobs");
    typed(&cluster, "jobs!(1). jobs!(1)").wait().ok();
    server.says("true");
    assert_eq!(server.interrupt().out, "false\ntrue\n");
}

#[test]
#[ignore = "needs nats-server"]
fn the_first_server_decides_what_a_client_leaves_open() {
    let cluster = Cluster::new("channel jobs  proc Main = jobs?(r). r!(1)");
    cluster.scratch.write("text.pi", "channel jobs  proc Main = *jobs?(r). r!(\"a\")");
    let client = typed(&cluster, "new r in jobs!(r). r?(x). print(x). jobs!(r). r?(y). print(x == y)");
    cluster.run("Main --serve jobs").ok();
    let server = cluster.start_file("text.pi", "Main --serve jobs");
    let client = client.wait();
    client.failed(1, "not delivered: `jobs` is a Chan<Chan<Int>> here, but a Chan<Chan<String>> at");
    assert_eq!(client.out, "1\n");
    server.interrupt();
}

#[test]
#[ignore = "needs nats-server"]
fn a_server_rejects_a_client_that_could_not_know_of_a_difference() {
    let cluster = Cluster::new("channel a  channel b  proc Main = *a?(x). b?(y). print(x < y)");
    let mut server = cluster.start("Main --serve a --serve b");
    let words = "its sender has String where the type is Int";
    client(&cluster, "a b", "a!(1). b!(\"a\")", true).wait().failed(1, words);
    client(&cluster, "b", "b!(2)", true).wait().ok();
    server.says("true");
    server.interrupt().failed(130, &format!("warning: rejected a message on `b`: {words}"));
}
