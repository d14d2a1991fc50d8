//! The tuples of a KLAIM net. Each is a list in a tuple space, and starts with its locality.

use pivm_vm::ops::brief;
use pivm_vm::{ProcessView, Program, Value};

/// One line `Loc :: <a, b>` for each tuple, sorted.
pub fn net(program: &Program) -> String {
    let mut lines = Vec::new();
    for space in program.globals().filter_map(|(_, value)| value.as_object()) {
        space.contents(&mut |tuple| {
            let locality = tuple.items().next().map(|locality| brief(program, locality, usize::MAX));
            lines.push(format!("{} :: {}", locality.unwrap_or_default(), fields(program, tuple)));
        });
    }
    lines.sort_unstable();
    lines.join("\n")
}

/// The tuple that `process` has found, if it is at the step of an `in` or a `read`.
pub fn found(program: &Program, process: ProcessView<'_>) -> Option<String> {
    let claim = process.registers.get(program.traits.claim(process.position)?.index())?;
    let mut found = None;
    claim.as_object()?.contents(&mut |tuple| found = Some(fields(program, tuple)));
    found
}

fn fields(program: &Program, tuple: &Value) -> String {
    let fields: Vec<_> = tuple.items().skip(1).map(|field| brief(program, field, usize::MAX)).collect();
    format!("<{}>", fields.join(", "))
}
