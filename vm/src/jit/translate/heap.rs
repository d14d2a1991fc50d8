//! Counts and blocks: what `value/repr` and `value/heap.rs` do, inline.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{self, AtomicRmwOp, InstBuilder, TrapCode};

use super::emit::{TRUSTED, in_mode};
use super::{Leaf, Operand, Translator};
use crate::jit::runtime::{self, Runtime};
use crate::jit::shape::{Owner, Tag, Tree};
use crate::value::heap::{LISTS, cache_offsets};
use crate::value::layout::{self, field_offset};

impl Translator<'_, '_> {
    fn if_counted(&mut self, value: Leaf, is_rare: bool, then: impl FnOnce(&mut Self, ir::Value)) {
        let block = self.payload(value);
        self.state.exit = None;
        if value.tag.implies(Tag::COUNTED) {
            return then(self, block);
        }
        let is_counted = self.has_tag(value, Tag::COUNTED);
        self.when(is_counted, is_rare, |this| then(this, block));
    }

    /// `value` with a count of its own.
    pub(super) fn own(&mut self, value: Leaf) -> Leaf {
        if value.owner != Owner::Itself && value.tag.may_be_counted() {
            self.if_counted(value, false, |this, block| {
                let one = this.ins().iconst(I32, 1);
                if this.is_solo {
                    let before = this.load(I32, block, 0);
                    let after = this.ins().uadd_overflow_trap(before, one, TrapCode::INTEGER_OVERFLOW);
                    this.store(after, block, 0);
                } else {
                    let before = this.ins().atomic_rmw(I32, TRUSTED, AtomicRmwOp::Add, block, one);
                    let is_too_many = this.ins().icmp_imm(IntCC::SignedLessThan, before, 0);
                    this.ins().trapnz(is_too_many, TrapCode::INTEGER_OVERFLOW);
                }
            });
        }
        Leaf { owner: Owner::Itself, ..value }
    }

    pub(super) fn release(&mut self, operand: &Operand) {
        for &value in operand.leaves().into_iter().filter(|leaf| leaf.holds_count()) {
            self.if_counted(value, true, |this, block| {
                let head = this.head(value);
                this.invoke(in_mode!(this, release), &[head, block]);
            });
        }
    }

    pub(super) fn is_unique(&mut self, block: ir::Value) -> ir::Value {
        let count =
            if self.is_solo { self.load(I32, block, 0) } else { self.ins().atomic_load(I32, TRUSTED, block) };
        self.ins().icmp_imm(IntCC::Equal, count, 1)
    }

    pub(super) fn length(&mut self, block: ir::Value) -> ir::Value {
        self.ins().uload32(TRUSTED, block, layout::LENGTH_OFFSET as i32)
    }

    /// `operand` as the machine has values: allocated, if it was virtual.
    pub(super) fn materialise(&mut self, operand: &Operand) -> Leaf {
        match operand {
            Tree::Leaf(leaf) => *leaf,
            Tree::Virtual(tag, fields) => {
                let fields: Vec<_> = fields.iter().map(|field| self.detach(field)).collect();
                let block = self.allocate(fields.len());
                for (index, field) in fields.into_iter().enumerate() {
                    self.store_value(field, block, field_offset(index));
                }
                Leaf { tag: *tag, owner: Owner::Itself, words: [None, Some(block)] }
            }
        }
    }

    /// `operand` as a value that can be kept anywhere.
    pub(super) fn detach(&mut self, operand: &Operand) -> Leaf {
        let value = self.materialise(operand);
        self.own(value)
    }

    fn allocate(&mut self, len: usize) -> ir::Value {
        self.state.exit = None;
        match self.state.spare.take_if(|spare| spare.1 == len) {
            Some((spare, _)) => spare,
            None => self.allocate_afresh(len),
        }
    }

    pub(super) fn allocate_afresh(&mut self, len: usize) -> ir::Value {
        let ask = |this: &mut Self| {
            let len = this.int(len as i64);
            this.invoke_for(I64, runtime::allocate as *const (), &[len])
        };
        let Some([list, room]) = cache_offsets(len) else { return ask(self) };
        let cache = self.runtime_field(offset_of!(Runtime, cache));
        let before = self.load(I32, cache, room);
        let lists = self.list_for(cache, before);
        let block = self.load(I64, lists, list);
        let take = |this: &mut Self| {
            let next = this.load(I64, block, 0);
            let after = this.ins().iadd_imm(before, 1);
            this.store(after, cache, room);
            this.store(next, lists, list);
            let header = this.int(layout::fresh_header(len) as i64);
            this.store(header, block, 0);
        };
        self.unless_null(block, take, ask)
    }

    /// Frees the block of a record whose fields have been taken.
    pub(super) fn free(&mut self, block: ir::Value, len: usize) {
        self.state.exit = None;
        let Some([list, room]) = cache_offsets(len) else {
            let len = self.int(len as i64);
            return self.invoke(runtime::free as *const (), &[block, len]);
        };
        // With no test for room there is no call, for which a loop would have to keep its values in memory.
        let cache = self.runtime_field(offset_of!(Runtime, cache));
        let before = self.load(I32, cache, room);
        let after = self.ins().iadd_imm(before, -1);
        self.store(after, cache, room);
        let lists = self.list_for(cache, after);
        let next = self.load(I64, lists, list);
        self.store(next, block, 0);
        self.store(block, lists, list);
    }

    /// `cache`, moved by as much as the list whose turn it is lies after the first.
    fn list_for(&mut self, cache: ir::Value, room: ir::Value) -> ir::Value {
        let turn = self.ins().band_imm(room, LISTS as i64 - 1);
        let turn = self.ins().uextend(I64, turn);
        let offset = self.ins().ishl_imm(turn, 3);
        self.ins().iadd(cache, offset)
    }

    /// Gives up a record that is shared, and takes a count of each of its `fields` instead.
    pub(super) fn release_for_fields(&mut self, record: Leaf, fields: &[Leaf]) {
        const MAX_INLINE: usize = 3;
        let (head, block) = (self.head(record), self.block_of(record));
        if !self.is_solo || fields.len() > MAX_INLINE {
            return self.invoke(in_mode!(self, release_for_fields), &[head, block]);
        }
        let before = self.load(I32, block, 0);
        let after = self.ins().iadd_imm(before, -1);
        self.store(after, block, 0);
        for &field in fields {
            self.own(Leaf { owner: Owner::Caller, ..field });
        }
    }

    pub(super) fn free_spare(&mut self) {
        if let Some((block, len)) = self.state.spare.take() {
            self.free(block, len);
        }
    }
}
