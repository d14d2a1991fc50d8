use std::io::{self, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{mem, process};

use pivm_bytecode::Notation;
use pivm_driver::cli::{self, Input, Origin, Target, status};
use pivm_driver::{Argument, Console, Error, RunOptions};
use pivm_printer::InNotation;
use pivm_stdlib::{Grants, Library};
use pivm_vm::host::Remote;
use pivm_vm::limits::MAX_THREADS;
use pivm_vm::report::{Bytes, Outcome, Unfinished};
use pivm_vm::{Jit, Limits, Policy, Stats};

/// Run a program to its end, or show the steps of a term that prints nothing
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,

    /// The arguments of Main
    #[arg(last = true, value_name = "ARG")]
    arguments: Vec<String>,

    /// Workers [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MAX_THREADS as i64))]
    threads: Option<u16>,

    /// One worker, random scheduling and virtual time: the same seed gives the same run
    #[arg(long, value_name = "N")]
    seed: Option<u64>,

    /// Write a line for each step to standard error: who, channel, values
    #[arg(long)]
    trace: bool,

    /// At the end, print what is left as a term
    #[arg(long)]
    residual: bool,

    /// At the end, report steps, processes, steals, peak memory, and the processes that had not finished
    #[arg(long)]
    stats: bool,

    /// Stop after this many steps
    #[arg(long, value_name = "N")]
    max_steps: Option<u64>,

    /// Stop if the program holds more than this, such as 64M
    #[arg(long, value_name = "SIZE", value_parser = cli::parse_size)]
    max_memory: Option<usize>,

    /// Stop after this long
    #[arg(long, value_name = "SECONDS", value_parser = cli::parse_seconds)]
    timeout: Option<Duration>,

    /// Only interpret: compile nothing to native code
    #[arg(long)]
    no_jit: bool,

    /// Compile all code to native code before it runs, hot or not. For testing the machine
    #[arg(long, conflicts_with = "no_jit")]
    jit_all: bool,

    /// Deny the program files, the network and the environment
    #[arg(long)]
    sandbox: bool,

    #[command(flatten)]
    input: Input,

    #[command(flatten)]
    nats: crate::nats::Args,
}

pub fn main(args: Args) -> Result<u8, Error> {
    let is_term = matches!(args.target.origin(), Origin::Term(_));
    let module = Arc::new(args.input.load_from(args.target.origin())?);
    let entry = pivm_driver::entry(&module, args.input.entry.as_deref())?;
    let arguments = pivm_driver::arguments(&module, entry, &args.arguments)?;
    let library =
        Library::new(if args.sandbox { Grants { stdin: true, ..Grants::default() } } else { Grants::ALL });
    let natives = pivm_driver::link(&module, Some(entry.unit), &library, |_| None)
        .map_err(|mut problems| Error::File(problems.remove(0)))?;

    if args.residual && module.debug.is_none() && module.notation != Notation::Klaim {
        return Err(Error::File(
            "--residual needs the source text, which --strip removed from this file".into(),
        ));
    }

    let show_steps = is_term && !pivm_driver::may_print(&module);
    let console = Arc::new(Console::new(show_steps));
    let options = RunOptions {
        threads: args.threads.map(usize::from),
        seed: args.seed,
        trace: args.trace || show_steps,
        limits: Limits { steps: args.max_steps, memory: args.max_memory, time: args.timeout },
    };
    let policy = if args.jit_all { Policy::Everything } else { Policy::Hot };
    let jit = (!args.no_jit).then(|| Jit::new(module.clone(), policy, true));
    let started = Instant::now();
    let values = |_: &mut _| Ok(arguments.iter().map(Argument::value).collect());
    let mut machine = options
        .start((module.clone(), jit), entry.unit, natives, console.clone(), &InNotation, values)
        .map_err(|abort| Error::File(abort.message().unwrap_or_default().into()))?;
    let network_failure = args.nats.join(&mut machine, &module)?;
    stop_on_interrupt(machine.remote().clone());

    let outcome = machine.run().clone();
    network_failure.check()?;
    let status = match &outcome {
        Outcome::Output(error) => return Err(io::Error::new(error.kind(), error.clone()).into()),
        Outcome::Finished => status::SUCCESS,
        Outcome::Exit(code) => *code,
        Outcome::Uncaught(_) | Outcome::Panic(_) => status::ERROR,
        Outcome::Deadlock(_) => status::REFUTED,
        Outcome::Limit(..) => status::LIMIT,
        Outcome::Stopped(_) => status::INTERRUPTED,
    };
    let elapsed = started.elapsed();
    // This comes first, since printing the residual advances the processes.
    let unfinished = args.stats.then(|| machine.unfinished());
    if args.residual {
        // A KLAIM net with no tuples prints no lines.
        for line in pivm_printer::residual(&mut machine).unwrap_or_default().lines() {
            writeln!(io::stdout(), "{line}")?;
        }
    } else if is_term && !console.has_printed() && matches!(outcome, Outcome::Finished | Outcome::Deadlock(_))
    {
        writeln!(io::stdout(), "left: {}", pivm_printer::residual(&mut machine).unwrap_or_default())?;
    }
    if !matches!(outcome, Outcome::Finished | Outcome::Exit(_)) {
        cli::report(&outcome);
    }
    if let Some(unfinished) = unfinished {
        report_stats(machine.stats(), elapsed);
        report_unfinished(&outcome, &unfinished);
    }
    // The system takes the memory back faster than we could, but a leak checker wants to see it freed.
    if pivm_vm::POOLED {
        mem::forget(machine);
    }
    Ok(status)
}

/// The first Ctrl-C stops the run, which then reports its processes. A second does not wait for that.
fn stop_on_interrupt(remote: Remote) {
    // Without the handler Ctrl-C still ends the program, only with no report.
    _ = ctrlc::set_handler(move || match remote.has_ended() {
        true => process::exit(status::INTERRUPTED.into()),
        false => remote.stop(),
    });
}

fn report_unfinished(outcome: &Outcome, Unfinished { stuck, live }: &Unfinished) {
    // The reports of the other outcomes have listed these.
    let lists_live = matches!(outcome, Outcome::Exit(_) | Outcome::Uncaught(_));
    if stuck.total() > 0 && !matches!(outcome, Outcome::Finished | Outcome::Deadlock(_)) {
        cli::report(format_args!("stuck: {}{stuck}", stuck.total()));
    }
    if live.total() > 0 && lists_live {
        cli::report(format_args!("cut short: {}{live}", live.total()));
    }
}

fn report_stats(stats: Stats, elapsed: Duration) {
    let Stats { steps, processes, steals, collections, peak_memory } = stats;
    cli::report(format_args!(
        "steps: {steps}\nprocesses: {processes}\nsteals: {steals}\ncollections: {collections}\n\
         peak memory: {}\ntime: {:.3} s",
        Bytes(peak_memory),
        elapsed.as_secs_f64()
    ));
}
