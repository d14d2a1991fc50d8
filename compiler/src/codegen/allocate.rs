//! Register allocation in one forward pass, which also removes unreachable code. A value keeps one register.
//!
//! A frame that pauses holds no dead heap value, since the collector, deadlock reports and the checker treat all
//! that it holds as live. Drops are put off until just before the pause, because by then most dead values have been
//! overwritten or the frame has ended. They also come before an update, which would copy what a dead value still held.

use std::mem;

use pivm_bytecode::instr::Flow;
use pivm_bytecode::{Arg, Builtin, Constant, Instr, Label, Operand, OperandMut, Primitive, Range, Reg, Span};

use super::constants::Pool;
use super::in_place::updated;
use super::ir::{Draft, Line, Op, Virtual, register};
use super::liveness::{Liveness, pop_for};
use super::set::Set;
use super::shuffle::shuffle;

/// What the registers hold at one point of the code.
#[derive(Clone, Default)]
struct Frame {
    /// The registers with a live value.
    busy: Set,
    /// The busy ones whose value may be on the heap.
    owning: Set,
    /// The registers with a dead value that may be on the heap.
    stale: Set,
}

impl Frame {
    fn fill(&mut self, place: u32, owning: bool) {
        self.busy.insert(place);
        self.stale.remove(place);
        if owning {
            self.owning.insert(place)
        } else {
            self.owning.remove(place)
        };
    }

    /// The value dies and stays in its register.
    fn kill(&mut self, place: u32) {
        self.busy.remove(place);
        if self.owning.remove(place) {
            self.stale.insert(place);
        }
    }

    /// The value is moved out.
    fn vacate(&mut self, place: u32) {
        self.busy.remove(place);
        self.owning.remove(place);
    }

    /// Joins two control-flow paths. The same values are live on both.
    fn merge(self, other: Option<Self>) -> Self {
        let Some(other) = other else { return self };
        Self { owning: self.owning.union(&other.owning), stale: self.stale.union(&other.stale), ..self }
    }
}

struct Allocator<'a> {
    pool: &'a Pool,
    virtuals: &'a [Virtual],
    liveness: Liveness,
    /// Indexed by virtual register.
    places: Vec<Option<u32>>,
    registers: u32,
    /// For each label, the frame that jumps bring to it.
    incoming: Vec<Option<Frame>>,
    /// For each label, whether its action is an arm of a `Choose`. If so, the frame has paused already.
    is_arm: Vec<bool>,
    /// The live values and busy registers from the last call of `narrow`.
    last_narrowed: (Set, Set),
    out: Vec<Line>,
}

/// Rewrites the draft to use real registers, and only instructions and labels. Returns the size of its frame.
pub fn allocate(draft: &mut Draft, liveness: Liveness, pool: &Pool) -> u32 {
    let mut allocator = Allocator {
        pool,
        virtuals: &draft.virtuals,
        liveness,
        places: vec![None; draft.virtuals.len()],
        registers: draft.params.len() as u32,
        incoming: vec![None; draft.labels as usize],
        is_arm: vec![false; draft.labels as usize],
        last_narrowed: Default::default(),
        out: Vec::with_capacity(draft.lines.len()),
    };
    let entry = allocator.enter(&draft.params);
    allocator.run(entry, mem::take(&mut draft.lines));
    let Allocator { places, registers, out, .. } = allocator;

    let locate = |arg: &mut Arg| match register(*arg) {
        Some(reg) => places[reg.index()].map(|place| *arg = Arg::Copy(Reg(place))).is_some(),
        None => true,
    };
    draft.lines = out;
    draft.locals.retain_mut(|local| locate(&mut local.1));
    for source in draft.lines.iter_mut().filter_map(|line| line.source.as_mut()) {
        source.evaluated.retain_mut(|operand| locate(&mut operand.1));
    }
    registers
}

