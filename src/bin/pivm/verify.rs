use std::path::PathBuf;
use std::sync::Arc;

use pivm_bytecode::Span;
use pivm_bytecode::debug::SourceFile;
use pivm_checker::check::{Query, Relation};
use pivm_checker::formula::Formula;
use pivm_checker::labels::Labels;
use pivm_compiler::Diagnostic;
use pivm_driver::cli::{Input, Origin, Target, status};
use pivm_driver::{CaalRelation, Error, PropertyKind, read_text};
use serde_json::json;

use crate::checks::{CheckError, CheckResult, File, Options, reads_aut};
use crate::equiv;

/// What errors call a formula that is in no file of its own.
const INLINE: &str = "<formula>";

/// Check a formula of Hennessy-Milner logic with recursion, or the properties in a .caal project
#[derive(clap::Args)]
#[command(mut_args(reads_aut))]
pub struct Args {
    #[command(flatten)]
    target: Target,

    /// For example 'Safe max= <->tt and [-]Safe'
    #[arg(long, value_name = "F", allow_hyphen_values = true)]
    formula: Option<String>,

    /// Read the formula from this file
    #[arg(long, value_name = "PATH", conflicts_with = "formula")]
    formula_file: Option<PathBuf>,

    #[command(flatten)]
    options: Options,
}

pub fn main(args: Args) -> Result<u8, Error> {
    let (options, labels) = (&args.options, &mut Labels::default());
    let formula = match &args.formula_file {
        Some(path) => Some((Input::name(path), read_text(path)?)),
        None => args.formula.clone().map(|text| (INLINE.into(), text)),
    };
    options.finish(|| match &formula {
        Some((name, text)) => {
            let file = options.read(args.target.origin(), labels)?;
            verify(options, &file, options.input.entry.as_deref(), [name, text], labels)
        }
        None => project(&args, labels),
    })
}

fn verify(
    options: &Options,
    file: &File,
    entry: Option<&str>,
    [name, text]: [&str; 2],
    labels: &mut Labels,
) -> Result<CheckResult, CheckError> {
    let formula = Formula::parse(text).map_err(|error| {
        let start = error.offset as u32;
        let diagnostics = vec![Diagnostic::error(Span { file: 0, start, end: start + 1 }, error.message)];
        let files = vec![SourceFile { path: name.into(), text: text.into(), comments: Vec::new() }];
        Error::Compile(pivm_compiler::Failure { diagnostics, files })
    })?;
    let subject = options.subject(file, entry)?;
    let verdict = options.checker(labels).verify(&subject, &formula, &options.silent_labels())?;
    let path: Vec<_> = verdict.path.iter().map(|edge| labels.text(edge.label)).collect();
    let (stem, cycle) = path.split_at(verdict.cycle.unwrap_or(path.len()));
    let mut evidence = format!("states looked at: {}\n", verdict.states);
    let outcome = if verdict.holds { "it is met" } else { "it fails" };
    evidence += &match (stem.join(" "), cycle.join(" ")) {
        _ if path.is_empty() => String::new(),
        (stem, _) if cycle.is_empty() => format!("{outcome} after: {stem}\n"),
        (_, cycle) if stem.is_empty() => format!("{outcome} by repeating: {cycle}\n"),
        (stem, cycle) => format!("{outcome} after: {stem}\nby repeating: {cycle}\n"),
    };
    let json = json!({ "states": verdict.states, "path": stem, "cycle": cycle });
    Ok(CheckResult::verdict(verdict.holds, &evidence, json))
}

/// Checks each property of a CAAL project, and gives each a line that starts with its verdict.
fn project(args: &Args, labels: &mut Labels) -> Result<CheckResult, CheckError> {
    let options = &args.options;
    let none =
        || Error::Usage("give a --formula; only a .caal project can have properties of its own".into());
    let Origin::File(path) = args.target.origin() else { return Err(none().into()) };
    let (module, properties) = options.input.load_project(path)?;
    let (file, properties) =
        (File::Program(Arc::new(module)), properties.filter(|all| !all.is_empty()).ok_or_else(none)?);
    let (mut text, mut results, mut statuses) = (String::new(), Vec::new(), Vec::new());
    for property in properties {
        let earlier_remarks = options.remarks().len();
        let (claim, answer) = match property.kind {
            PropertyKind::Formula { process, definitions, formula } => {
                let whole = format!("{definitions}\n{formula}");
                let claim = format!("{process} |= {}", formula.trim());
                (claim, verify(options, &file, Some(&process), [INLINE, &whole], labels))
            }
            PropertyKind::Relation { relation, weak, first, second } => {
                let (by, preorder, words) = match relation {
                    CaalRelation::Bisimulation => (Relation::Bisim, false, "is bisimilar to"),
                    CaalRelation::Simulation => (Relation::Sim, true, "is simulated by"),
                    CaalRelation::SimulationEquivalence => {
                        (Relation::Sim, false, "is simulation equivalent to")
                    }
                    CaalRelation::TraceInclusion => (Relation::Trace, true, "has only traces of"),
                    CaalRelation::TraceEquivalence => (Relation::Trace, false, "has the same traces as"),
                };
                let (sides, query) =
                    ([(&file, Some(&*first)), (&file, Some(&*second))], Query { by, weak, preorder });
                let claim = format!("{first} {words} {second}{}", if weak { ", weakly" } else { "" });
                (claim, equiv::compare(options, sides, [&first, &second], query, labels))
            }
            PropertyKind::Invalid(cause) => return Err(Error::file(Input::name(path), cause).into()),
            PropertyKind::Other(name) => {
                (name, Ok(CheckResult::inconclusive("this kind of property is not supported")))
            }
        };
        let mut answer = match answer {
            Err(CheckError::Inconclusive(cause)) => CheckResult::inconclusive(&cause),
            answer => answer?,
        };
        let mut lines = answer.text.lines();
        text += &format!("{}: {claim}\n", lines.next().unwrap_or_default());
        text.extend(lines.filter(|_| answer.status != status::SUCCESS).map(|line| format!("  {line}\n")));
        answer.json["property"] = claim.into();
        answer.json["remarks"] = options.remarks()[earlier_remarks..].into();
        statuses.push(answer.status);
        results.push(answer.json);
    }
    let verdicts = [(status::REFUTED, "false"), (status::LIMIT, "inconclusive")];
    let worst = verdicts.into_iter().find(|(status, _)| statuses.contains(status));
    let (status, result) = worst.unwrap_or((status::SUCCESS, "true"));
    Ok(CheckResult { status, text, json: json!({ "result": result, "properties": results }) })
}
