//! `picc`: the compiler.

mod check;
mod compile;
mod disasm;
mod fmt;
mod lsp;
mod print;

use std::env;
use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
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
    cli::conclude(match Command::parse_from(arguments()) {
        Command::Compile(args) => compile::main(args),
        Command::Check(args) => check::main(args),
        Command::Disasm(args) => disasm::main(args),
        Command::Print(args) => print::main(args),
        Command::Fmt(args) => fmt::main(args),
        Command::Lsp(args) => lsp::main(args),
        Command::Completions(args) => args.print::<Command>(),
    })
}

/// The command line, with `compile` put in if it names no command.
fn arguments() -> Vec<OsString> {
    let mut arguments: Vec<_> = env::args_os().collect();
    let implied = arguments.get(1).is_some_and(|first| {
        let word = first.to_string_lossy();
        // A bare word that is no file is more likely a misspelt command.
        let mistake = word.chars().all(|c| c.is_ascii_lowercase()) && !Path::new(first).is_file();
        let known = ["-h", "--help", "-V", "--version", "help"].contains(&&*word);
        !known && !mistake && Command::command().find_subcommand(first).is_none()
    });
    if implied {
        arguments.insert(1, "compile".into());
    }
    arguments
}
