use hashbrown::HashSet;
use pivm_vm::{Kind, ops};

use super::Table;
use crate::call::{Answer, Call, Make};

pub const TABLE: Table = &[("without", without)];

/// The addresses only decide equality, so neither the result nor its cost depends on them.
fn without(call: &mut Call) -> Answer {
    let unwanted = call.items(1, |channel| Ok(ops::expect(channel, Kind::Channel)?.address()))?;
    let unwanted = HashSet::<_>::from_iter(unwanted);
    let mut channels = call.items(0, |channel| ops::expect(channel, Kind::Channel))?;
    channels.retain(|channel| !unwanted.contains(&channel.address()));
    call.list(channels, |_, channel| Ok(channel.clone()))
}
