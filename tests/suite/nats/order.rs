//! Who is served first, when those who wait on a channel are at different nodes.

use super::Cluster;
use super::channels::both_ways;

#[test]
#[ignore = "needs nats-server"]
fn a_remote_receiver_has_its_place_among_those_at_the_home() {
    // The client's request for a message is ahead of its `step` on the link, so it is the second of three.
    both_ways(
        "channel door: Chan<Chan<Chan<Int>, Chan<>, Chan<Int, Int>>>
        proc Server = *door?(reply). new c, step, log in (
            c?(a). log!(1, a)
          | after(50). reply!(c, step, log). step?(). (c?(b). log!(3, b) | after(50). c!(1). c!(2). c!(3)))
        proc Client = new r in door!(r). r?(c, step, log). (
            c?(x). log?(a, b). log?(d, e). print((x, a == b, d == e))
          | after(50). step!())",
        "(2, true, true)\n",
    );
}

#[test]
#[ignore = "needs nats-server"]
fn a_receiver_that_is_always_ready_at_the_home_does_not_starve_a_remote_one() {
    for sender in ["c!(). Feed(c, stop) + stop?()", "(c!() | 0) + stop?(). fail(\"stopped\") ; Feed(c, stop)"]
    {
        both_ways(
            &format!(
                "channel door: Chan<Chan<Chan<>, Chan<>>>
                proc Feed(c, stop) = {sender}
                proc Server = *door?(r). new c, stop in
                  (*c?() | try Feed(c, stop) catch {{ Fault(_) => 0 }} | r!(c, stop))
                proc Client = new r in door!(r). r?(c, stop). c?(). c?(). stop!(). print(\"served\")"
            ),
            "served\n",
        );
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_sender_beside_the_receiver_does_not_overtake_one_at_the_home() {
    both_ways(
        r#"
        channel door: Chan<Chan<Chan<String>>>
        proc Server = *door?(r). new c in (c!("old") | after(50). r!(c))
        proc Client = new r in door!(r). r?(c). (c!("new") | c?(x). print(x). c?(y). print(y))
        "#,
        "old\nnew\n",
    );
}

#[test]
#[ignore = "needs nats-server"]
fn a_lock_is_shared_fairly_wherever_its_busy_users_are() {
    // The busy users hand the token to each other until the other one has had it.
    let users = "
        proc Busy(lock) = lock?(is_over). after(1). (daemon lock!(is_over) | [!is_over] Busy(lock))
        proc Pair(lock, go) = Busy(lock) | Busy(lock) | lock!(false). after(20). go!()
        proc Other(lock, go) = go?(). lock?(_). lock!(true)
        channel door: Chan<Chan<Chan<Bool>, Chan<>, Chan<>>>";
    for (home, away) in [("Pair", "Other"), ("Other", "Pair")] {
        both_ways(
            &format!(
                "{users}
                proc Server = *door?(r). new lock, go, done in r!(lock, go, done). ({home}(lock, go) ; done!())
                proc Client = new r in door!(r). r?(lock, go, done). ({away}(lock, go) ; done?(). print(\"all\"). exit(0))"
            ),
            "all\n",
        );
    }
}

#[test]
#[ignore = "needs nats-server"]
fn receivers_on_two_nodes_take_each_message_once_though_some_give_up() {
    both_ways(
        "channel door: Chan<Chan<Chan<Int>, Chan<Int>>>
        proc Feed(c, n) = [n > 0] (c!(n). Feed(c, n - 1) + after(1). Feed(c, n))
        proc Take(c, out) = c?(n). out!(n). Take(c, out) + after(2). after(1). Take(c, out)
        proc Sum(out, left, sum) = if left == 0 then print(sum). exit(0) else out?(n). Sum(out, left - 1, sum + n)
        proc Server = *door?(r). new c, out in r!(c, out).
          try Feed(c, 100) | Feed(c, 100) | Take(c, out) catch { Fault(_) => 0 }
        proc Client = new r in door!(r). r?(c, out). (Feed(c, 20) | Take(c, out) | Take(c, out) | Sum(out, 220, 0))",
        "10310\n",
    );
}

#[test]
#[ignore = "needs nats-server"]
fn two_mixed_choices_on_one_node_meet_on_the_channels_of_another() {
    both_ways(
        "channel door: Chan<Chan<Chan<>, Chan<>>>
        proc Side(a, b, n) = [n > 0] (a!(). Side(a, b, n - 1) + b?(). Side(a, b, n - 1))
        proc Server = *door?(r). new a, b in r!(a, b)
        proc Client = new r in door!(r). r?(a, b).
          (Side(a, b, 5) | Side(b, a, 5) ; Side(a, a, 5) | Side(a, a, 5) ; print(\"met\"))",
        "met\n",
    );
}

#[test]
#[ignore = "needs nats-server"]
fn a_channel_whose_home_has_finished_still_joins_the_processes_of_a_server() {
    let cluster = Cluster::new(
        "channel door: Chan<Chan<Int>>
        proc Say(c, n) = [n < 50] c!(n). after(5). Say(c, n + 1)
        proc Hear(c, n) = if n == 50 then print(\"all\") else c?(m). assert(m == n). Hear(c, n + 1)
        proc Server = door?(c). (Say(c, 0) | Hear(c, 0))
        proc Client = new c in door!(c). after(50)",
    );
    let server = cluster.start("Server --serve door");
    cluster.run("Client --connect door").ok();
    assert_eq!(server.wait().ok(), "all\n");
}
