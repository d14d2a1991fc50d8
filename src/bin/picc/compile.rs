use std::path::{Path, PathBuf};

use pivm_bytecode::container;
use pivm_bytecode::limits::MAX_PBC_BYTES;
use pivm_driver::Error;
use pivm_driver::cli::{self, Input, Lints, status};

/// Compile a program, or a library if it has no Main, to a .pbc file
#[derive(clap::Args)]
pub struct Args {
    /// A source file, or - for standard input
    file: PathBuf,

    /// Where to write, or - for standard output [default: FILE with the extension .pbc]
    #[arg(short, long, value_name = "OUT.pbc")]
    output: Option<PathBuf>,

    /// Drop the source text and line numbers
    #[arg(long)]
    strip: bool,

    #[command(flatten)]
    input: Input,

    #[command(flatten)]
    lints: Lints,
}

pub fn main(args: Args) -> Result<u8, Error> {
    let output = match args.output {
        Some(output) => output,
        None if args.file == Path::new("-") => {
            return Err(Error::Usage("standard input needs -o OUT.pbc".into()));
        }
        None => args.file.with_extension("pbc"),
    };
    cli::check_not_input(&args.file, &output)?;
    let input = args.input.linted(args.lints);
    let mut module = input.load(&args.file)?.into_inner();
    if let Some(name) = &input.entry {
        pivm_driver::set_main(&mut module, name)?;
    }
    if args.strip {
        module.debug = None;
    }
    let bytes = container::encode(&module);
    if bytes.len() > MAX_PBC_BYTES {
        return Err(Error::file(output.display(), container::LoadError::TooLarge));
    }
    cli::save(&output, &bytes)?;
    Ok(status::SUCCESS)
}
