//! Checks of a value against the module: whether it can be called, and whether it fits a `catch`.

use pivm_bytecode::{Instr, Label, PatternNode, Unit, UnitKind};
use smallvec::SmallVec;

use super::Program;
use crate::value::check::expect;
use crate::value::{Abort, Kind, Value, compare};

/// The unit of a closure of `kind` that lacks exactly `args` arguments.
#[inline(always)]
pub fn callee<'p>(program: &'p Program, value: &Value, kind: Kind, args: usize) -> Result<&'p Unit, Abort> {
    #[cold]
    fn uncallable(unit: &Unit, captures: usize, args: usize) -> Abort {
        let (name, params) = (&unit.name, (unit.params as usize).saturating_sub(captures));
        Abort::fault(match captures + args == unit.params as usize {
            true => format!("type error: `{name}` is not the kind of closure that its tag says"),
            false => format!("type error: `{name}` takes {params} arguments, but is given {args}"),
        })
    }
    let unit = &program.module.units[expect(value, kind)?.id() as usize];
    let captures = value.fields().len();
    // The host can make any closure, and a process must never run in the frame of a function.
    let is_of_kind = (unit.kind == UnitKind::Function) == (kind == Kind::Function);
    if is_of_kind && captures + args == unit.params as usize {
        Ok(unit)
    } else {
        Err(uncallable(unit, captures, args))
    }
}

/// Whether the `Try` at `site` wants `event`.
pub fn catches_at(program: &Program, site: Label, event: &Value) -> bool {
    matches!(program.code().instr(site), Instr::Try { patterns, .. } if catches(program, patterns, event))
}

/// Whether `event` fits any of the `patterns` of a `catch`, which are written in preorder.
pub fn catches(program: &Program, patterns: &[PatternNode], event: &Value) -> bool {
    // What the coming patterns are matched with, last first; `None` below a pattern that has already failed.
    let mut subjects = SmallVec::<[_; 8]>::new();
    let mut fits = false;
    for &pattern in patterns {
        let subject = subjects.pop().unwrap_or_else(|| {
            fits = true;
            Some(event)
        });
        let (kind, parts) = match pattern {
            PatternNode::Any | PatternNode::Equal(_) => (None, 0),
            PatternNode::Ctor(ctor) => (Some((Kind::Data, ctor.0)), program.module.ctors[ctor.index()].arity),
            PatternNode::Tuple(items) => (Some((Kind::Tuple, 0)), items),
            PatternNode::Cons => (Some((Kind::List, 0)), 2),
        };
        let subject = subject.filter(|value: &&Value| match pattern {
            PatternNode::Any => true,
            PatternNode::Equal(id) => compare::is_constant(value, program.constant(id)),
            _ => kind == Some((value.kind(), value.id())) && value.fields().len() == parts as usize,
        });
        fits &= subject.is_some();
        subjects.extend((0..parts as usize).rev().map(|index| subject.map(|value| &value.fields()[index])));
        if fits && subjects.is_empty() {
            return true;
        }
    }
    false
}
