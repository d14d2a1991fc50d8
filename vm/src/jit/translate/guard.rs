//! Guards, the exits that they take, and fuel.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{self, Block, InstBuilder};
use pivm_bytecode::{Dst, Instr, Label};

use super::emit::in_mode;
use super::{EMPTY, Flow, Operand, Translator, words};
use crate::jit::exit::{self, Cause, Exit, HEADROOM, UNWINDING};
use crate::jit::runtime::Runtime;

impl Translator<'_, '_> {
    /// Leaves native code unless `condition` holds.
    pub(super) fn guard(&mut self, condition: ir::Value) {
        self.guard_for(condition, Cause::Other);
    }

    pub(super) fn guard_for(&mut self, condition: ir::Value, cause: Cause) {
        let way_out = self.way_out(cause);
        self.or_else(condition, way_out);
    }

    pub(super) fn guard_against(&mut self, condition: ir::Value) {
        let (way_out, next) = (self.way_out(Cause::Other), self.block(false));
        self.ins().brif(condition, way_out, &[], next, &[]);
        self.go_on_in(next);
    }

    /// A block of its own for each guard keeps the cause off the hot path.
    fn way_out(&mut self, cause: Cause) -> Block {
        let (exit, from, block) = (self.exit(), self.current(), self.block(true));
        self.go_on_in(block);
        let cause = self.int(cause.encode());
        self.jump(exit, &[cause]);
        self.go_on_in(from);
        block
    }

    /// Leaves this very instruction to the interpreter.
    pub(super) fn leave(&mut self, cause: Cause) -> Flow {
        let (exit, cause) = (self.new_exit(None), self.int(cause.encode()));
        self.jump(exit, &[cause]);
        Flow::Ends
    }

    /// The cause for a guess made here, unless one has been wrong.
    pub(super) fn may_guess(&self) -> Option<Cause> {
        let position = self.frame().position;
        (!self.target.doubts.contains(&position)).then_some(Cause::Guess(position))
    }

    fn exit(&mut self) -> Block {
        let exit = self.state.exit.unwrap_or_else(|| self.new_exit(None));
        *self.state.exit.insert(exit)
    }

    /// Spends fuel for an instruction that the interpreter would not start without any.
    pub(super) fn burn(&mut self) {
        self.ensure_fuel();
        self.charge(1);
    }

    /// The guard of `burn`.
    pub(super) fn ensure_fuel(&mut self) {
        if self.state.headroom < 1 {
            self.check_fuel();
        }
    }

    pub(super) fn check_fuel(&mut self) {
        let (fuel, least) = (self.state.fuel, HEADROOM + self.state.burnt);
        let is_enough = self.ins().icmp_imm(IntCC::SignedGreaterThanOrEqual, fuel, least);
        self.guard(is_enough);
        self.state.headroom = HEADROOM;
    }

    pub(super) fn charge(&mut self, fuel: i64) {
        self.state.burnt += fuel;
        self.state.headroom -= fuel;
    }

    pub(super) fn fuel(&mut self) -> ir::Value {
        let (fuel, burnt) = (self.state.fuel, self.state.burnt);
        if burnt == 0 { fuel } else { self.ins().iadd_imm(fuel, -burnt) }
    }

    pub(super) fn set_fuel(&mut self, fuel: ir::Value) {
        (self.state.fuel, self.state.burnt, self.state.headroom, self.state.exit) = (fuel, 0, 0, None);
    }

    pub(super) fn check_stack(&mut self) {
        if !std::mem::replace(&mut self.state.has_checked_stack, true) {
            let limit = self.runtime_field(offset_of!(Runtime, stack_limit));
            let pointer = self.ins().get_stack_pointer(I64);
            let has_room = self.ins().icmp(IntCC::UnsignedGreaterThan, pointer, limit);
            self.guard(has_room);
        }
    }

    /// Completes a call that has given this `fuel` and, unless it unwinds, this `result`. One test serves for both.
    pub(super) fn after_call(&mut self, fuel: ir::Value, dst: Dst, result: Option<Operand>) -> Flow {
        self.set_fuel(fuel);
        let exit = self.new_exit(Some((dst, result.as_ref().unwrap_or(&EMPTY))));
        let Some(result) = result else {
            let cause = self.int(Cause::Other.encode());
            self.jump(exit, &[cause]);
            return Flow::Ends;
        };
        self.state.exit = Some(exit);
        self.check_fuel();
        self.state.exit = None;
        self.set(dst, result);
        Flow::Next
    }

    /// A block that writes out the present state. Its parameter is the cause.
    fn new_exit(&mut self, result: Option<(Dst, &Operand)>) -> Block {
        let (mut frames, mut values) = (Vec::new(), Vec::new());
        for (depth, frame) in self.frames.iter().rev().enumerate() {
            let is_in_call = depth > 0 || result.is_some();
            let mut live = frame.analysis.live(Label(frame.position.0 + u32::from(is_in_call)));
            if let Instr::Call { dst, .. } | Instr::Apply { dst, .. } =
                self.module.code[frame.position.index()]
                && is_in_call
            {
                live.remove(dst.index());
            }
            let mut registers = Vec::new();
            for (index, operand) in self.state.registers[frame.base..][..frame.size].iter().enumerate() {
                if *operand != EMPTY && (live.contains(index) || frame.keeps(operand)) {
                    registers.push((index, operand.shape()));
                    values.extend(words(operand));
                }
            }
            frames.insert(0, exit::Frame { position: frame.position, size: frame.size, registers });
        }
        values.extend(self.state.spare.map(|spare| spare.0));
        values.extend(result.into_iter().flat_map(|(_, operand)| words(operand)));
        let result = result.map(|(dst, operand)| (dst, operand.shape()));
        let exit = Box::new(Exit { frames, result, spare: self.state.spare.map(|spare| spare.1) });

        let (from, block, unwind) = (self.current(), self.block(true), self.unwind_block());
        self.go_on_in(block);
        self.fill_scratch(&values);
        let args = [self.address(&raw const *exit), self.fuel(), self.param(block, I64)];
        self.jump(unwind, &args);
        self.go_on_in(from);
        self.out.body.exits.push(exit);
        block
    }

    fn unwind_block(&mut self) -> Block {
        let unwind = self.unwind.unwrap_or_else(|| {
            let (from, block) = (self.current(), self.block(true));
            self.go_on_in(block);
            let [exit, fuel, cause] = [(); 3].map(|()| self.param(block, I64));
            let runtime = self.runtime();
            self.invoke(in_mode!(self, spill), &[runtime, exit, fuel, cause]);
            self.return_unwinding();
            self.go_on_in(from);
            block
        });
        *self.unwind.insert(unwind)
    }

    pub(super) fn return_unwinding(&mut self) {
        let mut values = vec![self.int(UNWINDING)];
        for result in &self.cursor.func.signature.returns.clone()[1..] {
            values.push(if result.value_type == F64 { self.ins().f64const(0.0) } else { self.int(0) });
        }
        self.ins().return_(&values);
    }
}
