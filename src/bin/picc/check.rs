use std::io::{self, Write};
use std::path::PathBuf;

use pivm_bytecode::debug::SourceFile;
use pivm_bytecode::{Module, Span};
use pivm_compiler::diagnostic::line_and_column;
use pivm_compiler::lint::Lint;
use pivm_compiler::{Diagnostic, Severity};
use pivm_driver::Error;
use pivm_driver::cli::{Input, Lints, status};
use serde_json::{Value, json};

/// Report errors and warnings, and write nothing
#[derive(clap::Args)]
pub struct Args {
    /// A source file, a .pbc, or - for standard input
    file: PathBuf,

    /// Print the diagnostics as one JSON array
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    input: Input,

    #[command(flatten)]
    lints: Lints,
}

pub fn main(args: Args) -> Result<u8, Error> {
    let input = args.input.linted(args.lints);
    let has_entry = |module: &Module| {
        input.entry.as_deref().map_or(Ok(()), |name| pivm_driver::entry(module, Some(name)).map(drop))
    };
    if !args.json {
        return has_entry(&*input.load(&args.file)?).map(|()| status::SUCCESS);
    }
    let result = input.check(&args.file).and_then(|compiled| has_entry(&compiled.module).map(|()| compiled));
    let diagnostics = match &result {
        Ok(compiled) => {
            compiled.warnings.iter().map(|diagnostic| to_json(diagnostic, &compiled.files)).collect()
        }
        Err(Error::Compile(failure)) => {
            failure.diagnostics.iter().map(|diagnostic| to_json(diagnostic, &failure.files)).collect()
        }
        Err(error) => vec![to_json(&Diagnostic::error(Span::NOWHERE, error.to_string()), &[])],
    };
    writeln!(io::stdout(), "{:#}", Value::Array(diagnostics))?;
    Ok(if result.is_ok() { status::SUCCESS } else { status::ERROR })
}

fn to_json(diagnostic: &Diagnostic, files: &[SourceFile]) -> Value {
    let place = |span: Span, message: &str| {
        let file = files.get(span.file as usize);
        let [start, end] = [span.start, span.end]
            .map(|at| file.map(|file| line_and_column(&file.text, at as usize)).unzip());
        json!({
            "file": file.map(|file| &file.path),
            "line": start.0,
            "column": start.1,
            "end_line": end.0,
            "end_column": end.1,
            "message": message,
        })
    };
    let mut object = place(diagnostic.span(), &diagnostic.message);
    object["severity"] = if diagnostic.severity == Severity::Error { "error" } else { "warning" }.into();
    object["name"] = json!(diagnostic.lint.map(Lint::name));
    object["labels"] = diagnostic.labels.iter().map(|label| place(label.span, &label.message)).collect();
    object["help"] = json!(diagnostic.help);
    object["notes"] = json!(diagnostic.notes);
    object
}
