//! The fields that can be written at a place.

use pivm_bytecode::CtorId;

use super::Index;
use crate::Symbol;
use crate::core::FieldId;
use crate::types::{Class, Head, TyKind};

impl Index {
    /// The fields that can follow the `.` which ends at `offset` in the root file, if that reads a field.
    pub fn fields_after(&self, offset: u32) -> Option<Vec<usize>> {
        let analysis = self.analysis.as_ref()?;
        let (types, fields) = (&analysis.types, &analysis.program.fields);
        let &(_, ty) = types.accessed.iter().find(|(name, _)| (name.file, name.start) == (0, offset))?;
        let fits = |id: FieldId| match types.table.kind(ty) {
            TyKind::Con(Head::Data(data), _) => types.fields[id.0 as usize].data == Some(data),
            kind => matches!(kind, TyKind::Var(Class::Any)),
        };
        let is_visible = |id| analysis.top_level.fields.binary_search(&id).is_ok();
        Some(self.fields(|id| fits(id) && is_visible(id) && types.is_common(id, fields)))
    }

    /// The named fields of `entity`, if that is a constructor or event.
    pub fn fields_of(&self, entity: usize) -> Vec<usize> {
        let (Some(analysis), Some(Symbol::Ctor(ctor))) = (&self.analysis, self.entities[entity].symbol)
        else {
            return Vec::new();
        };
        let is_own = |&(owner, _): &(CtorId, u32)| owner == ctor;
        self.fields(|id| analysis.program.fields[id.0 as usize].places.iter().any(is_own))
    }

    /// The entities of the fields that are `wanted`, in the order of their declarations.
    fn fields(&self, wanted: impl Fn(FieldId) -> bool) -> Vec<usize> {
        let field = |(entity, symbol)| match symbol {
            Some(Symbol::Field(id)) if wanted(id) => Some((id, entity)),
            _ => None,
        };
        let mut found: Vec<_> =
            self.entities.iter().map(|it| it.symbol).enumerate().filter_map(field).collect();
        found.sort_unstable();
        found.into_iter().map(|(_, entity)| entity).collect()
    }
}
