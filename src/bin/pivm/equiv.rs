use std::path::{Path, PathBuf};

use pivm_driver::Error;
use pivm_workbench::check::{self, By, Difference, Evidence, Question};
use pivm_workbench::labels::Labels;
use serde_json::json;

use crate::checks::{Answer, Failure, File, Options};

/// Compare two processes of one file, or two files
#[derive(clap::Args)]
#[command(override_usage = "pivm equiv [OPTIONS] FILE A B\n       pivm equiv [OPTIONS] FILE1 FILE2")]
pub struct Args {
    /// A source file, a .pbc, an .aut, or - for standard input
    file: PathBuf,

    /// A process of FILE, or a second file
    a: String,

    /// Another process of FILE
    b: Option<String>,

    /// The relation
    #[arg(long, default_value = "bisim")]
    by: Relation,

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
enum Relation {
    Bisim,
    Branching,
    Sim,
    Trace,
}

pub fn main(args: Args) -> Result<u8, Error> {
    let by = [By::Bisim, By::Branching, By::Sim, By::Trace][args.by as usize];
    if args.preorder && matches!(by, By::Bisim | By::Branching) {
        return Err(Error::Usage("a bisimilarity has no preorder; add --by sim or --by trace".into()));
    }
    let (options, question) = (&args.options, Question { by, weak: args.weak, preorder: args.preorder });
    options.conclude(|| {
        let labels = &mut Labels::default();
        let (first, entry) = (options.read(&args.file, labels)?, options.input.entry.as_deref());
        match &args.b {
            Some(b) => {
                compare(options, [(&first, Some(&args.a)), (&first, Some(b))], [&args.a, b], question, labels)
            }
            None => {
                let second = options.read(Path::new(&args.a), labels)?;
                compare(
                    options,
                    [(&first, entry), (&second, entry)],
                    [&args.file.to_string_lossy(), &args.a],
                    question,
                    labels,
                )
            }
        }
    })
}

/// Each side is a file and the process to start.
pub fn compare(
    options: &Options,
    sides: [(&File, Option<&str>); 2],
    names: [&str; 2],
    question: Question,
    labels: &mut Labels,
) -> Result<Answer, Failure> {
    let (budget, [(first, a), (second, b)]) = (options.budget(), sides);
    let (mut a, mut b) = (
        options.subject(first, a, Some(second), &budget)?,
        options.subject(second, b, Some(first), &budget)?,
    );
    let Some(Difference { side, evidence }) =
        check::compare([a.system(), b.system()], names, question, labels, &budget)?
    else {
        return Ok(Answer::verdict(true, "", json!({})));
    };
    let (has, lacks) = (names[side], names[1 - side]);
    Ok(match evidence {
        Evidence::Formula(formula, trace) => {
            let spelt = trace
                .as_ref()
                .map(|trace| format!("{has} has this trace and {lacks} does not:\n  {}\n", trace.join(" ")));
            let text = format!(
                "{}{has} satisfies this formula and {lacks} does not:\n  {formula}\n",
                spelt.unwrap_or_default()
            );
            Answer::verdict(false, &text, json!({ "formula": formula, "satisfied_by": has, "trace": trace }))
        }
        Evidence::Strategy(strategy) => {
            let text = format!(
                "they are weakly bisimilar, so no formula tells them apart; this strategy does:\n{strategy}"
            );
            Answer::verdict(false, &text, json!({ "strategy": strategy.lines().collect::<Vec<_>>() }))
        }
    })
}
