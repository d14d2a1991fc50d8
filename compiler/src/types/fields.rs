//! The types of named fields, and which field `value.name` means.

use hashbrown::HashMap;
use pivm_bytecode::interface::DataId;
use pivm_bytecode::origin::public_name;
use pivm_bytecode::{CtorId, Span};

use super::{Checker, Class, Head, Ty, TyKind, Types};
use crate::Diagnostic;
use crate::core::{self, Expr, ExprKind, FieldId};
use crate::suggest::{excerpt, listed, nearest};

/// For each name, the fields that a file can read by it, sorted.
pub(crate) type FieldScope = HashMap<String, Vec<FieldId>>;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Field {
    /// A field of an event belongs to no type.
    pub data: Option<DataId>,
    /// Its type in the first constructor that has it.
    pub value: Ty,
    /// A function from the whole value to the field.
    reader: Ty,
    /// A constructor in which it has another type.
    conflict: Option<CtorId>,
}

impl Types {
    /// Gives `ctor` a field of this name and type. The constructors of one type share the field of one name.
    pub fn define_field(&mut self, ctor: CtorId, name: &str, value: Ty) -> FieldId {
        let (data, next) = (self.ctors[ctor.index()].data, FieldId(self.fields.len() as u32));
        let (id, whole) = match data {
            Some(data) => {
                let info = &mut self.data[data.0 as usize];
                let whole = self.table.con(Head::Data(data), &info.params, Span::NOWHERE);
                (*info.fields.entry_ref(name).or_insert(next), whole)
            }
            None => (next, Ty::UNIT),
        };
        match self.fields.get_mut(id.0 as usize) {
            Some(field) if self.table.unify(field.value, value).is_err() => field.conflict = Some(ctor),
            Some(_) => {}
            None => {
                let reader = self.table.function(&[whole], value, Span::NOWHERE);
                self.fields.push(Field { data, value, reader, conflict: None });
            }
        }
        id
    }

    /// Whether every constructor of its type has the field.
    pub fn is_common(&self, id: FieldId, fields: &[core::Field]) -> bool {
        let has = fields[id.0 as usize].places.len();
        self.fields[id.0 as usize].data.is_some_and(|data| self.data[data.0 as usize].ctors.len() == has)
    }

    /// The name of a declared type, as the user knows it.
    pub fn name_of(&self, data: DataId) -> &str {
        let data = &self.data[data.0 as usize];
        public_name(data.origin, &data.name)
    }
}

/// Why `value.name` means no field.
#[derive(Clone, Copy)]
enum Refusal {
    /// No type in scope has the name.
    Unknown,
    /// Several have it, and the value's type is not known.
    Ambiguous,
    /// The value's type does not have it.
    Absent,
    /// The value's type is not in scope.
    Hidden,
    /// Only some constructors have it.
    Partial(FieldId),
    /// It has another type in this constructor.
    Conflict(FieldId, CtorId),
}

