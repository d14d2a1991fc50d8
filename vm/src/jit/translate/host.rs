//! What needs the run: globals, host functions, and the instructions that the runtime carries out.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I8, I64};
use cranelift_codegen::ir::{self, InstBuilder};
use pivm_bytecode::{Arg, Dst, ExternId, GlobalId, Instr};

use super::emit::{TRUSTED, in_mode};
use super::{Leaf, Translator, with_payload};
use crate::host::CALL_COST;
use crate::jit::exit::Cause;
use crate::jit::intrinsic::{Intrinsic, ROUND};
use crate::jit::runtime::{self, Runtime, only_reads};
use crate::jit::shape::{Owner, Tag, Tree};

impl Translator<'_, '_> {
    pub(super) fn global(&mut self, dst: Dst, global: GlobalId) {
        let table = self.runtime_field(offset_of!(Runtime, globals));
        let entry = self.ins().iadd_imm(table, 8 * i64::from(global.0));
        let known = self.load(I64, entry, 0);
        let find = |this: &mut Self| {
            let args = [this.runtime(), this.int(global.0.into())];
            let found = this.invoke_for(I64, runtime::global as *const (), &args);
            this.guard(found);
            found
        };
        let place = self.unless_null(known, |_| {}, find);
        let value = self.load_value(place, 0, Tag::ANY, Owner::Caller);
        self.set(dst, Tree::Leaf(value));
    }

    /// Has the runtime carry out `instr`, whose result has `tag`.
    pub(super) fn delegate(&mut self, instr: &Instr, dst: Dst, args: &[Arg], tag: Tag) {
        if only_reads(instr) {
            let operands: Vec<_> = args.iter().map(|&arg| self.peek_leaf(arg)).collect();
            self.perform(instr, dst, &operands, args, tag);
        } else {
            let operands = self.read_detached(args);
            self.perform(instr, dst, &operands, &[], tag);
        }
    }

    /// As `delegate`, once the operands have been read. Those that were only `peeked` at are consumed afterwards.
    pub(super) fn perform(&mut self, instr: &Instr, dst: Dst, operands: &[Leaf], peeked: &[Arg], tag: Tag) {
        self.pass_to_runtime(operands);
        let (runtime, count) = (self.runtime(), self.int(operands.len() as i64));
        let args = [runtime, self.address(instr), count, self.fuel()];
        let fuel = self.invoke_for(I64, in_mode!(self, perform), &args);
        let runtime = self.runtime();
        let result = self.load_value(runtime, offset_of!(Runtime, scratch), tag, Owner::Itself);
        peeked.iter().for_each(|&arg| self.consume(arg));
        _ = self.after_call(fuel, dst, Some(Tree::Leaf(result)));
    }

    pub(super) fn pass_to_runtime(&mut self, operands: &[Leaf]) {
        let words: Vec<_> =
            operands.iter().flat_map(|&value| [self.head(value), self.payload(value)]).collect();
        self.fill_scratch(&words);
    }

    pub(super) fn call_extern(&mut self, instr: &Instr, dst: Dst, function: ExternId, args: &[Arg]) {
        self.ensure_fuel();
        if let Some(intrinsic) = self.target.facts.intrinsics[function.index()] {
            let (tag, result) = self.intrinsic(intrinsic, args);
            let (runtime, yes) = (self.runtime(), self.ins().iconst(I8, 1));
            self.store(yes, runtime, offset_of!(Runtime, called));
            self.charge(1 + CALL_COST as i64);
            return self.set(dst, with_payload(tag, result));
        }
        let slow = self.runtime_field(offset_of!(Runtime, slow));
        self.when(slow, false, |this| {
            let flag = this.ins().iadd_imm(slow, i64::from(function.0));
            let is_slow = this.ins().atomic_load(I8, TRUSTED, flag);
            this.guard_against(is_slow);
        });
        self.charge(1);
        self.delegate(instr, dst, args, Tag::ANY);
    }

    fn intrinsic(&mut self, intrinsic: Intrinsic, args: &[Arg]) -> (Tag, ir::Value) {
        let takes_ints = matches!(intrinsic, Intrinsic::Bits(_) | Intrinsic::Shift(_) | Intrinsic::ToFloat);
        let number = |&arg: &Arg| {
            let value = self.expect(arg, if takes_ints { Tag::INT } else { Tag::FLOAT }, Cause::Other);
            self.payload(value)
        };
        let args: Vec<_> = args.iter().map(number).collect();
        let result = match intrinsic {
            Intrinsic::Bits(opcode) | Intrinsic::Shift(opcode) => {
                if let Intrinsic::Shift(_) = intrinsic {
                    let is_in_range = self.ins().icmp_imm(IntCC::UnsignedLessThan, args[1], 64);
                    self.guard(is_in_range);
                }
                let (inst, dfg) = self.ins().Binary(opcode, I64, args[0], args[1]);
                return (Tag::INT, dfg.first_result(inst));
            }
            Intrinsic::Whole(opcode) => {
                let (inst, dfg) = self.ins().Unary(opcode, F64, args[0]);
                let whole = dfg.first_result(inst);
                return (Tag::INT, self.float_to_int(whole));
            }
            Intrinsic::Round => {
                let whole = self.invoke_for(F64, ROUND as *const (), &args);
                return (Tag::INT, self.float_to_int(whole));
            }
            Intrinsic::ToFloat => self.ins().fcvt_from_sint(F64, args[0]),
            Intrinsic::Sqrt => self.ins().sqrt(args[0]),
            Intrinsic::Unary(function) => self.invoke_for(F64, function as *const (), &args),
            Intrinsic::Binary(function) => self.invoke_for(F64, function as *const (), &args),
        };
        (Tag::FLOAT, result)
    }

    fn float_to_int(&mut self, whole: ir::Value) -> ir::Value {
        let (size, limit) = (self.ins().fabs(whole), self.ins().f64const(-(i64::MIN as f64)));
        let fits = self.ins().fcmp(FloatCC::LessThan, size, limit);
        self.guard(fits);
        self.ins().fcvt_to_sint_sat(I64, whole)
    }
}
