//! From bytecode to Cranelift's IR, in one pass over a unit and the calls that it inlines.
//!
//! The pass keeps a [`State`]: for each register, what is known of its value and which IR values hold it. Jumps go
//! forward, so every path to an instruction has been seen when it is reached. Only loops and results need a fixpoint.
//!
//! Invariants:
//! - An instruction's guards come before its effects, so the interpreter can do the whole of it instead.
//! - A value that is borrowed from a register takes a count before that register changes. So a value is unique here
//!   exactly when it is in the interpreter, and the same updates are made in place.
//! - Each instruction costs the fuel that it costs in the interpreter.

mod arithmetic;
mod call;
mod collection;
mod compare;
mod emit;
mod guard;
mod heap;
mod host;
mod merge;
mod record;
mod registers;
mod result;

use std::collections::BTreeMap;

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{
    self, Block, Function, InstBuilder, SigRef, Signature, StackSlotData, StackSlotKind, UserFuncName, types,
};
use cranelift_codegen::isa::CallConv;
use hashbrown::{HashMap, HashSet};
use pivm_bytecode::{Instr, Label, Module, UnitId, UnitKind};

use super::analysis::{Analysis, is_for_interpreter};
use super::exit::Cause;
use super::facts::Facts;
use super::shape::{self, Owner, Shape, Tag, Tree};
use super::version::{Batch, Body};
use crate::value::Kind;
use crate::value::arithmetic::Arithmetic::*;

/// IR instructions in one function. Allocating registers takes more than linear time.
const MAX_FUNCTION_SIZE: usize = 40_000;

/// A native frame has 16 bytes for so many slots at least. So a full native stack is written out in bounded memory.
const SLOTS_PER_PADDING: usize = 32;

type Words = [Option<ir::Value>; 2];
type Leaf = shape::Leaf<Words>;
type Operand = Tree<Words>;

/// What is known on one path.
#[derive(Clone)]
struct State {
    /// Those of each frame, outermost first, and then the operands that the instruction has read so far.
    registers: Vec<Operand>,
    /// The fuel is this less `burnt`, and at least `headroom`.
    fuel: ir::Value,
    burnt: i64,
    headroom: i64,
    /// An exit since which nothing has had an effect. The interpreter can start again from there.
    exit: Option<Block>,
    /// A block that is kept for the next record of its length, and that length.
    spare: Option<(ir::Value, usize)>,
    has_checked_stack: bool,
}

/// A path that has not been followed further. Its block has no terminator yet.
struct Edge {
    block: Block,
    state: State,
}

/// A unit that is being translated.
struct Frame<'a> {
    unit: UnitId,
    is_process: bool,
    analysis: &'a Analysis,
    /// Where its registers start, and how many there are.
    base: usize,
    size: usize,
    position: Label,
    edges: BTreeMap<Label, Vec<Edge>>,
    /// The start of its loop.
    header: Option<Block>,
    /// The lengths of `Translator::frames` and `Translator::path` when it was entered.
    depth: usize,
    path: usize,
}

impl Frame<'_> {
    /// Whether a register that nothing reads must keep its value all the same. A report may show those of a process.
    fn keeps(&self, register: &Operand) -> bool {
        self.is_process || self.is_holder(register)
    }

    /// Whether one of its registers keeps something shared, or would once its lender had gone.
    fn is_holder(&self, register: &Operand) -> bool {
        register
            .any(&|leaf| leaf.holds_count() || matches!(leaf.owner, Owner::Register(it) if it >= self.base))
    }
}

/// What holds for a whole batch.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub facts: &'a Facts,
    /// The positions at which a guess has been wrong.
    pub doubts: &'a HashSet<Label>,
    /// That of a C function.
    pub call_conv: CallConv,
}

pub struct Translation {
    pub body: Body,
    pub size: usize,
    /// The shapes that it assumed have changed, so it must be done again.
    pub is_stale: bool,
    pub is_too_large: bool,
}

