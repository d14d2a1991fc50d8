//! Algorithms on transition systems: the search for violations, quotients, and equivalences.

mod distinguish;
mod equiv;
mod explore;
mod game;
mod levels;
mod partition;
mod refine;
mod side;
mod traces;

pub use equiv::{Difference, Evidence, Query, Relation, compare};
pub use explore::{Finding, Search, explore};
pub use refine::{Bisimilarity, classes};
