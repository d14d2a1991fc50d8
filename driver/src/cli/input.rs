//! The program that a command works on.

use std::path::Path;

use pivm_bytecode::Verified;
use pivm_compiler::Options;

use crate::{Error, Files, Source, read};

/// How to read FILE.
#[derive(clap::Args, Clone, Debug, Default)]
pub struct Input {
    /// The process to start [default: Main]
    #[arg(long, value_name = "NAME")]
    pub entry: Option<String>,

    /// Leave type errors to run time
    #[arg(long)]
    pub no_typecheck: bool,

    /// -O0 skips optimisation
    #[arg(short = 'O', value_name = "LEVEL", value_parser = clap::value_parser!(u8).range(0..=1))]
    pub optimise: Option<u8>,
}

impl Input {
    pub fn options(&self) -> Options {
        Options { typecheck: !self.no_typecheck, optimise: self.optimise != Some(0), ..Options::default() }
    }

    /// Loads or compiles `path`.
    pub fn load(&self, path: &Path) -> Result<Verified, Error> {
        match read(path)? {
            Source::Compiled(module) => Ok(*module),
            Source::Text(text) => self.compile(&Self::name(path), &text, self.options()),
        }
    }

    /// Compiles a bare term.
    pub fn term(&self, text: &str) -> Result<Verified, Error> {
        self.compile("<term>", text, Options { term: true, ..self.options() })
    }

    /// What diagnostics call `path`.
    pub fn name(path: &Path) -> String {
        if path == Path::new("-") { "<stdin>".into() } else { path.display().to_string() }
    }

    fn compile(&self, name: &str, text: &str, options: Options) -> Result<Verified, Error> {
        Ok(pivm_compiler::compile(name, text, &mut Files, &options)?)
    }
}
