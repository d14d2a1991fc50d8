//! `picc`: the compiler.

mod check;
mod compile;
mod disasm;
mod fmt;
mod lsp;
mod print;

use std::process::ExitCode;

use clap::Parser;
use pivm_driver::cli;

/// Compiles π-calculus programs to bytecode. `picc FILE` is short for `picc compile FILE`.
#[derive(Parser)]
#[command(name = "picc", version)]
enum Command {
    Compile(compile::Args),
    Check(check::Args),
    Disasm(disasm::Args),
    Print(print::Args),
    Fmt(fmt::Args),
    Lsp(lsp::Args),
    Completions(cli::Completions),
}

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    cli::finish(match cli::parse("compile") {
        Command::Compile(args) => compile::main(args),
        Command::Check(args) => check::main(args),
        Command::Disasm(args) => disasm::main(args),
        Command::Print(args) => print::main(args),
        Command::Fmt(args) => fmt::main(args),
        Command::Lsp(args) => lsp::main(args),
        Command::Completions(args) => args.print::<Command>(),
    })
}
