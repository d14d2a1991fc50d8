//! Calls a second between runs of `pivm`, beside plain NATS request-reply through the same server.
//!
//! On both sides the client and each worker is a process, a caller makes one call at a time, and a call adds one to
//! a number. The plain side is this program again, on `async-nats` and a single-threaded Tokio.

#[path = "../../tests/suite/nats/broker.rs"]
mod broker;

use std::env;
use std::process::Command;
use std::time::{Duration, Instant};

use broker::{Broker, Reaped};
use futures_lite::StreamExt;

const MILLISECONDS: u64 = 1_000;
const ROUNDS: usize = 5;

/// Callers, workers, and the process that a worker runs.
const CASES: [(usize, usize, &str); 6] = [
    (1, 1, "Worker"),
    (1, 3, "Worker"),
    (8, 3, "Worker"),
    (64, 1, "Worker"),
    (1024, 3, "Worker"),
    (64, 1, "Serial"),
];

fn number(payload: &[u8]) -> u64 {
    u64::from_le_bytes(payload.try_into().unwrap())
}

async fn plain_worker(url: &str) {
    let client = async_nats::connect(url).await.unwrap();
    let mut requests = client.queue_subscribe("jobs", "workers".into()).await.unwrap();
    while let Some(request) = requests.next().await {
        let answer = (number(&request.payload) + 1).to_le_bytes().to_vec();
        client.publish(request.reply.unwrap(), answer.into()).await.unwrap();
    }
}

async fn plain_client(url: &str, callers: usize) {
    let client = async_nats::connect(url).await.unwrap();
    let request = |n: u64| n.to_le_bytes().to_vec().into();
    while client.request("jobs", request(0)).await.is_err() {}
    let mut rate = 0.0;
    for milliseconds in [MILLISECONDS / 4, MILLISECONDS] {
        let start = Instant::now();
        let caller = |client: async_nats::Client| async move {
            let mut calls = 0;
            while start.elapsed() < Duration::from_millis(milliseconds) {
                calls = number(&client.request("jobs", request(calls)).await.unwrap().payload);
            }
            calls
        };
        let mut calls = 0;
        for task in Vec::from_iter((0..callers).map(|_| tokio::spawn(caller(client.clone())))) {
            calls += task.await.unwrap();
        }
        rate = calls as f64 / start.elapsed().as_secs_f64();
    }
    println!("{rate}");
}

fn measure(workers: usize, mut worker: Command, mut client: Command) -> f64 {
    let _workers: Vec<_> = (0..workers).map(|_| Reaped(worker.spawn().unwrap())).collect();
    let done = client.output().unwrap();
    assert!(done.status.success(), "{}", String::from_utf8_lossy(&done.stderr));
    String::from_utf8_lossy(&done.stdout).trim().parse().unwrap()
}

fn median(figures: impl Iterator<Item = f64>) -> f64 {
    let mut figures: Vec<_> = figures.collect();
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

fn compare() {
    let broker = Broker::start(None, &[]);
    let url = broker.url();
    let plain = |args: &[&str]| {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args(args).arg(&url);
        command
    };
    let pivm = |entry, args: &[&str]| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pivm"));
        let program = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/nats/calls.pi");
        command.args(["run", program, "--nats", &url, "--entry", entry]).args(args);
        command
    };
    println!("| Callers | Workers | pivm | Plain NATS | Ratio | Range |\n|---|---|---|---|---|---|");
    for (callers, workers, entry) in CASES {
        let (count, time) = (&callers.to_string(), &MILLISECONDS.to_string());
        let round = |_| {
            let client = pivm("Client", &["--connect", "jobs", "--", count, time]);
            let ours = measure(workers, pivm(entry, &["--serve", "jobs"]), client);
            (ours, measure(workers, plain(&["worker"]), plain(&["client", count])))
        };
        let rounds: Vec<_> = (0..ROUNDS).map(round).collect();
        let (ours, theirs) = (median(rounds.iter().map(|it| it.0)), median(rounds.iter().map(|it| it.1)));
        let ratios = rounds.iter().map(|(ours, theirs)| ours / theirs);
        let (least, most) = (ratios.clone().fold(f64::MAX, f64::min), ratios.clone().fold(0.0, f64::max));
        let (kind, ratio) = (if entry == "Serial" { ", serial" } else { "" }, median(ratios));
        println!(
            "| {callers} | {workers}{kind} | {ours:.0} | {theirs:.0} | {ratio:.2} | {least:.2} to {most:.2} |"
        );
    }
}

fn main() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let args: Vec<_> = env::args().skip(1).collect();
    match &Vec::from_iter(args.iter().map(String::as_str))[..] {
        ["worker", url] => runtime.block_on(plain_worker(url)),
        ["client", callers, url] => runtime.block_on(plain_client(url, callers.parse().unwrap())),
        _ => compare(),
    }
}
