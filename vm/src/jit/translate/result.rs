//! Results: those that a function returns, and the way back to the interpreter for the outermost.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder};
use pivm_bytecode::Arg;

use super::{Flow, Operand, Translator, words};
use crate::jit::exit::UNWINDING;
use crate::jit::runtime::Runtime;
use crate::jit::shape::{self, Guess, Owner, Shape, Tree};
use crate::value::{Kind, Value};

impl Translator<'_, '_> {
    /// Hands the result of a call to the innermost frame, or returns it.
    pub(super) fn complete(&mut self, fuel: ir::Value, result: Option<Operand>) -> Flow {
        if let Some(dst) = self.destination() {
            return self.after_call(fuel, dst, result);
        }
        self.set_fuel(fuel);
        if let Some(result) = result {
            let has_returned = self.ins().icmp_imm(IntCC::NotEqual, fuel, UNWINDING);
            let unwinding = self.fork(has_returned, true);
            // There is no frame to leave with, so nothing can be guessed.
            match self.admit_result(&result, Guess::Nothing) {
                Some(shape) => self.return_as(&result, &shape),
                None => self.start_again(),
            }
            self.resume(unwinding);
        }
        self.return_unwinding();
        Flow::Ends
    }

    /// `Return`.
    pub(super) fn give_back(&mut self, src: Arg) -> Flow {
        self.ensure_fuel();
        let mut shape = None;
        if self.frames.len() == 1 {
            let result = self.peek(src);
            let may_guess = self.may_guess().is_some();
            shape = self.admit_result(&result, if may_guess { Guess::Kinds } else { Guess::Nothing });
            let Some(shape) = &shape else {
                self.start_again();
                return Flow::Ends;
            };
            self.check_result(src, shape);
        }
        self.charge(1);
        self.read(src);
        self.in_frame_for(None, |this, _| match (this.destination(), shape) {
            (Some(dst), _) => {
                this.finish(dst);
                Flow::Next
            }
            (None, shape) => {
                let result = this.pop();
                this.return_as(&result, &shape.expect("the outermost frame has one"));
                Flow::Ends
            }
        })
    }

    /// Guards what `shape` has guessed about the result.
    fn check_result(&mut self, src: Arg, shape: &Shape) {
        if let Arg::Copy(reg) | Arg::Move(reg) = src {
            let index = self.index(reg);
            let result = self.state.registers[index].clone();
            self.state.registers[index] = self.check_shape(&result, shape, &mut Vec::new());
        }
    }

    /// The shape of this version's results, unless it has had to change for `result`.
    fn admit_result(&mut self, result: &Operand, guess: Guess) -> Option<Shape> {
        let shape = self.widen(result, true).map(&mut |leaf| shape::Leaf { owner: Owner::Itself, ..*leaf });
        let version = &mut self.batch.versions[self.version];
        let guess = if version.key.is_indirect { Guess::Nothing } else { guess };
        // The signature is that of the first shape.
        self.out.is_stale |= version.result.admit(vec![shape], |_| guess);
        version.result().filter(|_| !self.out.is_stale).cloned()
    }

    fn return_as(&mut self, result: &Operand, shape: &Shape) {
        let result = self.conform(result, shape);
        self.free_spare();
        let values: Vec<_> = [self.fuel()].into_iter().chain(words(&result)).collect();
        self.ins().return_(&values);
    }

    /// Calls this version on the parameters in `frame`, and puts its result in the scratch area.
    pub(super) fn entry(&mut self, runtime: ir::Value, frame: ir::Value, fuel: ir::Value) {
        // A C function must keep the register.
        let outer = self.runtime();
        self.ins().set_pinned_reg(runtime);
        self.set_fuel(fuel);
        let mut args = Vec::new();
        for (index, param) in self.batch.versions[self.version].key.params.clone().iter().enumerate() {
            let (&Tree::Leaf(param), offset) = (param, index * size_of::<Value>()) else {
                unreachable!("the interpreter has no virtual records")
            };
            args.push(Tree::Leaf(self.load_value(frame, offset, param.tag, param.owner)));
            if param.holds_count() {
                let empty = self.int(Kind::Tuple as i64);
                self.store(empty, frame, offset);
            }
        }
        let (fuel, result) = self.call_version(self.version, &args);
        if let Some(result) = result {
            let has_returned = self.ins().icmp_imm(IntCC::NotEqual, fuel, UNWINDING);
            self.when(has_returned, false, |this| {
                let result = this.detach(&result);
                this.store_value(result, runtime, offset_of!(Runtime, scratch));
            });
        }
        self.ins().set_pinned_reg(outer);
        self.ins().return_(&[fuel]);
    }
}