impl Checker<'_> {
    /// The type of `value.name`.
    pub(super) fn access(&mut self, value: &Expr, name: Span) -> Ty {
        let before = self.errors.count;
        let ty = self.infer(value);
        self.types.accessed.push((name, ty));
        match self.choose_field(ty, self.program.text(name).unwrap_or_default()) {
            Ok(field) => {
                self.accesses.push((name, field));
                let (whole, result) =
                    self.signature(self.types.fields[field.0 as usize].reader, 1, value.span.to(name));
                let whole = self.types.table.restate(whole[0], name);
                self.expect(value.span, whole, ty);
                result
            }
            // After an error, not knowing the type is no mistake of its own.
            Err(Refusal::Ambiguous) if self.errors.count > before => self.fresh(),
            Err(refusal) => {
                let mut errors = std::mem::take(self.errors);
                errors.report(|| self.explain_refusal(refusal, value, ty, name));
                *self.errors = errors;
                self.fresh()
            }
        }
    }

    fn choose_field(&mut self, ty: Ty, name: &str) -> Result<FieldId, Refusal> {
        let in_scope = self.fields.get(name).map_or(&[][..], Vec::as_slice);
        let field = match self.types.table.kind(ty) {
            TyKind::Con(Head::Data(data), _) => {
                let field = *self.types.data[data.0 as usize].fields.get(name).ok_or(Refusal::Absent)?;
                in_scope.binary_search(&field).map(|_| field).or(Err(Refusal::Hidden))?
            }
            TyKind::Var(Class::Any) => {
                self.types.table.spend(in_scope.len());
                let mut common =
                    in_scope.iter().filter(|&&it| self.types.is_common(it, &self.program.fields));
                match (common.next(), common.next()) {
                    (Some(_), Some(_)) => return Err(Refusal::Ambiguous),
                    (only, _) => *only.or(in_scope.first()).ok_or(Refusal::Unknown)?,
                }
            }
            _ => return Err(Refusal::Absent),
        };
        match self.types.fields[field.0 as usize].conflict {
            _ if !self.types.is_common(field, &self.program.fields) => Err(Refusal::Partial(field)),
            Some(ctor) => Err(Refusal::Conflict(field, ctor)),
            None => Ok(field),
        }
    }

    fn explain_refusal(&self, refusal: Refusal, value: &Expr, ty: Ty, span: Span) -> Diagnostic {
        const MATCH: &str = "use `match`, which names the constructor";
        let (program, types) = (self.program, &*self.types);
        let name = program.text(span).unwrap_or_default();
        let (short, [shown]) = (excerpt(name), types.show(&program.files, [ty]));
        let owner = |field: &FieldId| types.fields[field.0 as usize].data;
        let ctor_name = |ctor: CtorId| &program.ctors[ctor.index()].name;
        match refusal {
            Refusal::Unknown => unknown_field(span, name, self.fields),
            Refusal::Ambiguous => {
                let common = self.fields[name].iter().filter(|&&it| types.is_common(it, &program.fields));
                let owners: Vec<_> = common.filter_map(owner).map(|data| types.name_of(data)).collect();
                let variable = match value.kind {
                    ExprKind::Var(var) => program.vars[var.0 as usize].name.as_str(),
                    _ => "x",
                };
                Diagnostic::error(span, format!("several types have a field `{short}`: {}", listed(&owners)))
                    .label(value.span, "the type of this is not known yet")
                    .help(format!(
                        "write the type where it is bound, as in `{}: {}`",
                        excerpt(variable),
                        excerpt(owners[0])
                    ))
            }
            Refusal::Absent => {
                let error = Diagnostic::error(span, format!("{shown} has no field `{short}`"));
                Diagnostic {
                    help: self.other_fields(ty, name),
                    ..error.label(value.span, format!("this is {shown}"))
                }
            }
            Refusal::Hidden => Diagnostic::error(span, format!("the fields of {shown} are not in scope"))
                .label(value.span, format!("this is {shown}"))
                .help("they are if it is a `pub type`, and this file imports its module"),
            Refusal::Partial(field) => {
                let data = owner(&field).expect("it is a field of a type");
                let lacks = |ctor: &&CtorId| program.ctors[ctor.index()].fields.iter().all(|it| it != name);
                let lacking = types.data[data.0 as usize].ctors.iter().filter(lacks).map(|&it| ctor_name(it));
                let message = format!(
                    "not every constructor of `{}` has a field `{short}`",
                    excerpt(types.name_of(data))
                );
                Diagnostic::error(span, message).here(format!("not in {}", listed(lacking))).help(MATCH)
            }
            Refusal::Conflict(field, other) => {
                let ctors = listed([program.fields[field.0 as usize].places[0].0, other].map(ctor_name));
                Diagnostic::error(span, format!("the field `{short}` has different types in {ctors}"))
                    .help(MATCH)
            }
        }
    }

    /// Advice for one who has asked a value of type `ty` for a field that it does not have.
    fn other_fields(&self, ty: Ty, name: &str) -> Option<String> {
        let data = match self.types.table.kind(ty) {
            TyKind::Con(Head::Data(data), _) => &self.types.data[data.0 as usize],
            TyKind::Con(Head::Tuple, _) => {
                return Some("a pattern takes a tuple apart: `let (a, b) = pair in …`".into());
            }
            TyKind::Con(Head::Chan, _) | TyKind::Var(Class::Channel) => return Some(ACTIONS.into()),
            _ => return None,
        };
        let is_visible =
            |name, field| self.fields.get(name).is_some_and(|all| all.binary_search(field).is_ok());
        let mut visible: Vec<_> =
            data.fields.iter().filter(|&(name, field)| is_visible(name, field)).collect();
        visible.sort_by_key(|it| it.1);
        let names = || visible.iter().map(|it| it.0.as_str());
        let similar = nearest(name, names()).map(|other| format!("did you mean `{other}`?"));
        similar.or_else(|| (!visible.is_empty()).then(|| format!("it has {}", listed(names()))))
    }
}

const ACTIONS: &str = "to act on a channel and go on, write `a!(). P` or `a?(). P`";

/// The error for a `name`, at `span`, that no type in `scope` has.
pub(crate) fn unknown_field(span: Span, name: &str, scope: &FieldScope) -> Diagnostic {
    let help = match nearest(name, scope.keys().map(String::as_str)) {
        Some(other) => format!("did you mean `{other}`?"),
        None => format!("a field is declared as in `type Point = Point(x: Int)`; {ACTIONS}"),
    };
    Diagnostic::error(span, format!("no type in scope has a field `{}`", excerpt(name))).help(help)
}
