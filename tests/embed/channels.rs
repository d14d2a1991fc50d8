//! Channels between the host and a program.

use std::thread;
use std::time::Duration;

use pivm::{Channel, Error, Outcome};

use crate::{PATIENCE, builder, module};

#[test]
fn a_channel_is_checked_against_its_declaration() {
    let vm = builder().start(&module("channel orders: Chan<String, Chan<Int>>  proc Main = 0")).unwrap();
    let declared = "the channel `orders` is declared as Chan<String, Chan<Int>>, but";
    let errors = [
        vm.channel::<()>("order").unwrap_err(),
        vm.channel::<(String,)>("orders").unwrap_err(),
        vm.channel::<(String, Channel<(bool,)>)>("orders").unwrap_err(),
        vm.channel::<(String, Channel<()>)>("orders").unwrap_err(),
    ];
    let expected = [
        "the program has no public channel `order`; it has `orders`".into(),
        format!("{declared} Pi has 2 values where Rust has 1"),
        format!("{declared} in value 2, Pi has Int where Rust has a bool"),
        format!("{declared} in value 2, Pi has Chan<Int> where Rust has a channel of 0 values"),
    ];
    assert_eq!(errors.map(|error| error.to_string()), expected);
}

#[test]
fn channels_travel_both_ways_and_stay_themselves() {
    #[derive(serde::Serialize, serde::Deserialize)]
    #[serde(transparent)]
    struct Stream(Channel<(i64, Stream)>);

    let source = "alias Stream = Chan<Int, Stream>  channel numbers: Stream, echo: Chan<Chan<>, Chan<Chan<>>>
                  proc From(n, s) = new rest in s!(n, rest). From(n + 1, rest)
                  proc Main = From(0, numbers) | *echo?(c, reply). reply!(c)";
    let vm = builder().start(&module(source)).unwrap();
    let mut stream = vm.channel::<(i64, Stream)>("numbers").unwrap();
    for expected in 0..100 {
        let (n, Stream(rest)) = stream.recv().unwrap();
        assert_eq!(n, expected);
        stream = rest;
    }
    let echo = vm.channel::<(Channel<()>, Channel<(Channel<()>,)>)>("echo").unwrap();
    let (mine, reply) = (vm.new_channel(), vm.new_channel());
    echo.send((mine.clone(), reply.clone())).unwrap();
    assert_eq!(reply.recv().unwrap().0, mine);
    assert_ne!(vm.new_channel(), mine);

    let other = builder().start(&module("proc Main = 0")).unwrap();
    let error = echo.send((other.new_channel(), reply)).unwrap_err();
    assert_eq!(error.to_string(), "the channel belongs to another VM");
    assert!(serde_json::to_string(&mine).is_err() && serde_json::from_str::<Channel<()>>("null").is_err());
}

#[test]
fn a_message_passes_exactly_when_a_timed_operation_says_so() {
    let vm = builder().start(&module("channel a: Chan<Int>, b  proc Main = a?(n). b!(n). Main")).unwrap();
    let (a, b) = (vm.channel::<(i64,)>("a").unwrap(), vm.channel::<(i64,)>("b").unwrap());
    assert!(matches!(b.recv_timeout(Duration::from_millis(5)), Err(Error::Timeout)));
    a.send_timeout((-1,), Duration::MAX).unwrap();
    assert!(matches!(a.send_timeout((-2,), Duration::from_millis(5)), Err(Error::Timeout)));
    assert_eq!(b.recv_timeout(PATIENCE).unwrap(), (-1,));

    let (mut sent, mut received) = (Vec::new(), Vec::new());
    for n in 0..2000 {
        let timeout = Duration::from_micros(n as u64 % 7);
        sent.extend(a.send_timeout((n,), timeout).is_ok().then_some((n,)));
        received.extend(b.recv_timeout(timeout));
    }
    if received.len() < sent.len() {
        received.push(b.recv().unwrap());
    }
    assert!(!sent.is_empty());
    assert_eq!(sent, received);
}

#[test]
fn many_threads_share_a_channel() {
    let source = "channel c  proc From(n) = if n < 2000 then c!(n). From(n + 1)  proc Main = From(0)";
    let vm = builder().threads(2).start(&module(source)).unwrap();
    let drain = || {
        let c = vm.channel::<(i64,)>("c").unwrap();
        std::iter::from_fn(|| c.recv().ok()).map(|(n,)| n).collect::<Vec<_>>()
    };
    let shares = thread::scope(|scope| [(); 4].map(|()| scope.spawn(drain)).map(|it| it.join().unwrap()));
    assert!(shares.iter().all(|share| share.is_sorted()));
    let mut all = shares.concat();
    all.sort();
    assert_eq!(all, Vec::from_iter(0..2000));
}

#[test]
fn the_last_message_arrives_and_then_operations_tell_how_the_run_ended() {
    let module = module("channel go: Chan<>, c, idle: Chan<>  proc Main = go?(). c!(1). exit(3)");
    for _ in 0..50 {
        let vm = builder().start(&module).unwrap();
        let (c, idle) = (vm.channel::<(i64,)>("c").unwrap(), vm.channel::<()>("idle").unwrap());
        let pending = thread::spawn(move || idle.send(()));
        let mut receive = std::pin::pin!(c.recv_async());
        futures_lite::future::block_on(async {
            assert!(futures_lite::future::poll_once(&mut receive).await.is_none());
            vm.channel::<()>("go").unwrap().post(()).unwrap();
            assert_eq!(receive.await.unwrap(), (1,));
        });
        let ended = |result| assert!(matches!(result, Err(Error::Ended(Outcome::Exited(3)))), "{result:?}");
        ended(pending.join().unwrap());
        ended(c.recv().map(drop));
        ended(c.recv_timeout(Duration::ZERO).map(drop));
        ended(c.send_timeout((1,), Duration::ZERO));
        ended(c.post((1,)));
    }
}

#[test]
fn posted_messages_keep_their_order() {
    let source =
        "channel c, out  proc Take(n, xs) = if n == 0 then out!(xs) else c?(x: Int). Take(n - 1, xs ++ [x])
                  proc Main = Take(100, [])";
    let vm = builder().start(&module(source)).unwrap();
    let c = vm.channel::<(i64,)>("c").unwrap();
    (0..100).for_each(|n| c.post((n,)).unwrap());
    assert_eq!(vm.channel::<(Vec<i64>,)>("out").unwrap().recv().unwrap().0, Vec::from_iter(0..100));
}

#[test]
fn on_a_channel_of_no_known_type_values_are_checked_as_they_pass() {
    let vm = builder().start(&module("channel c, d  proc Main = c?(x). d!(x). Main")).unwrap();
    vm.channel::<(String,)>("c").unwrap().send(("one".into(),)).unwrap();
    let error = vm.channel::<(i64,)>("d").unwrap().recv().unwrap_err();
    assert!(
        matches!(error, Error::Data(why) if why.message() == r#"invalid type: string "one", expected i64"#)
    );
}
