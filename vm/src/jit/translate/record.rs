//! Making records and taking them apart. A small one stays virtual until something needs its block.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, InstBuilder};
use pivm_bytecode::{Arg, Constant, Dst, Instr, Reg};

use super::{EMPTY, Flow, Leaf, Operand, Translator, bare};
use crate::jit::exit::Cause;
use crate::jit::shape::{MAX_LEAVES, Owner, Tag, Tree};
use crate::value::Kind;
use crate::value::layout::{self, COUNTED, field_offset};

/// How many instructions ahead to look for a use of a dead record's block.
const REUSE_DISTANCE: usize = 12;

/// A tuple or a constructor, with fields. Their kinds are 0 and 1.
const HAS_FIELDS: Tag = Tag { mask: layout::KIND & !(Kind::Data as u64) | COUNTED, bits: COUNTED };
const _: () = assert!(Kind::Tuple as u8 == 0 && Kind::Data as u8 == 1 && Kind::List as u8 == 2);

impl Translator<'_, '_> {
    pub(super) fn record(&mut self, dst: Dst, kind: Kind, id: u32, args: &[Arg]) {
        self.charge(1 + args.len() as i64 / 8);
        let tag = Tag::record(kind, id, args.len());
        if args.is_empty() {
            return self.set(dst, bare(tag));
        }
        args.iter().for_each(|&arg| self.read(arg));
        let fields = self.pop_many(args.len());
        self.set_record(dst, Tree::Virtual(tag, fields));
    }

    fn set_record(&mut self, dst: Dst, record: Operand) {
        // A chain of records with one field has one leaf, however long it is.
        fn weight(operand: &Operand) -> usize {
            match operand {
                Tree::Leaf(_) => 1,
                Tree::Virtual(_, fields) => {
                    fields.iter().map(weight).sum::<usize>() + usize::from(fields.len() == 1)
                }
            }
        }
        let record =
            if weight(&record) > MAX_LEAVES { Tree::Leaf(self.materialise(&record)) } else { record };
        self.set(dst, record);
    }

    pub(super) fn prepend(&mut self, dst: Dst, items: &[Arg], rest: Arg) {
        self.expect(rest, Tag::of(Kind::List), Cause::Other);
        // An item that takes the register of the rest leaves no list there.
        let rest = match rest {
            Arg::Copy(reg) | Arg::Move(reg) if items.contains(&Arg::Move(reg)) => {
                return self.always_leave(dst);
            }
            _ => rest,
        };
        self.charge(items.len() as i64);
        let cell = Tag::record(Kind::List, 0, 2);
        let values = self.read_detached(&[items, &[rest]].concat()).into_iter().rev();
        let list = values.reduce(|tail, head| {
            self.materialise(&Tree::Virtual(cell, vec![Tree::Leaf(head), Tree::Leaf(tail)]))
        });
        self.set(dst, Tree::Leaf(list.expect("there is a rest")));
    }

    fn always_leave(&mut self, dst: Dst) {
        let never = self.int(0);
        self.guard(never);
        self.set(dst, EMPTY);
    }

    pub(super) fn unpack(&mut self, src: Arg, into: &[Dst]) -> Flow {
        let record = self.peek(src);
        let is_open = [Kind::Tuple, Kind::Data, Kind::List].into_iter().any(|kind| record.tag().is(kind));
        match record {
            Tree::Virtual(_, fields) if is_open && fields.len() == into.len() => {}
            Tree::Virtual(..) => return self.leave(Cause::Other),
            Tree::Leaf(record) => {
                let counted = if into.is_empty() { Tag::IMMEDIATE } else { Tag::COUNTED };
                if !is_open {
                    let head = self.head(record);
                    let byte = self.ins().band_imm(head, 0xff);
                    let kind = self.ins().bxor_imm(byte, counted.bits as i64);
                    let is_open =
                        self.ins().icmp_imm(IntCC::UnsignedLessThanOrEqual, kind, Kind::List as i64);
                    self.guard(is_open);
                    if let Arg::Copy(reg) | Arg::Move(reg) = src {
                        self.learn(reg, counted);
                    }
                }
                let record = self.expect(src, counted, Cause::Other);
                if !into.is_empty() && (into.len() != 2 || !record.tag.is(Kind::List)) {
                    self.check_length(record, IntCC::Equal, into.len());
                }
            }
        }
        self.read(src);
        self.spread(into.len());
        // From the first, since one register may be named twice.
        let first = self.state.registers.len() - into.len();
        self.state.registers[first..].reverse();
        into.iter().for_each(|&dst| self.finish(dst));
        Flow::Next
    }

    pub(super) fn check_length(&mut self, record: Leaf, condition: IntCC, len: usize) {
        let block = self.block_of(record);
        let length = self.length(block);
        let fits = self.ins().icmp_imm(condition, length, len as i64);
        self.guard(fits);
    }

    /// Replaces the last operand, a record of `len` fields, with those.
    pub(super) fn spread(&mut self, len: usize) {
        let record = match self.pop() {
            Tree::Virtual(_, fields) => return self.state.registers.extend(fields),
            Tree::Leaf(_) if len == 0 => return,
            Tree::Leaf(record) => record,
        };
        let block = self.block_of(record);
        let field = |index| {
            let tag = if index == 1 && record.tag.is(Kind::List) { Tag::of(Kind::List) } else { Tag::ANY };
            self.load_value(block, field_offset(index), tag, record.owner)
        };
        let fields: Vec<_> = (0..len).map(field).collect();
        self.state.registers.extend(fields.iter().copied().map(Tree::Leaf));
        if !record.holds_count() {
            return;
        }
        let is_kept = self.may_reuse(len);
        if is_kept {
            self.free_spare();
        }
        let (shared, after, is_unique) = (self.block(false), self.block(false), self.is_unique(block));
        self.or_else(is_unique, shared);
        if !is_kept {
            self.free(block, len);
        }
        self.jump(after, &[block]);
        self.go_on_in(shared);
        self.release_for_fields(record, &fields);
        let other = if is_kept { self.allocate_afresh(len) } else { block };
        self.jump(after, &[other]);
        self.go_on_in(after);
        let spare = self.param(after, I64);
        self.state.exit = None;
        if is_kept {
            self.state.spare = Some((spare, len));
        }
    }

