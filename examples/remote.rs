//! A worker and a client that are joined through a NATS server: `cargo run --example remote -- nats://HOST:PORT`.

use pivm::{Channel, Nats, Vm};

const JOBS: &str = "
    channel jobs: Chan<Int, Chan<Int>>
    proc Worker = *jobs?(n, reply). reply!(n * n)
    proc Main = 0
";

pub fn square(url: &str, n: i64) -> pivm::Result<i64> {
    let module = pivm::compile("jobs.pi", JOBS)?;
    let _worker = Vm::builder().entry("Worker").nats(Nats::new(url).serve("jobs")).start(&module)?;

    let client = Vm::builder().nats(Nats::new(url).connect("jobs")).start(&module)?;
    let jobs = client.channel::<(i64, Channel<(i64,)>)>("jobs")?;
    let reply = client.new_channel();
    jobs.send((n, reply.clone()))?;
    let (square,) = reply.recv()?;
    Ok(square)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let url = std::env::args().nth(1).ok_or("give the URL of a NATS server")?;
    println!("{}", square(&url, 7)?);
    Ok(())
}
