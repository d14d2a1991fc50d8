//! The rules for instructions.

use super::{Check, arity, callable, ensure, lookup, unit_of_kind};
use crate::instr::{AllowedIn, Flow};
use crate::{Arg, Constant, Instr, Label, Module, Operand, PatternNode, Range, Unit, UnitId, UnitKind};

pub(super) fn check(module: &Module) -> Check {
    for (index, unit) in module.units.iter().enumerate() {
        let extent = module.extent(UnitId(index as u32));
        for position in extent.clone() {
            let instr = &module.code[position];
            let site = Site { module, unit, instr, position, end: extent.end };
            site.check()
                .map_err(|cause| format!("instruction {position} ({}): {cause}", instr.info().name))?;
        }
    }
    Ok(())
}

fn register(unit: &Unit, register: u32) -> Check {
    ensure!(register < unit.registers, "register {register} is outside a frame of {}", unit.registers);
    Ok(())
}

pub(super) fn arg(module: &Module, unit: &Unit, arg: Arg) -> Check {
    match arg {
        Arg::Copy(reg) | Arg::Move(reg) => register(unit, reg.0),
        Arg::Const(id) => lookup("constant", &module.constants, id.0).map(drop),
    }
}

/// An instruction and its position.
struct Site<'a> {
    module: &'a Module,
    unit: &'a Unit,
    instr: &'a Instr,
    position: usize,
    /// Where the unit's code ends.
    end: usize,
}

impl Site<'_> {
    fn check(&self) -> Check {
        let info = self.instr.info();
        let is_allowed = match info.allowed_in {
            AllowedIn::Any => true,
            AllowedIn::Function => self.unit.kind == UnitKind::Function,
            AllowedIn::Process => self.unit.kind == UnitKind::Process,
        };
        ensure!(is_allowed, "it may not stand in a {}", self.unit.kind.name());
        ensure!(
            info.flow == Flow::Ends || self.position + 1 < self.end,
            "control runs off the end of the unit"
        );
        let mut result = Ok(());
        self.instr.operands(|operand| {
            if result.is_ok() {
                result = self.operand(operand);
            }
        });
        result?;
        self.consistency()
    }

    /// The checks that depend only on an operand's type.
    fn operand(&self, operand: Operand<'_>) -> Check {
        let Self { module, unit, .. } = *self;
        match operand {
            Operand::Reg(reg) => register(unit, reg.0),
            Operand::Dst(dst) => register(unit, dst.0),
            Operand::Arg(&value) => arg(module, unit, value),
            Operand::Range(&Range { first, count }) => {
                let fits = first.checked_add(count).is_some_and(|end| end <= unit.registers);
                ensure!(fits, "{count} registers from {first} are outside a frame of {}", unit.registers);
                Ok(())
            }
            Operand::Label(&to) if matches!(self.instr, Instr::Loop { .. }) => {
                ensure!(to == unit.start, "target {} is not the start of the unit", to.0);
                Ok(())
            }
            Operand::Label(&to) => self.forward(to),
            Operand::Arm(arm) => {
                arm.guard.map_or(Ok(()), |guard| register(unit, guard.0))?;
                self.forward(arm.action)?;
                ensure!(
                    module.code[arm.action.index()].is_action(),
                    "target {} is not an action",
                    arm.action.0
                );
                Ok(())
            }
            Operand::Unit(id) => lookup("unit", &module.units, id.0).map(drop),
            Operand::Const(id) | Operand::PatternNode(PatternNode::Equal(id)) => {
                arg(module, unit, Arg::Const(*id))
            }
            Operand::Ctor(id) | Operand::PatternNode(PatternNode::Ctor(id)) => {
                lookup("constructor", &module.ctors, id.0).map(drop)
            }
            Operand::Global(id) => lookup("global", &module.globals, id.0).map(drop),
            Operand::Extern(id) => lookup("extern", &module.externs, id.0).map(drop),
            Operand::PatternNode(PatternNode::Any | PatternNode::Tuple(_) | PatternNode::Cons)
            | Operand::Test(_)
            | Operand::Builtin(_)
            | Operand::Primitive(_)
            | Operand::Index(_)
            | Operand::Int(_)
            | Operand::Bool(_)
            | Operand::Open
            | Operand::Close => Ok(()),
        }
    }

    /// Since all other jumps go forward, every loop passes through a `Loop` or a call, where it can be preempted.
    fn forward(&self, to: Label) -> Check {
        ensure!(self.position < to.index(), "target {} is not forward", to.0);
        ensure!(to.index() < self.end, "target {} is outside the unit", to.0);
        Ok(())
    }

    /// The checks that relate operands to each other. Every index is known to be in range.
    fn consistency(&self) -> Check {
        let module = self.module;
        match self.instr {
            Instr::Spawn { unit, args } | Instr::Become { unit, args } => {
                callable(module, *unit, UnitKind::Process, args.len())
            }
            Instr::Call { unit, args, .. } | Instr::TailCall { unit, args } => {
                callable(module, *unit, UnitKind::Function, args.len())
            }
            Instr::Serve { unit, captures, .. } => {
                can_capture(unit_of_kind(module, *unit, UnitKind::Process)?, captures.len())
            }
            Instr::Closure { unit, captures, .. } => can_capture(&module.units[unit.index()], captures.len()),
            Instr::Construct { ctor, fields, .. } => {
                arity("constructor", ctor.0, module.ctors[ctor.index()].arity, fields.len())
            }
            Instr::Extern { function, args, .. } => {
                arity("extern", function.0, module.externs[function.index()].arity, args.len())
            }
            Instr::Primitive { primitive, args, .. } => {
                arity("primitive", *primitive as u32, primitive.params().len() as u32, args.len())
            }
            Instr::New { name, .. } => match module.constants[name.index()] {
                Constant::String(_) => Ok(()),
                _ => Err(format!("constant {} is not a string", name.0)),
            },
            Instr::Try { patterns, .. } => complete(module, patterns),
            _ => Ok(()),
        }
    }
}

fn can_capture(unit: &Unit, captures: usize) -> Check {
    ensure!(captures <= unit.params as usize, "{captures} captures exceed {} parameters", unit.params);
    Ok(())
}

fn complete(module: &Module, nodes: &[PatternNode]) -> Check {
    // The subpatterns that the current pattern still lacks. At zero, a node begins a new pattern.
    let mut lacking = 0u64;
    for node in nodes {
        let children = match *node {
            PatternNode::Any | PatternNode::Equal(_) => 0,
            PatternNode::Ctor(ctor) => module.ctors[ctor.index()].arity,
            PatternNode::Tuple(items) => items,
            PatternNode::Cons => 2,
        };
        lacking = lacking.saturating_sub(1).saturating_add(children.into());
    }
    ensure!(lacking == 0, "the last pattern is incomplete");
    Ok(())
}