impl Allocator<'_> {
    fn enter(&mut self, params: &[Reg]) -> Frame {
        let mut frame = Frame::default();
        for (place, param) in (0..).zip(params) {
            self.places[param.index()] = Some(place);
            frame.fill(place, true);
            if !self.liveness.at_entry.contains(param.0) {
                frame.kill(place);
            }
        }
        frame
    }

    fn run(&mut self, entry: Frame, lines: Vec<Line>) {
        let mut current = Some(entry);
        let mut in_arm = false;
        for (index, Line { op, span, source }) in lines.into_iter().enumerate() {
            if let Op::Label(label) = op {
                if let Some(jumped_in) = self.incoming[label.index()].take() {
                    current = Some(jumped_in.merge(current));
                    in_arm = self.is_arm[label.index()];
                    self.out.push(Line { op, span, source });
                }
                continue;
            }
            let Some(mut frame) = current.take() else { continue };
            current = match op {
                Op::Instr(mut instr) => {
                    let may_reuse = matches!(instr, Instr::DropPart { .. })
                        || matches!(updated(&instr), Some(Arg::Move(_)));
                    if !mem::take(&mut in_arm) && (pauses(&instr) || may_reuse) {
                        self.drop_stale(&mut frame, span);
                    }
                    // A move whose result is unused is kept, since it holds its source live up to here.
                    let mut unused = self.liveness.unused.iter().rev().take_while(|it| it.0 <= index);
                    let holds = unused.any(|it| it.0 == index);
                    self.assign(index, &mut instr, &mut frame);
                    let next = self.follow(index, &instr, frame);
                    if holds || !matches!(instr, Instr::Move { dst, src: Arg::Move(src) } if dst.0 == src.0) {
                        self.out.push(Line { op: Op::Instr(instr), span, source });
                    }
                    next
                }
                Op::Reserve(values) => {
                    // The register must be empty on a path that does not write the value.
                    if !values.is_empty() {
                        self.drop_stale(&mut frame, span);
                    }
                    for value in values {
                        let place = self.choose(value, &frame, None);
                        frame.fill(place, false);
                    }
                    Some(frame)
                }
                Op::Mention(_) | Op::Label(_) => {
                    self.kill_last_reads(index, &mut frame);
                    Some(frame)
                }
                Op::SelfCall(args) => {
                    self.self_call(&args, frame, span);
                    None
                }
            };
        }
    }

    fn emit(&mut self, instr: Instr, span: Span) {
        self.out.push(Line { op: Op::Instr(instr), span, source: None });
    }

    fn place(&self, value: u32) -> u32 {
        self.places[value as usize].expect("a live value has been written")
    }

    /// The register of `value`. Reusing a stale one saves a `Drop`.
    fn choose(&mut self, value: Reg, frame: &Frame, fallback: Option<u32>) -> u32 {
        let place = *self.places[value.index()].get_or_insert_with(|| {
            let preferred = [self.virtuals[value.index()].hint, fallback, frame.stale.next(0)];
            let free = preferred.into_iter().flatten().find(|&place| !frame.busy.contains(place));
            free.unwrap_or_else(|| frame.busy.first_gap())
        });
        self.registers = self.registers.max(place + 1);
        place
    }

    fn kill_last_reads(&mut self, line: usize, frame: &mut Frame) {
        while let Some(value) = pop_for(&mut self.liveness.last_reads, line) {
            frame.kill(self.place(value.0));
        }
    }

    /// Renames the operands of `instr`, and applies it to `frame`.
    fn assign(&mut self, line: usize, instr: &mut Instr, frame: &mut Frame) {
        let (owning, origin) = match *instr {
            Instr::Move { src, .. } => match register(src).map(|reg| self.place(reg.0)) {
                Some(place) => (frame.owning.contains(place), Some(place)),
                None => (matches!(self.pool.get(src), Some(Constant::String(_))), None),
            },
            _ => (!produces_scalar(instr), None),
        };
        instr.operands_mut(|operand| match operand {
            OperandMut::Reg(reg) | OperandMut::Arg(Arg::Copy(reg)) => reg.0 = self.place(reg.0),
            OperandMut::Arm(arm) => arm.guard = arm.guard.map(|guard| Reg(self.place(guard.0))),
            OperandMut::Arg(Arg::Move(reg)) => {
                reg.0 = self.place(reg.0);
                frame.vacate(reg.0);
            }
            _ => {}
        });
        if takes_scalars(instr) {
            instr.reads(|reg| _ = frame.owning.remove(reg.0));
        }
        if let Instr::Choose { arms } = instr {
            arms.iter().for_each(|arm| self.is_arm[arm.action.index()] = true);
        }
        self.kill_last_reads(line, frame);

        // Results with a hint choose first, so that no other result takes their register.
        for hinted in [true, false] {
            instr.operands(|operand| match operand {
                Operand::Dst(dst) if self.virtuals[dst.index()].hint.is_some() == hinted => {
                    let place = self.choose(Reg(dst.0), frame, origin);
                    frame.fill(place, owning);
                }
                _ => {}
            });
        }
        instr.operands_mut(|operand| {
            if let OperandMut::Dst(dst) = operand {
                dst.0 = self.place(dst.0);
            }
        });
        while let Some(value) = pop_for(&mut self.liveness.unused, line) {
            frame.kill(self.place(value.0));
        }
    }

    /// Propagates `frame` to each target of `instr`, and returns the frame of the next line.
    fn follow(&mut self, line: usize, instr: &Instr, frame: Frame) -> Option<Frame> {
        let falls_through = instr.info().flow == Flow::Next;
        let Some(fork) = pop_for(&mut self.liveness.forks, line) else {
            return falls_through.then_some(frame);
        };
        instr.targets(|label| {
            let after = self.liveness.at_label[label.index()].clone();
            let jumped_in = self.narrow(frame.clone(), &fork.on_any_path, &after);
            let earlier = self.incoming[label.index()].take();
            self.incoming[label.index()] = Some(jumped_in.merge(earlier));
        });
        falls_through.then(|| self.narrow(frame, &fork.on_any_path, &fork.on_next_line))
    }

    /// The frame on a path where only `after` is live.
    ///
    /// To stay linear, this starts from whichever is closest to `after`: `before` (in a long run of guards), the
    /// empty set (of summands), or the previous result (of cases).
    fn narrow(&mut self, mut frame: Frame, before: &Set, after: &Set) -> Frame {
        const FEW: u32 = 8;
        let dying = before.len() - after.len();
        if dying <= FEW {
            before.without(after).iter().for_each(|value| frame.kill(self.place(value)));
            return frame;
        }
        let (last_live, last_busy) = mem::take(&mut self.last_narrowed);
        let (mut busy, mut lost, mut gained) =
            (last_busy, last_live.without(after), after.without(&last_live));
        if dying.min(after.len()) <= lost.len() + gained.len() {
            (busy, lost, gained) = match dying < after.len() {
                true => (frame.busy.clone(), before.without(after), Set::default()),
                false => (Set::default(), Set::default(), after.clone()),
            };
        }
        lost.iter().for_each(|value| _ = busy.remove(self.place(value)));
        gained.iter().for_each(|value| _ = busy.insert(self.place(value)));
        self.last_narrowed = (after.clone(), busy.clone());

        let freed = frame.busy.without(&busy);
        let owning = frame.owning.without(&freed);
        Frame { busy, stale: frame.stale.union(&frame.owning.without(&owning)), owning }
    }

    /// Drops every stale value, with one range for each gap between busy registers.
    fn drop_stale(&mut self, frame: &mut Frame, span: Span) {
        let stale = mem::take(&mut frame.stale);
        let mut from = 0;
        while let Some(first) = stale.next(from) {
            from = frame.busy.next(first + 1).unwrap_or(u32::MAX);
            let last = stale.previous(from).unwrap_or(first);
            self.emit(Instr::Drop { registers: Range { first, count: last - first + 1 } }, span);
        }
    }

    /// Moves `args` to the first registers and jumps to the start of the unit.
    fn self_call(&mut self, args: &[Arg], mut frame: Frame, span: Span) {
        let located = |&arg| register(arg).map_or(arg, |reg| Arg::Copy(Reg(self.place(reg.0))));
        for (dst, src) in shuffle(args.iter().map(located).collect()) {
            self.registers = self.registers.max(dst.0 + 1);
            frame.stale.remove(dst.0);
            self.emit(Instr::Move { dst, src }, span);
        }
        // Any stale register is above the arguments, where nothing is live.
        frame.busy = Set::default();
        self.drop_stale(&mut frame, span);
        self.emit(Instr::Loop { to: Label(0) }, span);
    }
}

