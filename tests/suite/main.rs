//! The binaries, tried as their users would.
#![cfg(feature = "cli")]

mod ccs;
mod collections;
mod commands;
mod dialects;
mod editors;
mod equivalence;
mod files;
mod findings;
mod formats;
mod forms;
mod layers;
#[cfg(unix)]
mod nats;
mod printing;
mod programs;
mod protocol;
mod support;
#[cfg(unix)]
mod terminal;
mod terms;
mod textbook;
mod view;
mod warnings;
mod workbench;
mod world;
