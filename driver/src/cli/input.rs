//! The program that a command works on.

use std::path::Path;

use pivm_bytecode::{Notation, Verified};
use pivm_compiler::lint::{Lint, Settings};
use pivm_compiler::{Compiled, Options, detect};

use super::{Origin, report, use_colour};
use crate::{Error, Files, Project, Property, Source, compile, has_extension, read, term_in};

/// How to read FILE.
#[derive(clap::Args, Clone, Debug, Default)]
pub struct Input {
    /// The notation: pi, caal, plr, klaim, pifra or li [default: by the file's name and content]
    #[arg(long, value_name = "NAME")]
    pub dialect: Option<Notation>,

    /// The process to start [default: Main, or where the dialect starts]
    #[arg(long, value_name = "NAME")]
    pub entry: Option<String>,

    /// Leave type errors to run time
    #[arg(long)]
    pub no_typecheck: bool,

    /// -O0 skips optimisation
    #[arg(short = 'O', value_name = "LEVEL", value_parser = clap::value_parser!(u8).range(0..=1))]
    pub optimise: Option<u8>,

    #[arg(skip)]
    lints: Option<Settings>,
}

/// For the commands that look for likely mistakes.
#[derive(clap::Args, Clone, Debug)]
pub struct Lints {
    /// Silence a warning, such as unused-variable; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    allow: Vec<Lint>,
}

impl Input {
    /// The same, but the warnings include the lints.
    pub fn linted(self, Lints { allow }: Lints) -> Self {
        Self { lints: Some(Settings { allow, entry: self.entry.clone() }), ..self }
    }

    pub fn options(&self) -> Options {
        Options { typecheck: !self.no_typecheck, optimise: self.optimise != Some(0), ..Options::default() }
    }

    /// Loads or compiles `path`, and reports its warnings.
    pub fn load(&self, path: &Path) -> Result<Verified, Error> {
        self.load_source(path, read(path)?)
    }

    /// As [`load`](Self::load), for a file or a term.
    pub fn load_from(&self, origin: Origin) -> Result<Verified, Error> {
        match origin {
            Origin::File(path) => self.load(path),
            Origin::Term(text) => self.term(text),
        }
    }

    /// As [`load`](Self::load), for a file that has been read.
    pub fn load_source(&self, path: &Path, source: Source) -> Result<Verified, Error> {
        self.build(path, source).map(warn)
    }

    /// As [`load`](Self::load), with the stored properties if `path` is a CAAL project.
    pub fn load_project(&self, path: &Path) -> Result<(Verified, Option<Vec<Property>>), Error> {
        let source = read(path)?;
        let project = match &source {
            Source::Text(text) => Project::parse(&Self::name(path), text),
            Source::Compiled(_) => Ok(None),
        };
        let module = warn(self.build(path, source)?);
        Ok((module, project?.map(|project| project.properties)))
    }

    /// Loads or compiles `path`, and leaves its warnings to the caller.
    pub fn check(&self, path: &Path) -> Result<Compiled, Error> {
        self.build(path, read(path)?)
    }

    /// Compiles a bare term, in Pi unless another notation was named.
    fn term(&self, text: &str) -> Result<Verified, Error> {
        let (name, options) = (Origin::Term(text).name(), Options { term: true, ..self.options() });
        let notation = self.dialect.unwrap_or_default();
        let compiled = compile(&name, &term_in(notation, text), Some(notation), &mut Files, &options, None);
        compiled.map(warn).map_err(|error| error.with_dialect_advice(notation, text, true))
    }

    /// What diagnostics call `path`.
    pub fn name(path: &Path) -> String {
        if path == Path::new("-") { "<stdin>".into() } else { path.display().to_string() }
    }

    fn build(&self, path: &Path, source: Source) -> Result<Compiled, Error> {
        match source {
            Source::Compiled(module) => {
                Ok(Compiled { module: *module, warnings: Vec::new(), files: Vec::new() })
            }
            Source::Text(_) if has_extension(path, "aut") => {
                let cause = "a state space is no program; `pivm explore`, `equiv` and `verify` read it";
                Err(Error::file(path.display(), cause))
            }
            Source::Text(text) => {
                let name = Self::name(path);
                let compiled =
                    compile(&name, &text, self.dialect, &mut Files, &self.options(), self.lints.as_ref());
                compiled.map_err(|error| {
                    let notation = self.dialect.unwrap_or_else(|| detect(&name, &text));
                    error.with_dialect_advice(notation, &text, false)
                })
            }
        }
    }
}

fn warn(Compiled { module, warnings, files }: Compiled) -> Verified {
    warnings.iter().for_each(|warning| report(warning.render(&files, use_colour()).trim_end()));
    module
}
