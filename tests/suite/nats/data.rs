//! Records and collections between nodes whose programs declare them differently.

use super::{Cluster, SOON};

#[test]
#[ignore = "needs nats-server"]
fn collections_travel_with_their_channels_and_take_the_order_of_the_receiver() {
    let program = |sizes: &str| {
        format!(
            "import array import list import map import queue import set
            type Size = {sizes}
            channel jobs: Chan<set::Set<Size>, map::Map<Int, queue::Queue<Chan<array::Array<Size>>>>>

            fn desk(all, n) = queue::peek(map::get_or(all, n, queue::empty()))

            proc Server = *jobs?(sizes, all).
              print((sizes, set::contains(sizes, Small), map::size(all))).
              match desk(all, 77) {{ Some(reply) => reply!(array::from_list(set::to_list(sizes))), None => 0 }}

            proc Client = new reply, other in
              let desks = list::map(list::range(0, 100), fn(n) => (n, queue::from_list([if n == 77 then reply else other]))) in
              jobs!(set::from_list([Small, Medium, Large]), map::from_list(desks)). reply?(sizes). print(sizes)"
        )
    };
    let cluster = Cluster::new(&program("Small | Medium | Large"));
    cluster.scratch.write("server.pi", program("Large | Medium | Small"));
    let mut server = cluster.start_file("server.pi", "Server --serve jobs");
    assert_eq!(cluster.run("Client --connect jobs").ok(), "array::from_list([Large, Medium, Small])\n");
    assert_eq!(server.says("("), "(set::from_list([Large, Medium, Small]), true, 100)");
}

const CLIENT: &str = r#"type Transfer = Transfer(from: String, to: String)
    channel jobs: Chan<Transfer, Chan<Transfer>>
    proc Client = new reply in jobs!(Transfer(from = "ann", to = "bob"), reply). reply?(back). print(back)"#;

fn server(fields: &str) -> String {
    format!(
        "type Transfer = Transfer({fields})
        channel jobs: Chan<Transfer, Chan<Transfer>>
        proc Server = *jobs?(it, reply). print(it). reply!(it)"
    )
}

#[test]
#[ignore = "needs nats-server"]
fn the_fields_of_a_record_travel_by_name() {
    let cluster = Cluster::new(CLIENT);
    cluster.scratch.write("server.pi", server("to: String, from: String"));
    let mut server = cluster.start_file("server.pi", "Server --serve jobs");
    assert_eq!(cluster.run("Client --connect jobs").ok(), "Transfer(from = \"ann\", to = \"bob\")\n");
    assert_eq!(server.says("Transfer"), r#"Transfer(to = "bob", from = "ann")"#);
}

#[test]
#[ignore = "needs nats-server"]
fn a_server_with_other_names_is_sent_nothing() {
    let cluster = Cluster::new(CLIENT);
    cluster.scratch.write("server.pi", server("to: String, payer: String"));
    let server = cluster.start_file("server.pi", "Server --serve jobs");
    cluster
        .run(&format!("Client --connect jobs {SOON}"))
        .failed(1, "only one `Transfer` has the field `from`");
    assert_eq!(server.interrupt().out, "");
}
