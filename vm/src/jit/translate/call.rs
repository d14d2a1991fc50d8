//! Calls.
//!
//! A small callee is inlined. Any other is called on the native stack, in a version for what is known of its arguments.
//! So is that of a tail call, once its caller's frame is gone: when the native stack is full, such a caller has nothing
//! to write out.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, ExtFuncData, ExternalName, InstBuilder, UserExternalName};
use pivm_bytecode::{Arg, Dst, Instr, Label, UnitId, UnitKind};

use super::emit::TRUSTED;
use super::{Flow, Frame, Leaf, Operand, Translator, assemble, settle, words};
use crate::jit::exit::Cause;
use crate::jit::facts::Callable;
use crate::jit::runtime::Runtime;
use crate::jit::shape::{self, Owner, Shape, Tag, Tree};
use crate::jit::version::Key;
use crate::value::Kind;

/// Instructions in a unit that is inlined anywhere, in one that is inlined where that is likely to matter, and in all that
/// one function inlines.
const TINY: usize = 12;
const SMALL: usize = 40;
const INLINE_TOTAL: usize = 200;

/// Translations that may wait for that of a callee.
const MAX_WAITING: usize = 64;

const INLINE_DEPTH: usize = 8;

/// They take room on the native stack.
const MAX_ARGUMENT_BYTES: usize = 8 << 10;

impl Translator<'_, '_> {
    /// `Call`, or with no `dst` `TailCall`.
    pub(super) fn call(&mut self, dst: Option<Dst>, unit: UnitId, args: &[Arg]) -> Flow {
        self.call_known(dst, unit, None, args)
    }

    pub(super) fn apply(&mut self, dst: Option<Dst>, callee: Arg, args: &[Arg]) -> Flow {
        let closure = self.peek(callee);
        if !closure.tag().is_exact() {
            return self.call_unknown(dst, callee, args);
        }
        let unit = self.module.units.get(closure.tag().id() as usize);
        let unit = unit.filter(|unit| closure.tag().is(Kind::Function) && unit.kind == UnitKind::Function);
        let Some(captures) = unit.and_then(|unit| (unit.params as usize).checked_sub(args.len())) else {
            return self.leave(Cause::Other);
        };
        match closure {
            Tree::Virtual(_, ref fields) if fields.len() == captures => {}
            Tree::Leaf(closure) if closure.tag.may_be_counted() && captures > 0 => {
                self.check_length(closure, IntCC::Equal, captures);
            }
            Tree::Leaf(closure) if !closure.tag.may_be_counted() && captures == 0 => {}
            _ => return self.leave(Cause::Other),
        }
        self.call_known(dst, UnitId(closure.tag().id()), Some((callee, captures)), args)
    }

    fn call_known(
        &mut self,
        dst: Option<Dst>,
        unit: UnitId,
        closure: Option<(Arg, usize)>,
        args: &[Arg],
    ) -> Flow {
        let is_inlined = self.is_inlined(unit, dst.is_none()) || dst.is_none() && self.is_tail_loop(unit);
        if self.target.facts.analysis(unit).is_none() || !is_inlined && !self.batch.may_call(unit) {
            return self.leave(Cause::Other);
        }
        if !is_inlined {
            self.check_stack();
        }
        self.burn();
        if let Some((closure, captures)) = closure {
            self.read(closure);
            self.spread(captures);
        }
        args.iter().for_each(|&arg| self.read(arg));
        self.in_frame_for(dst, |this, site| {
            if let Some(index) = this.find_replaced(unit, this.frames.len()).filter(|_| dst.is_none()) {
                return this.repeat_replaced(index);
            }
            if is_inlined {
                this.inlined += this.analysis(unit).code.len();
                this.path.push((site, unit));
                this.unit(unit);
                this.path.pop();
                return Flow::Ends;
            }
            let args = this.pop_many(this.module.units[unit.index()].params as usize);
            let params = args.iter().map(|arg| lent_to_callee(&this.widen(arg, false))).collect();
            let version = this.find_version(Key { unit, params, is_indirect: false, is_solo: this.is_solo });
            let (fuel, result) = this.call_version(version, &args);
            this.complete(fuel, result)
        })
    }

