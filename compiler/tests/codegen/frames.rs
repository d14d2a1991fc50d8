//! A check of finished bytecode that shares nothing with the allocator:
//!
//! - no register is read before it is written, or after it is moved from or dropped;
//! - no frame pauses with a dead value that may be on the heap;
//! - at each action, the debug tables find every variable of its term in a register that holds a value.

use std::collections::BTreeSet;

use pivm_bytecode::instr::Flow;
use pivm_bytecode::{Arg, Builtin, Constant, Instr, Module, Operand, Range, Span, UnitId};

use crate::{compile, unit};

type Registers = BTreeSet<u32>;

#[derive(Clone)]
struct State {
    /// The registers that hold a value on every path, and on some path.
    surely: Registers,
    maybe: Registers,
    /// May hold a value on the heap.
    heap: Registers,
}

#[derive(Default)]
struct Effect {
    reads: Registers,
    empties: Registers,
    writes: Registers,
    /// Each successor, and whether it is a guarded arm, which may read what only its guard's path wrote.
    next: Vec<(usize, bool)>,
}

fn effect(instr: &Instr, position: usize, params: u32) -> Effect {
    let mut effect = Effect::default();
    if let Instr::Loop { .. } = instr {
        return Effect { reads: (0..params).collect(), ..effect };
    }
    instr.operands(|operand| match operand {
        Operand::Reg(reg) | Operand::Arg(Arg::Copy(reg) | Arg::Move(reg)) => {
            assert!(!effect.empties.contains(&reg.0), "{instr:?} reads what it has moved");
            effect.reads.insert(reg.0);
            effect.empties.extend(matches!(operand, Operand::Arg(Arg::Move(_))).then_some(reg.0));
        }
        Operand::Dst(dst) => assert!(effect.writes.insert(dst.0), "{instr:?} writes a register twice"),
        Operand::Range(range) => effect.empties.extend(range.first..range.first + range.count),
        Operand::Label(label) => effect.next.push((label.index(), false)),
        Operand::Arm(arm) => {
            effect.reads.extend(arm.guard.map(|guard| guard.0));
            effect.next.push((arm.action.index(), arm.guard.is_some()));
        }
        _ => {}
    });
    effect.next.extend((instr.info().flow == Flow::Next).then_some((position + 1, false)));
    effect
}

fn is_one_of(instr: &Instr, names: &str) -> bool {
    names.split(' ').any(|name| name == instr.info().name)
}

const ARITHMETIC: &str = "Add Sub Mul Div Rem AddInt SubInt MulInt DivInt RemInt Negate Not";
const PAUSES: &str = "Send Receive Serve Tau After Choose Sum Replicate Call Apply Extern Loop";

pub fn check(module: &Module) -> Result<(), String> {
    (0..module.units.len() as u32).try_for_each(|unit| check_unit(module, UnitId(unit)))
}

