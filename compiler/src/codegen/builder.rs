//! The state of code generation: the unit being written, and where each variable is.

use std::mem;

use hashbrown::HashMap;
use pivm_bytecode::debug::{DebugInfo, Mention, UnitSource};
use pivm_bytecode::limits::MAX_REGISTERS;
use pivm_bytecode::{Arg, Builtin, Constant, Dst, Instr, Label, List, Reg, Span, Unit, UnitId, UnitKind};

use super::constants::Pool;
use super::ir::{Compiled, Draft, Line, Op, Source, register};
use super::lift::Lifted;
use super::link::Imports;
use super::{allocate, in_place, layout, liveness};
use crate::core::{Body, Program, Var, VarInfo};
use crate::known::Values;
use crate::{Diagnostic, Options};

pub struct Generator<'a> {
    pub program: &'a Program,
    pub options: &'a Options,
    pub known: Values<'a>,
    pub pool: Pool,
    pub imports: Imports,
    /// Indexed by [`UnitId`]. A unit is absent until it is finished.
    pub units: Vec<Option<Compiled>>,
    pub mentions: Vec<Mention>,
    pub error: Option<Diagnostic>,
    pub draft: Draft,
    /// The local functions that are called directly.
    pub lifted: HashMap<Var, Lifted>,
    context: Context,
    /// Indexed by [`Var`].
    locations: Vec<Option<Location>>,
    /// The definition being compiled, and how many anonymous units it has so far.
    enclosing: (&'a str, u32),
}

/// Where a variable is, in the innermost unit that binds or captures it.
#[derive(Clone, Copy)]
struct Location {
    unit: Option<UnitId>,
    value: Arg,
}

/// What is kept beside the draft while a unit is written.
#[derive(Default)]
struct Context {
    id: Option<UnitId>,
    /// The variables that this unit captures, and their locations in the outer unit.
    captures: Vec<(Var, Location)>,
    /// Cold exits, which are emitted at the end of the unit.
    exits: Vec<(Label, Vec<Instr>, Span)>,
}

impl<'a> Generator<'a> {
    pub fn new(program: &'a Program, options: &'a Options) -> Self {
        let mut pool = Pool::default();
        Self {
            program,
            options,
            known: if options.optimise { Values::new(program) } else { Values::default() },
            imports: Imports::new(program, &mut pool),
            pool,
            units: program.defs.iter().map(|_| None).collect(),
            mentions: Vec::new(),
            error: None,
            draft: Draft::default(),
            lifted: HashMap::new(),
            context: Context::default(),
            locations: vec![None; program.vars.len()],
            enclosing: ("", 0),
        }
    }

    /// The kind of a definition, and how many parameters it has.
    pub fn signature(&self, id: UnitId) -> (UnitKind, usize) {
        let def = &self.program.defs[id.index()];
        match def.body {
            Body::Function(_) => (UnitKind::Function, def.params.len()),
            Body::Process(_) => (UnitKind::Process, def.params.len()),
            Body::Extern(id) => (UnitKind::Function, self.program.externs[id.index()].arity as usize),
            Body::Linked { library, unit } => {
                let unit = &self.program.libraries[library].module.units[unit.index()];
                (unit.kind, unit.params as usize)
            }
        }
    }

    // Units

    pub fn reserve_unit(&mut self) -> UnitId {
        self.units.push(None);
        UnitId(self.units.len() as u32 - 1)
    }

    /// Makes a top-level unit of what `body` writes.
    pub fn named(
        &mut self,
        id: UnitId,
        name: &'a str,
        kind: UnitKind,
        span: Span,
        body: impl FnOnce(&mut Self),
    ) {
        self.enclosing = (name, 0);
        self.unit(id, name.into(), kind, span, body);
    }

