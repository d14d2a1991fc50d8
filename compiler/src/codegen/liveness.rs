//! Finds the last use of each value, in one backward pass. A last use as an `Arg` becomes a `Move`.

use pivm_bytecode::instr::Flow;
use pivm_bytecode::{Arg, Arm, Instr, Operand, OperandMut, Reg};

use super::ir::{Draft, Op, Virtual, register};
use super::set::Set;

/// The stacks are keyed by line, with the first line on top.
#[derive(Default)]
pub struct Liveness {
    pub at_entry: Set,
    pub at_label: Vec<Set>,
    /// Values that a line reads for the last time and leaves in their registers.
    pub last_reads: Vec<(usize, Reg)>,
    /// Values that a line writes and nothing reads.
    pub unused: Vec<(usize, Reg)>,
    pub forks: Vec<(usize, Fork)>,
}

/// What is live after a line that may jump.
pub struct Fork {
    pub on_any_path: Set,
    pub on_next_line: Set,
}

pub fn analyse(draft: &mut Draft) -> Liveness {
    let mut result =
        Liveness { at_label: vec![Set::default(); draft.labels as usize], ..Liveness::default() };
    let mut live = Set::default();
    let mut args = Vec::new();
    for (line, op) in draft.lines.iter_mut().map(|line| &mut line.op).enumerate().rev() {
        match op {
            Op::Label(label) => result.at_label[label.index()] = live.clone(),
            Op::Reserve(values) => values.retain(|reg| live.remove(reg.0)),
            &mut Op::Mention(reg) => {
                if live.insert(reg.0) {
                    result.last_reads.push((line, reg));
                }
            }
            Op::SelfCall(args) => {
                live = Set::default();
                for reg in args.iter().copied().filter_map(register) {
                    live.insert(reg.0);
                }
            }
            // Nothing reads the copy, and the original lives on.
            &mut Op::Instr(Instr::Move { dst, src: Arg::Copy(src) })
                if !live.contains(dst.0) && live.contains(src.0) =>
            {
                *op = Op::Mention(src);
            }
            Op::Instr(instr) => {
                result.follow(line, instr, &mut live);
                result.write(line, instr, &mut live, &draft.virtuals);
                result.read(line, instr, &mut live, &mut args);
            }
        }
    }
    Liveness { at_entry: live, ..result }
}

impl Liveness {
    /// Turns the set that is live on the next line into the set that is live after `instr`, on any path.
    fn follow(&mut self, line: usize, instr: &Instr, live: &mut Set) {
        if instr.info().flow == Flow::Ends {
            *live = Set::default();
        }
        let mut on_next_line = None;
        instr.targets(|label| {
            on_next_line.get_or_insert_with(|| live.clone());
            *live = live.union(&self.at_label[label.index()]);
        });
        if let Some(on_next_line) = on_next_line {
            self.forks.push((line, Fork { on_any_path: live.clone(), on_next_line }));
        }
    }

    fn write(&mut self, line: usize, instr: &Instr, live: &mut Set, virtuals: &[Virtual]) {
        instr.operands(|operand| {
            if let Operand::Dst(dst) = operand {
                let used =
                    if virtuals[dst.index()].reserved { live.contains(dst.0) } else { live.remove(dst.0) };
                if !used {
                    self.unused.push((line, Reg(dst.0)));
                }
            }
        });
    }

    /// A value that is also read in place is not moved, so `c!(c)` keeps its channel while it sends.
    fn read(&mut self, line: usize, instr: &mut Instr, live: &mut Set, args: &mut Vec<Arg>) {
        instr.operands(|operand| match operand {
            Operand::Reg(&reg) | Operand::Arm(&Arm { guard: Some(reg), .. }) => {
                let is_last = live.insert(reg.0);
                if is_last {
                    self.last_reads.push((line, reg));
                }
            }
            Operand::Arg(&arg) => args.push(arg),
            _ => {}
        });
        args.reverse();
        for arg in args.iter_mut() {
            if let Some(reg) = register(*arg).filter(|reg| live.insert(reg.0)) {
                *arg = Arg::Move(reg);
            }
        }
        instr.operands_mut(|operand| {
            if let OperandMut::Arg(arg) = operand {
                *arg = args.pop().expect("one for each argument");
            }
        });
    }
}

/// Pops an entry for `line`, and any for earlier lines, which were unreachable.
pub fn pop_for<T>(stack: &mut Vec<(usize, T)>, line: usize) -> Option<T> {
    std::iter::from_fn(|| stack.pop_if(|top| top.0 <= line)).find(|top| top.0 == line).map(|top| top.1)
}