fn check_unit(module: &Module, unit: UnitId) -> Result<(), String> {
    let (extent, params) = (module.extent(unit), module.units[unit.index()].params);
    let start = extent.start;
    let effects: Vec<Effect> = extent.clone().map(|at| effect(&module.code[at], at, params)).collect();

    let mut live = vec![Registers::new(); effects.len()];
    for (index, effect) in effects.iter().enumerate().rev() {
        let after: Registers = effect.next.iter().flat_map(|&(to, _)| &live[to - start]).copied().collect();
        live[index] = &(&after - &effect.writes) | &effect.reads;
    }

    let entry: Registers = (0..params).collect();
    let mut arms = BTreeSet::new();
    let mut states = vec![None; effects.len()];
    states[0] = Some(State { surely: entry.clone(), maybe: entry.clone(), heap: entry });
    for (at, effect) in extent.zip(&effects) {
        let instr = &module.code[at];
        let Some(mut state) = states[at - start].take() else { continue };
        let none = |wrong: Registers, what| match wrong.first() {
            Some(reg) => Err(format!("instruction {at} {what} r{reg}")),
            None => Ok(()),
        };
        none(&effect.reads - &state.surely, "reads the empty")?;
        if let Instr::Choose { .. } = instr {
            arms.extend(effect.next.iter().map(|next| next.0));
        }
        if is_one_of(instr, PAUSES) && !arms.contains(&at) {
            none(&state.heap - &live[at - start], "pauses with a dead value in")?;
        }
        if !matches!(instr, Instr::Choose { .. }) {
            none(&shown(module, unit, at)? - &state.surely, "would be shown with the empty")?;
        }

        let gives_heap = match *instr {
            Instr::Move { src: Arg::Copy(reg) | Arg::Move(reg), .. } => state.heap.contains(&reg.0),
            Instr::Move { src: Arg::Const(id), .. } => {
                matches!(module.constants[id.index()], Constant::String(_))
            }
            Instr::Builtin { builtin, .. } => builtin == Builtin::Show,
            _ => !is_one_of(instr, ARITHMETIC) && !is_one_of(instr, "Compare"),
        };
        if is_one_of(instr, ARITHMETIC) || is_one_of(instr, "Unless UnlessInt After") {
            state.heap = &state.heap - &effect.reads;
        }
        state.surely = &(&state.surely - &effect.empties) | &effect.writes;
        state.maybe = &(&state.maybe - &effect.empties) | &effect.writes;
        state.heap = &(&state.heap - &effect.empties) - &effect.writes;
        state.heap.extend(effect.writes.iter().filter(|_| gives_heap));
        for &(to, guarded) in &effect.next {
            let mut state = state.clone();
            if guarded {
                state.surely.clone_from(&state.maybe);
            }
            if let Some(other) = states[to - start].take() {
                state.surely = &state.surely & &other.surely;
                state.maybe = &state.maybe | &other.maybe;
                state.heap = &state.heap | &other.heap;
            }
            states[to - start] = Some(state);
        }
    }
    Ok(())
}

/// The registers that are read to print a process that waits at `position`.
fn shown(module: &Module, unit: UnitId, position: usize) -> Result<Registers, String> {
    let Some(debug) = &module.debug else { return Ok(Registers::new()) };
    let Ok(index) = debug.actions.binary_search_by_key(&position, |action| action.position.index()) else {
        let lacks = is_one_of(&module.code[position], "Send Receive Serve Tau After");
        return if lacks { Err(format!("action {position} has no source")) } else { Ok(Registers::new()) };
    };
    let action = &debug.actions[index];
    let covers =
        |outer: Span, inner: Span| outer.file == inner.file && outer.range().contains(&inner.range().start);
    let mut locations: Vec<Arg> = action.evaluated.iter().map(|operand| operand.1).collect();
    // A local function is printed as its definition, whose unit starts at its binder.
    let mut printed = vec![action.term];
    for index in 0.. {
        let Some(&text) = printed.get(index) else { break };
        for mention in debug.mentions.iter().filter(|mention| covers(text, mention.span)) {
            let replaced = action.evaluated.iter().any(|operand| covers(operand.0, mention.span));
            if replaced || text.range().contains(&(mention.binder as usize)) {
                continue;
            }
            let local = debug.units[unit.index()].locals.iter().find(|local| local.0 == mention.binder);
            match (local, debug.units.iter().find(|it| it.span.start == mention.binder)) {
                (Some(local), _) => locations.push(local.1),
                (None, Some(function)) if printed.contains(&function.span) => {}
                (None, Some(function)) => printed.push(function.span),
                (None, None) => return Err(format!("action {position} lacks the location of {mention:?}")),
            }
        }
    }
    Ok(locations
        .into_iter()
        .filter_map(|location| if let Arg::Copy(reg) = location { Some(reg.0) } else { None })
        .collect())
}

#[test]
fn the_check_sees_a_drop_too_few_or_too_many() {
    let module = compile("proc P(a, b, c) = a!(). b!(). c!(). b!()\nproc Main = 0").into_inner();
    assert_eq!(check(&module), Ok(()));
    let drop = module.extent(unit(&module, "P")).start + 1;
    assert!(matches!(module.code[drop], Instr::Drop { .. }));
    for (count, message) in [(0, "pauses with a dead value in r0"), (2, "reads the empty r1")] {
        let mut broken = module.clone();
        broken.code[drop] = Instr::Drop { registers: Range { first: 0, count } };
        assert!(check(&broken).unwrap_err().ends_with(message));
    }
}
