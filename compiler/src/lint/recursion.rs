//! Processes that call themselves with neither an action nor a condition in between.

use pivm_bytecode::Span;

use super::{Lint, Linter};
use crate::Diagnostic;
use crate::core::{Body, Def, PrefixKind, TermKind};
use crate::suggest::excerpt;

/// The definitions named in the warning for a cycle.
const SHOWN: usize = 12;

#[derive(Clone, Copy, PartialEq)]
enum Visit {
    Due,
    /// At this index.
    OnPath(usize),
    Done,
}

impl Linter<'_> {
    pub fn unguarded_recursion(&mut self) {
        let defs = &self.program.defs;
        let mut visits = vec![Visit::Due; defs.len()];
        for root in 0..defs.len() {
            let mut path = vec![(None, vec![(root, Span::NOWHERE)])];
            while let Some((caller, calls)) = path.last_mut() {
                let Some((callee, span)) = calls.pop() else {
                    caller.inspect(|&caller: &usize| visits[caller] = Visit::Done);
                    path.pop();
                    continue;
                };
                match visits[callee] {
                    Visit::Due => {
                        visits[callee] = Visit::OnPath(path.len());
                        path.push((Some(callee), unguarded_calls(&defs[callee])));
                    }
                    Visit::OnPath(start) => {
                        let cycle = path[start..].iter().filter_map(|step| step.0);
                        let mut names: Vec<_> =
                            cycle.take(SHOWN).map(|index| excerpt(&defs[index].name)).collect();
                        names.extend((path.len() - start > SHOWN).then(|| "…".into()));
                        names.push(excerpt(&defs[callee].name));
                        let message = format!("recursion with no action before it: {}", names.join(" -> "));
                        let warning = Diagnostic::warning(span, message);
                        self.warn(
                            Lint::UnguardedRecursion,
                            warning.help("put an action or a condition before one of these calls"),
                        );
                    }
                    Visit::Done => {}
                }
            }
        }
    }
}

/// The calls that `def` is sure to make before its first step, last first.
fn unguarded_calls(def: &Def) -> Vec<(usize, Span)> {
    let Body::Process(body) = &def.body else { return Vec::new() };
    let (mut calls, mut later) = (Vec::new(), vec![body]);
    while let Some(term) = later.pop() {
        match &term.kind {
            TermKind::Call(unit, _) => calls.push((unit.index(), term.span)),
            TermKind::Prefixed(prefixes, body) => {
                let silent = prefixes
                    .iter()
                    .all(|prefix| matches!(prefix.kind, PrefixKind::New(_) | PrefixKind::Let(..)));
                later.extend(silent.then_some(&**body));
            }
            TermKind::Par(parts) | TermKind::Sum(parts) => later.extend(parts),
            TermKind::Seq(parts) => later.extend(parts.first()),
            TermKind::Replicate(body) | TermKind::Daemon(body) | TermKind::Try { body, .. } => {
                later.push(body)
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
