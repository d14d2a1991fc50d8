//! `pivm`: the machine.

mod checks;
mod dap;
mod equiv;
mod explore;
mod nats;
mod prompt;
mod repl;
mod run;
mod step;
mod verify;
mod view;

use std::process::ExitCode;

use clap::Parser;
use pivm_driver::cli;

/// Runs, steps and checks π-calculus programs, from source or from bytecode. `pivm FILE` is short for `pivm run FILE`.
#[derive(Parser)]
#[command(name = "pivm", version)]
enum Command {
    Run(run::Args),
    Step(step::Args),
    Repl(repl::Args),
    View(view::Args),
    Explore(explore::Args),
    Equiv(equiv::Args),
    Verify(verify::Args),
    Dap(dap::Args),
    Completions(cli::Completions),
}

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    cli::finish(match cli::parse("run") {
        Command::Run(args) => run::main(args),
        Command::Step(args) => step::main(args),
        Command::Repl(args) => repl::main(args),
        Command::View(args) => view::main(args),
        Command::Explore(args) => explore::main(args),
        Command::Equiv(args) => equiv::main(args),
        Command::Verify(args) => verify::main(args),
        Command::Dap(args) => dap::main(args),
        Command::Completions(args) => args.print::<Command>(),
    })
}
