//! Primitives. Those on the items of an array are inline, and the runtime does the rest.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, Block, InstBuilder};
use pivm_bytecode::Primitive::{self, *};
use pivm_bytecode::{Arg, Dst, Instr};

use super::emit::TRUSTED;
use super::{Edge, Flow, Leaf, Translator, with_payload};
use crate::host::PRIMITIVE_COST;
use crate::jit::exit::Cause;
use crate::jit::shape::{Owner, Tag, Tree};
use crate::value::layout::{self, field_offset};
use crate::value::{Kind, Value};

const ARRAY: Tag = Tag::of(Kind::Array);

impl Translator<'_, '_> {
    pub(super) fn primitive(&mut self, instr: &Instr, dst: Dst, primitive: Primitive, args: &[Arg]) -> Flow {
        match primitive {
            ArrayGet => self.array_get(dst, args[0], args[1]),
            ArrayLength => self.array_length(dst, args[0]),
            ArraySet | ArraySwap | ArrayPush => self.array_change(instr, dst, primitive, args),
            _ => {
                self.charge(PRIMITIVE_COST);
                let tag = match primitive {
                    MapSize | SetSize | QueueLength => Tag::INT,
                    MapContains | SetContains => Tag::BOOL,
                    ArrayMake | ArrayFromList | ArraySlice => ARRAY,
                    _ => Tag::ANY,
                };
                self.delegate(instr, dst, args, tag);
            }
        }
        Flow::Next
    }

    /// The number of items in an array that is counted.
    fn visible_length(&mut self, array: Leaf) -> ir::Value {
        let (head, block) = (self.head(array), self.block_of(array));
        let (length, hidden) = (self.length(block), self.ins().ushr_imm(head, 32));
        self.ins().isub(length, hidden)
    }

    fn place(&mut self, array: Leaf, index: ir::Value) -> ir::Value {
        let (block, offset) = (self.block_of(array), self.ins().imul_imm(index, size_of::<Value>() as i64));
        let place = self.ins().iadd(block, offset);
        self.ins().iadd_imm(place, field_offset(0) as i64)
    }

    fn array_get(&mut self, dst: Dst, src: Arg, at: Arg) {
        let index = self.expect(at, Tag::INT, Cause::Other);
        let array = self.expect(src, ARRAY.and(Tag::COUNTED), Cause::Other);
        let (index, length) = (self.payload(index), self.visible_length(array));
        let is_inside = self.ins().icmp(IntCC::UnsignedLessThan, index, length);
        self.guard(is_inside);
        let place = self.place(array, index);
        let item = self.load_value(place, 0, Tag::ANY, array.owner);
        self.push(Tree::Leaf(item));
        if let Arg::Move(_) = src {
            self.charge(PRIMITIVE_COST);
            self.consume(src);
        }
        self.finish(dst);
    }

    fn array_length(&mut self, dst: Dst, src: Arg) {
        let array = self.expect(src, ARRAY, Cause::Other);
        self.charge(PRIMITIVE_COST);
        let (after, is_counted, zero) = (self.block(false), self.has_tag(array, Tag::COUNTED), self.int(0));
        let counted = self.block(false);
        self.ins().brif(is_counted, counted, &[], after, &[zero.into()]);
        self.go_on_in(counted);
        let length = self.visible_length(array);
        self.jump(after, &[length]);
        self.go_on_in(after);
        let length = self.param(after, I64);
        self.consume(src);
        self.set(dst, with_payload(Tag::INT, length));
    }

    fn array_change(&mut self, instr: &Instr, dst: Dst, primitive: Primitive, args: &[Arg]) {
        self.charge(if primitive == ArrayPush { PRIMITIVE_COST } else { 0 });
        let operands = self.read_detached(args);
        let (array, otherwise) = (operands[0], self.block(true));
        let slow = Edge { block: otherwise, state: self.state.clone() };
        // Nothing is hidden.
        let plain = ARRAY.and(Tag::COUNTED).and(Tag { mask: 0xffff_ffff << 32, bits: 0 });
        let array = self.assume(array, plain, otherwise);
        let block = self.block_of(array);
        let (is_unique, length) = (self.is_unique(block), self.length(block));
        self.or_else(is_unique, otherwise);
        let mut locate = |index: Leaf| {
            let index = self.assume(index, Tag::INT, otherwise);
            let index = self.payload(index);
            let is_inside = self.ins().icmp(IntCC::UnsignedLessThan, index, length);
            self.or_else(is_inside, otherwise);
            self.place(array, index)
        };
        match primitive {
            ArraySet => {
                let place = locate(operands[1]);
                self.replace(place, operands[2]);
            }
            ArraySwap => {
                let places = [operands[1], operands[2]].map(locate);
                let [a, b] = places.map(|place| self.load_value(place, 0, Tag::ANY, Owner::Itself));
                self.store_value(b, places[0], 0);
                self.store_value(a, places[1], 0);
            }
            _ => self.append(array, length, operands[1], otherwise),
        }
        self.state.exit = None;
        self.set(dst, Tree::Leaf(array));
        self.or_on(slow);
        self.perform(instr, dst, &operands, &[], ARRAY.and(Tag::COUNTED));
    }

    /// Adds `item` to an array that nothing else refers to, or goes to `otherwise` if that has no room.
    fn append(&mut self, array: Leaf, length: ir::Value, item: Leaf, otherwise: Block) {
        let (head, block) = (self.head(array), self.block_of(array));
        let class = self.ins().ushr_imm(head, layout::CLASS_SHIFT);
        let class = self.ins().band_imm(class, 0xff);
        let (table, offset) = (self.address(&layout::CAPACITIES), self.ins().imul_imm(class, 8));
        let entry = self.ins().iadd(table, offset);
        let capacity = self.load(I64, entry, 0);
        let has_room = self.ins().icmp(IntCC::UnsignedLessThan, length, capacity);
        self.or_else(has_room, otherwise);
        let (place, longer) = (self.place(array, length), self.ins().iadd_imm(length, 1));
        self.store_value(item, place, 0);
        self.ins().istore32(TRUSTED, longer, block, layout::LENGTH_OFFSET as i32);
    }

    /// `value` where it has `tag`. Where it has not, the path goes to `otherwise`.
    fn assume(&mut self, value: Leaf, tag: Tag, otherwise: Block) -> Leaf {
        if value.tag.implies(tag) {
            return value;
        }
        let holds = self.has_tag(value, tag);
        self.or_else(holds, otherwise);
        self.retag(value, tag)
    }
}
