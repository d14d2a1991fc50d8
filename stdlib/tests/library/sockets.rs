//! Everything here is on loopback, on ports that the test itself has opened.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::thread;
use std::time::Duration;

use pivm_stdlib::Grants;
use pivm_vm::report::Outcome;

use crate::{Running, TIMEOUT, compile, every_way, run, start};

pub const PRELUDE: &str = r#"fn ok(result) = match result { Ok(x) => x, Err(reason) => fail(reason) }
    fn listen() = ok(tcp::listen("127.0.0.1", 0))
    fn connect(listener) = ok(tcp::connect("127.0.0.1", tcp::port(listener)))
    event Stop
"#;

/// Runs `Serve(socket)` on one worker with little memory, for one connection, whose other end is returned.
fn serve(definitions: &str) -> (Running, TcpStream) {
    let main =
        "proc Main = let l = listen() in new c in print(tcp::port(l)). (tcp::Accept(l, c) | c?(s). Serve(s))";
    let module = compile(&format!("{PRELUDE}{definitions}\n{main}"));
    let running = start(&module, Grants::ALL, |config| config.limits.memory = Some(8 << 20));
    let client = TcpStream::connect(("127.0.0.1", running.line().parse().unwrap())).unwrap();
    client.set_read_timeout(Some(TIMEOUT)).unwrap();
    client.set_nodelay(true).unwrap();
    (running, client)
}

#[test]
fn a_line_that_trickles_in_beside_a_timeout_arrives_whole() {
    let (running, mut client) = serve(
        r#"proc Serve(s) = new lines in (tcp::Lines(s, lines) | Wait(lines, 0))
        proc Wait(lines, n) = lines?(line). print(line). [line != tcp::End] Wait(lines, n)
          + after(1). if n == 0 then print("timeout"). Wait(lines, 1) else Wait(lines, n)"#,
    );
    assert_eq!(running.line(), "timeout");
    for byte in "π is\r\n\nlast".bytes().chain([255]) {
        client.write_all(&[byte]).unwrap();
        thread::sleep(Duration::from_millis(3));
    }
    client.shutdown(Shutdown::Write).unwrap();
    assert_eq!(
        running.join().finished(),
        [r#"Data("π is")"#, r#"Data("")"#, "Data(\"last\u{fffd}\")", "End"]
    );
}

#[test]
fn bytes_after_a_line_are_kept_for_a_plain_read() {
    let (running, mut client) =
        serve("proc Serve(s) = print([tcp::read_line(s)]). print([tcp::read(s), tcp::read(s)])");
    client.write_all(b"head\nb").unwrap();
    drop(client);
    assert_eq!(running.join().finished(), [r#"[Data("head")]"#, "[Data(<bytes 62>), End]"]);
}

#[test]
fn an_endless_line_meets_the_limit() {
    let (running, mut client) = serve("proc Serve(s) = print(tcp::read_line(s))");
    while client.write_all(&[b'x'; 1 << 16]).is_ok() {}
    assert_eq!(running.join().finished(), [r#"Broken("a line is longer than the limit of 1 MiB")"#]);
}

#[test]
fn a_peer_that_never_reads_holds_up_the_sender_and_one_that_leaves_raises_an_event() {
    let (running, client) = serve(
        r#"proc Serve(s) = new out in try tcp::Writer(s, out) | Flood(out) catch { tcp::WriteFailed(_) => print("gone") }
        fn data() = Some(bytes::from_string(string::repeat("x", 100_000)))
        proc Flood(out) = out!(data()). Flood(out) + after(200). print("held up"). out!(data())"#,
    );
    assert_eq!(running.line(), "held up");
    drop(client);
    assert_eq!(running.join().finished(), ["gone"]);
}

#[test]
fn a_reader_that_is_not_listened_to_holds_up_the_peer() {
    let (running, mut client) = serve("proc Serve(s) = new c in (tcp::Chunks(s, c) | after(600_000). c?(_))");
    client.set_write_timeout(Some(Duration::from_millis(200))).unwrap();
    while client.write_all(&[0; 1 << 16]).is_ok() {}
    running.remote.stop();
    let ran = running.join();
    assert!(matches!(ran.outcome, Outcome::Stopped(_)) && ran.stats.peak_memory < 1 << 20, "{ran:?}");
}

#[test]
fn a_socket_closes_when_its_owner_is_cancelled_or_abandoned() {
    let owners =
        ["try tcp::Lines(s, c) | c?(_) | after(10). raise Stop catch { Stop => 0 }", "tcp::Lines(s, c)"];
    for owner in owners {
        let (running, mut client) = serve(&format!("proc Serve(s) = new c in ({owner} | after(600_000))"));
        assert_eq!(client.read(&mut [0]).unwrap(), 0);
        assert!(!running.remote.has_ended());
        running.remote.stop();
        running.join();
    }
}

#[test]
fn a_deadlock_is_reported_after_a_timer_was_cancelled_and_a_socket_closed() {
    let (running, _client) = serve(
        "proc Serve(s) = new c, a, b in (tcp::Lines(s, c) | after(10). tcp::close(s)
          | c?(line). print(line). (a?(). b!() | b?(). a!()) + after(3_600_000))",
    );
    let ran = running.join();
    assert!(
        matches!(&ran.outcome, Outcome::Deadlock(crowd) if crowd.total() == 2) && ran.lines == ["End"],
        "{ran:?}"
    );
}

#[test]
fn many_clients_get_their_own_data_back_intact() {
    let program = r#"
        proc Echo(input, output) = input?(x). match x { tcp::Data(d) => output!(Some(d)). Echo(input, output), _ => output!(None) }
        fn rest(s, parts) = match tcp::read(s) { tcp::Data(d) => rest(s, [d, ..parts]), _ => bytes::concat(list::reverse(parts)) }
        proc Client(s, data) = assert(tcp::write(s, data) == Ok(())). tcp::finish(s) | assert(rest(s, []) == data)
        proc Main = let l = listen() in new sockets in (
            tcp::Accept(l, sockets) | *sockets?(s). new i, o in (tcp::Chunks(s, i) | tcp::Writer(s, o) | Echo(i, o))
          | list::Each(list::range(0, 6), proc(n) { Client(connect(l), bytes::from_string(string::repeat("{n}bc", math::power(n, 8)))) })
          ; tcp::stop(l). print("done"))"#;
    every_way(&format!("{PRELUDE}{program}"), |ran| assert_eq!(ran.finished(), ["done"]));
}

#[test]
fn errors_are_values() {
    let program = r#"fn why(result) = match result { Ok(_) => "ok", Err(why) => why }
        proc Main = let l = listen() in let (port, s) = (tcp::port(l), ok(tcp::connect("localhost", tcp::port(l)))) in
            print(string::replace(why(tcp::listen("127.0.0.1", port)), show(port), "P")).
            print(tcp::peer(s) == "127.0.0.1:{port}").
            tcp::close(s). print((tcp::read(s), tcp::write_text(s, "x"))).
            tcp::stop(l). print(string::replace(why(tcp::connect("127.0.0.1", port)), show(port), "P")).
            print(tcp::listen("127.0.0.1", 70_000))"#;
    let expected = [
        "127.0.0.1:P: Address already in use",
        "true",
        r#"(End, Err("the socket is closed"))"#,
        "127.0.0.1:P: Connection refused",
        r#"Err("a port is from 0 to 65535, not 70000")"#,
    ];
    assert_eq!(run(&format!("{PRELUDE}{program}")).finished(), expected);
}
