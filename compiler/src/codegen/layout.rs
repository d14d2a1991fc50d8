//! Turns labels into positions. Removes jumps to the next instruction, and duplicates short tails.

use pivm_bytecode::{Instr, Label, OperandMut};

use super::allocate::is_arithmetic;
use super::ir::{Line, Op, Placed};

/// The most instructions that are copied to save one jump.
const LONGEST_TAIL: usize = 4;

pub fn lay_out(mut lines: Vec<Line>, labels: u32, optimise: bool) -> Vec<Placed> {
    let mut line_of = vec![0; labels as usize];
    for (index, line) in lines.iter().enumerate() {
        if let Op::Label(label) = line.op {
            line_of[label.index()] = index;
        }
    }

    let mut positions = vec![Label(0); labels as usize];
    let mut code = Vec::with_capacity(lines.len());
    for index in 0..lines.len() {
        let (line, later) = lines[index..].split_first_mut().expect("the index is in range");
        match std::mem::replace(&mut line.op, Op::Label(Label(0))) {
            Op::Label(label) => positions[label.index()] = Label(code.len() as u32),
            Op::Instr(Instr::Jump { to }) => {
                let (skipped, target) = later.split_at(line_of[to.index()] - index - 1);
                if skipped.iter().all(|line| matches!(line.op, Op::Label(_))) {
                    continue;
                }
                match short_tail(target).filter(|_| optimise) {
                    Some(tail) => code.extend(tail),
                    None => code.push(Placed { instr: Instr::Jump { to }, span: line.span, source: None }),
                }
            }
            Op::Instr(instr) => code.push(Placed { instr, span: line.span, source: line.source.take() }),
            Op::Reserve(_) | Op::Mention(_) | Op::SelfCall(_) => unreachable!("allocation removes these"),
        }
    }

    for placed in code.iter_mut().filter(|placed| !matches!(placed.instr, Instr::Loop { .. })) {
        placed.instr.operands_mut(|operand| match operand {
            OperandMut::Label(label) => *label = positions[label.index()],
            OperandMut::Arm(arm) => arm.action = positions[arm.action.index()],
            _ => {}
        });
    }
    code
}

/// A copy of the code at `lines`, if it leaves the unit after a few small instructions.
fn short_tail(lines: &[Line]) -> Option<Vec<Placed>> {
    let mut tail = Vec::new();
    for line in lines.iter().take(1 + LONGEST_TAIL) {
        let Op::Instr(instr) = &line.op else { continue };
        let leaves = matches!(instr, Instr::Loop { .. } | Instr::Return { .. } | Instr::End);
        if !(leaves || is_arithmetic(instr) || matches!(instr, Instr::Move { .. } | Instr::Drop { .. })) {
            return None;
        }
        tail.push(Placed { instr: instr.clone(), span: line.span, source: None });
        if leaves {
            return Some(tail);
        }
    }
    None
}
