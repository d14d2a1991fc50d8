//! Small pieces of IR: blocks, loads, and calls of the runtime.

use std::mem::offset_of;

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{
    self, AbiParam, Block, BlockArg, InsertBuilder, InstBuilder, MemFlags, SigRef, Signature,
};
use cranelift_codegen::isa::CallConv;

use super::{Leaf, Translator};
use crate::jit::runtime::{Runtime, SCRATCH_WORDS};
use crate::jit::shape::{Owner, Tag};

/// The address of a function of the runtime, in the mode that is being compiled for.
macro_rules! in_mode {
    ($translator:expr, $function:ident) => {
        match $translator.is_solo {
            true => crate::jit::runtime::$function::<crate::sync::Solo> as *const (),
            false => crate::jit::runtime::$function::<crate::sync::Parallel> as *const (),
        }
    };
}
pub(super) use in_mode;

pub(super) const TRUSTED: MemFlags = MemFlags::trusted();

pub(super) fn signature(call_conv: CallConv, params: &[ir::Type], result: Option<ir::Type>) -> Signature {
    let params = params.iter().copied().map(AbiParam::new).collect();
    Signature { params, returns: result.into_iter().map(AbiParam::new).collect(), call_conv }
}

impl<'a> Translator<'a, '_> {
    pub(super) fn ins(&mut self) -> InsertBuilder<'_, &mut FuncCursor<'a>> {
        self.cursor.ins()
    }

    pub(super) fn current(&self) -> Block {
        self.cursor.current_block().expect("the cursor is in a block")
    }

    pub(super) fn go_on_in(&mut self, block: Block) {
        self.cursor.goto_bottom(block);
    }

    /// A block that only a cold one leads to is cold too.
    pub(super) fn block(&mut self, is_cold: bool) -> Block {
        let is_cold = is_cold || self.cursor.func.layout.is_cold(self.current());
        let block = self.cursor.func.dfg.make_block();
        self.cursor.func.layout.append_block(block);
        if is_cold {
            self.cursor.func.layout.set_cold(block);
        }
        block
    }

    pub(super) fn param(&mut self, block: Block, ty: ir::Type) -> ir::Value {
        self.cursor.func.dfg.append_block_param(block, ty)
    }

    pub(super) fn jump(&mut self, block: Block, args: &[ir::Value]) {
        let args: Vec<_> = args.iter().copied().map(BlockArg::Value).collect();
        self.ins().jump(block, &args);
    }

    /// Goes on where `condition` holds, and to `otherwise` where it does not.
    pub(super) fn or_else(&mut self, condition: ir::Value, otherwise: Block) {
        let next = self.block(false);
        self.ins().brif(condition, next, &[], otherwise, &[]);
        self.go_on_in(next);
    }

    /// Does what `then` emits only if `condition` holds.
    pub(super) fn when(&mut self, condition: ir::Value, is_rare: bool, then: impl FnOnce(&mut Self)) {
        let (body, after) = (self.block(is_rare), self.block(false));
        self.ins().brif(condition, body, &[], after, &[]);
        self.go_on_in(body);
        then(self);
        self.jump(after, &[]);
        self.go_on_in(after);
    }

    /// `pointer`, or what `otherwise` gives if that is null, which is rare.
    pub(super) fn unless_null(
        &mut self,
        pointer: ir::Value,
        then: impl FnOnce(&mut Self),
        otherwise: impl FnOnce(&mut Self) -> ir::Value,
    ) -> ir::Value {
        let (null, after) = (self.block(true), self.block(false));
        self.or_else(pointer, null);
        then(self);
        self.jump(after, &[pointer]);
        self.go_on_in(null);
        let other = otherwise(self);
        self.jump(after, &[other]);
        self.go_on_in(after);
        self.param(after, I64)
    }

    pub(super) fn int(&mut self, value: i64) -> ir::Value {
        self.ins().iconst(I64, value)
    }

    pub(super) fn address<T>(&mut self, pointer: *const T) -> ir::Value {
        self.int(pointer.expose_provenance() as i64)
    }

    pub(super) fn load(&mut self, ty: ir::Type, base: ir::Value, offset: usize) -> ir::Value {
        self.ins().load(ty, TRUSTED, base, offset as i32)
    }

    pub(super) fn store(&mut self, value: ir::Value, base: ir::Value, offset: usize) {
        self.ins().store(TRUSTED, value, base, offset as i32);
    }

    pub(super) fn runtime(&mut self) -> ir::Value {
        self.ins().get_pinned_reg(I64)
    }

    /// The word at `offset` in the runtime.
    pub(super) fn runtime_field(&mut self, offset: usize) -> ir::Value {
        let runtime = self.runtime();
        self.load(I64, runtime, offset)
    }

    pub(super) fn fill_scratch(&mut self, words: &[ir::Value]) {
        self.out.is_too_large |= words.len() > SCRATCH_WORDS;
        let runtime = self.runtime();
        for (index, &word) in words.iter().enumerate() {
            self.store(word, runtime, offset_of!(Runtime, scratch) + 8 * index);
        }
    }

    /// The value at `offset` from `base`, which is known to have `tag`.
    pub(super) fn load_value(&mut self, base: ir::Value, offset: usize, tag: Tag, owner: Owner) -> Leaf {
        let owner = if tag.may_be_counted() { owner } else { Owner::Itself };
        let head = (!tag.is_exact()).then(|| self.load(I64, base, offset));
        Leaf { tag, owner, words: [head, tag.payload().map(|ty| self.load(ty, base, offset + 8))] }
    }

    pub(super) fn store_value(&mut self, value: Leaf, base: ir::Value, offset: usize) {
        let (head, bits) = (self.head(value), self.payload(value));
        self.store(head, base, offset);
        self.store(bits, base, offset + 8);
    }

    pub(super) fn head(&mut self, value: Leaf) -> ir::Value {
        value.words[0].unwrap_or_else(|| self.int(value.tag.bits as i64))
    }

    pub(super) fn payload(&mut self, value: Leaf) -> ir::Value {
        value.words[1].unwrap_or_else(|| self.int(0))
    }

    /// The address in a counted value. Code after a guard that always fails may take that of a float.
    pub(super) fn block_of(&mut self, value: Leaf) -> ir::Value {
        let value = self.retag(value, Tag::COUNTED);
        self.payload(value)
    }

    /// `value`, where it is known or only assumed to have `tag`.
    pub(super) fn retag(&mut self, value: Leaf, tag: Tag) -> Leaf {
        let head = (!tag.is_exact()).then(|| self.head(value));
        let payload = tag.payload().map(|ty| {
            let payload = self.payload(value);
            let is_of_type = self.cursor.func.dfg.value_type(payload) == ty;
            if is_of_type { payload } else { self.ins().bitcast(ty, MemFlags::new(), payload) }
        });
        Leaf {
            tag,
            owner: if tag.may_be_counted() { value.owner } else { Owner::Itself },
            words: [head, payload],
        }
    }

    /// Whether `value` has `tag`.
    pub(super) fn has_tag(&mut self, value: Leaf, tag: Tag) -> ir::Value {
        let (head, unknown) = (self.head(value), tag.mask & !value.tag.mask);
        if value.tag.contradicts(tag) || unknown == 0 {
            return self.ins().iconst(ir::types::I8, i64::from(value.tag.implies(tag)));
        }
        let (part, bits) = if value.tag.and(tag).is_exact() {
            (head, value.tag.and(tag).bits)
        } else if tag.mask == 0xffff_ffff << 32 {
            (self.ins().ushr_imm(head, 32), tag.bits >> 32)
        } else {
            (self.ins().band_imm(head, unknown as i64), tag.bits & unknown)
        };
        if unknown.is_power_of_two() && bits == unknown {
            return self.ins().icmp_imm(IntCC::NotEqual, part, 0);
        }
        self.ins().icmp_imm(IntCC::Equal, part, bits as i64)
    }

    pub(super) fn import(&mut self, signature: Signature) -> SigRef {
        let function = &mut self.cursor.func;
        *self.signatures.entry(signature).or_insert_with_key(|it| function.import_signature(it.clone()))
    }

    fn call_c(&mut self, function: *const (), args: &[ir::Value], result: Option<ir::Type>) -> ir::Inst {
        let params: Vec<_> = args.iter().map(|&arg| self.cursor.func.dfg.value_type(arg)).collect();
        let signature = self.import(signature(self.target.call_conv, &params, result));
        let function = self.address(function);
        self.ins().call_indirect(signature, function, args)
    }

    /// Calls a C function that returns nothing.
    pub(super) fn invoke(&mut self, function: *const (), args: &[ir::Value]) {
        self.call_c(function, args, None);
    }

    pub(super) fn invoke_for(&mut self, ty: ir::Type, function: *const (), args: &[ir::Value]) -> ir::Value {
        let call = self.call_c(function, args, Some(ty));
        self.cursor.func.dfg.first_result(call)
    }
}
