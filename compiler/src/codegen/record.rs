//! Named fields: constructing by name, reading and updating.

use pivm_bytecode::{Arg, CtorId, Dst, Instr, Reg, Span};

use super::builder::Generator;
use crate::core::{Base, Expr};
use crate::suggest::excerpt;

impl Generator<'_> {
    /// A constructor with all its fields, which are evaluated in the order given.
    pub fn record(&mut self, ctor: CtorId, fields: &[(u32, Expr)], dst: Option<Reg>, span: Span) -> Arg {
        let mut values = self.field_values(fields);
        values.sort_unstable_by_key(|&(index, _)| index);
        let fields = values.into_iter().map(|(_, value)| value).collect();
        self.produce(dst, span, |dst| Instr::Construct { dst, ctor, fields })
    }

    /// `Ctor(..base, fields)`. The new values all come first, since they often read the base.
    pub fn update(&mut self, ctor: CtorId, base: &Base, fields: &[(u32, Expr)], span: Span) -> Arg {
        let src = self.in_register(&base.value);
        if base.may_differ || !self.options.typecheck {
            let name = excerpt(&self.program.ctors[ctor.index()].name);
            let to = self.fault(format!("the value to update was not made by `{name}`"), base.value.span);
            self.emit(Instr::UnlessCtor { src, ctor, to }, span);
        }
        self.field_values(fields).into_iter().fold(Arg::Copy(src), |src, (index, value)| {
            self.produce(None, span, |dst| Instr::SetField { dst, src, index, value })
        })
    }

    fn field_values(&mut self, fields: &[(u32, Expr)]) -> Vec<(u32, Arg)> {
        fields.iter().map(|(index, value)| (*index, self.value(value))).collect()
    }

    /// `value.name`
    pub fn access(&mut self, value: &Expr, name: Span, dst: Option<Reg>, span: Span) -> Arg {
        let field = &self.program.fields[self.program.accesses[&name].0 as usize];
        let src = self.in_register(value);
        let read = |dst, index| Instr::Field { dst, src: Arg::Copy(src), index };
        if let Some(index) = field.index {
            return self.produce(dst, span, |dst| read(dst, index));
        }
        // With types, the constructors that have it where the last does need no test.
        let default = field.places.last().map(|&(_, index)| index).filter(|_| self.options.typecheck);
        let (dst, join) = (self.fresh(), self.label());
        for &(ctor, index) in field.places.iter().filter(|&&(_, index)| Some(index) != default) {
            let next = self.label();
            self.emit(Instr::UnlessCtor { src, ctor, to: next }, span);
            self.emit(read(Dst(dst.0), index), span);
            self.emit(Instr::Jump { to: join }, span);
            self.place(next);
        }
        let otherwise = match default {
            Some(index) => read(Dst(dst.0), index),
            None => Instr::Jump {
                to: self.fault(format!("this value has no field `{}`", excerpt(&field.name)), span),
            },
        };
        self.emit(otherwise, span);
        self.place(join);
        Arg::Copy(dst)
    }
}
