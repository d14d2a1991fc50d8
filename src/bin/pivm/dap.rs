use std::io;

use pivm_driver::Error;
use pivm_driver::cli::status;

/// Serve the Debug Adapter Protocol on standard input and output
#[derive(clap::Args)]
pub struct Args {}

pub fn main(_: Args) -> Result<u8, Error> {
    pivm_editors::dap::serve(io::stdin(), io::stdout())?;
    Ok(status::SUCCESS)
}
