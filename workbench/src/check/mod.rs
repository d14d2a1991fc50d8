//! Questions about transition systems.

mod equiv;
mod explore;
mod game;
mod refine;
mod side;
mod traces;

pub use equiv::{By, Difference, Evidence, Question, compare};
pub use explore::{Finding, Search, explore};
pub use refine::{Bisimilarity, classes};
