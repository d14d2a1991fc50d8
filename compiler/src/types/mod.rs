//! Types: their inference on core terms, the check for missing cases, and their form in a module.

mod cases;
mod explain;
mod fields;
mod infer;
mod show;
mod table;
mod transfer;

use hashbrown::HashMap;
use pivm_bytecode::interface::DataId;
use pivm_bytecode::origin::Origin;
use pivm_bytecode::{CtorId, Span};

use crate::Diagnostic;
use crate::analysis::Errors;
use crate::core::{FieldId, Program, Var};
use crate::limits::MAX_TYPE_PARTS;
use crate::suggest::excerpt;
pub(crate) use fields::{Field, FieldScope, unknown_field};
pub(crate) use infer::Checker;
pub(crate) use table::{Class, Head, Table, Ty, TyKind};
pub(crate) use transfer::{Exporter, import};

/// The type of everything in a program. The lists are parallel to those of [`crate::core::Program`].
#[derive(Debug, Default)]
pub(crate) struct Types {
    pub table: Table,
    pub data: Vec<Data>,
    pub ctors: Vec<Ctor>,
    pub fields: Vec<Field>,
    /// Before inference, what was written, with variables for the rest. A `const`'s is a function.
    pub units: Vec<Ty>,
    pub globals: Vec<Ty>,
    pub externs: Vec<Ty>,
    /// In the order of [`pivm_bytecode::Builtin::ALL`].
    pub builtins: Vec<Ty>,
    /// Before inference, only what was written.
    pub vars: Vec<Option<Ty>>,
    /// The type of the value in each `value.field`, with the span of the field's name.
    pub accessed: Vec<(Span, Ty)>,
}

#[derive(Debug)]
pub(crate) struct Data {
    pub origin: Origin,
    pub name: String,
    pub params: Vec<Ty>,
    pub ctors: Vec<CtorId>,
    /// The named fields of all its constructors.
    pub fields: HashMap<String, FieldId>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Ctor {
    /// A function from the fields, even if there are none.
    pub ty: Ty,
    /// An event belongs to no type.
    pub data: Option<DataId>,
}

impl Types {
    pub fn of_var(&mut self, var: Var) -> Ty {
        *self.vars[var.0 as usize].get_or_insert_with(|| self.table.fresh())
    }

    /// A later alternative of a pattern binds `var` at `span`, to a value of type `ty`.
    pub fn rebind(&mut self, var: Var, ty: Ty, span: Span, program: &Program, errors: &mut Errors) {
        let (first, info) = (self.of_var(var), &program.vars[var.0 as usize]);
        if self.table.unify(first, ty).is_err() {
            errors.report(|| {
                let [first, ty] = self.show(&program.files, [first, ty]);
                Diagnostic::error(
                    span,
                    format!("`{}` has another type in each alternative", excerpt(&info.name)),
                )
                .here(format!("here it is {ty}"))
                .label(info.span, format!("here it is {first}"))
                .help("write an arm for each")
            });
        }
    }

    /// Gives a constructor of `data`, or an event, its fields.
    pub fn define_ctor(&mut self, ctor: CtorId, data: Option<DataId>, fields: &[Ty], span: Span) {
        let result = match data {
            Some(id) => self.table.con(Head::Data(id), &self.data[id.0 as usize].params, span),
            None => Ty::UNIT,
        };
        self.ctors[ctor.index()] = Ctor { ty: self.table.function(fields, result, span), data };
    }

    /// Reports an error, once, if type checking has passed its limit on steps.
    pub fn check_steps(&mut self, span: Span, errors: &mut Errors) {
        if self.table.exhausted() && !self.table.abandon() {
            errors.report(|| {
                Diagnostic::error(
                    span,
                    "the types of this program are past the limit on the work of checking them",
                )
                .here("reached here")
                .help("very large types are used very often; a declared `type` counts as one part")
            });
        }
    }

    pub fn fields(&mut self, ctor: CtorId) -> Vec<Ty> {
        let mut parts = self.table.parts(self.ctors[ctor.index()].ty, Head::Function).unwrap_or_default();
        parts.pop();
        parts
    }
}

pub(crate) fn too_large(span: Span, name: &str) -> Diagnostic {
    let name = excerpt(name);
    Diagnostic::error(
        span,
        format!("the type of `{name}` is larger than the limit of {MAX_TYPE_PARTS} parts"),
    )
    .help("a type that holds another twice doubles in size; a declared `type` counts as one part")
}
