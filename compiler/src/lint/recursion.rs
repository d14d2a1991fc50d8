//! Processes that call themselves with neither an action nor a condition in between.

use pivm_bytecode::Span;

use super::{Lint, Linter};
use crate::Diagnostic;
use crate::core::{Body, Def, PrefixKind, TermKind};
use crate::cycles;

impl Linter<'_> {
    pub fn unguarded_recursion(&mut self) {
        let defs = &self.program.defs;
        for (span, cycle) in
            cycles::find(defs.len(), |def| unguarded_calls(&defs[def]), |def| &defs[def].name)
        {
            let warning = Diagnostic::warning(span, format!("recursion with no action before it: {cycle}"));
            self.warn(
                Lint::UnguardedRecursion,
                warning.help("put an action or a condition before one of these calls"),
            );
        }
    }
}

/// The calls that `def` is sure to make before its first step, last first.
fn unguarded_calls(def: &Def) -> Vec<(usize, Span)> {
    let Body::Process(body) = &def.body else { return Vec::new() };
    let (mut calls, mut worklist) = (Vec::new(), vec![body]);
    while let Some(term) = worklist.pop() {
        match &term.kind {
            TermKind::Call(unit, _) => calls.push((unit.index(), term.span)),
            TermKind::Prefixed(prefixes, body) => {
                let silent = prefixes
                    .iter()
                    .all(|prefix| matches!(prefix.kind, PrefixKind::New(_) | PrefixKind::Let(..)));
                if silent {
                    worklist.push(&**body);
                }
            }
            TermKind::Par(parts) | TermKind::Sum(parts) => worklist.extend(parts),
            TermKind::Seq(parts) => worklist.extend(parts.first()),
            TermKind::Replicate(body) | TermKind::Daemon(body) | TermKind::Try { body, .. } => {
                worklist.push(body)
            }
            TermKind::Nil
            | TermKind::If(..)
            | TermKind::Match(..)
            | TermKind::Run(..)
            | TermKind::Raise(_) => {}
        }
    }
    calls
}
