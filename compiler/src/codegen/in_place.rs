//! Lets a value that was read out of a record, array or map be updated in place.
//!
//! In `State(..s, items = array::push(s.items, x))`, `s` is alive during the push and still holds the array, so the
//! push would copy it. But that field of `s` is never read again. This pass finds which *parts* of each value are still
//! needed, in one backward pass, and drops the others with a `DropPart` before their values are handed on.

use std::mem;

use pivm_bytecode::instr::Flow;
use pivm_bytecode::primitive::Access;
use pivm_bytecode::{Arg, Arm, Dst, Instr, Operand, Primitive, Reg};

use super::constants::Pool;
use super::cse::{self, field_key};
use super::ir::{Draft, Line, Op, register};
use super::set::Set;
use super::sink::sink_updates;

/// How many values are tracked by part at once, how many keys of each, and how deep. These keep the pass linear. Past
/// them a value counts as needed whole, which is always correct.
const MAX_TRACKED: usize = 16;
const MAX_KEYS: usize = 64;
const MAX_DEPTH: usize = 16;

/// A field or item: its holder, and its index or key.
type Part = (Reg, Arg);

/// Which parts of a value later lines can read.
#[derive(Clone)]
enum Need {
    /// Fields, by their indices.
    Only(Vec<Arg>),
    /// All but those that an update replaces.
    AllBut(Vec<Arg>),
}

impl Need {
    const ALL: Self = Self::AllBut(Vec::new());
    const SHAPE: Self = Self::Only(Vec::new());

    fn includes(&self, key: Arg) -> bool {
        match self {
            Self::Only(keys) => keys.contains(&key),
            Self::AllBut(keys) => !keys.contains(&key),
        }
    }

    fn union(self, other: &Self) -> Self {
        let unneeded =
            |keys: &[Arg], by: &Self| keys.iter().copied().filter(|&key| !by.includes(key)).collect();
        match (&self, other) {
            (Self::Only(keys), Self::Only(more)) => {
                Self::Only([keys.clone(), unneeded(more, &self)].concat())
            }
            (Self::AllBut(keys), by) | (by, Self::AllBut(keys)) => Self::AllBut(unneeded(keys, by)),
        }
    }

    fn without(mut self, key: Arg) -> Self {
        match &mut self {
            Self::Only(keys) => keys.retain(|&it| it != key),
            Self::AllBut(keys) if keys.len() < MAX_KEYS => keys.push(key),
            Self::AllBut(_) => {}
        }
        self
    }
}

/// What is needed after a line. Each live value is in one of the two.
#[derive(Clone, Default)]
struct Needs {
    whole: Set,
    partly: Vec<(Reg, Need)>,
}

impl Needs {
    fn of(&self, value: Reg) -> Option<&Need> {
        let partly = self.partly.iter().find(|it| it.0 == value).map(|it| &it.1);
        partly.or(self.whole.contains(value.0).then_some(const { &Need::ALL }))
    }

    fn take(&mut self, value: Reg) -> Option<Need> {
        let partly = self.partly.iter().position(|it| it.0 == value).map(|index| self.partly.remove(index).1);
        partly.or(self.whole.remove(value.0).then_some(Need::ALL))
    }

    fn add(&mut self, value: Reg, need: Need) {
        match self.take(value).iter().fold(need, Need::union) {
            Need::AllBut(keys) if keys.is_empty() => _ = self.whole.insert(value.0),
            Need::Only(keys) if keys.len() > MAX_KEYS => _ = self.whole.insert(value.0),
            need => self.partly.push((value, need)),
        }
        if self.partly.len() > MAX_TRACKED {
            self.whole.insert(self.partly.remove(0).0.0);
        }
    }

    fn merge(&mut self, other: &Self) {
        self.whole = self.whole.union(&other.whole);
        for (value, need) in mem::take(&mut self.partly).into_iter().chain(other.partly.iter().cloned()) {
            self.add(value, need);
        }
    }

    /// A report may show a waiting process. It lacks only the parts that it is about to replace.
    fn wait(&mut self) {
        for (value, _) in self.partly.extract_if(.., |it| matches!(it.1, Need::Only(_))) {
            self.whole.insert(value.0);
        }
    }

    /// Turns what is needed after `instr` into what is needed before it.
    fn step_back(&mut self, instr: &Instr, pool: &mut Pool) {
        if instr.is_action() {
            self.wait();
        }
        let replaced =
            |this: &mut Self, dst: Dst, key| this.take(Reg(dst.0)).unwrap_or(Need::SHAPE).without(key);
        let mut of_first = match *instr {
            Instr::Field { index, .. } => Need::Only(vec![field_key(pool, index)]),
            Instr::Unpack { ref into, .. } => {
                let used = (0..).zip(into).filter(|(_, dst)| self.of(Reg(dst.0)).is_some());
                Need::Only(used.take(MAX_KEYS + 1).map(|(index, _)| field_key(pool, index)).collect())
            }
            Instr::SetField { dst, index, .. } => replaced(self, dst, field_key(pool, index)),
            Instr::UnlessCtor { .. } => Need::SHAPE,
            Instr::Primitive { dst, primitive, ref args } => match primitive {
                Primitive::ArraySet | Primitive::MapInsert | Primitive::MapRemove => {
                    replaced(self, dst, args[1])
                }
                Primitive::ArrayLength | Primitive::MapSize | Primitive::MapContains => Need::SHAPE,
                _ => Need::ALL,
            },
            _ => Need::ALL,
        };
        instr.operands(|operand| match operand {
            Operand::Dst(dst) => _ = self.take(Reg(dst.0)),
            Operand::Arm(&Arm { guard: Some(guard), .. }) => self.add(guard, Need::ALL),
            Operand::Arg(Arg::Const(_)) => of_first = Need::ALL,
            Operand::Reg(&reg) | Operand::Arg(&Arg::Copy(reg)) => {
                self.add(reg, mem::replace(&mut of_first, Need::ALL))
            }
            _ => {}
        });
    }
}

