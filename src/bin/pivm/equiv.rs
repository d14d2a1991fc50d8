use std::path::{Path, PathBuf};

use pivm_checker::check::{Difference, Evidence, Query, Relation};
use pivm_checker::labels::Labels;

use pivm_driver::Error;
use pivm_driver::cli::Origin;
use serde_json::json;

use crate::checks::{CheckError, CheckResult, File, Options};

const USAGE: &str = "pivm equiv [OPTIONS] FILE A B
       pivm equiv [OPTIONS] FILE1 FILE2
       pivm equiv [OPTIONS] FILE -e TERM
       pivm equiv [OPTIONS] -e TERM1 -e TERM2";

/// Compare two processes of one file, two files, or two terms
#[derive(clap::Args)]
#[command(arg_required_else_help = true, override_usage = USAGE)]
pub struct Args {
    /// A source file, a .pbc, an .aut, or - for standard input
    file: Option<PathBuf>,

    /// A process of FILE, or a second file
    a: Option<String>,

    /// Another process of FILE
    b: Option<String>,

    /// A term in place of a file. Its free names are public channels
    #[arg(short = 'e', value_name = "TERM", allow_hyphen_values = true)]
    terms: Vec<String>,

    /// The relation
    #[arg(long, default_value = "bisim")]
    by: RelationArg,

    /// Do not observe silent steps
    #[arg(long)]
    weak: bool,

    /// With sim or trace: ask only whether B can do all that A can
    #[arg(long)]
    preorder: bool,

    #[command(flatten)]
    options: Options,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum RelationArg {
    #[value(alias = "strong")]
    Bisim,
    Branching,
    Sim,
    Trace,
    /// As `explore --reduce` calls `bisim` with `--weak`.
    #[value(hide = true)]
    Weak,
}

pub fn main(args: Args) -> Result<u8, Error> {
    let by = match args.by {
        RelationArg::Bisim | RelationArg::Weak => Relation::Bisim,
        RelationArg::Branching => Relation::Branching,
        RelationArg::Sim => Relation::Sim,
        RelationArg::Trace => Relation::Trace,
    };
    if args.preorder && matches!(by, Relation::Bisim | Relation::Branching) {
        return Err(Error::Usage("a bisimilarity has no preorder; add --by sim or --by trace".into()));
    }
    let weak = args.weak || matches!(args.by, RelationArg::Weak);
    let (options, query) = (&args.options, Query { by, weak, preorder: args.preorder });
    options.finish(|| {
        let (labels, entry) = (&mut Labels::default(), options.input.entry.as_deref());
        let usage = |message: String| Err(Error::Usage(message).into());
        let operands = (args.file.as_deref(), args.a.as_deref(), args.b.as_deref(), &args.terms[..]);
        let (origins, entries) = match operands {
            (Some(_), Some(_), Some(_), []) if entry.is_some() => {
                return usage("A and B name the processes, so --entry has no use".into());
            }
            (Some(file), Some(a), Some(b), []) => {
                let file = options.read(Origin::File(file), labels)?;
                return compare(options, [(&file, Some(a)), (&file, Some(b))], [a, b], query, labels);
            }
            (Some(file), Some(name), None, []) if is_process_name(name) => {
                let advice = format!("name both: pivm equiv {} {name} OTHER", file.display());
                return usage(format!("there is no file `{name}`; to compare two processes, {advice}"));
            }
            (Some(a), Some(b), None, []) => ([Origin::File(a), Origin::File(Path::new(b))], [entry, entry]),
            (Some(a), None, None, [b]) => ([Origin::File(a), Origin::Term(b)], [entry, None]),
            (None, None, None, [a, b]) => ([Origin::Term(a), Origin::Term(b)], [entry, entry]),
            _ => return usage(format!("name two things to compare\n\nUsage: {USAGE}")),
        };
        let (first, second) = (options.read(origins[0], labels)?, options.read(origins[1], labels)?);
        let [a, b] = origins.map(|origin| match origin {
            Origin::Term(text) => format!("`{}`", text.trim()),
            file => file.name(),
        });
        let mut sides = [(&first, entries[0]), (&second, entries[1])];
        let has_program = first.program().or(second.program()).is_some();
        for ((file, entry), name) in sides.iter_mut().zip([&a, &b]) {
            match file.program().map(|module| pivm_driver::entry(module, *entry)) {
                Some(Err(Error::Usage(cause))) => return usage(format!("{name}: {cause}")),
                Some(Err(cause)) => return Err(Error::file(name, cause).into()),
                None if has_program => *entry = None,
                _ => {}
            }
        }
        compare(options, sides, [&a, &b], query, labels)
    })
}

fn is_process_name(word: &str) -> bool {
    word.starts_with(char::is_uppercase) && !word.contains(['.', '/', '\\']) && !Path::new(word).exists()
}

/// Each side is a file and the process to start.
pub fn compare(
    options: &Options,
    sides: [(&File, Option<&str>); 2],
    names: [&str; 2],
    query: Query,
    labels: &mut Labels,
) -> Result<CheckResult, CheckError> {
    let [first, second] = sides.map(|(file, entry)| options.subject(file, entry));
    let difference = options.checker(labels).compare([&first?, &second?], names, query)?;
    let Some(Difference { side, evidence }) = difference else {
        return Ok(CheckResult::verdict(true, "", json!({})));
    };
    let (has, lacks) = (names[side], names[1 - side]);
    Ok(match evidence {
        Evidence::Formula(formula, trace) => {
            let mut text = String::new();
            if let Some(trace) = &trace {
                text += &format!("{has} has this trace and {lacks} does not:\n  {}\n", trace.join(" "));
            }
            text += &format!("{has} satisfies this formula and {lacks} does not:\n  {formula}\n");
            CheckResult::verdict(
                false,
                &text,
                json!({ "formula": formula, "satisfied_by": has, "trace": trace }),
            )
        }
        Evidence::Missing(cause) => {
            let text = format!("the search for evidence was given up: {cause}\n");
            CheckResult::verdict(false, &text, json!({ "no_evidence": cause }))
        }
        Evidence::Strategy(strategy) => {
            let text = format!(
                "they are weakly bisimilar, so no formula tells them apart; this strategy does:\n{strategy}"
            );
            CheckResult::verdict(false, &text, json!({ "strategy": strategy.lines().collect::<Vec<_>>() }))
        }
    })
}
