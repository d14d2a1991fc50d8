use std::io::{self, Write};
use std::path::PathBuf;

use pivm_bytecode::disasm::disassemble;
use pivm_driver::Error;
use pivm_driver::cli::{Input, status};

/// Show the bytecode beside its source lines
#[derive(clap::Args)]
pub struct Args {
    /// A source file, a .pbc, or - for standard input
    file: PathBuf,

    #[command(flatten)]
    input: Input,
}

pub fn main(args: Args) -> Result<u8, Error> {
    let module = args.input.load(&args.file)?;
    io::stdout().write_all(disassemble(&module).as_bytes())?;
    Ok(status::SUCCESS)
}
