use std::fmt::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use pivm_checker::check::{self, Bisimilarity, Finding, Search};
use pivm_checker::labels::Labels;
use pivm_checker::lts::Violation;
use pivm_checker::model::{Ending, Part};
use pivm_checker::space::Replay;
use pivm_checker::{Budget, Halt, aut, trace};
use pivm_driver::Error;
use pivm_driver::cli::{self, Origin, Target, status};
use serde_json::{Value, json};

use crate::checks::{Answer, Failure, Options, Subject, clear_progress, reads_aut};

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
    args.options.conclude(|| explore(&args))
}

fn explore(args: &Args) -> Result<Answer, Failure> {
    let (options, labels) = (&args.options, &mut Labels::default());
    if let Origin::File(file) = args.target.origin() {
        let outputs = [&args.aut, &args.dot, &args.save_trace];
        outputs.into_iter().flatten().try_for_each(|output| cli::spare(file, output))?;
    }
    let (file, budget) = (options.read(args.target.origin(), labels)?, options.budget());
    let mut subject =
        options.subject(&file, options.input.entry.as_deref(), &options.env_options(), &budget)?;
    let keep_edges = args.reduce.is_some() || args.aut.is_some() || args.dot.is_some();
    let mut search = search(&mut subject, keep_edges, labels, &budget);
    if let (None, Some(reduction)) = (&search.halt, args.reduce) {
        search.halt = reduce(&mut search, reduction, &budget).err();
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
        args.dot.iter().try_for_each(|path| cli::save(path, search.lts.to_dot(labels).as_bytes()))?;
    }

    let (states, transitions, deadlocks, errors) =
        (search.states, search.transitions, search.deadlocks.len(), search.errors);
    let mut answer = match (&cut_short, deadlocks + errors == 0) {
        (Some(cause), true) => Answer::inconclusive(cause),
        (_, sound) => Answer {
            status: if sound { status::SUCCESS } else { status::REFUTED },
            text: String::new(),
            json: json!({ "result": sound.to_string() }),
        },
    };
    let more = if cut_short.is_some() { " so far" } else { "" };
    _ = write!(
        answer.text,
        "states{more}: {states}\ntransitions{more}: {transitions}\ndeadlocks{more}: {deadlocks}\n"
    );
    if errors > 0 {
        _ = writeln!(answer.text, "errors{more}: {errors}");
    }
    if let (Some(cause), status::REFUTED) = (&cut_short, answer.status) {
        _ = writeln!(answer.text, "the rest is inconclusive: {cause}");
    }
    if deadlocks > 0 && search.findings.is_empty() {
        answer.text += "no deadlock can be reached from the initial state\n";
    }
    // What has been found must be shown, whatever the limits.
    if !search.findings.is_empty() {
        budget.remove_limits();
    }
    let mut replays = Vec::new();
    if let Subject::Program(space) = &mut subject {
        for finding in &search.findings {
            replays.push(space.replay(&finding.path, labels)?);
        }
        space.model.program.number_channels(true);
    }
    let (mut findings, mut replays) = (Vec::new(), replays.into_iter());
    for (index, finding) in search.findings.iter().enumerate() {
        let (json, trace) = explain(finding, &subject, replays.next(), labels, &mut answer.text);
        findings.push(json);
        if let (0, Some(path)) = (index, &args.save_trace) {
            cli::save(
                path,
                trace
                    .ok_or_else(|| Error::Usage("an .aut file has no trace to step through".into()))?
                    .as_bytes(),
            )?;
        }
    }
    let figures = json!({ "states": states, "transitions": transitions, "deadlocks": deadlocks, "errors": errors, "complete": cut_short.is_none(), "findings": findings });
    figures.as_object().into_iter().flatten().for_each(|(key, value)| answer.json[key] = value.clone());
    Ok(answer)
}

/// Searches to the end. Once that has taken a while, each finding is shown on standard error as it is made.
fn search(subject: &mut Subject, keep_edges: bool, labels: &mut Labels, budget: &Budget) -> Search {
    let (mut search, started, mut shown) = (Search::new(keep_edges), Instant::now(), 0);
    while search.advance(subject.system(), labels, budget) {
        if shown == search.findings.len() || started.elapsed() < SHORT_SEARCH {
            continue;
        }
        for finding in &search.findings[shown..] {
            let replay = match subject {
                // If a limit gets in the way, the labels will do until the end.
                Subject::Program(space) => space.replay(&finding.path, labels).ok(),
                Subject::Aut(_) => None,
            };
            let mut text = String::new();
            explain(finding, subject, replay, labels, &mut text);
            clear_progress();
            cli::report(format_args!("{}\nthe search goes on; Ctrl-C ends it and keeps this\n", text.trim()));
        }
        shown = search.findings.len();
    }
    search
}

/// Puts the quotient in the place of the system that `search` has found.
fn reduce(search: &mut Search, reduction: Reduction, budget: &Budget) -> Result<(), Halt> {
    let by = [Bisimilarity::Strong, Bisimilarity::Branching, Bisimilarity::Weak][reduction as usize];
    let classes = check::classes(&search.lts, by, budget)?;
    search.lts = search.lts.quotient(&classes, by == Bisimilarity::Strong);
    (search.states, search.transitions) = (search.lts.len(), search.lts.transitions());
    search.deadlocks.iter_mut().for_each(|state| *state = classes[*state as usize]);
    search.deadlocks.sort_unstable();
    search.deadlocks.dedup();
    Ok(())
}

/// Writes a finding to `text`. Returns it as JSON and, for a program, as a trace that can be loaded.
fn explain(
    finding: &Finding,
    subject: &Subject,
    replay: Option<(Vec<Replay>, Vec<Part>)>,
    labels: &Labels,
    text: &mut String,
) -> (Value, Option<String>) {
    let seen: Vec<_> = finding.path.iter().map(|edge| labels.text(edge.label).to_owned()).collect();
    let (steps, end, saved) = match (subject, replay) {
        (Subject::Program(space), Some((replay, parts))) => {
            let steps: Vec<_> =
                replay.iter().map(|step| space.model.describe(&step.transition.kind, "outside")).collect();
            let end = match space.ending(finding.state) {
                Some(Ending::Uncaught(report)) => Some(report.to_string()),
                _ => space
                    .model
                    .render(&parts, |channel| space.is_free(channel))
                    .map(|term| space.model.tuples(&parts).fold(term, |state, tuple| state + "\n" + &tuple)),
            };
            let saved = trace::write(replay.into_iter().map(|step| step.step).zip(steps.iter().cloned()));
            (steps, end, Some(saved))
        }
        _ => (seen.clone(), None, None),
    };
    let kind = if finding.violation == Violation::Deadlock { "deadlock" } else { "error" };
    _ = writeln!(text, "\n{kind} after {} step{}:", steps.len(), if steps.len() == 1 { "" } else { "s" });
    steps.iter().enumerate().for_each(|(index, step)| _ = writeln!(text, "{:>4}  {step}", index + 1));
    end.iter().for_each(|end| _ = writeln!(text, "{end}"));
    (json!({ "kind": kind, "labels": seen, "steps": steps, "end": end, "trace": saved }), saved)
}