/// Whether the process may be suspended or inspected at `instr`.
fn pauses(instr: &Instr) -> bool {
    use Instr::*;
    instr.is_action()
        || matches!(instr, Serve { .. } | Choose { .. })
        || matches!(instr, Sum { .. } | Replicate { .. } | Call { .. } | Apply { .. } | Extern { .. })
}

pub fn is_arithmetic(instr: &Instr) -> bool {
    use Instr::*;
    matches!(
        instr,
        Add { .. } | Sub { .. } | Mul { .. } | Div { .. } | Rem { .. } | Negate { .. } | Not { .. }
    ) || matches!(instr, AddInt { .. } | SubInt { .. } | MulInt { .. } | DivInt { .. } | RemInt { .. })
}

/// Whether `instr` faults on anything but scalars, so that its operands are known to be scalars after it.
fn takes_scalars(instr: &Instr) -> bool {
    is_arithmetic(instr)
        || matches!(instr, Instr::Unless { .. } | Instr::UnlessInt { .. } | Instr::After { .. })
}

fn produces_scalar(instr: &Instr) -> bool {
    match instr {
        Instr::Compare { .. } => true,
        Instr::Builtin { builtin, .. } => *builtin != Builtin::Show,
        Instr::Primitive { primitive, .. } => {
            use Primitive::*;
            matches!(primitive, ArrayLength | MapSize | MapContains | SetSize | SetContains | QueueLength)
        }
        _ => is_arithmetic(instr),
    }
}
