//! Interning declarations in the program's tables, and the prelude.

use hashbrown::HashMap;
use pivm_bytecode::interface::{DataId, TypeId};
use pivm_bytecode::module::{Ctor, Extern, Global, GlobalKind};
use pivm_bytecode::origin::{Origin, PRELUDE};
use pivm_bytecode::{Builtin, CtorId, ExternId, GlobalId, Span, UnitId};

use super::World;
use super::names::{Binding, Space};
use super::written::Alias;
use crate::core::{Body, Def, Term, TermKind};
use crate::types::{self, Class, Data, Head, Ty};
use crate::{Diagnostic, Symbol};

/// A placeholder until the types are exported.
const PLACEHOLDER: TypeId = TypeId(0);

impl World {
    pub fn declare_prelude(&mut self) {
        let fault = self.ctor(Ctor::fault());
        self.types.define_ctor(fault, None, &[Ty::STRING], Span::NOWHERE);
        self.add_to_prelude(Space::Ctor, "Fault", Symbol::Ctor(fault));

        // Each constructor has at most one field, which is the parameter at this index.
        let option = ("Option", 1, [("Some", Some(0)), ("None", None)]);
        let result = ("Result", 2, [("Ok", Some(0)), ("Err", Some(1))]);
        for (name, params, ctors) in [option, result] {
            let data = self.data(PRELUDE, name, params);
            self.add_to_prelude(Space::Type, name, Symbol::Data(data));
            for (name, field) in ctors {
                let info = &self.types.data[data.0 as usize];
                let fields = Vec::from_iter(field.map(|index: usize| info.params[index]));
                let ctor = self.ctor(Ctor::positional(PRELUDE, name, fields.len() as u32));
                self.types.define_ctor(ctor, Some(data), &fields, Span::NOWHERE);
                self.types.data[data.0 as usize].ctors.push(ctor);
                self.add_to_prelude(Space::Ctor, name, Symbol::Ctor(ctor));
            }
        }

        let plain = |ty| Alias::Known { params: Vec::new(), ty };
        let item = self.types.table.fresh();
        let list =
            Alias::Known { params: vec![item], ty: self.types.table.con(Head::List, &[item], Span::NOWHERE) };
        for (name, alias) in [
            ("Int", plain(Ty::INT)),
            ("Float", plain(Ty::FLOAT)),
            ("Bool", plain(Ty::BOOL)),
            ("String", plain(Ty::STRING)),
            ("Bytes", plain(Ty::BYTES)),
            ("List", list),
            ("Chan", Alias::Variadic(Head::Chan)),
            ("Proc", Alias::Variadic(Head::Proc)),
        ] {
            let symbol = self.alias(alias);
            self.add_to_prelude(Space::Type, name, symbol);
        }
        for builtin in Builtin::ALL {
            let any = self.types.table.fresh();
            let (takes, gives) = match builtin {
                Builtin::Print | Builtin::Eprint => (any, Ty::UNIT),
                Builtin::Show => (any, Ty::STRING),
                Builtin::Exit => (Ty::INT, any),
                Builtin::Fail => (Ty::STRING, any),
                Builtin::Assert => (Ty::BOOL, Ty::UNIT),
            };
            self.types.builtins.push(self.types.table.function(&[takes], gives, Span::NOWHERE));
            self.add_to_prelude(Space::Value, builtin.name(), Symbol::Builtin(builtin));
        }
    }

    fn add_to_prelude(&mut self, space: Space, name: &str, symbol: Symbol) {
        self.prelude.insert(space, name, Binding::foreign(symbol));
    }

    pub fn alias(&mut self, alias: Alias) -> Symbol {
        self.aliases.push(alias);
        Symbol::Alias(self.aliases.len() - 1)
    }

    /// New variables for the parameters of a declared type or alias.
    pub fn params(&mut self, count: usize) -> Vec<Ty> {
        (0..count).map(|_| self.types.table.var(Class::Rigid(0), Span::NOWHERE)).collect()
    }

    pub fn data(&mut self, origin: Origin, name: &str, params: usize) -> DataId {
        let next = DataId(self.types.data.len() as u32);
        let id = *self.known_data.entry((origin, name.into())).or_insert(next);
        if id == next {
            let params = self.params(params);
            self.types.data.push(Data {
                origin,
                name: name.into(),
                params,
                ctors: Vec::new(),
                fields: HashMap::new(),
            });
        }
        id
    }

    pub fn ctor(&mut self, ctor: Ctor) -> CtorId {
        let next = CtorId(self.program.ctors.len() as u32);
        let id = *self.known_ctors.entry((ctor.origin, ctor.name.clone())).or_insert(next);
        if id == next {
            self.program.ctors.push(ctor);
            self.types.ctors.push(types::Ctor { ty: self.types.table.fresh(), data: None });
        }
        id
    }

    /// A definition whose body and type are still to come.
    pub fn unit(&mut self, name: &str, span: Span, arity: usize) -> UnitId {
        let body = Body::Process(Term { span, kind: TermKind::Nil });
        self.program.defs.push(Def { name: name.into(), span, params: Vec::new(), body });
        self.types.units.push(self.types.table.fresh());
        self.arities.push(arity);
        UnitId(self.arities.len() as u32 - 1)
    }

    pub fn global(&mut self, origin: Origin, name: &str, kind: GlobalKind) -> GlobalId {
        let next = GlobalId(self.program.globals.len() as u32);
        let id = *self.known_globals.entry((origin, name.into())).or_insert(next);
        if id == next {
            self.program.globals.push(Global { origin, name: name.into(), kind, ty: PLACEHOLDER });
            let class = if kind == GlobalKind::Channel { Class::Channel } else { Class::Any };
            let ty = self.types.table.var(class, Span::NOWHERE);
            self.types.table.fix(ty);
            self.types.globals.push(ty);
        }
        id
    }

    /// Gives a global the type that the text at `span` says it has.
    pub fn type_global(&mut self, id: GlobalId, ty: Ty, span: Span) {
        let known = self.types.globals[id.index()];
        if self.types.table.unify(known, ty).is_err() && self.options.typecheck {
            let note = "a public channel is known by its name alone, so it has one type in all files";
            self.report_conflict(span, &self.program.globals[id.index()].name.clone(), known, ty, note);
        }
    }

    pub fn external(&mut self, name: &str, arity: u32, ty: Ty, span: Span) -> ExternId {
        let next = ExternId(self.program.externs.len() as u32);
        let id = *self.known_externs.entry(name.into()).or_insert(next);
        if id == next {
            self.program.externs.push(Extern { name: name.into(), arity, ty: PLACEHOLDER });
            self.types.externs.push(ty);
            return id;
        }
        let known = self.types.externs[id.index()];
        let [a, b] = [known, ty].map(|ty| self.types.table.instantiate(ty));
        if self.types.table.unify(a, b).is_err() || self.program.externs[id.index()].arity != arity {
            self.report_conflict(span, name, known, ty, "the host supplies one function for each name");
        }
        id
    }

    fn report_conflict(&mut self, span: Span, name: &str, known: Ty, ty: Ty, note: &str) {
        self.errors.report(|| {
            let [known_text, text] = self.types.show(&self.program.files, [known, ty]);
            Diagnostic::error(span, format!("`{name}` has another type elsewhere"))
                .here(format!("here it is {text}"))
                .label(self.types.table.origin(known), "the other type")
                .note(format!("elsewhere it is {known_text}"))
                .note(note)
        });
    }

    pub fn check_steps(&mut self, span: Span) {
        self.types.check_steps(span, &mut self.errors);
    }
}
