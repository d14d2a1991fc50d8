//! The interactive tools, on the checker's model of a program.
//!
//! ```text
//! engine    takes one step from a state
//! stepper   takes the steps that a user chooses, and undoes them
//! repl      compiles what a user enters, and runs it in real time
//! view      the stepper in a browser
//! ```

pub mod engine;
pub mod limits;
pub mod repl;
pub mod stepper;
pub mod view;
