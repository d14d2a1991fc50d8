//! Where paths part and meet, loops included.

use std::collections::BTreeMap;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, Block, InstBuilder, TrapCode};
use pivm_bytecode::{Arg, Label, Reg};

use super::{EMPTY, Edge, Flow, Frame, Leaf, Operand, Translator, assemble, words};
use crate::jit::exit::Cause;
use crate::jit::shape::{Guess, Owner, Shape, Tag, Tree};
use crate::jit::version::Fixpoint;
use crate::value::layout::field_offset;

/// How deeply virtual records may be nested where they pass to a loop or between functions.
const MAX_NESTING: usize = 3;

impl Translator<'_, '_> {
    pub(super) fn here(&self) -> Edge {
        Edge { block: self.current(), state: self.state.clone() }
    }

    pub(super) fn resume(&mut self, edge: Edge) {
        self.go_on_in(edge.block);
        self.state = edge.state;
    }

    /// Goes on where `condition` holds, and gives the other path.
    pub(super) fn fork(&mut self, condition: ir::Value, is_other_rare: bool) -> Edge {
        let block = self.block(is_other_rare);
        self.or_else(condition, block);
        Edge { block, state: self.state.clone() }
    }

    pub(super) fn unless(&mut self, condition: ir::Value, to: Label) {
        let other = self.fork(condition, false);
        self.frame_mut().edges.entry(to).or_default().push(other);
    }

    pub(super) fn go_to(&mut self, to: Label) -> Flow {
        let edge = self.here();
        self.frame_mut().edges.entry(to).or_default().push(edge);
        Flow::Ends
    }

    /// Sends this way of doing the instruction on to the next, and turns to another.
    pub(super) fn or_on(&mut self, other: Edge) {
        _ = self.go_to(Label(self.frame().position.0 + 1));
        self.resume(other);
    }

    /// Goes on with one state that stands for all the `edges`. They differ only in the innermost frame.
    pub(super) fn merge(&mut self, mut edges: Vec<Edge>) {
        if edges.len() == 1 {
            return self.resume(edges.remove(0));
        }
        let (base, live) = (self.frame().base, self.frame().analysis.live(self.frame().position));
        edges.iter_mut().for_each(|edge| self.forget_dead(&mut edge.state.registers));
        let first = edges[0].state.clone();
        let differs =
            |index: &usize| edges.iter().any(|it| it.state.registers[*index] != first.registers[*index]);
        let join = |index: usize| {
            let may_guess = live.contains(index - base) && self.may_guess().is_some();
            let guess = if may_guess { Guess::Kinds } else { Guess::Nothing };
            let shapes: Vec<_> = edges.iter().map(|edge| edge.state.registers[index].shape()).collect();
            (index, Shape::join_all(&shapes, guess))
        };
        let shapes: Vec<_> = (base..first.registers.len()).filter(differs).map(join).collect();
        let keeps_spare = edges.iter().all(|edge| edge.state.spare == first.spare);

        let layout = &self.cursor.func.layout;
        let warmest = edges.iter().map(|edge| edge.block).min_by_key(|&block| layout.is_cold(block));
        self.go_on_in(warmest.expect("there are edges"));
        let (block, mut state) = (self.block(false), first);
        for (index, edge) in edges.into_iter().enumerate() {
            self.resume(edge);
            let mut args = self.conform_all(&shapes, keeps_spare);
            let (fuel, behind) = (self.state.fuel, state.burnt - self.state.burnt);
            args.push(if behind == 0 { fuel } else { self.ins().iadd_imm(fuel, behind) });
            self.jump(block, &args);
            state.exit = self.state.exit.filter(|&exit| index == 0 || state.exit == Some(exit));
            state.headroom = state.headroom.min(self.state.headroom);
            state.has_checked_stack &= self.state.has_checked_stack;
            state.spare = self.state.spare;
        }
        self.state = state;
        self.open(block, &shapes);
    }

    /// Goes on in `block`, whose parameters are these registers and the fuel.
    fn open(&mut self, block: Block, shapes: &[(usize, Shape)]) {
        self.go_on_in(block);
        for (index, shape) in shapes {
            self.state.registers[*index] = self.receive(block, shape);
        }
        self.state.fuel = self.param(block, I64);
    }

