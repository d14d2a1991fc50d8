//! What channels do between nodes. Most of these programs also run in one VM, where they must print the same.

use super::{Cluster, SOON};

/// Runs `Server` and `Client` as two nodes, and then side by side in one run.
pub fn both_ways(program: &str, expected: &str) {
    let cluster = Cluster::new(&format!("{program}\nproc Main = daemon Server | Client"));
    let server = cluster.start("Server --serve door");
    assert_eq!(cluster.run("Client --connect door").ok(), expected);
    assert_eq!(cluster.run("Client --connect door --threads 1").ok(), expected);
    server.interrupt();
    assert_eq!(cluster.scratch.pivm(&["run", "program.pi"]).ok(), expected);
}

#[test]
#[ignore = "needs nats-server"]
fn values_of_every_kind_come_back_the_same() {
    both_ways(
        r#"
        import bytes
        import list
        import map
        type Tree<a> = Leaf | Node(Tree<a>, a, Tree<a>)
        alias All = (Int, Float, Bool, String, Bytes, (), List<Option<Int>>, Tree<Int>, map::Map<String, Int>)
        channel door: Chan<All, Chan<All>>
        fn deep(n, tree) = if n == 0 then tree else deep(n - 1, Node(tree, n, Leaf))
        proc Server = *door?(x, reply). reply!(x)
        proc Client =
          let x = (-9223372036854775807 - 1, -0.5, true, "π\n", bytes::from_list([0, 255]), (),
                   list::map(list::range(0, 1000), Some), deep(30_000, Leaf), map::from_list([("a", 1)])) in
          new reply in door!(x, reply). reply?(y). print(x == y)
        "#,
        "true\n",
    );
}

