//! Moves the update of an array below the reads of the old array that follow it, so that it need not copy.
//!
//! In `go(array::set(a, i, x), total + array::get(a, i))` the read comes second. An update has no effect but its fault,
//! so a read of the same index stays in its place to raise that.

use pivm_bytecode::instr::{AllowedIn, Flow};
use pivm_bytecode::{Arg, Dst, Instr, Primitive, Reg};

use super::ir::{Draft, Line, Op};

/// How many lines an update may pass. It keeps the pass linear.
const WINDOW: usize = 64;

pub fn sink_updates(draft: &mut Draft) {
    // The lines still to come, with the next on top.
    let mut later: Vec<_> = draft.lines.drain(..).rev().collect();
    while let Some(line) = later.pop() {
        let Some((array, indices, result)) = update(&line.op) else {
            draft.lines.push(line);
            continue;
        };
        let moves = plan(later.iter().rev().take(WINDOW), array, result);
        if moves.is_empty() {
            draft.lines.push(line);
            continue;
        }
        for &index in indices {
            let check = Instr::Primitive {
                dst: Dst(draft.fresh().0),
                primitive: Primitive::ArrayGet,
                args: [Arg::Copy(array), index].into(),
            };
            draft.lines.push(Line { op: Op::Instr(check), span: line.span, source: None });
        }
        let mut moved = vec![line];
        for is_moved in moves {
            if is_moved { &mut moved } else { &mut draft.lines }.extend(later.pop());
        }
        draft.lines.append(&mut moved);
    }
}

/// The array that `op` updates, the indices that it checks, and its result.
fn update(op: &Op) -> Option<(Reg, &[Arg], Reg)> {
    let Op::Instr(Instr::Primitive { dst, primitive, args }) = op else { return None };
    let indices = match primitive {
        Primitive::ArrayPush => 0,
        Primitive::ArraySet => 1,
        Primitive::ArraySwap => 2,
        _ => return None,
    };
    let Arg::Copy(array) = args[0] else { return None };
    Some((array, &args[1..=indices], Reg(dst.0)))
}

/// For each of `lines` up to the last read of `array` that can be passed, whether it moves along with the update.
fn plan<'a>(lines: impl Iterator<Item = &'a Line>, array: Reg, result: Reg) -> Vec<bool> {
    let (mut delayed, mut moves, mut end) = (vec![result], Vec::new(), 0);
    for line in lines {
        let (mut is_moved, mut reads_array) = (false, false);
        match &line.op {
            Op::Mention(value) => is_moved = delayed.contains(value),
            Op::Instr(instr) if is_straight(instr) => {
                instr.reads(|reg| is_moved |= delayed.contains(&reg));
                instr.reads(|reg| reads_array |= reg == array);
                match *instr {
                    _ if !is_moved => {}
                    Instr::SetField { dst, .. } | Instr::Construct { dst, .. } | Instr::Tuple { dst, .. } => {
                        delayed.push(Reg(dst.0))
                    }
                    _ => break,
                }
            }
            _ => break,
        }
        moves.push(is_moved);
        if reads_array && !is_moved {
            end = moves.len();
        }
    }
    moves.truncate(end);
    moves
}

/// Whether control always goes on to the next line, with no step of the process.
fn is_straight(instr: &Instr) -> bool {
    let mut jumps = false;
    instr.targets(|_| jumps = true);
    !jumps && instr.info().flow == Flow::Next && instr.info().allowed_in == AllowedIn::Any
}
