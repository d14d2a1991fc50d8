//! The picture: processes, channels, and who holds or waits on which.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use pivm_vm::Value;
use pivm_vm::ops::brief;
use pivm_vm::report::definition;
use serde_json::json;

use crate::stepper::Stepper;
use pivm_checker::model::{Kind, Part, Types};

/// Beyond this many, processes are drawn as one for each definition, and channels as one for each name.
const PROCESSES: usize = 50;
const CHANNELS: usize = 100;

pub fn cropped(text: &str, characters: usize) -> String {
    text.char_indices().nth(characters).map_or(text.into(), |(end, _)| format!("{}…", &text[..end]))
}

pub struct Network<'s> {
    stepper: &'s Stepper,
    pub summarised: bool,
    /// The node of each part that has one.
    processes: HashMap<usize, String>,
    /// Each node's label and kind, and how many it stands for.
    nodes: BTreeMap<String, (String, &'static str, usize)>,
    /// For a process and a channel, whether it offers to send and to receive.
    links: BTreeMap<(String, String), [bool; 2]>,
}

impl<'s> Network<'s> {
    pub fn of(stepper: &'s Stepper) -> Self {
        let (parts, mut types) = (&stepper.now().parts, Types::new(&stepper.model.program.module));
        let mut held = Vec::new();
        for (index, part) in parts.iter().enumerate().filter(|(_, part)| name(part, stepper).is_some()) {
            let mut channels = Vec::new();
            holdings(part, &mut |value| {
                types.channels(value, types.unknown, &mut |_, channel, _| channels.push(channel.clone()))
            });
            held.push((index, channels));
        }
        let offers = stepper.model.survey(parts).offers;
        let all =
            held.iter().flat_map(|(_, channels)| channels).chain(offers.iter().map(|offer| &offer.channel));
        let mut channels: Vec<_> = all.collect();
        let mut seen = hashbrown::HashSet::new();
        channels.retain(|channel| seen.insert(channel.address()));
        let summarised = held.len() > PROCESSES || channels.len() > CHANNELS;
        let mut network = Self {
            stepper,
            summarised,
            processes: HashMap::new(),
            nodes: BTreeMap::new(),
            links: BTreeMap::new(),
        };
        for channel in channels {
            let (id, kind) = (
                network.channel(channel),
                if stepper.binding(channel).is_some() { "channel public" } else { "channel" },
            );
            network.nodes.entry(id.clone()).or_insert((id[2..].into(), kind, 0)).2 += 1;
        }
        for (index, channels) in &held {
            let name = name(&parts[*index], stepper).unwrap_or_default();
            let mut id = if summarised { format!("p:{name}") } else { format!("p:{}", parts[*index].tag) };
            while !summarised && network.nodes.contains_key(&id) {
                id.push('+');
            }
            network.nodes.entry(id.clone()).or_insert((name, "process", 0)).2 += 1;
            for channel in channels {
                network.links.entry((id.clone(), network.channel(channel))).or_default();
            }
            network.processes.insert(*index, id);
        }
        for offer in &offers {
            if let Some(process) = network.process(offer.site.path[0] as usize) {
                network.links.entry((process, network.channel(&offer.channel))).or_default()
                    [usize::from(!offer.sends)] = true;
            }
        }
        network
    }

    pub fn process(&self, part: usize) -> Option<String> {
        self.processes.get(&part).cloned()
    }

    pub fn channel(&self, channel: &Value) -> String {
        let program = &*self.stepper.model.program;
        format!(
            "c:{}",
            if self.summarised { program.channel_name(channel).into() } else { brief(program, channel, 200) }
        )
    }

    pub fn to_json(&self) -> serde_json::Value {
        let nodes = self.nodes.iter().take(PROCESSES + CHANNELS).map(|(id, (label, kind, count))| {
            let times = if *count > 1 { format!(" ×{count}") } else { String::new() };
            json!({ "id": id, "label": cropped(label, 18) + &times, "title": label, "kind": kind })
        });
        let links = self.links.iter().flat_map(|((process, channel), &[sends, receives])| {
            let ways = [(sends, "send", process, channel), (receives, "receive", channel, process), (!sends && !receives, "holds", process, channel)];
            let ways = ways.into_iter().filter(|way| way.0);
            ways.map(|(_, kind, source, target)| json!({ "source": source, "target": target, "kind": kind, "arrow": kind != "holds" }))
        });
        json!({ "nodes": nodes.collect::<Vec<_>>(), "links": links.take(2000).collect::<Vec<_>>() })
    }
}

/// What to call `part`, if it is a process.
fn name(part: &Part, stepper: &Stepper) -> Option<String> {
    let at = |position| definition(&stepper.model.program.module, position).to_owned();
    match &part.kind {
        Kind::Ready(frame) => Some(at(frame.position)),
        Kind::Failing { position, .. } => Some(at(*position)),
        Kind::Effect(effect) => Some(at(effect.site)),
        Kind::Bang { site, .. } => Some(format!("*{}", at(*site))),
        Kind::Choice(branches) => branches.iter().flatten().find_map(|part| name(part, stepper)),
        _ => None,
    }
}

/// The values of a process, without the names of its scopes.
fn holdings(part: &Part, visit: &mut dyn FnMut(&Value)) {
    match &part.kind {
        Kind::Ready(frame) => frame.registers.iter().for_each(visit),
        Kind::Bang { body, .. } => visit(body),
        _ => part.groups().iter().flatten().for_each(|part| holdings(part, visit)),
    }
}
