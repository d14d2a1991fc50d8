//! The interactive tools, on the checker's model of a program.
//!
//! ```text
//! stepper   takes the steps that a user chooses, and undoes them
//! view      the stepper in a browser
//! ```

pub mod limits;
pub mod stepper;
pub mod view;
