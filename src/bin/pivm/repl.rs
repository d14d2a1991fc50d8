use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use pivm_driver::Error;
use pivm_driver::cli::{self, status};
use pivm_workbench::repl::{Repl, execute, is_incomplete};

use crate::prompt::{self, Prompt};

/// Define processes, start them and talk to them. `help` says how
#[derive(clap::Args)]
pub struct Args {
    /// Files of Pi whose definitions to start with
    files: Vec<PathBuf>,

    /// Decides the order of steps
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
}

pub fn main(args: Args) -> Result<u8, Error> {
    pivm_compiler::with_stack(|| repl(&args))
}

fn repl(args: &Args) -> Result<u8, Error> {
    let mut prompt = Prompt::new("repl-history");
    let interrupted = prompt::interruption();
    let mut repl = Repl::new(args.seed, interrupted.clone(), prompt::print)?;
    args.files.iter().try_for_each(|path| repl.load(path))?;
    let (interactive, mut printer) = (prompt.is_interactive(), prompt.printer());
    // Lines are read on another thread, so that processes run while the user types.
    let ((ask, asked), (answer, answers)) = (mpsc::channel::<(&str, Vec<String>)>(), mpsc::channel());
    thread::spawn(move || {
        asked.iter().try_for_each(|(mark, words)| {
            answer.send(prompt.read(mark, words).map_err(|error| error.to_string()))
        })
    });
    let mut text = String::new();
    loop {
        _ = ask.send((if text.is_empty() { "pi> " } else { "  | " }, repl.completions()));
        let line = loop {
            let wait = if interactive { repl.run_background() } else { None };
            for (_, line) in std::mem::take(&mut repl.lines) {
                match &mut printer {
                    Some(print) => print(line),
                    None => cli::report(line),
                }
            }
            match answers.recv_timeout(wait.unwrap_or(Duration::from_secs(3600))) {
                Ok(line) => break line.map_err(Error::File)?,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break None,
            }
        };
        interrupted.store(false, Relaxed);
        match line.as_deref() {
            Some(Prompt::CANCELLED) => text.clear(),
            None if text.is_empty() => return Ok(status::SUCCESS),
            line => text.extend([line.unwrap_or_default(), "\n"]),
        }
        if line.is_some_and(|line| is_incomplete(&text, &line)) {
            continue;
        }
        let entry = std::mem::take(&mut text);
        if ["quit", "exit"].contains(&entry.trim().trim_start_matches(':')) {
            return Ok(status::SUCCESS);
        }
        let result = execute(&mut repl, entry.trim());
        prompt::print(&std::mem::take(&mut repl.lines))?;
        match result {
            Err(Error::Compile(failure)) => cli::report(failure.render(cli::use_colour()).trim_end()),
            Err(error @ Error::Output(_)) => return Err(error),
            Err(error) => cli::report(format_args!("error: {error}")),
            Ok(()) => {}
        }
    }
}
