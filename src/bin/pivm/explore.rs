use std::fmt::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use pivm_checker::check::{Bisimilarity, Finding, Search};
use pivm_checker::labels::Labels;
use pivm_checker::lts::Violation;
use pivm_checker::subject::{Counterexample, Instance};
use pivm_checker::{Budget, Halt, aut};
use pivm_driver::Error;
use pivm_driver::cli::{self, Origin, Target, status};
use serde_json::{Value, json};

use crate::checks::{CheckError, CheckResult, Options, clear_progress, reads_aut};

/// A search that ends within this time shows its findings only then.
const SHORT_SEARCH: Duration = Duration::from_millis(300);

/// Build the state space, and find deadlocks, uncaught faults and failed assertions
#[derive(clap::Args)]
#[command(mut_args(reads_aut))]
pub struct Args {
    #[command(flatten)]
    target: Target,

    /// Give the figures of the quotient by this bisimilarity
    #[arg(long, value_name = "BY")]
    reduce: Option<Reduction>,

    /// Save the state space, or its quotient, in the Aldebaran format
    #[arg(long, value_name = "OUT")]
    aut: Option<PathBuf>,

    /// Write silent steps there as this, whatever --silent says
    #[arg(long, value_name = "LABEL", requires = "aut", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    aut_silent: Option<String>,

    /// Save it for Graphviz
    #[arg(long, value_name = "OUT")]
    dot: Option<PathBuf>,

    /// Save the trace of the first finding, for `pivm step` and `pivm view` to load
    #[arg(long, value_name = "OUT")]
    save_trace: Option<PathBuf>,

    #[command(flatten)]
    options: Options,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Reduction {
    #[value(alias = "bisim")]
    Strong,
    Branching,
    Weak,
}

pub fn main(args: Args) -> Result<u8, Error> {
    args.options.finish(|| explore(&args))
}

fn explore(args: &Args) -> Result<CheckResult, CheckError> {
    let (options, labels) = (&args.options, &mut Labels::default());
    if let Origin::File(file) = args.target.origin() {
        let outputs = [&args.aut, &args.dot, &args.save_trace];
        outputs.into_iter().flatten().try_for_each(|output| cli::check_not_input(file, output))?;
    }
    let (file, budget) = (options.read(args.target.origin(), labels)?, options.budget());
    let subject = options.subject(&file, options.input.entry.as_deref())?;
    let mut instance = subject.instantiate(&options.env_options(), &budget)?;
    let keep_edges = args.reduce.is_some() || args.aut.is_some() || args.dot.is_some();
    let mut search = search(&mut instance, keep_edges, labels, &budget);
    if let (None, Some(reduction)) = (&search.halt, args.reduce) {
        let by = [Bisimilarity::Strong, Bisimilarity::Branching, Bisimilarity::Weak][reduction as usize];
        search.halt = search.reduce(by, &budget).err();
    }
    let cut_short = match search.halt.take() {
        Some(refusal @ Halt::Refused(_)) if search.findings.is_empty() => return Err(refusal.into()),
        halt => halt.map(|halt| halt.to_string()),
    };
    if cut_short.is_none() {
        if let Some(path) = &args.aut {
            let silent = args.aut_silent.as_ref().or(options.silent.first()).map(String::as_str);
            cli::save(path, aut::write(&search.lts, labels, silent).as_bytes())?;
        }
        if let Some(path) = &args.dot {
            cli::save(path, search.lts.to_dot(labels).as_bytes())?;
        }
    }

    let Search { states, transitions, errors, .. } = search;
    let deadlocks = search.deadlocks.len();
    let mut answer = match (&cut_short, deadlocks + errors == 0) {
        (Some(cause), true) => CheckResult::inconclusive(cause),
        (_, sound) => CheckResult {
            status: if sound { status::SUCCESS } else { status::REFUTED },
            text: String::new(),
            json: json!({ "result": sound.to_string() }),
        },
    };
    let more = if cut_short.is_some() { " so far" } else { "" };
    let figures =
        [("states", states), ("transitions", transitions), ("deadlocks", deadlocks), ("errors", errors)];
    for (name, count) in figures {
        answer.json[name] = count.into();
        if count > 0 || name != "errors" {
            _ = writeln!(answer.text, "{name}{more}: {count}");
        }
    }

    if let (Some(cause), status::REFUTED) = (&cut_short, answer.status) {
        _ = writeln!(answer.text, "the rest is inconclusive: {cause}");
    }
    if deadlocks > 0 && search.findings.is_empty() {
        answer.text += "no deadlock can be reached from the initial state\n";
    }
    // Findings are replayed even if a limit has been reached.
    if !search.findings.is_empty() {
        budget.remove_limits();
    }
    let examples = instance.explain(&search.findings, labels, true)?;
    if let (Some(first), Some(path)) = (examples.first(), &args.save_trace) {
        let no_trace = || Error::Usage("an .aut file has no trace to step through".into());
        cli::save(path, first.trace.as_ref().ok_or_else(no_trace)?.as_bytes())?;
    }
    let findings = search.findings.iter().zip(examples);
    answer.json["findings"] =
        findings.map(|(finding, example)| show(finding, example, labels, &mut answer.text)).collect();
    answer.json["complete"] = cut_short.is_none().into();
    Ok(answer)
}

/// Runs the search. After `SHORT_SEARCH`, each finding is shown on standard error as it is found.
fn search(instance: &mut Instance, keep_edges: bool, labels: &mut Labels, budget: &Budget) -> Search {
    let (mut search, started, mut shown) = (Search::new(keep_edges), Instant::now(), 0);
    while search.advance(instance.system(), labels, budget) {
        if shown == search.findings.len() || started.elapsed() < SHORT_SEARCH {
            continue;
        }
        for finding in &search.findings[shown..] {
            // If the replay reaches a limit, only the labels are shown for now.
            let replayed = instance.explain(std::slice::from_ref(finding), labels, false);
            let example =
                replayed.map_or_else(|_| Counterexample::of_labels(finding, labels), |mut it| it.remove(0));
            let mut text = String::new();
            show(finding, example, labels, &mut text);
            clear_progress();
            cli::report(format_args!("{}\nthe search goes on; Ctrl-C ends it and keeps this\n", text.trim()));
        }
        shown = search.findings.len();
    }
    search
}

/// Appends a finding to `text`, and returns it as JSON.
fn show(finding: &Finding, example: Counterexample, labels: &Labels, text: &mut String) -> Value {
    let Counterexample { steps, end, trace } = example;
    let kind = if finding.violation == Violation::Deadlock { "deadlock" } else { "error" };
    _ = writeln!(text, "\n{kind} after {} step{}:", steps.len(), if steps.len() == 1 { "" } else { "s" });
    steps.iter().enumerate().for_each(|(index, step)| _ = writeln!(text, "{:>4}  {step}", index + 1));
    if let Some(end) = &end {
        _ = writeln!(text, "{end}");
    }
    let labels = Counterexample::of_labels(finding, labels).steps;
    json!({ "kind": kind, "labels": labels, "steps": steps, "end": end, "trace": trace })
}