    fn receive(&mut self, block: Block, shape: &Shape) -> Operand {
        let params: Vec<_> = shape.types().map(|ty| self.param(block, ty)).collect();
        assemble(shape, &mut params.into_iter())
    }

    /// Empties each register that will not be read and need not be kept.
    fn forget_dead(&self, registers: &mut [Operand]) {
        let live = self.frame().analysis.live(self.frame().position);
        for (index, operand) in registers[self.frame().base..].iter_mut().enumerate() {
            if !live.contains(index) && !self.frame().keeps(operand) {
                *operand = EMPTY;
            }
        }
    }

    pub(super) fn enter_loop(&mut self) {
        let (shapes, _) = self.loop_shapes();
        let header = self.block(false);
        self.jump_to_header(header, &shapes);
        self.open(header, &shapes);
        self.set_fuel(self.state.fuel);
        self.frame_mut().header = Some(header);
        self.check_fuel();
    }

    /// `Loop`.
    pub(super) fn repeat(&mut self) -> Flow {
        self.burn();
        self.go_round()
    }

    /// Goes back to the start of the frame at `index` of those replaced, whose parameters are the last registers.
    pub(super) fn repeat_replaced(&mut self, index: usize) -> Flow {
        let frame = Frame { edges: BTreeMap::new(), ..self.replaced[index] };
        self.state.registers.resize(frame.base + frame.size, EMPTY);
        self.frames.push(frame);
        let flow = self.go_round();
        self.frames.pop();
        flow
    }

    fn go_round(&mut self) -> Flow {
        let Some(header) = self.frame().header else {
            // It will have one now.
            self.fixpoint();
            self.start_again();
            return Flow::Ends;
        };
        self.frame_mut().position = Label(self.frame().analysis.code.start as u32);
        match self.loop_shapes() {
            (shapes, false) => self.jump_to_header(header, &shapes),
            (_, true) => self.start_again(),
        }
        Flow::Ends
    }

    /// Ends the path, and has the function translated again.
    pub(super) fn start_again(&mut self) {
        self.out.is_stale = true;
        self.ins().trap(TrapCode::unwrap_user(1));
    }

    fn jump_to_header(&mut self, header: Block, shapes: &[(usize, Shape)]) {
        let mut args = self.conform_all(shapes, false);
        args.push(self.fuel());
        self.jump(header, &args);
    }

    fn fixpoint(&mut self) -> &mut Fixpoint {
        let path = self.path[..self.frame().path].to_vec();
        self.batch.versions[self.version].loops.entry(path).or_default()
    }

    /// The shapes at the start of the loop, and whether this path has changed them.
    fn loop_shapes(&mut self) -> (Vec<(usize, Shape)>, bool) {
        let (base, size, unit) = (self.frame().base, self.frame().size, self.frame().unit);
        let (live, cause) = (self.frame().analysis.live(self.frame().position), self.may_guess());
        // Compiled code drops what it has not passed on, so what is left there is a number.
        let params = self.module.units[unit.index()].params as usize;
        for index in (params..size).filter(|&index| !live.contains(index)) {
            if self.frame().is_holder(&self.state.registers[base + index]) {
                let Some(cause) = cause else { continue };
                self.expect(Arg::Copy(Reg(index as u32)), Tag::IMMEDIATE, cause);
            }
            self.state.registers[base + index] = EMPTY;
        }
        let mut registers = std::mem::take(&mut self.state.registers);
        self.forget_dead(&mut registers);
        self.state.registers = registers;
        self.end_loans(base..base + size);
        let shapes = self.state.registers[base..].iter().map(|operand| self.widen(operand, true)).collect();
        let guess =
            |index| if cause.is_some() && live.contains(index) { Guess::Records } else { Guess::Nothing };
        let fixpoint = self.fixpoint();
        let is_change = fixpoint.admit(shapes, guess);
        ((base..).zip(fixpoint.shapes.clone().unwrap_or_default()).collect(), is_change)
    }