    /// A new version is translated at once, so that this one can go on with its result.
    fn find_version(&mut self, key: Key) -> usize {
        let (count, index) = (self.batch.versions.len(), self.batch.find(key));
        if index == count && self.batch.versions[index].compiled.is_none() && self.batch.depth < MAX_WAITING {
            self.batch.depth += 1;
            stacker::maybe_grow(512 << 10, 2 << 20, || settle(self.target, self.batch, index));
            self.batch.depth -= 1;
        }
        self.batch.versions[index].callers.insert(self.version);
        index
    }

    /// `Become`, if the process can go on without a call. The interpreter gives it a larger frame, if it needs one.
    pub(super) fn become_process(&mut self, unit: UnitId, args: &[Arg]) -> Flow {
        let can_be_entered = self.target.facts.analysis(unit).is_some_and(|it| it.can_be_entered);
        if !(self.is_tail_loop(unit) || can_be_entered && self.is_inlined(unit, true)) {
            return self.leave(Cause::Other);
        }
        let registers = self.module.units[unit.index()].registers;
        if registers as usize > self.frame().size {
            let capacity = self.runtime_field(offset_of!(Runtime, capacity));
            let fits = self.ins().icmp_imm(IntCC::UnsignedGreaterThanOrEqual, capacity, i64::from(registers));
            self.guard(fits);
        }
        self.call_known(None, unit, None, args)
    }

    /// Whether a tail call of `unit` would come back to where a chain of them has been.
    fn is_tail_loop(&self, unit: UnitId) -> bool {
        unit == self.frame().unit || self.find_replaced(unit, self.frame().depth).is_some()
    }

    fn find_replaced(&self, unit: UnitId, depth: usize) -> Option<usize> {
        self.replaced.iter().rposition(|frame| (frame.unit, frame.depth) == (unit, depth))
    }

    fn is_inlined(&self, unit: UnitId, is_tail_call: bool) -> bool {
        let Some(analysis) = self.target.facts.analysis(unit) else { return false };
        let (root, length) = (self.batch.versions[self.version].key.unit, analysis.code.len());
        let repeats = |frame: &Frame<'_>| frame.header.is_some() || frame.analysis.calls_itself;
        let is_small = if analysis.calls_itself {
            unit == root && self.path.is_empty() && length <= TINY && !analysis.has_loop
        } else {
            // Tail calls may turn out to form a loop.
            let matters = is_tail_call || self.frames.iter().chain(&self.replaced).any(repeats);
            unit != root
                && self.path.iter().all(|call| call.1 != unit)
                && length <= if matters { SMALL } else { TINY }
        };
        is_small && self.path.len() < INLINE_DEPTH && self.inlined + analysis.code.len() <= INLINE_TOTAL
    }

    /// Runs `call`, which is given this position, in the frame that gets the result. If there is no `dst`, that is the
    /// caller's, or none.
    pub(super) fn in_frame_for(
        &mut self,
        dst: Option<Dst>,
        call: impl FnOnce(&mut Self, Label) -> Flow,
    ) -> Flow {
        let site = self.frame().position;
        if dst.is_some() {
            return call(self, site);
        }
        let registers = self.frame().base..self.frame().base + self.frame().size;
        self.clear(registers.clone());
        self.state.registers.drain(registers);
        self.replaced.extend(self.frames.pop());
        if call(self, site) == Flow::Next {
            _ = self.go_to(Label(self.frame().position.0 + 1));
        }
        self.frames.extend(self.replaced.pop());
        Flow::Ends
    }

    /// Where the innermost frame wants the result of the call that it is at.
    pub(super) fn destination(&self) -> Option<Dst> {
        match self.module.code[self.frames.last()?.position.index()] {
            Instr::Call { dst, .. } | Instr::Apply { dst, .. } => Some(dst),
            _ => unreachable!("the frame of a tail call is gone"),
        }
    }

    /// Gives the fuel and the result. There is none if the version never returns.
    pub(super) fn call_version(&mut self, version: usize, args: &[Operand]) -> (ir::Value, Option<Operand>) {
        let (key, result) =
            (self.batch.versions[version].key.clone(), self.batch.versions[version].result().cloned());
        let (args, signature) =
            (self.arguments(args, &key.params), self.import(key.signature(result.as_ref())));
        let name = self.cursor.func.declare_imported_user_function(UserExternalName::new(0, version as u32));
        let name = ExternalName::user(name);
        let function = self.cursor.func.import_function(ExtFuncData { name, signature, colocated: true });
        self.out.body.callees.push(version);
        let call = self.ins().call(function, &args);
        self.results(call, result.as_ref())
    }