struct Translator<'a, 'c> {
    target: Target<'a>,
    module: &'a Module,
    batch: &'a mut Batch<'c>,
    version: usize,
    is_solo: bool,
    cursor: FuncCursor<'a>,
    state: State,
    frames: Vec<Frame<'a>>,
    /// The frames that inlined tail calls have taken the place of. A tail call of one of their units is a loop.
    replaced: Vec<Frame<'a>>,
    /// The inlined calls that have led here, tail calls too.
    path: Vec<(Label, UnitId)>,
    /// How many instructions have been inlined.
    inlined: usize,
    /// The most slots that the interpreter would need for the frames of one call of this function.
    slots: usize,
    /// The block in which every exit ends.
    unwind: Option<Block>,
    signatures: HashMap<Signature, SigRef>,
    /// For a remainder by a power of two: a value that is zero just when it is, and cheaper.
    low_bits: HashMap<ir::Value, ir::Value>,
    out: Translation,
}

/// Whether the path goes on to the next instruction.
#[derive(PartialEq)]
#[must_use]
enum Flow {
    Next,
    Ends,
}

/// Gives the version at `index` a body, if it can, and takes those of the callers that have assumed too much of it.
pub fn settle(target: Target<'_>, batch: &mut Batch<'_>, index: usize) {
    let (unit, changes) = (batch.versions[index].key.unit, batch.versions[index].result.changes);
    while batch.versions[index].body.is_none()
        && !batch.known.oversized.contains(&unit)
        && !batch.is_over_budget()
    {
        let Translation { body, size, is_stale, is_too_large } = version(target, batch, index);
        batch.work += size;
        batch.known.oversized.extend(is_too_large.then_some(unit));
        batch.versions[index].body = (!is_stale && !is_too_large).then_some(body);
    }
    if batch.versions[index].body.is_none() || batch.versions[index].result.changes != changes {
        let callers = batch.versions[index].callers.clone();
        callers.into_iter().filter(|&it| it != index).for_each(|it| batch.versions[it].body = None);
    }
}

fn version(target: Target<'_>, batch: &mut Batch<'_>, version: usize) -> Translation {
    let (key, result) = (batch.versions[version].key.clone(), batch.versions[version].result());
    translate(target, key.signature(result), batch, version, |this, params| {
        let mut words = params[1..].iter().copied();
        this.state.registers = key.params.iter().map(|shape| assemble(shape, &mut words)).collect();
        if key.is_indirect {
            let args = this.state.registers.split_off(1);
            this.spread(this.module.units[key.unit.index()].params as usize - args.len());
            this.state.registers.extend(args);
        }
        this.unit(key.unit);
    })
}

/// A C function, of the type [`Code`](super::runtime::Code), that calls a version.
pub fn entry(target: Target<'_>, batch: &mut Batch<'_>, version: usize) -> Translation {
    let signature = emit::signature(target.call_conv, &[types::I64; 3], Some(types::I64));
    translate(target, signature, batch, version, |this, params| this.entry(params[0], params[1], params[2]))
}

fn translate(
    target: Target<'_>,
    signature: Signature,
    batch: &mut Batch<'_>,
    version: usize,
    build: impl FnOnce(&mut Translator<'_, '_>, &[ir::Value]),
) -> Translation {
    let mut function = Function::with_name_signature(UserFuncName::default(), signature.clone());
    let start = function.dfg.make_block();
    function.layout.append_block(start);
    let params = signature.params.iter().map(|it| function.dfg.append_block_param(start, it.value_type));
    let params: Vec<_> = params.collect();
    let state = State {
        registers: Vec::new(),
        fuel: params[0],
        burnt: 0,
        headroom: 0,
        exit: None,
        spare: None,
        has_checked_stack: false,
    };
    let mut this = Translator {
        target,
        module: &target.facts.module,
        is_solo: batch.versions[version].key.is_solo,
        batch,
        version,
        cursor: FuncCursor::new(&mut function).at_bottom(start),
        state,
        frames: Vec::new(),
        replaced: Vec::new(),
        path: Vec::new(),
        inlined: 0,
        slots: 0,
        unwind: None,
        signatures: HashMap::new(),
        low_bits: HashMap::new(),
        out: Translation { body: Body::default(), size: 0, is_stale: false, is_too_large: false },
    };
    build(&mut this, &params);
    let (mut out, padding) = (this.out, this.slots / SLOTS_PER_PADDING * 16);
    function.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, padding as u32, 0));
    out.size += function.dfg.num_insts();
    out.body.function = Some(function);
    out
}

