//! Whole programs on the machine.
#![cfg(not(feature = "loom"))]

mod bookmarks;
mod buffer;
mod collector;
mod fuzz;
mod gathering;
mod generate;
mod hazards;
mod limits;
mod native;
mod replication;
mod reports;
mod scopes;
mod stress;
#[path = "../support/mod.rs"]
mod support;
mod tiers;

use std::sync::Arc;
use std::time::Duration;

use pivm_bytecode::Verified;
use pivm_vm::{Config, Jit, Policy};
use support::Ran;

/// A run that goes wrong fails its test instead of hanging it.
const PATIENCE: Duration = Duration::from_secs(60);

fn run_with(source: &str, configure: impl FnOnce(&mut Config)) -> Ran {
    support::run(&support::compile(source), |config| {
        config.limits.time = Some(PATIENCE);
        configure(config);
    })
}

fn run_on(threads: usize, source: &str) -> Ran {
    run_with(source, |config| config.threads = threads)
}

/// Runs on one worker, on several with tiny slices and constant collection, and under some seeds, in both tiers.
fn every_way(source: &str, check: impl Fn(&Ran)) {
    every_way_of(&support::compile(source), check);
}

fn every_way_of(module: &Arc<Verified>, check: impl Fn(&Ran)) {
    let jit = Jit::new(module.clone(), Policy::Everything, false);
    for way in 0..24 {
        check(&support::run_with(module, (way % 3 == 1).then(|| jit.clone()), |config| {
            config.limits.time = Some(PATIENCE);
            config.stress.collect = way % 2 == 1;
            match way {
                0..2 => {}
                2..12 => (config.threads, config.stress.slice) = (4, Some(way / 2)),
                _ => config.seed = Some(way.into()),
            }
        }));
    }
}