    pub(super) fn widen(&self, operand: &Operand, keeps_kind: bool) -> Shape {
        if keeps_kind && *operand == EMPTY {
            return operand.shape();
        }
        operand.shape().widen(keeps_kind, &|tag| self.target.facts.is_product(tag), MAX_NESTING)
    }

    /// Gives these registers these shapes, each of which is a join of its own. Returns their words.
    fn conform_all(&mut self, shapes: &[(usize, Shape)], keeps_spare: bool) -> Vec<ir::Value> {
        let (mut opened, mut args) = (Vec::new(), Vec::new());
        let checked = shapes.iter().map(|(index, shape)| {
            let operand = self.state.registers[*index].clone();
            self.check_shape(&operand, shape, &mut opened)
        });
        for (operand, (_, shape)) in checked.collect::<Vec<_>>().iter().zip(shapes) {
            args.extend(words(&self.conform(operand, shape)));
        }
        opened.iter().for_each(|record| self.release(record));
        if !keeps_spare {
            self.free_spare();
        }
        args
    }

    /// Guards what `shape` has guessed about `operand`, and has no effect. A record that must become virtual lends its
    /// fields, and is added to those `opened`.
    pub(super) fn check_shape(
        &mut self,
        operand: &Operand,
        shape: &Shape,
        opened: &mut Vec<Operand>,
    ) -> Operand {
        let cause = Cause::Guess(self.frame().position);
        let fields = match (operand, shape) {
            (&Tree::Leaf(value), _) if !value.tag.implies(shape.tag()) => {
                let holds = self.has_tag(value, shape.tag());
                self.guard_for(holds, cause);
                let value = self.retag(value, shape.tag());
                return self.check_shape(&Tree::Leaf(value), shape, opened);
            }
            (&Tree::Leaf(record), Tree::Virtual(_, shapes)) => {
                let block = self.block_of(record);
                let length = self.length(block);
                let fits = self.ins().icmp_imm(IntCC::Equal, length, shapes.len() as i64);
                self.guard_for(fits, cause);
                opened.push(operand.clone());
                let owner = if record.holds_count() { Owner::Caller } else { record.owner };
                let field = |index| Tree::Leaf(self.load_value(block, field_offset(index), Tag::ANY, owner));
                (0..shapes.len()).map(field).collect()
            }
            (Tree::Virtual(tag, fields), Tree::Virtual(wanted, shapes))
                if tag == wanted && fields.len() == shapes.len() =>
            {
                fields.clone()
            }
            (_, Tree::Leaf(wanted)) if operand.tag().implies(wanted.tag) => return operand.clone(),
            _ => {
                // It is another sort of record. What follows is never run, and any value will do for it.
                let never = self.int(0);
                self.guard_for(never, cause);
                return self.check_shape(&EMPTY, shape, opened);
            }
        };
        let Tree::Virtual(tag, shapes) = shape else { unreachable!("a leaf has been dealt with") };
        Tree::Virtual(
            *tag,
            fields.iter().zip(shapes).map(|(it, shape)| self.check_shape(it, shape, opened)).collect(),
        )
    }

    /// `operand` in a `shape` that says no more about it than is known.
    pub(super) fn conform(&mut self, operand: &Operand, shape: &Shape) -> Operand {
        match (operand, shape) {
            (Tree::Virtual(tag, fields), Tree::Virtual(other, shapes)) => {
                assert!(tag == other && fields.len() == shapes.len());
                Tree::Virtual(
                    *tag,
                    fields.iter().zip(shapes).map(|(it, shape)| self.conform(it, shape)).collect(),
                )
            }
            (_, Tree::Leaf(wanted)) => {
                let value = self.materialise(operand);
                let value = if wanted.owner == Owner::Itself { self.own(value) } else { value };
                assert!(value.tag.implies(wanted.tag) && (wanted.holds_count() || !value.holds_count()));
                Tree::Leaf(Leaf { owner: wanted.owner, ..self.retag(value, wanted.tag) })
            }
            _ => unreachable!("its record has been opened"),
        }
    }
}
