//! Where a command's program comes from.

use std::path::{Path, PathBuf};

use super::Input;

/// A file, or a term on the command line.
#[derive(clap::Args, Clone, Debug)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("target").required(true).args(["file", "term"]))]
pub struct Target {
    /// A source file, a .pbc, or - for standard input
    file: Option<PathBuf>,

    /// A term in place of FILE. Its free names are public channels
    #[arg(short = 'e', value_name = "TERM", allow_hyphen_values = true)]
    term: Option<String>,

    #[arg(hide = true, value_name = "WORD", value_parser = reject_extra)]
    extra: Option<String>,
}

fn reject_extra(word: &str) -> Result<String, String> {
    Err(match word.starts_with(char::is_uppercase) {
        true => format!("to start a process, write `--entry {word}`; its arguments follow `--`"),
        false => "there is one FILE, and the program's arguments follow `--`".into(),
    })
}

#[derive(Clone, Copy, Debug)]
pub enum Origin<'a> {
    File(&'a Path),
    Term(&'a str),
}

impl Target {
    pub fn origin(&self) -> Origin<'_> {
        match &self.file {
            Some(file) => Origin::File(file),
            None => Origin::Term(self.term.as_deref().unwrap_or_default()),
        }
    }
}

impl Origin<'_> {
    /// What diagnostics call it.
    pub fn name(self) -> String {
        match self {
            Self::File(path) => Input::name(path),
            Self::Term(_) => "<term>".into(),
        }
    }
}
