//! Comparisons, and the branches on what a value is made of.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{self, InstBuilder};
use pivm_bytecode::{Arg, CtorId, Label, Reg, Test};

use super::{Flow, Leaf, Translator};
use crate::jit::exit::Cause;
use crate::jit::runtime;
use crate::jit::shape::Tag;
use crate::value::Kind;

/// The conditions for a test, and an address that stands for it.
fn conditions(test: Test) -> (IntCC, FloatCC, &'static Test) {
    match test {
        Test::Lt => (IntCC::SignedLessThan, FloatCC::LessThan, &Test::Lt),
        Test::Le => (IntCC::SignedLessThanOrEqual, FloatCC::LessThanOrEqual, &Test::Le),
        Test::Eq => (IntCC::Equal, FloatCC::Equal, &Test::Eq),
        Test::Ne => (IntCC::NotEqual, FloatCC::NotEqual, &Test::Ne),
        Test::Ge => (IntCC::SignedGreaterThanOrEqual, FloatCC::GreaterThanOrEqual, &Test::Ge),
        Test::Gt => (IntCC::SignedGreaterThan, FloatCC::GreaterThan, &Test::Gt),
    }
}

impl Translator<'_, '_> {
    pub(super) fn compare_to_constant(&mut self, a: Reg, test: Test, b: i64) -> ir::Value {
        let a = self.scalar(a, Tag::INT);
        let cheaper = self.low_bits.get(&a).filter(|_| b == 0 && matches!(test, Test::Eq | Test::Ne));
        let a = *cheaper.unwrap_or(&a);
        self.ins().icmp_imm(conditions(test).0, a, b)
    }

    pub(super) fn compare(&mut self, a: Reg, test: Test, b: Reg) -> ir::Value {
        if let Some(cause) = self.may_guess()
            && self.has_seen_only_ints()
            && [a, b].iter().all(|&reg| !self.tag(reg).contradicts(Tag::INT) && self.tag(reg) != Tag::INT)
        {
            self.expect(Arg::Copy(a), Tag::INT, cause);
        }
        let tags = [a, b].map(|reg| self.tag(reg));
        if let Some(tag) = tags.into_iter().find(|tag| tag.is_scalar()) {
            let [a, b] = [a, b].map(|reg| self.expect(Arg::Copy(reg), tag, Cause::Other));
            self.charge(i64::from(tag == Tag::BOOL));
            return self.compare_as(tag, a, test, b);
        }
        let has_no_fields = |kind| tags.iter().any(|tag| tag.payload().is_none() && tag.is(kind));
        if let Some(kind) = [Kind::Data, Kind::List].into_iter().find(|&kind| has_no_fields(kind))
            && matches!(test, Test::Eq | Test::Ne)
        {
            let [a, b] = [a, b].map(|reg| self.expect(Arg::Copy(reg), Tag::of(kind), Cause::Other));
            let [a, b] = [a, b].map(|value| self.head(value));
            self.charge(1);
            return self.ins().icmp(conditions(test).0, a, b);
        }
        let [a, b] = [a, b].map(|reg| self.peek_leaf(Arg::Copy(reg)));
        self.compare_any(a, test, b)
    }

    fn compare_as(&mut self, tag: Tag, a: Leaf, test: Test, b: Leaf) -> ir::Value {
        let [a, b] = [a, b].map(|value| {
            let value = self.retag(value, tag);
            self.payload(value)
        });
        let (on_ints, on_floats, _) = conditions(test);
        if tag == Tag::FLOAT { self.ins().fcmp(on_floats, a, b) } else { self.ins().icmp(on_ints, a, b) }
    }

    fn compare_any(&mut self, a: Leaf, test: Test, b: Leaf) -> ir::Value {
        let (fuel, after) = (self.fuel(), self.block(false));
        for tag in
            [Tag::INT, Tag::FLOAT].into_iter().filter(|&it| !a.tag.contradicts(it) && !b.tag.contradicts(it))
        {
            let otherwise = self.block(true);
            for value in [a, b] {
                let has_tag = self.has_tag(value, tag);
                self.or_else(has_tag, otherwise);
            }
            let holds = self.compare_as(tag, a, test, b);
            self.jump(after, &[holds, fuel]);
            self.go_on_in(otherwise);
        }
        self.pass_to_runtime(&[a, b]);
        let args = [self.runtime(), self.address(conditions(test).2)];
        let answer = self.invoke_for(I64, runtime::compare as *const (), &args);
        let has_succeeded = self.ins().icmp_imm(IntCC::SignedGreaterThanOrEqual, answer, 0);
        self.guard(has_succeeded);
        let (holds, cost) = (self.ins().band_imm(answer, 1), self.ins().ushr_imm(answer, 1));
        let args = [self.ins().ireduce(I8, holds), self.ins().isub(fuel, cost)];
        self.jump(after, &args);
        self.go_on_in(after);
        let (holds, fuel) = (self.param(after, I8), self.param(after, I64));
        self.set_fuel(fuel);
        holds
    }

    pub(super) fn unless_ctor(&mut self, src: Reg, ctor: CtorId, to: Label) -> Flow {
        let id = Tag { mask: 0xffff_ffff << 32, bits: u64::from(ctor.0) << 32 };
        self.branch_on_tag(src, Kind::Data, id, Tag::ANY, to)
    }

    /// Jumps unless the list is empty, or unless it is not.
    pub(super) fn branch_on_list(&mut self, src: Reg, wants_empty: bool, to: Label) -> Flow {
        let [wanted, other] =
            if wants_empty { [Tag::IMMEDIATE, Tag::COUNTED] } else { [Tag::COUNTED, Tag::IMMEDIATE] };
        self.branch_on_tag(src, Kind::List, wanted, other, to)
    }

    /// Jumps unless `src`, which must be of this `kind`, has the tag `wanted`. If it jumps, `src` has the `other`.
    fn branch_on_tag(&mut self, src: Reg, kind: Kind, wanted: Tag, other: Tag, to: Label) -> Flow {
        if !self.tag(src).is(kind) {
            self.expect(Arg::Copy(src), Tag::of(kind), Cause::Other);
        }
        if self.tag(src).implies(wanted) {
            return Flow::Next;
        }
        if self.tag(src).contradicts(wanted) {
            return self.go_to(to);
        }
        let value = self.peek_leaf(Arg::Copy(src));
        let holds = self.has_tag(value, wanted);
        // A list's first word says nothing else.
        let in_full = |tag: Tag| if kind == Kind::List { Tag::exact(kind as u64 | tag.bits) } else { tag };
        let (otherwise, next) = (self.fork(holds, false), self.here());
        self.resume(otherwise);
        self.learn(src, in_full(other));
        _ = self.go_to(to);
        self.resume(next);
        self.learn(src, in_full(wanted));
        Flow::Next
    }
}
