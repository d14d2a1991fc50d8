//! Common subexpression elimination for fields and items: a second read of one uses the first.
//!
//! `in_place` needs this. It can then see that `game.player` is one value, wherever an update names it.

use hashbrown::HashMap;
use pivm_bytecode::{Arg, Constant, Instr, Operand, OperandMut, Primitive, Reg};

use super::constants::Pool;
use super::ir::{Draft, Op, register};

/// A field or item: its holder, and its index or key.
pub type Part = (Reg, Arg);

pub fn field_key(pool: &mut Pool, index: u32) -> Arg {
    Arg::Const(pool.intern(Constant::Int(index.into())))
}

/// For each virtual register, whether one instruction writes it, on every path to its uses.
pub fn written_once(draft: &Draft) -> Vec<bool> {
    let mut writes: Vec<_> = draft.virtuals.iter().map(|it| u32::from(it.reserved)).collect();
    for line in &draft.lines {
        if let Op::Instr(instr) = &line.op {
            instr.operands(|operand| {
                if let Operand::Dst(dst) = operand {
                    writes[dst.index()] += 1;
                }
            });
        }
    }
    writes.into_iter().map(|count| count == 1).collect()
}

/// The reads that every path to the current line has made.
#[derive(Default)]
struct Available {
    values: HashMap<Part, Reg>,
    /// Each of those with its line, oldest first.
    order: Vec<(usize, Part)>,
}

impl Available {
    fn add(&mut self, line: usize, part: Part, value: Reg) {
        if self.values.try_insert(part, value).is_ok() {
            self.order.push((line, part));
        }
    }

    fn forget_from(&mut self, line: usize) {
        while let Some((_, part)) = self.order.pop_if(|read| read.0 >= line) {
            self.values.remove(&part);
        }
    }
}

pub fn share_reads(draft: &mut Draft, pool: &mut Pool) {
    let once = written_once(draft);
    let mut names: Vec<_> = (0..draft.virtuals.len() as u32).map(Reg).collect();
    let mut first_jump = vec![usize::MAX; draft.labels as usize];
    let mut available = Available::default();
    for (index, line) in draft.lines.iter_mut().enumerate() {
        rename_in(&mut line.op, &names);
        let instr = match &mut line.op {
            Op::Instr(instr) => instr,
            // Jumps go forward, so only the lines after the first jump here can have been skipped.
            Op::Label(label) => {
                available.forget_from(first_jump[label.index()]);
                continue;
            }
            _ => continue,
        };
        instr.targets(|label| first_jump[label.index()] = first_jump[label.index()].min(index));
        let (dst, holder, key) = match *instr {
            Instr::Field { dst, src, index } => (dst, src, field_key(pool, index)),
            Instr::Primitive { dst, primitive: Primitive::ArrayGet, ref args } => (dst, args[0], args[1]),
            Instr::Unpack { src: Arg::Copy(holder), ref into } => {
                for (field, dst) in (0..).zip(into).filter(|(_, dst)| once[dst.index()]) {
                    available.add(index, (holder, field_key(pool, field)), Reg(dst.0));
                }
                continue;
            }
            // A waiting process holds nothing for the sake of this pass.
            _ if instr.is_action() => {
                available.forget_from(0);
                continue;
            }
            _ => continue,
        };
        let Some(holder) = register(holder) else { continue };
        match (available.values.get(&(holder, key)), once[dst.index()]) {
            (Some(&first), true) => (names[dst.index()], line.op) = (first, Op::Mention(first)),
            (Some(&first), false) => *instr = Instr::Move { dst, src: Arg::Copy(first) },
            (None, true) => available.add(index, (holder, key), Reg(dst.0)),
            (None, false) => {}
        }
    }
    let sources = draft.lines.iter_mut().filter_map(|line| line.source.as_mut());
    let evaluated = sources.flat_map(|source| &mut source.evaluated).map(|operand| &mut operand.1);
    evaluated.chain(draft.locals.iter_mut().map(|local| &mut local.1)).for_each(|arg| rename(arg, &names));
}

fn rename(arg: &mut Arg, names: &[Reg]) {
    if let Arg::Copy(reg) = arg {
        *reg = names[reg.index()];
    }
}

fn rename_in(op: &mut Op, names: &[Reg]) {
    match op {
        Op::Instr(instr) => instr.operands_mut(|operand| match operand {
            OperandMut::Reg(reg) => *reg = names[reg.index()],
            OperandMut::Arg(arg) => rename(arg, names),
            OperandMut::Arm(arm) => arm.guard = arm.guard.map(|guard| names[guard.index()]),
            _ => {}
        }),
        Op::Mention(reg) => *reg = names[reg.index()],
        Op::SelfCall(args) => args.iter_mut().for_each(|arg| rename(arg, names)),
        Op::Label(_) | Op::Reserve(_) => {}
    }
}
