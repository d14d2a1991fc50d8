//! What is left of a run that has stopped, as one term.

use hashbrown::HashMap;
use pivm_bytecode::{Notation, UnitId};
use pivm_vm::residual::{Part, Residual};
use pivm_vm::{Machine, Program, Value};

use crate::term::{Level, Printer, Term};
use crate::{klaim, notation, relabel};

/// Runs `machine` to its end, and prints what is left. `None` if the module was stripped.
pub fn residual(machine: &mut Machine) -> Option<String> {
    machine.residual(print)
}

fn print(program: &Program, residual: &Residual<'_>) -> Option<String> {
    let notation = program.module.notation;
    if notation == Notation::Klaim {
        return Some(klaim::net(program));
    }
    let write = |routes| {
        let mut writer = Writer { printer: Printer::new(program)?, routes };
        Some((writer.parts(&residual.parts), writer.printer))
    };
    let (mut parts, mut printer) = write(HashMap::new())?;
    // The scope of each relabelling is known only after the first pass.
    let routes = relabel::count_hops(&parts);
    if !routes.is_empty() {
        (parts, printer) = write(routes)?;
    }
    let mut text = printer.state(parts, |channel| program.public(channel).is_some());
    if residual.collected > 0 {
        let (comment, count) = (notation::comment(notation), residual.collected);
        text += &format!("\n{comment} and {count} more that were stuck for good, and have been collected");
    }
    Some(text)
}

struct Writer<'p> {
    printer: Printer<'p>,
    /// How many hops pass through each relabelling.
    routes: HashMap<usize, usize>,
}

impl Writer<'_> {
    fn parts(&mut self, parts: &[Part<'_>]) -> Vec<Term> {
        let parts = parts.iter().map(|part| self.part(part)).collect();
        if self.routes.is_empty() { parts } else { relabel::enclose(parts, &self.routes) }
    }

    fn parallel(&mut self, parts: &[Part<'_>]) -> Term {
        Term::join(self.parts(parts), " | ", Level::Par)
    }

    fn part(&mut self, part: &Part<'_>) -> Term {
        let module = &self.printer.program.module;
        match part {
            Part::Process(process) => self.printer.process(process.position, process.registers),
            Part::InCall(position) => self.printer.computing(*position),
            Part::Daemon(part) => self.part(part).with_prefix("daemon "),
            Part::Sequence { first, next } => {
                let first = self.parallel(first);
                let next = self.printer.body(module.unit_at(next.position), next.registers);
                notation::sequence(module.notation, first, next)
            }
            Part::Choice(summands) => {
                notation::sum(module.notation, summands.iter().map(|parts| self.parallel(parts)).collect())
            }
            Part::Replication(body) => notation::replicate(module.notation, self.body(body)),
            Part::Try { body, handler } => {
                let mut term = Term::atom("try ");
                term.append(self.parallel(body), Level::Seq);
                term.push(" catch ");
                term.append(self.printer.body(handler.0, handler.1), Level::Seq);
                term
            }
            Part::TooDeep => Term::atom("…"),
        }
    }

    fn body(&mut self, closure: &Value) -> Term {
        self.printer.body(UnitId(closure.id()), closure.fields())
    }
}
