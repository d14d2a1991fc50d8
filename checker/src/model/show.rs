//! States and steps as text.

use hashbrown::HashMap;
use pivm_bytecode::lines::ends_line;
use pivm_bytecode::{Instr, Label, Notation, UnitId};
use pivm_printer::notation;
use pivm_printer::term::{Level, Printer, Term};
use pivm_vm::Value;
use pivm_vm::ops::brief;
use pivm_vm::report::definition;

use super::{Ending, Model, Part, PartKind, StepKind};
use crate::deeper;

/// Bytes shown of one value or prefix.
const MAX_SHOWN_BYTES: usize = 120;

impl Model {
    /// A step as `pivm run --trace` shows it. `outside` is the name for the environment.
    pub fn describe(&self, kind: &StepKind, outside: &str) -> String {
        let program = &*self.program;
        let who = |at: Option<Label>| at.map_or(outside, |at| definition(&program.module, at));
        match *kind {
            StepKind::Start => "start".into(),
            StepKind::Silent(at) => format!("{}: {}", who(Some(at)), self.source(at).unwrap_or("tau".into())),
            StepKind::Timeout(at, delay) => format!("{}: after({delay})", who(Some(at))),
            StepKind::Fault(at) => format!("{}: fault at {}", who(Some(at)), self.site(at)),
            StepKind::Message { sender, receiver, ref channel, ref values } => {
                let message = notation::message(program, sender.is_some(), channel, values, MAX_SHOWN_BYTES);
                format!("{} -> {}: {message}", who(sender), who(receiver))
            }
        }
    }

    fn source(&self, at: Label) -> Option<String> {
        let module = &self.program.module;
        let instr = &module.code[at.index()];
        let is_message = matches!(instr, Instr::Send { .. } | Instr::Receive { .. } | Instr::Serve { .. });
        let debug = module.debug.as_ref().filter(|_| !is_message || module.notation == Notation::Klaim)?;
        let text = debug.text(debug.spans[at.index()])?;
        Some(text.split(ends_line).next()?.chars().take(MAX_SHOWN_BYTES).collect())
    }

    /// One term for each part that is outside every `try` and `;`. Tuple spaces are left out.
    fn terms(&self, parts: &[Part], printer: &mut Printer<'_>) -> Vec<Term> {
        let named = |(index, part): (usize, &Part)| Some((part.id()?.address(), index));
        let scopes: HashMap<_, _> = parts.iter().enumerate().filter_map(named).collect();
        let find = |name: &Option<Value>| scopes.get(&name.as_ref()?.address()).copied();
        let mut within = HashMap::<Option<usize>, Vec<usize>>::new();
        for (index, part) in
            parts.iter().enumerate().filter(|(_, part)| !matches!(part.kind, PartKind::Stored { .. }))
        {
            // The `;` is the nearer of the two if it is in the same `try`.
            let join = find(&part.join).filter(|&join| find(&parts[join].scope) == find(&part.scope));
            within.entry(join.or(find(&part.scope))).or_default().push(index);
        }
        let top = within.get(&None).into_iter().flatten();
        top.map(|&index| self.term(parts, index, &within, printer)).collect()
    }

    fn term(
        &self,
        parts: &[Part],
        index: usize,
        within: &HashMap<Option<usize>, Vec<usize>>,
        printer: &mut Printer<'_>,
    ) -> Term {
        let inner = within.get(&Some(index)).into_iter().flatten();
        let inner = deeper(|| inner.map(|&index| self.term(parts, index, within, printer)).collect());
        let inner = Term::join(inner, " | ", Level::Par);
        let body =
            |printer: &mut Printer<'_>, closure: &Value| printer.body(UnitId(closure.id()), closure.fields());
        let (part, written) = (&parts[index], self.program.module.notation);
        let term = match &part.kind {
            PartKind::Ready(frame) => printer.process(frame.position, &frame.registers),
            PartKind::Chosen(arm) => printer.computing(arm.next.position),
            PartKind::Effect(effect) => printer.computing(effect.site),
            PartKind::Failing { report, .. } if report.fault => Term::atom(format!(
                "fail({})",
                brief(&self.program, &Value::string(&report.message), MAX_SHOWN_BYTES)
            )),
            PartKind::Failing { event, .. } => printer.value(event).with_prefix("raise "),
            PartKind::Replication { body: closure, .. } => {
                notation::replicate(written, body(printer, closure))
            }
            PartKind::Then { next, .. } => notation::sequence(written, inner, body(printer, next)),
            PartKind::Choice(branches) => {
                let mut summand =
                    |branch: &Vec<Part>| Term::join(self.terms(branch, printer), " | ", Level::Par);
                return deeper(|| notation::sum(written, branches.iter().map(&mut summand).collect()));
            }
            PartKind::Try { handler, .. } => {
                let mut term = Term::atom("try ");
                term.append(inner, Level::Seq);
                term.push(" catch ");
                term.append(body(printer, handler), Level::Seq);
                return term;
            }
            PartKind::Ended(Ending::Exit(code)) => Term::atom(format!("exit({code})")),
            PartKind::Ended(Ending::Uncaught(_)) | PartKind::Stored { .. } | PartKind::Leaked { .. } => {
                Term::atom("0")
            }
        };
        if part.daemon && part.join.is_none() { term.with_prefix("daemon ") } else { term }
    }

    /// Each tuple space that has any tuples, with them sorted.
    pub fn spaces(&self, parts: &[Part]) -> Vec<(String, Vec<String>)> {
        let mut spaces = std::collections::BTreeMap::<_, Vec<_>>::new();
        for part in parts {
            if let PartKind::Stored { object, key, value } = &part.kind
                && value.as_channel().is_none()
            {
                let mut fields = key.items().map(|field| brief(&self.program, field, MAX_SHOWN_BYTES));
                // A net is one space, in which each tuple starts with its locality.
                let locality =
                    if self.program.module.notation == Notation::Klaim { fields.next() } else { None };
                let space = locality.unwrap_or_else(|| brief(&self.program, object, MAX_SHOWN_BYTES));
                spaces.entry(space).or_default().push(format!("<{}>", Vec::from_iter(fields).join(", ")));
            }
        }
        spaces.values_mut().for_each(|tuples| tuples.sort());
        spaces.into_iter().collect()
    }

    /// A line for each tuple.
    pub fn tuples(&self, parts: &[Part]) -> impl Iterator<Item = String> + use<> {
        let lines =
            |(space, tuples): (String, Vec<_>)| tuples.into_iter().map(move |it| format!("{space} :: {it}"));
        self.spaces(parts).into_iter().flat_map(lines)
    }

    /// The whole state as a term, with a line for each parallel part, unless the module was stripped.
    pub fn render(&self, parts: &[Part], is_free: impl Fn(&Value) -> bool) -> Option<String> {
        let mut printer = Printer::new(&self.program)?;
        let terms = self.terms(parts, &mut printer);
        Some(printer.state(terms, is_free))
    }
}
