//! What the parts that a client leaves open have turned out to be.
//!
//! An open part is one unknown type, and a program may compare two values of it. So the first server decides it, for
//! every place where it stands and for the rest of the run.

use hashbrown::HashMap;

use crate::shape::{ShapeId, Shapes};

/// The tables of the servers that decided something, each with its entry for the open parts that it decided.
#[derive(Default)]
pub struct Pins(Vec<(Shapes, HashMap<ShapeId, ShapeId>)>);

impl Pins {
    /// Pins the open parts of the type of the channel `name` to what a server has there, or says why it cannot.
    pub fn admit(
        &mut self,
        name: &str,
        ours: (&Shapes, ShapeId),
        theirs: (Shapes, ShapeId),
    ) -> Result<(), String> {
        let mut fillings = ours.0.fillings(ours.1, &theirs.0, theirs.1);
        fillings.retain(|&(_, filling)| !theirs.0.is_open(filling));
        let is_new = |open: &ShapeId| self.0.iter().all(|(_, pins)| !pins.contains_key(open));
        let fresh: HashMap<_, _> = fillings.iter().rev().copied().filter(|(open, _)| is_new(open)).collect();
        for (table, pins) in self.0.iter().map(|(table, pins)| (table, pins)).chain([(&theirs.0, &fresh)]) {
            let pairs = fillings.iter().filter_map(|(open, filling)| Some((*pins.get(open)?, *filling)));
            if let Some((first, second)) = table.any_difference(&theirs.0, pairs.collect()) {
                let (there, first, second) =
                    (theirs.0.written(theirs.1), table.written(first), theirs.0.written(second));
                return Err(format!(
                    "`{name}` is a {there} at a node that serves it, so a type that this program leaves open \
                     would have both {first} and {second}"
                ));
            }
        }
        if !fresh.is_empty() {
            self.0.push((theirs.0, fresh));
        }
        Ok(())
    }
}
