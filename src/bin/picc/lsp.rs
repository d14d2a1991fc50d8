use std::io;

use pivm_driver::Error;
use pivm_driver::cli::status;

/// Serve the Language Server Protocol on standard input and output
#[derive(clap::Args)]
pub struct Args {
    /// Changes nothing; some editors pass it
    #[arg(long)]
    stdio: bool,
}

pub fn main(_: Args) -> Result<u8, Error> {
    let was_shut_down = pivm_editors::lsp::serve(io::stdin(), io::stdout())?;
    Ok(if was_shut_down { status::SUCCESS } else { status::ERROR })
}
