//! Variables, definitions and `0`s that could be left out.

use hashbrown::HashSet;
use pivm_bytecode::module::GlobalKind;
use pivm_bytecode::{Notation, UnitId};

use super::{Lint, Linter};
use crate::Diagnostic;
use crate::core::{Body, Expr, ExprKind, Term, TermKind};
use crate::suggest::excerpt;
use crate::walk::{Node, each};

impl Linter<'_> {
    /// `needed` says, for each variable, whether an expression mentions it.
    pub fn unused_variables(&mut self, mut needed: Vec<bool>) {
        let program = self.program;
        program.implicit.iter().chain(program.patterns.keys()).for_each(|var| needed[var.0 as usize] = true);
        for def in &program.defs {
            if let Body::Extern(_) = def.body {
                def.params.iter().for_each(|var| needed[var.0 as usize] = true);
            }
        }
        for (var, _) in
            program.vars.iter().zip(needed).filter(|(var, needed)| !needed && !var.name.starts_with('_'))
        {
            let name = excerpt(&var.name);
            let help = match program.notation {
                Notation::Plr | Notation::Klaim => {
                    "if that is meant, add the comment `# allow(unused-variable)`".into()
                }
                _ => format!("if that is meant, call it `_{name}`"),
            };
            let warning = Diagnostic::warning(var.span, format!("the variable `{name}` is never used"));
            self.warn(Lint::UnusedVariable, warning.help(help));
        }
    }

    /// Returns, for each definition, whether it is reachable from an entry or an export.
    pub fn unused_definitions(&mut self, entry: Option<&str>) -> Vec<bool> {
        let program = self.program;
        let mut reached = vec![false; program.defs.len()];
        let mut worklist = self.roots(entry);
        // Every `const` is evaluated, so what it calls is used even if nothing reads it.
        let mut evaluated = program.globals.iter().filter_map(|global| value_of(global.kind));
        loop {
            let is_mentioned = !worklist.is_empty();
            let Some(unit) = worklist.pop().or_else(|| evaluated.next()) else { break };
            if reached[unit.index()] {
                continue;
            }
            reached[unit.index()] = is_mentioned;
            each(&program.defs[unit.index()], |node| match node {
                Node::Term(&Term { kind: TermKind::Call(unit, _), .. })
                | Node::Expr(&Expr { kind: ExprKind::Def(unit), .. }) => worklist.push(unit),
                Node::Expr(Expr { kind: ExprKind::Global(global), .. }) => {
                    worklist.extend(value_of(program.globals[global.index()].kind));
                }
                _ => {}
            });
        }

        // A lowering may make several definitions of one name in the source.
        let defs = || program.defs.iter().zip(&reached);
        let mut handled: HashSet<_> =
            defs().filter(|(_, reached)| **reached).map(|(def, _)| def.span).collect();
        for def in &program.defs {
            let written = program.notation == Notation::Pi || matches!(def.body, Body::Process(_));
            if written
                && self.text(def.span) == def.name
                && !def.name.starts_with('_')
                && handled.insert(def.span)
            {
                let message = format!("`{}` is never used", excerpt(&def.name));
                let mut warning = Diagnostic::warning(def.span, message);
                if program.notation == Notation::Pi
                    && matches!(def.body, Body::Process(_))
                    && def.params.is_empty()
                {
                    warning = warning.help("if it is for `--entry` or `pivm equiv`, make it `pub`");
                }
                self.warn(Lint::UnusedDefinition, warning);
            }
        }
        reached
    }

    fn roots(&self, entry: Option<&str>) -> Vec<UnitId> {
        let (program, interface) = (self.program, &self.program.interface);
        let named = |name| interface.entries.iter().find(|entry| entry.name == name).map(|entry| entry.unit);
        let usual = match (program.notation, &interface.starts[..]) {
            // A file with no `Main` is a model, whose processes are all there to be compared.
            (Notation::Pi | Notation::Caal, _) => {
                named("Main").filter(|unit| program.defs[unit.index()].name == "Main")
            }
            (_, &[only]) => Some(interface.entries[only as usize].unit),
            _ => None,
        };
        let mut roots = Vec::from_iter(usual.into_iter().chain(entry.and_then(named)));
        let is_model = roots.is_empty() && interface.exports.is_empty();
        let public: HashSet<_> = program.public.iter().collect();
        let others = (0..).zip(&program.defs).filter(|(_, def)| {
            // An imported file may also be run by itself.
            let starts = if def.span.file == 0 { is_model } else { def.name == "Main" };
            public.contains(&def.span) || starts && matches!(def.body, Body::Process(_))
        });
        roots.extend(others.map(|(index, _)| UnitId(index)));
        roots
    }

    pub fn redundant_nils(&mut self, term: &Term) {
        let (parts, role) = match &term.kind {
            TermKind::Par(parts) => (&parts[..], "beside other processes"),
            TermKind::Sum(parts) => (&parts[..], "in a choice"),
            TermKind::Seq(parts) => (&parts[..], "in a sequence"),
            TermKind::Replicate(body) => (std::slice::from_ref(&**body), "when it is replicated"),
            TermKind::Daemon(body) => (std::slice::from_ref(&**body), "as a daemon"),
            _ => return,
        };
        for part in parts {
            if let (TermKind::Nil, nil @ ("0" | "nil")) = (&part.kind, self.text(part.span)) {
                let message = format!("`{nil}` does nothing {role}");
                self.warn(Lint::RedundantNil, Diagnostic::warning(part.span, message));
            }
        }
    }
}

fn value_of(global: GlobalKind) -> Option<UnitId> {
    match global {
        GlobalKind::Const(unit) => Some(unit),
        GlobalKind::Channel => None,
    }
}