    /// Makes a unit of what `body` emits, and returns the values that it captures from the current one.
    pub fn anonymous(
        &mut self,
        kind: UnitKind,
        span: Span,
        body: impl FnOnce(&mut Self),
    ) -> (UnitId, List<Arg>) {
        let id = self.reserve_unit();
        self.enclosing.1 += 1;
        let captures = self.unit(id, format!("{}.{}", self.enclosing.0, self.enclosing.1), kind, span, body);
        let values = captures.into_iter().map(|var| self.variable(var));
        (id, values.filter(|&value| register(value).is_some()).collect())
    }

    /// The value of an [anonymous](Self::anonymous) unit.
    pub fn closure(&mut self, kind: UnitKind, span: Span, body: impl FnOnce(&mut Self)) -> Arg {
        let (unit, captures) = self.anonymous(kind, span, body);
        self.produce(None, span, |dst| Instr::Closure { dst, unit, captures })
    }

    fn unit(
        &mut self,
        id: UnitId,
        name: String,
        kind: UnitKind,
        span: Span,
        body: impl FnOnce(&mut Self),
    ) -> Vec<Var> {
        let outer_draft = mem::take(&mut self.draft);
        let outer = mem::replace(&mut self.context, Context { id: Some(id), ..Context::default() });
        body(self);
        let Context { captures, exits, .. } = mem::replace(&mut self.context, outer);
        for (label, instrs, span) in exits {
            self.place(label);
            instrs.into_iter().for_each(|instr| self.emit(instr, span));
        }
        let mut draft = mem::replace(&mut self.draft, outer_draft);
        let captured = captures.iter().filter_map(|&(var, outside)| {
            self.locations[var.0 as usize].replace(outside).and_then(|inside| register(inside.value))
        });
        draft.params.splice(..0, captured);

        if self.options.optimise {
            in_place::optimise(&mut draft, &mut self.pool);
        }
        let liveness = liveness::analyse(&mut draft);
        let registers = allocate::allocate(&mut draft, liveness, &self.pool);
        if registers > MAX_REGISTERS && self.error.is_none() {
            let message =
                format!("`{name}` needs {registers} values at once, and the limit is {MAX_REGISTERS}");
            self.error = Some(Diagnostic::error(span, message).help("split it into smaller definitions"));
        }
        let unit = Unit { name, kind, params: draft.params.len() as u32, registers, start: Label(0) };
        let code = layout::lay_out(draft.lines, draft.labels, self.options.optimise);
        draft.locals.sort_by_key(|&(binder, _)| binder);
        self.units[id.index()] =
            Some(Compiled { unit, source: UnitSource { span, locals: draft.locals }, code });
        captures.into_iter().map(|(var, _)| var).collect()
    }

    pub fn current(&self) -> UnitId {
        self.context.id.expect("a unit is being written")
    }

    pub fn is_current(&self, unit: UnitId) -> bool {
        self.context.id == Some(unit)
    }

    // Variables

    pub fn fresh(&mut self) -> Reg {
        self.draft.fresh()
    }

    pub fn parameter(&mut self) -> Reg {
        let reg = self.fresh();
        self.draft.params.push(reg);
        reg
    }

    pub fn parameters(&mut self, vars: &[Var]) {
        for &var in vars {
            let reg = self.parameter();
            match self.program.patterns.get(&var) {
                Some(pattern) => self.destructure(pattern, reg),
                None => self.bind(var, Arg::Copy(reg)),
            }
        }
    }

    /// Values are immutable, so a variable is an alias of a register or a constant.
    pub fn bind(&mut self, var: Var, value: Arg) {
        self.locations[var.0 as usize] = Some(Location { unit: self.context.id, value });
        let (binder, VarInfo { name, span }) = (self.binder(var), &self.program.vars[var.0 as usize]);
        self.draft.locals.push((binder, value));
        // Record the binder too, since printing a residual may have to rename it.
        if self.options.debug && binder == span.start && self.program.text(*span) == Some(name) {
            self.mentions.push(Mention { span: *span, binder });
        }
    }

    /// The key of `var` in the debug tables.
    fn binder(&self, var: Var) -> u32 {
        match self.program.implicit.binary_search(&var) {
            Ok(index) => DebugInfo::FIRST_IMPLICIT + index as u32,
            Err(_) => self.program.vars[var.0 as usize].span.start,
        }
    }

