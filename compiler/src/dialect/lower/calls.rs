//! The call graph.

use hashbrown::HashMap;
use pivm_bytecode::Span;

use crate::Diagnostic;
use crate::cycles;
use crate::dialect::ast::{Definition, PrefixKind, Term, TermKind};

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
            let (mut calls, mut worklist) = (Vec::new(), vec![(&definition.body, false)]);
            while let Some((Term { span, kind }, guarded)) = worklist.pop() {
                match kind {
                    TermKind::Nil | TermKind::Tuple(_) => {}
                    TermKind::Prefixed(prefixes, body) => {
                        let guards = prefixes.iter().any(|prefix| !matches!(prefix.kind, PrefixKind::New(_)));
                        worklist.push((body, guarded || guards));
                    }
                    TermKind::Par(parts) | TermKind::Sum(parts) | TermKind::Seq(parts) => {
                        worklist.extend(parts.iter().rev().map(|part| (part, guarded)));
                    }
                    TermKind::If(_, yes, no) => worklist.extend([(&**no, true), (&**yes, true)]),
                    TermKind::Replicate(body) | TermKind::Wrapped(body, _) => worklist.push((body, guarded)),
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
        let calls = |caller: usize| {
            let unguarded = self.0[caller].iter().rev().filter(|call| !call.guarded);
            unguarded.map(|call| (call.callee, call.span)).collect()
        };
        let (span, cycle) = cycles::find(self.0.len(), calls, |index| definitions[index].name.text).next()?;
        let error =
            Diagnostic::error(span, format!("unguarded recursion, with no action before it: {cycle}"));
        Some(error.help("put an action before one of these calls"))
    }
}