/// The value of `shape` that is held by the next `words`.
fn assemble(shape: &Shape, words: &mut impl Iterator<Item = ir::Value>) -> Operand {
    shape.map(&mut |leaf| Leaf {
        tag: leaf.tag,
        owner: leaf.owner,
        words: leaf.types().map(|ty| ty.and_then(|_| words.next())),
    })
}

fn words(operand: &Operand) -> impl Iterator<Item = ir::Value> {
    operand.leaves().into_iter().flat_map(|leaf| leaf.words).flatten()
}

/// A value with a tag that says all.
const fn bare(tag: Tag) -> Operand {
    Tree::Leaf(Leaf { tag, owner: Owner::Itself, words: [None; 2] })
}

/// What a register holds that has no value.
const EMPTY: Operand = bare(Tag::record(Kind::Tuple, 0, 0));

/// A value with an exact tag.
fn with_payload(tag: Tag, payload: ir::Value) -> Operand {
    Tree::Leaf(Leaf { tag, owner: Owner::Itself, words: [None, Some(payload)] })
}

impl<'a> Translator<'a, '_> {
    /// Translates `id`, whose parameters are the last registers. Every path through it ends.
    fn unit(&mut self, id: UnitId) {
        let (unit, analysis) = (&self.module.units[id.index()], self.analysis(id));
        let (base, size) = (self.state.registers.len() - unit.params as usize, unit.registers as usize);
        self.state.registers.resize(base + size, EMPTY);
        self.slots = self.slots.max(base + size + self.frames.len());
        let (position, depth, path) = (unit.start, self.frames.len(), self.path.len());
        let edges = BTreeMap::new();
        self.frames.push(Frame {
            unit: id,
            is_process: unit.kind == UnitKind::Process,
            analysis,
            base,
            size,
            position,
            edges,
            header: None,
            depth,
            path,
        });
        if analysis.has_loop || self.batch.versions[self.version].loops.contains_key(&self.path) {
            self.enter_loop();
        }
        let mut flow = Flow::Next;
        for position in analysis.code.clone().map(|index| Label(index as u32)) {
            self.frame_mut().position = position;
            if let Some(mut edges) = self.frame_mut().edges.remove(&position) {
                edges.extend((flow == Flow::Next).then(|| self.here()));
                self.merge(edges);
            } else if flow == Flow::Ends {
                continue;
            }
            // Each branch copies the registers.
            self.out.size += self.state.registers.len() / 8;
            self.out.is_too_large |= self.cursor.func.dfg.num_insts() > MAX_FUNCTION_SIZE;
            if self.out.is_too_large {
                break;
            }
            flow = self.instr(&self.module.code[position.index()]);
        }
        self.frames.pop();
    }

    fn instr(&mut self, instr: &'a Instr) -> Flow {
        match *instr {
            Instr::Move { dst, src } => {
                self.read(src);
                self.finish(dst);
            }
            Instr::Drop { registers } => {
                let first = self.frame().base + registers.first as usize;
                self.clear(first..first + registers.count as usize);
            }
            Instr::Global { dst, global } => self.global(dst, global),

            Instr::Add { dst, a, b } => return self.binary(Add, dst, a, b),
            Instr::Sub { dst, a, b } => return self.binary(Sub, dst, a, b),
            Instr::Mul { dst, a, b } => return self.binary(Mul, dst, a, b),
            Instr::Div { dst, a, b } => return self.binary(Div, dst, a, b),
            Instr::Rem { dst, a, b } => return self.binary(Rem, dst, a, b),
            Instr::AddInt { dst, a, b } => self.with_constant(Add, dst, a, b),
            Instr::SubInt { dst, a, b } => self.with_constant(Sub, dst, a, b),
            Instr::MulInt { dst, a, b } => self.with_constant(Mul, dst, a, b),
            Instr::DivInt { dst, a, b } => self.with_constant(Div, dst, a, b),
            Instr::RemInt { dst, a, b } => self.with_constant(Rem, dst, a, b),
            Instr::Negate { dst, a } => return self.negate(dst, a),
            Instr::Not { dst, a } => {
                let truth = self.scalar(a, Tag::BOOL);
                let not = self.ins().bxor_imm(truth, 1);
                self.set(dst, with_payload(Tag::BOOL, not));
            }
            Instr::Compare { dst, a, test, b } => {
                let holds = self.compare(a, test, b);
                let holds = self.ins().uextend(types::I64, holds);
                self.set(dst, with_payload(Tag::BOOL, holds));
            }

            Instr::Tuple { dst, ref items } => self.record(dst, Kind::Tuple, 0, items),
            Instr::Construct { dst, ctor, ref fields } => self.record(dst, Kind::Data, ctor.0, fields),
            Instr::Closure { dst, unit, ref captures } => {
                let is_function = self.module.units[unit.index()].kind == UnitKind::Function;
                self.record(dst, if is_function { Kind::Function } else { Kind::Process }, unit.0, captures);
            }
            Instr::Prepend { dst, ref items, rest } => self.prepend(dst, items, rest),
            Instr::Unpack { src, ref into } => return self.unpack(src, into),
            Instr::Field { dst, src, index } => return self.field(dst, src, index),
            Instr::SetField { dst, src, index, value } => {
                return self.set_field(instr, dst, src, index, value);
            }
            Instr::DropPart { holder, key, wanted } => return self.drop_part(instr, holder, key, wanted),
            Instr::Primitive { dst, primitive, ref args } => {
                return self.primitive(instr, dst, primitive, args);
            }

            Instr::Jump { to } => return self.go_to(to),
            Instr::Loop { .. } => return self.repeat(),
            Instr::Unless { condition, to } => {
                let truth = self.scalar(condition, Tag::BOOL);
                self.unless(truth, to);
            }
            Instr::UnlessCompare { a, test, b, to } => {
                let holds = self.compare(a, test, b);
                self.unless(holds, to);
            }
            Instr::UnlessInt { a, test, b, to } => {
                let holds = self.compare_to_constant(a, test, b);
                self.unless(holds, to);
            }
            Instr::UnlessCtor { src, ctor, to } => return self.unless_ctor(src, ctor, to),
            Instr::UnlessEmpty { src, to } => return self.branch_on_list(src, true, to),
            Instr::IfEmpty { src, to } => return self.branch_on_list(src, false, to),

            Instr::Call { dst, unit, ref args } => return self.call(Some(dst), unit, args),
            Instr::TailCall { unit, ref args } => return self.call(None, unit, args),
            Instr::Become { unit, ref args } => return self.become_process(unit, args),
            Instr::Apply { dst, callee, ref args } => return self.apply(Some(dst), callee, args),
            Instr::TailApply { callee, ref args } => return self.apply(None, callee, args),
            Instr::Return { src } => return self.give_back(src),

            Instr::Concat { dst, a, b } => self.delegate(instr, dst, &[a, b], Tag::ANY),
            Instr::Format { dst, ref parts } => self.delegate(instr, dst, parts, Tag::of(Kind::String)),
            Instr::Route { dst, inner, via, outer } => {
                self.delegate(instr, dst, &[inner, via, outer], Tag::ANY)
            }
            Instr::Builtin { dst, arg, .. } => self.delegate(instr, dst, &[arg], Tag::ANY),
            Instr::Extern { dst, function, ref args } => self.call_extern(instr, dst, function, args),
            _ => {
                debug_assert!(is_for_interpreter(instr) || *instr == Instr::NoMatch);
                return self.leave(Cause::Other);
            }
        }
        Flow::Next
    }

    fn analysis(&self, unit: UnitId) -> &'a Analysis {
        self.target.facts.analysis(unit).expect("a unit that is too large is not translated")
    }

    fn frame(&self) -> &Frame<'a> {
        self.frames.last().expect("a unit is being translated")
    }

    fn frame_mut(&mut self) -> &mut Frame<'a> {
        self.frames.last_mut().expect("a unit is being translated")
    }
}
