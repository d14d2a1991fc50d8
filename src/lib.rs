//! pivm.
