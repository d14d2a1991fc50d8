//! Reading and writing registers. An operand that has been read is one more register, so that it too is given a count
//! when what it borrows from goes.

use std::mem::{self, offset_of};
use std::ops::Range;

use cranelift_codegen::ir::{self, InstBuilder};
use pivm_bytecode::{Arg, ConstId, Constant, Dst, Reg};

use super::{EMPTY, Leaf, Operand, Translator, bare, with_payload};
use crate::jit::exit::Cause;
use crate::jit::runtime::Runtime;
use crate::jit::shape::{Owner, Tag, Tree};
use crate::value::{Kind, Value};

impl Translator<'_, '_> {
    pub(super) fn index(&self, reg: Reg) -> usize {
        self.frame().base + reg.index()
    }

    pub(super) fn tag(&self, reg: Reg) -> Tag {
        self.state.registers[self.index(reg)].tag()
    }

    pub(super) fn push(&mut self, operand: Operand) {
        self.state.registers.push(operand);
    }

    pub(super) fn pop(&mut self) -> Operand {
        self.state.registers.pop().expect("an operand has been read")
    }

    /// The last `count` operands.
    pub(super) fn pop_many(&mut self, count: usize) -> Vec<Operand> {
        self.state.registers.split_off(self.state.registers.len() - count)
    }

    /// Looks at an argument without taking it.
    pub(super) fn peek(&mut self, arg: Arg) -> Operand {
        let index = match arg {
            Arg::Copy(reg) | Arg::Move(reg) => self.index(reg),
            Arg::Const(id) => return self.constant(id),
        };
        let lend = |leaf: &Leaf| if leaf.holds_count() { Owner::Register(index) } else { leaf.owner };
        self.state.registers[index].map(&mut |leaf| Leaf { owner: lend(leaf), ..*leaf })
    }

    /// As `peek`, for an instruction that needs the value to be allocated.
    pub(super) fn peek_leaf(&mut self, arg: Arg) -> Leaf {
        self.settle(arg);
        let operand = self.peek(arg);
        self.materialise(&operand)
    }

    /// Allocates a virtual record where it stands, so that its holders share one block.
    pub(super) fn settle(&mut self, arg: Arg) {
        if let Arg::Copy(reg) | Arg::Move(reg) = arg {
            let index = self.index(reg);
            let operand = self.state.registers[index].clone();
            self.state.registers[index] = Tree::Leaf(self.materialise(&operand));
        }
    }

    pub(super) fn read(&mut self, arg: Arg) {
        let operand = match arg {
            Arg::Move(reg) => self.take(self.index(reg)..self.index(reg) + 1).remove(0),
            _ => self.peek(arg),
        };
        self.push(operand);
    }

    /// Reads arguments that are to be kept in the heap, or given to the runtime.
    pub(super) fn read_detached(&mut self, args: &[Arg]) -> Vec<Leaf> {
        for &arg in args {
            self.settle(arg);
            self.read(arg);
        }
        self.pop_many(args.len()).iter().map(|operand| self.detach(operand)).collect()
    }

    /// Completes the reading of an argument that has only been looked at.
    pub(super) fn consume(&mut self, arg: Arg) {
        if let Arg::Move(reg) = arg {
            self.clear(self.index(reg)..self.index(reg) + 1);
        }
    }

    /// Empties registers, and gives what they held.
    fn take(&mut self, range: Range<usize>) -> Vec<Operand> {
        let taken =
            self.state.registers[range.clone()].iter_mut().map(|it| mem::replace(it, EMPTY)).collect();
        self.end_loans(range);
        taken
    }

    /// Gives a count to each value that is borrowed from one of the `lenders`.
    pub(super) fn end_loans(&mut self, lenders: Range<usize>) {
        let is_due = |leaf: &Leaf| matches!(leaf.owner, Owner::Register(lender) if lenders.contains(&lender));
        for index in self.frame().base..self.state.registers.len() {
            if self.state.registers[index].any(&is_due) {
                let operand = self.state.registers[index].clone();
                self.state.registers[index] =
                    operand.map(&mut |leaf| if is_due(leaf) { self.own(*leaf) } else { *leaf });
            }
        }
    }

    pub(super) fn clear(&mut self, range: Range<usize>) {
        self.take(range).iter().for_each(|operand| self.release(operand));
    }

    /// Stores the last operand in `dst`.
    pub(super) fn finish(&mut self, dst: Dst) {
        let index = self.index(Reg(dst.0));
        self.clear(index..index + 1);
        self.state.registers[index] = self.pop();
    }

    pub(super) fn set(&mut self, dst: Dst, operand: Operand) {
        self.push(operand);
        self.finish(dst);
    }

    /// Notes that the value in `reg` has `tag`.
    pub(super) fn learn(&mut self, reg: Reg, tag: Tag) {
        let index = self.index(reg);
        if let Tree::Leaf(value) = self.state.registers[index] {
            let tag = if value.tag.contradicts(tag) { tag } else { value.tag.and(tag) };
            self.state.registers[index] = Tree::Leaf(self.retag(value, tag));
        }
    }

    /// Leaves native code unless `arg` has `tag`. Gives its value, borrowed.
    pub(super) fn expect(&mut self, arg: Arg, tag: Tag, cause: Cause) -> Leaf {
        let value = self.peek_leaf(arg);
        if value.tag.implies(tag) {
            return value;
        }
        let holds = self.has_tag(value, tag);
        self.guard_for(holds, cause);
        match arg {
            Arg::Copy(reg) | Arg::Move(reg) => {
                self.learn(reg, tag);
                self.peek_leaf(arg)
            }
            Arg::Const(_) => self.retag(value, tag),
        }
    }

    /// The number or truth in `reg`, which must have `tag`.
    pub(super) fn scalar(&mut self, reg: Reg, tag: Tag) -> ir::Value {
        let value = self.expect(Arg::Copy(reg), tag, Cause::Other);
        self.payload(value)
    }

    fn constant(&mut self, id: ConstId) -> Operand {
        match self.module.constants[id.index()] {
            Constant::Unit => EMPTY,
            Constant::EmptyList => bare(Tag::record(Kind::List, 0, 0)),
            Constant::Bool(value) => with_payload(Tag::BOOL, self.int(value.into())),
            Constant::Int(value) => with_payload(Tag::INT, self.int(value)),
            Constant::Float(value) => with_payload(Tag::FLOAT, self.ins().f64const(value)),
            Constant::String(_) => {
                let constants = self.runtime_field(offset_of!(Runtime, constants));
                let place = self.ins().iadd_imm(constants, (id.index() * size_of::<Value>()) as i64);
                Tree::Leaf(self.load_value(place, 0, Tag::of(Kind::String), Owner::Caller))
            }
        }
    }
}
