//! The declared types of channels.
//!
//! A private channel has no declaration. It takes its type from the first message or call in which it passes.

use std::sync::Arc;

use pivm_bytecode::interface::{Type, TypeId};

use super::{Endpoint, Run};
use crate::datum::{Datum, Declared, deeper};

impl Endpoint {
    pub fn declared(&self) -> Option<Declared> {
        let public =
            self.root.global().map(|global| Declared::new(self.run.module.globals[global.index()].ty));
        public.or_else(|| self.ty.get().cloned())
    }

    /// As [`Run::type_channels`], for a message on this channel.
    pub fn type_channels(&self, message: &[Datum]) -> Vec<Arc<Self>> {
        let declared = self.run.dynamic.has_private().then(|| self.declared()).flatten();
        declared.map_or(Vec::new(), |it| {
            self.run.type_channels(message, it.payload(&self.run.module.interface), &it)
        })
    }
}

impl Run {
    /// Gives a type to each channel in `values`, whose own `types` are written `within` another. A channel keeps it only
    /// while the host holds its endpoint, so those are returned.
    pub fn type_channels(
        self: &Arc<Self>,
        values: &[Datum],
        types: &[TypeId],
        within: &Declared,
    ) -> Vec<Arc<Endpoint>> {
        let mut endpoints = Vec::new();
        if self.dynamic.has_private() {
            self.type_parts(values, types, within, &mut endpoints);
        }
        endpoints
    }

    /// The `types` repeat, as those of a map's keys and values do.
    fn type_parts(
        self: &Arc<Self>,
        parts: &[Datum],
        types: &[TypeId],
        within: &Declared,
        found: &mut Vec<Arc<Endpoint>>,
    ) {
        let interface = &self.module.interface;
        for (part, &ty) in parts.iter().zip(types.iter().cycle()) {
            let Some(declared) = within.part(interface, ty) else { continue };
            let (parts, types, within) = match (&interface.types[declared.ty.0 as usize], part) {
                (Type::Chan(_), Datum::Channel(root)) if declared.is_shallow() => {
                    let endpoint = Endpoint::of(self, root.clone());
                    endpoint.ty.get_or_init(|| declared);
                    found.push(endpoint);
                    continue;
                }
                (Type::List(item), Datum::List(items) | Datum::Map(items)) => {
                    (items, std::slice::from_ref(item), declared)
                }
                (Type::Tuple(types), Datum::Tuple(parts))
                | (Type::Data(_, types), Datum::Collection(_, parts)) => (parts, &types[..], declared),
                (Type::Data(data, args), Datum::Data(ctor, fields)) => {
                    let mut ctors = interface.data[data.0 as usize].ctors.iter();
                    let Some((_, types)) = ctors.find(|own| own.0 == *ctor) else { continue };
                    (fields, &types[..], declared.inside(interface, args))
                }
                _ => continue,
            };
            deeper(|| self.type_parts(parts, types, &within, found));
        }
    }
}