/// Units that use neither fields by name nor collections stay as they are.
pub fn optimise(draft: &mut Draft, pool: &mut Pool) {
    let applies = |line: &Line| {
        matches!(line.op, Op::Instr(Instr::Field { .. } | Instr::SetField { .. } | Instr::Primitive { .. }))
    };
    if draft.lines.iter().any(applies) {
        cse::eliminate(draft, pool);
        sink_updates(draft);
        drop_parts(draft, pool);
    }
}

fn drop_parts(draft: &mut Draft, pool: &mut Pool) {
    let (sources, is_arm) = (sources(draft, pool), arms(draft));
    let mut at_label = vec![Needs::default(); draft.labels as usize];
    let (mut needs, mut lines) = (Needs::default(), Vec::with_capacity(draft.lines.len()));
    for (line, is_arm) in mem::take(&mut draft.lines).into_iter().zip(is_arm).rev() {
        let mut drops = Vec::new();
        match &line.op {
            Op::Label(label) => at_label[label.index()] = needs.clone(),
            Op::Reserve(_) => {}
            &Op::Mention(value) => needs.add(value, Need::SHAPE),
            Op::SelfCall(args) => {
                needs = Needs::default();
                args.iter().copied().filter_map(register).for_each(|value| needs.add(value, Need::ALL));
            }
            Op::Instr(instr) => {
                if instr.info().flow == Flow::Ends {
                    needs = Needs::default();
                }
                instr.targets(|label| needs.merge(&at_label[label.index()]));
                let handed_on = handed_on(instr).iter().copied().filter_map(register);
                let last_uses: Vec<_> =
                    handed_on.filter(|&value| !is_arm && needs.of(value).is_none()).collect();
                needs.step_back(instr, pool);
                for wanted in last_uses {
                    let holders =
                        std::iter::successors(sources[wanted.index()], |part| sources[part.0.index()]);
                    let dead =
                        |&(holder, key): &Part| needs.of(holder).is_some_and(|need| !need.includes(key));
                    let dead = holders.take(MAX_DEPTH).filter(dead);
                    drops.extend(dead.map(|(holder, key)| Instr::DropPart { holder, key, wanted }));
                }
            }
        }
        // The lines are reversed, so the outermost holder lets go first. That leaves the next one unshared.
        let span = line.span;
        lines.push(line);
        lines.extend(drops.into_iter().map(|instr| Line { op: Op::Instr(instr), span, source: None }));
    }
    lines.reverse();
    draft.lines = lines;
}

/// The operands that `instr` may update, or gives to code that may.
fn handed_on(instr: &Instr) -> &[Arg] {
    match instr {
        Instr::Call { args, .. } | Instr::Apply { args, .. } | Instr::Spawn { args, .. } => args,
        Instr::Send { message, .. } => message,
        Instr::Move { src, .. } => std::slice::from_ref(src),
        _ => updated(instr).map_or(&[], std::slice::from_ref),
    }
}

/// The operand that `instr` updates in place, if nothing else refers to it.
pub fn updated(instr: &Instr) -> Option<&Arg> {
    match instr {
        Instr::SetField { src: first, .. } | Instr::Concat { a: first, .. } => Some(first),
        Instr::Format { parts, .. } => parts.first(),
        Instr::Primitive { primitive, args, .. } if primitive.access() == Access::Update => args.first(),
        _ => None,
    }
}

/// For each virtual register, the part from which it was read.
fn sources(draft: &Draft, pool: &mut Pool) -> Vec<Option<Part>> {
    use Primitive::{ArrayAt, ArrayGet, ArrayPop, MapGet, MapGetOr};
    let (once, mut sources) = (cse::written_once(draft), vec![None; draft.virtuals.len()]);
    for line in &draft.lines {
        let Op::Instr(instr) = &line.op else { continue };
        let part = |holder: Arg, key| register(holder).map(|holder| (holder, key));
        let (dst, source) = match *instr {
            Instr::Field { dst, src, index } => (dst, part(src, field_key(pool, index))),
            Instr::Primitive { dst, primitive: ArrayGet | ArrayAt | MapGet | MapGetOr, ref args } => {
                (dst, part(args[0], args[1]))
            }
            // What is left of a shared array still shares it.
            Instr::Primitive { dst, primitive: ArrayPop, ref args } => {
                (dst, register(args[0]).and_then(|array| sources[array.index()]))
            }
            Instr::Unpack { src, ref into } => {
                for (index, dst) in (0..).zip(into).filter(|(_, dst)| once[dst.index()]) {
                    sources[dst.index()] = part(src, field_key(pool, index));
                }
                continue;
            }
            _ => continue,
        };
        sources[dst.index()] = source.filter(|_| once[dst.index()]);
    }
    sources
}

/// For each line, whether it is the action of an arm. Nothing may stand between that and its label.
fn arms(draft: &Draft) -> Vec<bool> {
    let (mut is_arm, mut follows_label) = (vec![false; draft.labels as usize], false);
    let lines = draft.lines.iter().map(|line| match &line.op {
        Op::Label(label) => mem::replace(&mut follows_label, is_arm[label.index()]),
        Op::Instr(instr) => {
            if let Instr::Choose { arms } = instr {
                arms.iter().for_each(|arm| is_arm[arm.action.index()] = true);
            }
            mem::take(&mut follows_label)
        }
        _ => false,
    });
    lines.collect()
}
