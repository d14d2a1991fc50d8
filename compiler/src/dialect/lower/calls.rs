//! Which definition calls which.

use hashbrown::HashMap;
use pivm_bytecode::Span;

use crate::Diagnostic;
use crate::dialect::ast::{Definition, PrefixKind, Term, TermKind};
use crate::suggest::excerpt;

/// The definitions named in the error for a cycle.
const SHOWN: usize = 12;

/// The calls in each definition.
pub struct Calls(Vec<Vec<Call>>);

struct Call {
    callee: usize,
    span: Span,
    /// Whether an action or a condition comes before it.
    guarded: bool,
}

impl Calls {
    pub fn new(definitions: &[&Definition], units: &HashMap<&str, usize>) -> Self {
        let calls = |definition: &&Definition| {
            let (mut calls, mut later) = (Vec::new(), vec![(&definition.body, false)]);
            while let Some((Term { span, kind }, guarded)) = later.pop() {
                match kind {
                    TermKind::Nil | TermKind::Tuple(_) => {}
                    TermKind::Prefixed(prefixes, body) => {
                        let guards = prefixes.iter().any(|prefix| !matches!(prefix.kind, PrefixKind::New(_)));
                        later.push((body, guarded || guards));
                    }
                    TermKind::Par(parts) | TermKind::Sum(parts) | TermKind::Seq(parts) => {
                        later.extend(parts.iter().rev().map(|part| (part, guarded)));
                    }
                    TermKind::If(_, yes, no) => later.extend([(&**no, true), (&**yes, true)]),
                    TermKind::Replicate(body) | TermKind::Wrapped(body, _) => later.push((body, guarded)),
                    TermKind::Call(name, _) => {
                        calls.extend(units.get(name.text).map(|&callee| Call {
                            callee,
                            span: *span,
                            guarded,
                        }));
                    }
                }
            }
            calls
        };
        Self(definitions.iter().map(calls).collect())
    }

    /// The definitions that no other uses.
    pub fn roots(&self) -> Vec<usize> {
        let mut used = vec![false; self.0.len()];
        for (caller, calls) in self.0.iter().enumerate() {
            calls.iter().for_each(|call| used[call.callee] |= call.callee != caller);
        }
        (0..used.len()).filter(|&index| !used[index]).collect()
    }

    /// The error for a cycle of calls with nothing to stop it, if there is one.
    pub fn unguarded(&self, definitions: &[&Definition]) -> Option<Diagnostic> {
        #[derive(Clone, Copy, PartialEq)]
        enum Visit {
            Due,
            OnPath,
            Done,
        }
        let mut visits = vec![Visit::Due; self.0.len()];
        for root in 0..self.0.len() {
            let mut path = vec![(root, self.0[root].iter())];
            while let Some((caller, calls)) = path.last_mut() {
                visits[*caller] = Visit::OnPath;
                let Some(call) = calls.find(|call| !call.guarded && visits[call.callee] != Visit::Done)
                else {
                    visits[*caller] = Visit::Done;
                    path.pop();
                    continue;
                };
                if visits[call.callee] == Visit::OnPath {
                    let cycle = path.iter().map(|step| step.0).skip_while(|&index| index != call.callee);
                    return Some(cycle_error(
                        call.span,
                        cycle.map(|index| definitions[index].name.text).collect(),
                    ));
                }
                path.push((call.callee, self.0[call.callee].iter()));
            }
        }
        None
    }
}

fn cycle_error(span: Span, mut names: Vec<&str>) -> Diagnostic {
    if names.len() > SHOWN {
        names.splice(SHOWN.., ["…"]);
    }
    names.push(names[0]);
    let cycle: Vec<_> = names.into_iter().map(excerpt).collect();
    Diagnostic::error(span, format!("unguarded recursion, with no action before it: {}", cycle.join(" -> ")))
        .help("put an action before one of these calls")
}
