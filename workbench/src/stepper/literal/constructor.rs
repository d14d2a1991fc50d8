//! Constructors, whose fields are given by position or by name.

use pivm_bytecode::CtorId;
use pivm_bytecode::interface::TypeId;
use pivm_bytecode::module::Ctor;
use pivm_vm::Value;

use super::{LiteralParser, count, is_name_part};

impl<'r> LiteralParser<'r> {
    /// A value of the constructor `name`, which has been read, and whether it has the type `id`.
    pub(super) fn constructor(
        &mut self,
        name: &str,
        id: TypeId,
        depth: usize,
    ) -> Result<(Value, bool), String> {
        let ctors = &self.program.module.ctors;
        let own = self.types.ctors(id).into_iter().find(|(ctor, _)| ctors[ctor.index()].name == name);
        let any = CtorId(ctors.iter().position(|ctor| ctor.name == name).unwrap_or(0) as u32);
        let (fits, (ctor, types)) = (own.is_some(), own.unwrap_or((any, Vec::new())));
        let fields = self.fields(&ctors[ctor.index()], &types, depth)?;
        Ok((Value::data(ctor, fields.into_iter()), fits))
    }

    /// In the order of their declaration.
    fn fields(&mut self, ctor: &Ctor, types: &[TypeId], depth: usize) -> Result<Vec<Value>, String> {
        let Ctor { name, fields: names, .. } = ctor;
        let (mut fields, mut has_name) = (vec![None; ctor.arity as usize], false);
        let wrong_count = || format!("`{name}` takes {}", count(ctor.arity as usize));
        let field = |this: &mut Self, position: usize| {
            let index = match this.field_name() {
                Some(field) => {
                    has_name = true;
                    let index = names.iter().position(|name| name == field);
                    index.ok_or_else(|| format!("`{name}` has no field `{field}`"))?
                }
                None if has_name => {
                    return Err(format!("expected the name of a field, found {}", this.found()));
                }
                None => position,
            };
            let value = this.part(types.get(index).copied(), depth)?;
            match fields.get_mut(index).ok_or_else(wrong_count)?.replace(value) {
                Some(_) => Err(format!("the field `{}` is given twice", names[index])),
                None => Ok(()),
            }
        };
        if self.eat('(') {
            self.separated(Some(')'), field)?;
        }
        let missing = |index| names.get(index).map(|field| format!("`{name}` needs the field `{field}`"));
        let given = |(index, field): (usize, Option<Value>)| {
            field.ok_or_else(|| missing(index).unwrap_or_else(wrong_count))
        };
        fields.into_iter().enumerate().map(given).collect()
    }

    /// Reads `name =`, if that comes next.
    fn field_name(&mut self) -> Option<&'r str> {
        let start = self.rest.trim_start();
        let (name, rest) = start.split_at(start.find(|c| !is_name_part(c))?);
        self.rest = rest.trim_start().strip_prefix('=').filter(|_| !name.is_empty())?;
        Some(name)
    }
}
