//! Nodes that are started from Rust.

use std::thread;
use std::time::Duration;

use pivm::{Builder, Channel, Error, Module, Nats, Outcome, Progress, Vm};

use super::{Broker, free_port};

type Job = (i64, Channel<(i64,)>);

fn module(main: &str) -> Module {
    pivm::compile("node.pi", &format!("channel jobs: Chan<Int, Chan<Int>>  proc Main = {main}")).unwrap()
}

fn server(broker: &Broker) -> Builder {
    Vm::builder().nats(Nats::new(&broker.url()).serve("jobs"))
}

fn client(broker: &Broker) -> (Vm, Channel<Job>) {
    let vm = Vm::builder().nats(Nats::new(&broker.url()).connect("jobs")).start(&module("0")).unwrap();
    let jobs = vm.channel("jobs").unwrap();
    (vm, jobs)
}

const SQUARES: &str = "*jobs?(n, reply). reply!(n * n)";

#[test]
fn a_run_that_cannot_join_does_not_start() {
    let (nats, module) = (Nats::new(&format!("127.0.0.1:{}", free_port())), module("0"));
    let error = |builder: Builder, nats| builder.nats(nats).start(&module).unwrap_err();
    assert!(
        matches!(error(Vm::builder(), nats.clone().serve("jobs")), Error::Network(why) if why.message().contains("refused"))
    );
    assert!(
        matches!(error(Vm::builder(), nats.clone().serve("job")), Error::Link(why) if why.message().contains("`job`"))
    );
    assert!(
        matches!(error(Vm::builder().seed(1), nats.serve("jobs")), Error::Link(why) if why.message().contains("seed"))
    );
}

#[test]
#[ignore = "needs nats-server"]
fn the_host_can_be_client_and_server() {
    let broker = Broker::start(None, &[]);
    let (worker, (vm, jobs)) = (server(&broker).start(&module("0")).unwrap(), client(&broker));
    let (requests, reply) = (worker.channel::<Job>("jobs").unwrap(), vm.new_channel());
    // A send that gives up has not been taken, and never is.
    assert!(matches!(
        jobs.send_timeout((-1, reply.clone()), Duration::from_millis(500)),
        Err(Error::Timeout)
    ));
    (0..600).for_each(|n| jobs.post((n, reply.clone())).unwrap());
    for expected in 0..600 {
        let (n, back) = requests.recv().unwrap();
        back.post((n + 1,)).unwrap();
        assert_eq!((n, reply.recv().unwrap().0), (expected, expected + 1));
    }
    drop((jobs, reply, requests));
    assert_eq!((vm.wait(), worker.wait()), (Outcome::Finished, Outcome::Finished));
}

#[test]
#[ignore = "needs nats-server"]
fn the_host_is_told_of_failures() {
    let broker = Broker::start(None, &[]);
    let worker = server(&broker).start(&module("*jobs?(n, reply). after(100_000). reply!(n)")).unwrap();
    let (vm, jobs) = client(&broker);
    let reply = vm.new_channel();
    jobs.send((1, reply.clone())).unwrap();
    drop(worker);
    assert!(matches!(reply.recv(), Err(Error::Network(why)) if why.message().starts_with("channel lost")));

    let nats = Nats::new(&broker.url()).connect("jobs").timeout(Duration::from_millis(200));
    let vm = Vm::builder().nats(nats).start(&module("0")).unwrap();
    let jobs = vm.channel::<Job>("jobs").unwrap();
    assert!(
        matches!(jobs.send((1, vm.new_channel())), Err(Error::Network(why)) if why.message().starts_with("not delivered"))
    );
    jobs.post((1, vm.new_channel())).unwrap();
    assert!(matches!(vm.wait(), Outcome::Faulted(report) if report.to_string().contains("not delivered")));
}

#[test]
#[ignore = "needs nats-server"]
fn a_node_starts_and_stops_inside_another_runtime() {
    let broker = Broker::start(None, &[]);
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let (_worker, (vm, jobs)) = (server(&broker).start(&module(SQUARES)).unwrap(), client(&broker));
        let reply = vm.new_channel();
        jobs.send_async((7, reply.clone())).await.unwrap();
        assert_eq!(reply.recv_async().await.unwrap(), (49,));
        drop(server(&broker).start_stepped(&module(SQUARES)).unwrap());
    });
}

#[test]
#[ignore = "needs nats-server"]
fn a_stepped_run_can_serve() {
    let broker = Broker::start(None, &[]);
    let mut worker = server(&broker).start_stepped(&module("jobs?(n, reply). reply!(n * n)")).unwrap();
    let (vm, jobs) = client(&broker);
    let reply = vm.new_channel();
    jobs.post((7, reply.clone())).unwrap();
    worker.release_channels();
    let answer = thread::spawn(move || reply.recv().unwrap());
    while !matches!(worker.step(100), Progress::Ended(_)) {
        thread::sleep(Duration::from_millis(1));
    }
    assert_eq!((answer.join().unwrap(), worker.stop()), ((49,), Outcome::Finished));
}

#[test]
#[ignore = "needs nats-server"]
fn a_node_whose_only_worker_is_stuck_in_the_host_is_not_taken_for_dead() {
    let broker = Broker::start(None, &[]);
    let source =
        "extern fn stall()  channel jobs: Chan<Int, Chan<Int>>  proc Main = *jobs?(n, r). stall(). r!(n)";
    let worker = server(&broker).threads(1).function("stall", || thread::sleep(Duration::from_secs(4)));
    let _worker = worker.start(&pivm::compile("stall.pi", source).unwrap()).unwrap();
    let nats = Nats::new(&broker.url()).connect("jobs").timeout(Duration::from_secs(3));
    let vm = Vm::builder().nats(nats).start(&module("new r in jobs!(1, r). r?(_)")).unwrap();
    assert_eq!(vm.wait(), Outcome::Finished);
}
