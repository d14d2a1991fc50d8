use std::path::PathBuf;

use pivm_bytecode::Notation;
use pivm_compiler::print::{Format, print};
use pivm_driver::cli::{self, Input, status};
use pivm_driver::{Error, Source, program_in, read};

/// Typeset a program, or draw its syntax tree
#[derive(clap::Args)]
pub struct Args {
    /// A source file, a .pbc, or - for standard input
    file: PathBuf,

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
    cli::spare(&args.file, &args.output)?;
    let name = Input::name(&args.file);
    let printed = match read(&args.file)? {
        Source::Text(text) => {
            let (notation, program) = program_in(&name, &text, args.dialect)?;
            print(notation, &name, &program, args.format)
        }
        Source::Compiled(module) => {
            let root = module.debug.as_ref().and_then(|debug| debug.files.first());
            let root =
                root.ok_or_else(|| Error::file(name, "it is stripped, so it holds no source to print"))?;
            print(module.notation, &root.path, &root.text, args.format)
        }
    };
    cli::save(&args.output, printed?.as_bytes())?;
    Ok(status::SUCCESS)
}