#[test]
#[ignore = "needs nats-server"]
fn a_channel_is_itself_when_it_comes_home_and_when_it_comes_twice() {
    both_ways(
        "channel door: Chan<Chan<>, Chan<>, Chan<Bool, Chan<>>>
        proc Server = *door?(a, b, reply). reply!(a == b, a)
        proc Client = new a, b, r in
          door!(a, a, r). r?(same, back). print((same, back == a)).
          door!(b, a, r). r?(same, back). print((same, back == b, back == a)). (back!() | b?(). print(\"met\"))",
        "(true, true)\n(false, true, false)\nmet\n",
    );
}

#[test]
#[ignore = "needs nats-server"]
fn a_channel_of_another_node_can_be_used_in_both_directions() {
    both_ways(
        "channel door: Chan<Chan<Chan<Int>, Chan<Int>>>
        proc Cell(get, set, value) = get!(value). Cell(get, set, value) + set?(next). Cell(get, set, next)
        proc Server = *door?(reply). new get, set in (daemon Cell(get, set, 1) | reply!(get, set))
        proc Add(get, set, n) = if n == 0 then get?(x). print(x) else get?(x). set!(x + n). Add(get, set, n - 1)
        proc Client = new reply in door!(reply). reply?(get, set). Add(get, set, 20)",
        "211\n",
    );
}

#[test]
#[ignore = "needs nats-server"]
fn the_messages_of_one_process_arrive_in_order_across_channels() {
    both_ways(
        "alias Stream = Chan<Int, Stream>
        channel door: Chan<Stream>
        proc Count(out, n) = [n < 200] new rest in out!(n, rest). Count(rest, n + 1)
        proc Server = *door?(out). Count(out, 0)
        proc Check(from, n) = if n == 200 then print(\"in order\") else from?(m, rest). assert(m == n). Check(rest, n + 1)
        proc Client = new from in door!(from). Check(from, 0)",
        "in order\n",
    );
}

#[test]
#[ignore = "needs nats-server"]
fn a_choice_commits_to_a_remote_send_only_when_the_message_is_taken() {
    both_ways(
        r#"
        channel door: Chan<Chan<Chan<Int>, Chan<Int>, Chan<Int>>>
        proc Server = *door?(reply). new deaf, open, back in
          reply!(deaf, open, back). open?(a). open?(b). (deaf?(c). back!(c) + after(100). back!(a + b))
        proc Poll(open) = open!(2) + after(0). Poll(open)
        proc Client = new reply, local in door!(reply). reply?(deaf, open, back). (
            deaf!(7). print("wrong") + after(200). print("timed out")
          ; deaf!(8). print("wrong") + local?(). print("local") | after(100). local!()
          ; deaf!(9). print("wrong") + open!(1). print("the other")
          ; back?(_). print("wrong") + after(100). print("nothing yet")
          ; try deaf!(10) | after(100). fail("cancelled") catch { Fault(why) => print(why) }
          ; Poll(open)
          ; back?(x). print(x)
        )
        "#,
        "timed out\nlocal\nthe other\nnothing yet\ncancelled\n3\n",
    );
}

#[test]
#[ignore = "needs nats-server"]
fn summands_that_are_calls_and_buffers_reach_another_node() {
    both_ways(
        r#"
        import sync
        channel door: Chan<Chan<Chan<Int>, Chan<Int>, Chan<Int>>>
        proc Server = *door?(reply). new deaf, put, get in (sync::Buffer(put, get, 8) | reply!(deaf, put, get))
        proc Say(c, n) = c!(n). print(n)
        proc Hear(c) = c?(n). print(n)
        proc Talk(deaf, put, get) =
            Say(deaf, 0) + after(100). print("timed out")
          ; Say(deaf, 0) + Say(put, 1) + Say(deaf, 0) ; put!(2). put!(3). put!(4)
          ; Hear(deaf) + Hear(get) ; Hear(get) ; Hear(get) ; Hear(get)
        proc Client = new reply in door!(reply). reply?(deaf, put, get). Talk(deaf, put, get)
        "#,
        "timed out\n1\n1\n2\n3\n4\n",
    );
}

#[test]
#[ignore = "needs nats-server"]
fn two_mixed_choices_on_two_nodes_agree_on_each_exchange() {
    both_ways(
        "channel door: Chan<Chan<>, Chan<>, Chan<Int>>
        proc Side(a, b, n, sent, out) =
          if n == 0 then out!(sent) else (a!(). Side(a, b, n - 1, sent + 1, out) + b?(). Side(a, b, n - 1, sent, out))
        proc Server = *door?(a, b, out). Side(b, a, 20, 0, out)
        proc Client = new a, b, out in door!(a, b, out). (Side(a, b, 20, 0, out) | out?(x). out?(y). print(x + y))",
        "20\n",
    );
}

#[test]
#[ignore = "needs nats-server"]
fn replicated_and_compound_senders_reach_another_node() {
    both_ways(
        "channel door: Chan<Chan<Int>, Chan<Int>>
        proc Server = *door?(a, b). ((a!(1) | a!(2)) + b?(_). a!(0) ; *b!(10))
        proc Client = new a, b in door!(a, b). a?(x). a?(y). b?(v). b?(w). print(x + y + v + w)",
        "23\n",
    );
}

const RELAY: &str = r#"
channel front: Chan<Int, Chan<Int>, Chan<Chan<Int>>>
channel back: Chan<Int, Chan<Int>, Chan<Chan<Int>>>
proc Middle = front?(n, reply, home). back!(n + 1, reply, home)
proc Back(ms: Int) = *back?(n, reply, home). after(ms). reply!(n * 2). home!(reply)
proc Client = new reply, home in front!(20, reply, home). reply?(x). home?(same). print((x, same == reply))
"#;

#[test]
#[ignore = "needs nats-server"]
fn a_channel_that_is_passed_to_a_third_node_outlives_the_second() {
    let cluster = Cluster::new(RELAY);
    let (back, client) =
        (cluster.start("Back --serve back -- 1000"), cluster.start("Client --connect front"));
    cluster.run("Middle --serve front --connect back").ok();
    assert_eq!(client.wait().ok(), "(42, true)\n");
    back.interrupt();
}

#[test]
#[ignore = "needs nats-server"]
fn the_death_of_a_third_node_is_reported_to_the_first() {
    let cluster = Cluster::new(RELAY);
    let (back, client) = (
        cluster.start("Back --serve back -- 100000"),
        cluster.start(&format!("Client --connect front {SOON}")),
    );
    cluster.run("Middle --serve front --connect back").ok();
    back.kill();
    client.wait().failed(1, "channel lost");
}

#[test]
#[ignore = "needs nats-server"]
fn two_nodes_meet_on_a_channel_of_a_third() {
    let cluster = Cluster::new(
        "channel door: Chan<Chan<Chan<Int>>>
        proc Server = new line in *door?(reply). reply!(line)
        proc Say(line, n) = [n <= 30] line!(n). Say(line, n + 1)
        proc Hear(line, n) = if n > 30 then print(\"all\") else line?(m). assert(m == n). Hear(line, n + 1)
        proc Speaker = new r in door!(r). r?(line). Say(line, 1)
        proc Hearer = new r in door!(r). r?(line). Hear(line, 1)",
    );
    let (server, speaker) = (cluster.start("Server --serve door"), cluster.start("Speaker --connect door"));
    assert_eq!(cluster.run("Hearer --connect door").ok(), "all\n");
    speaker.wait().ok();
    server.interrupt();
}

#[test]
#[ignore = "needs nats-server"]
fn a_channel_is_released_when_its_holder_lets_go_or_goes_silent() {
    let program = r#"
        channel door: Chan<Chan<Chan<>>>
        proc Server = door?(reply). new session in (reply!(session) | *session?(). print("used"))
        proc Brief = new r in door!(r). r?(session). session!(). print("done"). after(100_000)
        proc Keeps = new r in door!(r). r?(session). session!(). print("done"). after(100_000). session!()
    "#;
    for entry in ["Brief", "Keeps"] {
        let cluster = Cluster::new(program);
        let server = cluster.start(&format!("Server --serve door {SOON}"));
        let mut client = cluster.start(&format!("{entry} --connect door"));
        client.says("done");
        if entry == "Keeps" {
            client.signal(super::Signal::SIGSTOP);
        }
        // The session is all that keeps the server going.
        let server = server.wait();
        assert_eq!((server.ok(), server.err.contains("has been silent")), ("used\n", entry == "Keeps"));
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_reply_that_its_client_has_abandoned_is_collected() {
    let cluster = Cluster::new(
        "channel door: Chan<Chan<Int>>
        proc Server = door?(reply). reply!(1)
        proc Client = new reply in door!(reply). after(100_000)",
    );
    let client = cluster.start("Client --connect door");
    cluster.run("Server --serve door").failed(3, "1 process at reply!");
    client.interrupt();
}

#[test]
#[ignore = "needs nats-server"]
fn names_that_are_not_safe_as_subjects_stay_apart() {
    let cluster = Cluster::new(
        "channel λ', λ: Chan<Chan<String>>
        proc Primed = *λ'?(r). r!(\"primed\")
        proc Plain = *λ?(r). r!(\"plain\")
        proc Client = new r in λ'!(r). r?(a). λ!(r). r?(b). print(\"{a} {b}\")",
    );
    let _servers = [cluster.start("Primed --serve λ'"), cluster.start("Plain --serve λ")];
    assert_eq!(cluster.run("Client --connect λ',λ").ok(), "primed plain\n");
}