    /// Where `var` is, here or in an outer unit, if it has been bound.
    pub fn value_of(&self, var: Var) -> Option<Arg> {
        self.locations[var.0 as usize].map(|location| location.value)
    }

    /// A use of `var` in the source.
    pub fn mention(&mut self, var: Var, span: Span) -> Arg {
        self.record_mention(var, span);
        match self.lifted.contains_key(&var) {
            true => self.lifted_closure(var, span),
            false => self.variable(var),
        }
    }

    pub fn record_mention(&mut self, var: Var, span: Span) {
        if self.options.debug && span != Span::NOWHERE {
            self.mentions.push(Mention { span, binder: self.binder(var) });
        }
    }

    /// The value of `var`, which is captured on first use if an outer unit binds it.
    pub fn variable(&mut self, var: Var) -> Arg {
        let location = self.locations[var.0 as usize].expect("a variable is bound before it is used");
        if location.unit == self.context.id {
            return location.value;
        }
        let mut value = location.value;
        if register(value).is_some() {
            let reg = self.fresh();
            self.draft.virtuals[reg.index()].captured = true;
            value = Arg::Copy(reg);
        }
        self.context.captures.push((var, location));
        self.bind(var, value);
        value
    }

    pub fn constant(&mut self, value: Constant) -> Arg {
        Arg::Const(self.pool.intern(value))
    }

    /// A register that holds `value`.
    pub fn load(&mut self, value: Arg, span: Span) -> Reg {
        register(value).unwrap_or_else(|| {
            let reg = self.fresh();
            self.emit(Instr::Move { dst: Dst(reg.0), src: value }, span);
            reg
        })
    }

    // Code

    pub fn push(&mut self, op: Op, span: Span) {
        self.draft.lines.push(Line { op, span, source: None });
    }

    pub fn emit(&mut self, instr: Instr, span: Span) {
        self.push(Op::Instr(instr), span);
    }

    /// Emits an instruction at which a process may wait.
    pub fn emit_action(&mut self, instr: Instr, span: Span, source: Source) {
        let source = self.options.debug.then(|| Box::new(source));
        self.draft.lines.push(Line { op: Op::Instr(instr), span, source });
    }

    /// Emits an instruction that writes `dst`, or else a fresh register, and returns that value.
    pub fn produce(&mut self, dst: Option<Reg>, span: Span, instr: impl FnOnce(Dst) -> Instr) -> Arg {
        let reg = dst.unwrap_or_else(|| self.fresh());
        self.emit(instr(Dst(reg.0)), span);
        Arg::Copy(reg)
    }

    /// A tail call of the current unit.
    pub fn self_call(&mut self, args: List<Arg>, span: Span) {
        for (position, &arg) in (0..).zip(&args) {
            if let Some(reg) = register(arg) {
                self.draft.virtuals[reg.index()].hint.get_or_insert(position);
            }
        }
        self.push(Op::SelfCall(args), span);
    }

    pub fn label(&mut self) -> Label {
        self.draft.labels += 1;
        Label(self.draft.labels - 1)
    }

    pub fn place(&mut self, label: Label) {
        self.push(Op::Label(label), Span::NOWHERE);
    }

    /// A label at which the unit ends with `instr`.
    pub fn exit(&mut self, instr: Instr, span: Span) -> Label {
        let label = self.label();
        self.context.exits.push((label, vec![instr], span));
        label
    }

    /// A label at which the unit faults with `message`.
    pub fn fault(&mut self, message: String, span: Span) -> Label {
        let (label, dst, arg) = (self.label(), Dst(self.fresh().0), self.constant(Constant::String(message)));
        let fail = Instr::Builtin { dst, builtin: Builtin::Fail, arg };
        // The verifier does not know that `fail` never returns.
        self.context.exits.push((label, vec![fail, Instr::NoMatch], span));
        label
    }
}
