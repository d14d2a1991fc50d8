//! Common subexpression elimination for fields, items and the sums that index them.
//!
//! `in_place` needs this. It can then see that `game.player` or `i + 1` is one value, wherever an update names it.

use hashbrown::HashMap;
use pivm_bytecode::{Arg, Constant, Instr, Operand, OperandMut, Primitive, Reg};

use super::constants::Pool;
use super::ir::{Draft, Op};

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

/// An operation, and its two operands. A field and an item are both the operation `READ`.
type Expression = (&'static str, Reg, Arg);

const READ: &str = "read";

/// What every path to the current line has computed.
#[derive(Default)]
struct Available {
    values: HashMap<Expression, Reg>,
    /// Each of those with its line, oldest first.
    order: Vec<(usize, Expression)>,
}

impl Available {
    fn add(&mut self, line: usize, expression: Expression, value: Reg) {
        if self.values.try_insert(expression, value).is_ok() {
            self.order.push((line, expression));
        }
    }

    fn forget_from(&mut self, line: usize) {
        while let Some((_, expression)) = self.order.pop_if(|it| it.0 >= line) {
            self.values.remove(&expression);
        }
    }
}

pub fn eliminate(draft: &mut Draft, pool: &mut Pool) {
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
        let name = instr.info().name;
        let (dst, expression) = match *instr {
            Instr::Field { dst, src: Arg::Copy(holder), index } => {
                (dst, (READ, holder, field_key(pool, index)))
            }
            Instr::Primitive { dst, primitive: Primitive::ArrayGet, ref args } => match args[0] {
                Arg::Copy(holder) => (dst, (READ, holder, args[1])),
                _ => continue,
            },
            Instr::Add { dst, a, b }
            | Instr::Sub { dst, a, b }
            | Instr::Mul { dst, a, b }
            | Instr::Div { dst, a, b }
            | Instr::Rem { dst, a, b } => (dst, (name, a, Arg::Copy(b))),
            Instr::AddInt { dst, a, b }
            | Instr::SubInt { dst, a, b }
            | Instr::MulInt { dst, a, b }
            | Instr::DivInt { dst, a, b }
            | Instr::RemInt { dst, a, b } => (dst, (name, a, Arg::Const(pool.intern(Constant::Int(b))))),
            Instr::Unpack { src: Arg::Copy(holder), ref into } => {
                for (field, dst) in (0..).zip(into).filter(|(_, dst)| once[dst.index()]) {
                    available.add(index, (READ, holder, field_key(pool, field)), Reg(dst.0));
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
        match (available.values.get(&expression), once[dst.index()]) {
            (Some(&first), true) => (names[dst.index()], line.op) = (first, Op::Mention(first)),
            (Some(&first), false) => *instr = Instr::Move { dst, src: Arg::Copy(first) },
            (None, true) => available.add(index, expression, Reg(dst.0)),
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
