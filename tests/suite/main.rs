//! The binaries, tried as their users would.
#![cfg(feature = "cli")]

mod commands;
mod programs;
mod support;
mod workbench;
mod world;
