//! `pivm`: the machine.

mod run;

use std::process::ExitCode;

use clap::Parser;
use pivm_driver::cli;

/// Runs π-calculus programs, from source or from bytecode.
#[derive(Parser)]
#[command(name = "pivm", version)]
enum Command {
    Run(run::Args),
}

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    cli::conclude(match Command::parse() {
        Command::Run(args) => run::main(args),
    })
}
