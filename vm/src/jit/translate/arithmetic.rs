//! Arithmetic. Whatever would fault is left to the interpreter.

use std::sync::atomic::Ordering::Relaxed;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::F64;
use cranelift_codegen::ir::{self, InstBuilder};
use pivm_bytecode::{Arg, Dst, Reg};

use super::{Flow, Translator, with_payload};
use crate::jit::exit::Cause;
use crate::jit::intrinsic;
use crate::jit::shape::Tag;
use crate::value::arithmetic::Arithmetic::{self, *};

impl Translator<'_, '_> {
    pub(super) fn binary(&mut self, op: Arithmetic, dst: Dst, a: Reg, b: Reg) -> Flow {
        self.on_numbers(dst, [a, b], |this, tag, [a, b]| match op {
            _ if tag == Tag::INT => this.on_ints(op, a, b, None),
            Add => this.ins().fadd(a, b),
            Sub => this.ins().fsub(a, b),
            Mul => this.ins().fmul(a, b),
            Div => this.ins().fdiv(a, b),
            Rem => this.invoke_for(F64, intrinsic::remainder as *const (), &[a, b]),
        })
    }

    pub(super) fn negate(&mut self, dst: Dst, a: Reg) -> Flow {
        self.on_numbers(dst, [a], |this, tag, [a]| match tag {
            Tag::INT => {
                let zero = this.int(0);
                this.on_ints(Sub, zero, a, None)
            }
            _ => this.ins().fneg(a),
        })
    }

    pub(super) fn with_constant(&mut self, op: Arithmetic, dst: Dst, a: Reg, b: i64) {
        let (a, constant) = (self.scalar(a, Tag::INT), self.int(b));
        let result = self.on_ints(op, a, constant, Some(b));
        if op == Rem && b > 0 && b.count_ones() == 1 {
            let low_bits = self.ins().band_imm(a, b - 1);
            self.low_bits.insert(result, low_bits);
        }
        self.set(dst, with_payload(Tag::INT, result));
    }

    pub(super) fn has_seen_only_ints(&self) -> bool {
        !self.target.facts.profile[self.frame().position.index()].load(Relaxed)
    }

    /// Stores what `compute` makes of `operands`, which are all integers or all floats.
    fn on_numbers<const N: usize>(
        &mut self,
        dst: Dst,
        operands: [Reg; N],
        compute: impl Fn(&mut Self, Tag, [ir::Value; N]) -> ir::Value,
    ) -> Flow {
        let as_kind = |this: &mut Self, tag: Tag| {
            let operands = operands.map(|reg| this.scalar(reg, tag));
            let result = compute(this, tag, operands);
            this.set(dst, with_payload(tag, result));
        };
        let known =
            operands.into_iter().map(|reg| self.tag(reg)).find(|tag| [Tag::INT, Tag::FLOAT].contains(tag));
        if let Some(tag) = known {
            as_kind(self, tag);
        } else if let Some(cause) = self.may_guess() {
            let tag = if self.has_seen_only_ints() { Tag::INT } else { Tag::FLOAT };
            self.expect(Arg::Copy(operands[0]), tag, cause);
            as_kind(self, tag);
        } else {
            let first = self.expect(Arg::Copy(operands[0]), Tag::ANY, Cause::Other);
            let is_int = self.has_tag(first, Tag::INT);
            let floats = self.fork(is_int, false);
            self.learn(operands[0], Tag::INT);
            as_kind(self, Tag::INT);
            self.or_on(floats);
            as_kind(self, Tag::FLOAT);
        }
        Flow::Next
    }

    /// `constant` is `b`, if that is known.
    fn on_ints(&mut self, op: Arithmetic, a: ir::Value, b: ir::Value, constant: Option<i64>) -> ir::Value {
        // A comparison and its branch fuse, which the overflow flag and its branch do not.
        let range = constant.and_then(|b| match op {
            Add => Some((i64::MIN.saturating_sub(b), i64::MAX.saturating_sub(b))),
            Sub => Some((i64::MIN.saturating_add(b), i64::MAX.saturating_add(b))),
            _ => None,
        });
        if let Some((least, most)) = range {
            let fits = match least {
                i64::MIN => self.ins().icmp_imm(IntCC::SignedLessThanOrEqual, a, most),
                _ => self.ins().icmp_imm(IntCC::SignedGreaterThanOrEqual, a, least),
            };
            self.guard(fits);
            return if op == Add { self.ins().iadd(a, b) } else { self.ins().isub(a, b) };
        }
        let (result, overflows) = match op {
            Add => self.ins().sadd_overflow(a, b),
            Sub => self.ins().ssub_overflow(a, b),
            Mul => self.ins().smul_overflow(a, b),
            Div | Rem => {
                if constant.is_none_or(|b| b == 0 || b == -1) {
                    self.guard(b);
                    let (least, minus_one) = (self.ins().bxor_imm(a, i64::MIN), self.ins().bnot(b));
                    let is_other = self.ins().bor(least, minus_one);
                    self.guard(is_other);
                }
                return if op == Div { self.ins().sdiv(a, b) } else { self.ins().srem(a, b) };
            }
        };
        self.guard_against(overflows);
        result
    }
}