    /// Whether the code that follows is likely to need a block of `len` fields.
    fn may_reuse(&self, len: usize) -> bool {
        let Some(frame) = self.frames.last() else { return false };
        let code = &self.module.code[frame.position.index()..frame.analysis.code.end];
        let verdict = |instr: &Instr| match instr {
            Instr::Prepend { .. } | Instr::Apply { .. } => Some(len == 2),
            Instr::Construct { fields, .. } if fields.len() == len => Some(true),
            Instr::Call { .. } | Instr::Loop { .. } | Instr::Return { .. } => Some(false),
            _ => None,
        };
        matches!(code[0], Instr::Unpack { .. })
            && code.iter().take(REUSE_DISTANCE).find_map(verdict) == Some(true)
    }

    pub(super) fn field(&mut self, dst: Dst, src: Arg, index: u32) -> Flow {
        let field = match self.peek(src) {
            Tree::Virtual(tag, mut fields) if tag.implies(HAS_FIELDS) && (index as usize) < fields.len() => {
                fields.swap_remove(index as usize)
            }
            Tree::Virtual(..) => return self.leave(Cause::Other),
            Tree::Leaf(_) => {
                let (record, place) = self.locate_field(src, index);
                Tree::Leaf(self.load_value(place, 0, Tag::ANY, record.owner))
            }
        };
        self.push(field);
        self.consume(src);
        self.finish(dst);
        Flow::Next
    }

    fn locate_field(&mut self, src: Arg, index: u32) -> (Leaf, ir::Value) {
        let record = self.expect(src, HAS_FIELDS, Cause::Other);
        self.check_length(record, IntCC::UnsignedGreaterThan, index as usize);
        let block = self.block_of(record);
        (record, self.ins().iadd_imm(block, field_offset(index as usize) as i64))
    }

    pub(super) fn set_field(&mut self, instr: &Instr, dst: Dst, src: Arg, index: u32, value: Arg) -> Flow {
        if let Tree::Virtual(tag, fields) = self.peek(src) {
            if !tag.implies(HAS_FIELDS) || index as usize >= fields.len() {
                return self.leave(Cause::Other);
            }
            self.read(src);
            self.read(value);
            let (value, Tree::Virtual(_, mut fields)) = (self.pop(), self.pop()) else {
                unreachable!("as it was")
            };
            let old = std::mem::replace(&mut fields[index as usize], value);
            self.release(&old);
            self.set_record(dst, Tree::Virtual(tag, fields));
            return Flow::Next;
        }
        let (record, place) = self.locate_field(src, index);
        let (block, operands) = (self.block_of(record), self.read_detached(&[src, value]));
        let is_unique = self.is_unique(block);
        let shared = self.fork(is_unique, true);
        self.replace(place, operands[1]);
        self.set(dst, Tree::Leaf(operands[0]));
        self.or_on(shared);
        self.perform(instr, dst, &operands, &[], record.tag);
        Flow::Next
    }

    /// Puts `value` in a field of a block that nothing else refers to.
    pub(super) fn replace(&mut self, place: ir::Value, value: Leaf) {
        let old = self.load_value(place, 0, Tag::ANY, Owner::Itself);
        self.store_value(value, place, 0);
        self.release(&Tree::Leaf(old));
    }

    pub(super) fn drop_part(&mut self, instr: &Instr, holder: Reg, key: Arg, wanted: Reg) -> Flow {
        if !self.tag(wanted).may_be_counted() {
            return Flow::Next;
        }
        if let Tree::Virtual(tag, _) = self.peek(Arg::Copy(holder))
            && let Arg::Const(id) = key
            && let Constant::Int(index) = self.module.constants[id.index()]
            && tag.implies(HAS_FIELDS)
        {
            self.read(Arg::Move(holder));
            let Tree::Virtual(_, mut fields) = self.pop() else { unreachable!("as it was") };
            if let Some(field) = usize::try_from(index).ok().and_then(|index| fields.get_mut(index)) {
                let old = std::mem::replace(field, EMPTY);
                self.release(&old);
            }
            self.set(Dst(holder.0), Tree::Virtual(tag, fields));
            return Flow::Next;
        }
        if let Tree::Leaf(wanted) = self.peek(Arg::Copy(wanted)) {
            let is_counted = self.has_tag(wanted, Tag::COUNTED);
            let (plain, head) = (self.fork(is_counted, false), self.head(wanted));
            let kind = self.ins().band_imm(head, layout::KIND as i64);
            let is_no_channel = self.ins().icmp_imm(IntCC::NotEqual, kind, Kind::Channel as i64);
            self.or_else(is_no_channel, plain.block);
            let counted = self.here();
            self.resume(plain);
            self.or_on(counted);
        }
        let mut operands = self.read_detached(&[key, Arg::Move(holder)]);
        operands.reverse();
        self.perform(instr, Dst(holder.0), &operands, &[], Tag::ANY);
        Flow::Next
    }
}
