//! Core terms to bytecode.
//!
//! Each unit goes through five passes, all close to linear in its size:
//!
//! 1. `term`, `choice`, `expr` and `pattern` write instructions over virtual registers (`ir`, `builder`), with
//!    `record` for fields, `lift` for local functions, and `assert`.
//! 2. `in_place` drops the fields and items that would keep a value shared, after `cse` and `sink`.
//! 3. `liveness` finds where each value is used for the last time.
//! 4. `allocate` gives each value its register, and drops dead values before each pause or update.
//! 5. `layout` turns labels into positions.
//!
//! `link` then joins the units, and those of compiled libraries, into a module. `prune` drops the unreachable ones.

mod allocate;
mod assert;
mod builder;
mod choice;
mod constants;
mod cse;
mod decide;
mod expr;
mod in_place;
mod ir;
mod layout;
mod lift;
mod link;
mod liveness;
mod pattern;
mod prune;
mod record;
mod set;
mod shuffle;
mod sink;
mod term;

use pivm_bytecode::module::GlobalKind;
use pivm_bytecode::{Arg, Dst, GlobalId, Instr, Module, Span, UnitId, UnitKind};

use self::builder::Generator;
use self::expr::Sink;
use crate::core::{Body, Def, Program};
use crate::{Diagnostic, Options};

/// The definitions keep their order, and anonymous units follow. Call this under [`crate::with_stack`].
pub fn generate(program: &Program, options: &Options) -> Result<Module, Diagnostic> {
    let mut generator = Generator::new(program, options);
    for (index, def) in program.defs.iter().enumerate() {
        generator.definition(UnitId(index as u32), def);
    }
    let init = generator.init();
    generator.link(init)
}

impl<'a> Generator<'a> {
    fn definition(&mut self, id: UnitId, def: &'a Def) {
        let (kind, arity) = self.signature(id);
        match &def.body {
            Body::Function(body) => self.named(id, &def.name, kind, def.span, |this| {
                this.parameters(&def.params);
                this.deliver(body, Sink::Return);
            }),
            Body::Process(body) => self.named(id, &def.name, kind, def.span, |this| {
                this.parameters(&def.params);
                this.term(body);
            }),
            &Body::Extern(function) => self.named(id, &def.name, kind, def.span, |this| {
                let args = (0..arity).map(|_| Arg::Copy(this.parameter())).collect();
                let call = this.external(function, args);
                let src = this.produce(None, def.span, |dst| call.into_instr(dst));
                this.emit(Instr::Return { src }, def.span);
            }),
            &Body::Linked { library, unit } => self.import(id, library, unit),
        }
    }

    /// The process that defines each `const` and then runs its parameter.
    fn init(&mut self) -> Option<UnitId> {
        let program = self.program;
        let mut consts = (0..)
            .zip(&program.globals)
            .filter_map(|(index, global)| match global.kind {
                GlobalKind::Const(unit) => Some((GlobalId(index), unit)),
                GlobalKind::Channel => None,
            })
            .peekable();
        consts.peek()?;
        let id = self.reserve_unit();
        self.named(id, "init", UnitKind::Process, Span::NOWHERE, |this| {
            let entry = this.parameter();
            for (global, unit) in consts {
                let (value, span) = (this.fresh(), program.defs[unit.index()].span);
                this.emit(Instr::Call { dst: Dst(value.0), unit, args: [].into() }, span);
                this.emit(Instr::Define { global, src: Arg::Copy(value) }, span);
            }
            this.emit(Instr::Run { callee: Arg::Copy(entry), args: [].into() }, Span::NOWHERE);
        });
        Some(id)
    }
}