    fn arguments(&mut self, args: &[Operand], params: &[Shape]) -> Vec<ir::Value> {
        let mut values = vec![self.fuel()];
        for (arg, param) in args.iter().zip(params) {
            values.extend(words(&self.conform(arg, param)));
        }
        self.free_spare();
        self.out.is_too_large |= 8 * values.len() > MAX_ARGUMENT_BYTES;
        values
    }

    fn results(&self, call: ir::Inst, shape: Option<&Shape>) -> (ir::Value, Option<Operand>) {
        let results = self.cursor.func.dfg.inst_results(call);
        (results[0], shape.map(|shape| assemble(shape, &mut results[1..].iter().copied())))
    }

    fn call_unknown(&mut self, dst: Option<Dst>, callee: Arg, args: &[Arg]) -> Flow {
        self.check_stack();
        self.ensure_fuel();
        let closure = self.expect(callee, Tag::of(Kind::Function), Cause::Other);
        let is_lent = match callee {
            Arg::Copy(reg) | Arg::Move(reg) if closure.owner == Owner::Register(self.index(reg)) => {
                callee == Arg::Copy(reg) && dst.is_some() && !args.contains(&Arg::Move(reg))
            }
            // A frame outside this one outlasts the call.
            _ => match closure.owner {
                Owner::Register(lender) => lender < self.frame().base,
                owner => owner == Owner::Caller,
            },
        };
        let code = self.find_code(closure, args.len(), is_lent);
        self.charge(1);
        [callee].iter().chain(args).for_each(|&arg| self.read(arg));
        self.in_frame_for(dst, |this, _| {
            let args = this.pop_many(1 + args.len());
            let key = Key::indirect(UnitId(0), args.len() - 1, this.is_solo, is_lent);
            let (args, signature) =
                (this.arguments(&args, &key.params), this.import(key.signature(Some(&Shape::ANY))));
            let call = this.ins().call_indirect(signature, code, &args);
            let (fuel, result) = this.results(call, Some(&Shape::ANY));
            this.complete(fuel, result)
        })
    }

    /// The indirect version of `closure`.
    fn find_code(&mut self, closure: Leaf, args: usize, is_lent: bool) -> ir::Value {
        let (head, block) = (self.head(closure), self.block_of(closure));
        let (unit, units) = (self.ins().ushr_imm(head, 32), self.module.units.len());
        let is_unit = self.ins().icmp_imm(IntCC::UnsignedLessThan, unit, units as i64);
        self.guard(is_unit);
        // A closure with no captures has no block, and this stands for its header.
        let (is_counted, none) = (self.has_tag(closure, Tag::COUNTED), self.address(&0_u64));
        let block = self.ins().select(is_counted, block, none);
        let captures = self.length(block);
        let captures = self.ins().ishl_imm(captures, 32);
        let wanted = self.ins().bor_imm(captures, Callable::arity(0, args) as i64);

        let first =
            self.address(&self.target.facts.callables[Callable::index(UnitId(0), self.is_solo, is_lent)]);
        let offset = self.ins().imul_imm(unit, (Callable::PER_UNIT * size_of::<Callable>()) as i64);
        let callable = self.ins().iadd(first, offset);
        let arity = self.ins().atomic_load(I64, TRUSTED, callable);
        let fits = self.ins().icmp(IntCC::Equal, arity, wanted);
        let (missing, found) = (self.fork(fits, true), self.here());
        self.resume(missing);
        _ = self.leave(Cause::Closure { is_lent });
        self.resume(found);
        let code = self.ins().iadd_imm(callable, offset_of!(Callable, code) as i64);
        self.ins().atomic_load(I64, TRUSTED, code)
    }
}

/// `shape` as the callee sees it.
fn lent_to_callee(shape: &Shape) -> Shape {
    let lend = |owner| if owner == Owner::Itself { owner } else { Owner::Caller };
    shape.map(&mut |leaf| shape::Leaf { owner: lend(leaf.owner), ..*leaf })
}
