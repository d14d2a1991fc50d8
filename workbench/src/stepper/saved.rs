//! Saving the steps so far, and taking those of a saved trace.

use pivm_checker::model::{Granularity, Move};
use pivm_checker::trace;

use super::Stepper;

impl Stepper {
    /// The steps so far, in the form that `load` reads.
    pub fn save(&self) -> String {
        let steps = self.history.iter().filter_map(|it| Some((it.saved.clone()?, it.description.clone())));
        trace::write(steps)
    }

    /// Restarts and takes the steps in `text`. An error changes nothing.
    ///
    /// In a check's trace, effects can be steps of their own. The stepper then keeps that granularity.
    pub fn load(&mut self, text: &str) -> Result<(), trace::Error> {
        let steps = trace::parse(text)?;
        let Err(coarse) = self.replay_with(&steps, Granularity::Actions) else { return Ok(()) };
        self.replay_with(&steps, Granularity::Effects)
            .map_err(|fine| if fine.0 > coarse.0 { fine } else { coarse })
    }

    fn replay_with(
        &mut self,
        steps: &[(usize, trace::Step)],
        granularity: Granularity,
    ) -> Result<(), trace::Error> {
        if granularity == self.model.granularity() {
            return self.replay_all(steps);
        }
        let (entry, args) = self.start.clone();
        let mut other = Self::new(self.model.restarted(granularity), &entry, args)
            .map_err(|halt| trace::Error(1, halt.to_string()))?;
        (other.recording, other.collecting) = (self.recording, self.collecting);
        other.replay_all(steps)?;
        other.breakpoints = std::mem::take(&mut self.breakpoints);
        *self = other;
        Ok(())
    }

    fn replay_all(&mut self, steps: &[(usize, trace::Step)]) -> Result<(), trace::Error> {
        let old = self.history.split_off(1);
        let result = steps
            .iter()
            .try_for_each(|(line, step)| self.replay_step(step).map_err(|cause| trace::Error(*line, cause)));
        if result.is_err() {
            self.history.truncate(1);
            self.history.extend(old);
        }
        result
    }

    fn replay_step(&mut self, saved: &trace::Step) -> Result<(), String> {
        let step = self.model.recall(self.parts(), saved);
        let step = step.ok_or("the program cannot take this step here; has it changed?")?;
        match step {
            Move::Input(..) => self.send_to(&step, &saved.detail),
            Move::Output(..) => {
                self.receive_from(&step, &Vec::from_iter(saved.detail.split(',').map(str::trim))).map(drop)
            }
            _ => self.take(&step).map(drop),
        }
    }
}
