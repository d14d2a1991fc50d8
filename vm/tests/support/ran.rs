//! A run that has ended.

use pivm_vm::Stats;
use pivm_vm::report::Outcome;

#[derive(Debug)]
pub struct Ran {
    pub outcome: Outcome,
    pub lines: Vec<String>,
    #[allow(dead_code, reason = "not every test binary looks")]
    pub stats: Stats,
}

impl Ran {
    /// What was printed by a run that must have ended well.
    #[track_caller]
    pub fn finished(&self) -> &[String] {
        assert!(
            matches!(self.outcome, Outcome::Finished | Outcome::Exit(0)),
            "{}\n{:?}",
            self.outcome,
            self.lines
        );
        &self.lines
    }
}
