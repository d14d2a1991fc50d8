//! Saving the steps so far, and taking those of a saved trace.

use super::Stepper;
use pivm_checker::model::{Grain, Move};
use pivm_checker::trace;

impl Stepper {
    /// The steps so far, in the form that `load` reads.
    pub fn save(&self) -> String {
        trace::write(
            self.history
                .iter()
                .filter_map(|moment| Some((moment.saved.clone()?, moment.description.clone()))),
        )
    }

    /// Goes back to the start and takes the steps in `text`. After an error nothing has changed.
    ///
    /// A check's trace can have effects as steps of their own. The stepper then goes on in that grain.
    pub fn load(&mut self, text: &str) -> Result<(), trace::Error> {
        let steps = trace::parse(text)?;
        let Err(coarse) = self.follow(&steps, Grain::Actions) else { return Ok(()) };
        self.follow(&steps, Grain::Effects).map_err(|fine| if fine.0 > coarse.0 { fine } else { coarse })
    }

    fn follow(&mut self, steps: &[(usize, trace::Step)], grain: Grain) -> Result<(), trace::Error> {
        if grain == self.model.grain() {
            return self.repeat_all(steps);
        }
        let (entry, args) = self.start.clone();
        let mut other = Self::new(self.model.regrained(grain), &entry, args)
            .map_err(|halt| trace::Error(1, halt.to_string()))?;
        (other.recording, other.collecting) = (self.recording, self.collecting);
        other.repeat_all(steps)?;
        other.breakpoints = std::mem::take(&mut self.breakpoints);
        *self = other;
        Ok(())
    }

    fn repeat_all(&mut self, steps: &[(usize, trace::Step)]) -> Result<(), trace::Error> {
        let old = self.history.split_off(1);
        let result = steps
            .iter()
            .try_for_each(|(line, step)| self.repeat(step).map_err(|cause| trace::Error(*line, cause)));
        if result.is_err() {
            self.history.truncate(1);
            self.history.extend(old);
        }
        result
    }

    fn repeat(&mut self, saved: &trace::Step) -> Result<(), String> {
        let step = self
            .model
            .recall(&self.now().parts, saved)
            .ok_or("the program cannot take this step here; has it changed?")?;
        match step {
            Move::Input(..) => self.give(&step, &saved.detail),
            Move::Output(..) => {
                self.accept(&step, Some(&saved.detail.split(',').map(str::trim).collect())).map(drop)
            }
            _ => self.take(&step).map(drop),
        }
    }
}
