//! Positions in the code, as people know them.

use std::fmt;

use pivm_bytecode::debug::{LineIndices, Places};
use pivm_bytecode::{Label, Module};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Site {
    /// Unless the module was stripped.
    pub place: Option<Place>,
    /// The definition that it is in.
    pub definition: String,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub path: String,
    pub line: usize,
    pub column: usize,
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            Some(Place { path, line, column }) => write!(f, "{path}:{line}:{column} in {}", self.definition),
            None => write!(f, "in {}", self.definition),
        }
    }
}

/// Finds the sites of one module.
pub struct Sites<'m> {
    module: &'m Module,
    pub(super) places: Option<Places<'m>>,
}

impl<'m> Sites<'m> {
    pub(crate) fn new(module: &'m Module, lines: &LineIndices) -> Self {
        Self { module, places: module.debug.as_ref().map(|debug| Places::with(debug, lines.clone())) }
    }

    pub fn span(&self, position: Label) -> Option<pivm_bytecode::Span> {
        Some(self.module.debug.as_ref()?.spans[position.index()])
    }

    pub fn site(&self, position: Label) -> Site {
        let place =
            self.places.as_ref().zip(self.span(position)).and_then(|(places, span)| places.locate(span));
        Site {
            place: place.map(|place| Place {
                path: place.path.into(),
                line: place.line,
                column: place.column,
            }),
            definition: definition(self.module, position).into(),
        }
    }
}

/// The definition that `position` is in. Its anonymous units are numbered after a point.
pub fn definition(module: &Module, position: Label) -> &str {
    let name = &module.units[module.unit_at(position).index()].name;
    name.split_once('.').map_or(name, |(definition, _)| definition)
}
