use std::path::PathBuf;

use pivm_bytecode::Notation;
use pivm_compiler::print::{Format, print, term_as_file};
use pivm_driver::cli::{self, Origin, Target, status};
use pivm_driver::{Error, Source, program_in, read, term_in};

/// Typeset a program, or draw its syntax tree
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,

    /// text, latex, html or dot
    #[arg(long, default_value = "text")]
    format: Format,

    /// Where to write
    #[arg(short, long, value_name = "OUT", default_value = "-")]
    output: PathBuf,

    /// The notation: pi, caal, plr, klaim, pifra or li [default: by the file's name and content]
    #[arg(long, value_name = "NAME")]
    dialect: Option<Notation>,
}

pub fn main(args: Args) -> Result<u8, Error> {
    let (name, notation) = (args.target.origin().name(), args.dialect.unwrap_or_default());
    let (source, dialect) = match args.target.origin() {
        Origin::File(file) => {
            (cli::check_not_input(file, &args.output).and_then(|()| read(file))?, args.dialect)
        }
        Origin::Term(text) if notation == Notation::Pi => {
            let advise = |failure| Error::from(failure).with_dialect_advice(notation, text, true);
            (Source::Text(term_as_file(&name, text).map_err(advise)?), Some(notation))
        }
        Origin::Term(text) => (Source::Text(term_in(notation, text).into()), Some(notation)),
    };
    let printed = match source {
        Source::Text(text) => {
            let (notation, program) = program_in(&name, &text, dialect)?;
            let advise = |failure| Error::from(failure).with_dialect_advice(notation, &program, false);
            print(notation, &name, &program, args.format).map_err(advise)?
        }
        Source::Compiled(module) => {
            let root = module.debug.as_ref().and_then(|debug| debug.files.first());
            let root =
                root.ok_or_else(|| Error::file(name, "it is stripped, so it holds no source to print"))?;
            print(module.notation, &root.path, &root.text, args.format)?
        }
    };
    cli::save(&args.output, printed.as_bytes())?;
    Ok(status::SUCCESS)
}
