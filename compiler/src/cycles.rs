//! The search for unguarded recursion, which is a warning in Pi and an error in the other notations.

use pivm_bytecode::Span;

use crate::suggest::excerpt;

/// The most definitions that are named for one cycle.
const SHOWN: usize = 12;

#[derive(Clone, Copy)]
enum Visit {
    New,
    /// At this index of the path.
    OnPath(usize),
    Done,
}

/// Each call that closes a cycle among `count` definitions, and that cycle as `A -> B -> A`.
/// `calls` gives a definition's callees, last first.
pub fn find<'a>(
    count: usize,
    calls: impl Fn(usize) -> Vec<(usize, Span)>,
    name: impl Fn(usize) -> &'a str,
) -> impl Iterator<Item = (Span, String)> {
    let (mut visits, mut roots) = (vec![Visit::New; count], 0..count);
    let mut path: Vec<(usize, Vec<(usize, Span)>)> = Vec::new();
    std::iter::from_fn(move || {
        loop {
            let (callee, span) = match path.last_mut() {
                None => (roots.next()?, Span::NOWHERE),
                Some((caller, calls)) => {
                    let Some(call) = calls.pop() else {
                        visits[*caller] = Visit::Done;
                        path.pop();
                        continue;
                    };
                    call
                }
            };
            match visits[callee] {
                Visit::New => {
                    visits[callee] = Visit::OnPath(path.len());
                    path.push((callee, calls(callee)));
                }
                Visit::OnPath(start) => {
                    let names = path[start..].iter().take(SHOWN).map(|step| name(step.0));
                    let names =
                        names.chain((path.len() - start > SHOWN).then_some("…")).chain([name(callee)]);
                    return Some((span, Vec::from_iter(names.map(excerpt)).join(" -> ")));
                }
                Visit::Done => {}
            }
        }
    })
}
