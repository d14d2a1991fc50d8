//! The `completions` command of both binaries.

use std::io::{self, Write};

use clap::CommandFactory;
use clap_complete::Shell;

use super::status;
use crate::Error;

/// Print a script that makes a shell complete commands, options and files
#[derive(clap::Args)]
pub struct Completions {
    shell: Shell,
}

impl Completions {
    pub fn print<C: CommandFactory>(&self) -> Result<u8, Error> {
        // The generator panics if it cannot write, so it does not get the pipe.
        let (mut command, mut script) = (C::command(), Vec::new());
        let name = command.get_name().to_owned();
        clap_complete::generate(self.shell, &mut command, name, &mut script);
        io::stdout().write_all(&script)?;
        Ok(status::SUCCESS)
    }
}
