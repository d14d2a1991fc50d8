//! Pi races slow lookups against a deadline. The lookups are Tokio futures, and the host awaits channels.

use std::time::Duration;

use pivm::Vm;

const RACE: &str = r#"
extern fn fetch(mirror: String, file: String) -> String

event Got(String)

channel wanted: Chan<String>, fetched: Chan<String>

proc Ask(mirror, file) = let page = fetch(mirror, file) in raise Got(page)

// The first event ends the other processes, and with them their futures.
proc Main = *wanted?(file). try
    Ask("far", file) | Ask("near", file) | after(30_000). raise Got("nothing")
  catch { Got(page) => fetched!(page) }
"#;

/// Stands in for a request over the network.
async fn fetch(mirror: String, file: String) -> String {
    let delay = if mirror == "near" { 10 } else { 10_000 };
    tokio::time::sleep(Duration::from_millis(delay)).await;
    format!("{file} from {mirror}")
}

async fn download(files: &[&str]) -> pivm::Result<()> {
    let tokio = tokio::runtime::Handle::current();
    let vm = Vm::builder()
        .spawner(move |task| drop(tokio.spawn(task)))
        .async_function("fetch", fetch)
        .start(&pivm::compile("race.pi", RACE)?)?;

    let (wanted, fetched) = (vm.channel::<(String,)>("wanted")?, vm.channel::<(String,)>("fetched")?);
    for &file in files {
        wanted.send_async((file.into(),)).await?;
        let (page,) = fetched.recv_async().await?;
        println!("{page}");
    }
    drop(wanted);
    vm.wait_async().await.into_result()
}

pub fn main() -> Result<(), Box<dyn std::error::Error>> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
    Ok(runtime.block_on(download(&["index", "news"]))?)
}
