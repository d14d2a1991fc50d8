//! The graph that the page draws: processes, channels, and which process holds or waits on which channel.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use pivm_checker::model::{Part, PartKind, Types};
use pivm_vm::Value;
use pivm_vm::ops::brief;
use pivm_vm::report::definition;
use serde_json::json;

use crate::stepper::Stepper;

/// Beyond this many, processes are drawn as one for each definition, and channels as one for each name.
const MAX_PROCESSES: usize = 50;
const MAX_CHANNELS: usize = 100;

pub fn truncate(text: &str, characters: usize) -> String {
    text.char_indices().nth(characters).map_or(text.into(), |(end, _)| format!("{}…", &text[..end]))
}

pub struct Graph<'s> {
    stepper: &'s Stepper,
    pub summarised: bool,
    /// The node of each part that has one.
    processes: HashMap<usize, String>,
    /// Each node's label and kind, and how many it stands for.
    nodes: BTreeMap<String, (String, &'static str, usize)>,
    /// For a process and a channel, whether it offers to send and to receive.
    links: BTreeMap<(String, String), [bool; 2]>,
}

impl<'s> Graph<'s> {
    pub fn of(stepper: &'s Stepper) -> Self {
        let (parts, mut types) = (stepper.parts(), Types::new(&stepper.model.program.module));
        let mut held = Vec::new();
        for (index, part) in parts.iter().enumerate().filter(|(_, part)| name(part, stepper).is_some()) {
            let mut channels = Vec::new();
            visit_values(part, &mut |value| channels.extend(types.untyped_channels(value)));
            held.push((index, channels));
        }
        let offers = stepper.model.enabled(parts).offers;
        let all =
            held.iter().flat_map(|(_, channels)| channels).chain(offers.iter().map(|offer| &offer.channel));
        let mut channels: Vec<_> = all.collect();
        let mut seen = hashbrown::HashSet::new();
        channels.retain(|channel| seen.insert(channel.address()));
        let summarised = held.len() > MAX_PROCESSES || channels.len() > MAX_CHANNELS;
        let (processes, nodes, links) = Default::default();
        let mut graph = Self { stepper, summarised, processes, nodes, links };
        for channel in channels {
            let id = graph.channel(channel);
            let kind = if stepper.binding(channel).is_some() { "channel public" } else { "channel" };
            graph.nodes.entry(id.clone()).or_insert((id[2..].into(), kind, 0)).2 += 1;
        }
        for (index, channels) in &held {
            let name = name(&parts[*index], stepper).unwrap_or_default();
            let mut id = if summarised { format!("p:{name}") } else { format!("p:{}", parts[*index].tag) };
            while !summarised && graph.nodes.contains_key(&id) {
                id.push('+');
            }
            graph.nodes.entry(id.clone()).or_insert((name, "process", 0)).2 += 1;
            for channel in channels {
                graph.links.entry((id.clone(), graph.channel(channel))).or_default();
            }
            graph.processes.insert(*index, id);
        }
        for offer in &offers {
            if let Some(process) = graph.process(offer.site.root()) {
                graph.links.entry((process, graph.channel(&offer.channel))).or_default()
                    [usize::from(!offer.sends)] = true;
            }
        }
        graph
    }

    pub fn process(&self, part: usize) -> Option<String> {
        self.processes.get(&part).cloned()
    }

    pub fn channel(&self, channel: &Value) -> String {
        let program = &*self.stepper.model.program;
        let name =
            if self.summarised { program.channel_name(channel).into() } else { brief(program, channel, 200) };
        format!("c:{name}")
    }

    pub fn to_json(&self) -> serde_json::Value {
        let nodes = self.nodes.iter().take(MAX_PROCESSES + MAX_CHANNELS).map(|(id, (label, kind, count))| {
            let times = if *count > 1 { format!(" ×{count}") } else { String::new() };
            json!({ "id": id, "label": truncate(label, 18) + &times, "title": label, "kind": kind })
        });
        let links = self.links.iter().flat_map(|((process, channel), &[sends, receives])| {
            let link = |kind, source, target| json!({ "source": source, "target": target, "kind": kind, "arrow": kind != "holds" });
let send = sends.then(|| link("send", process, channel));
let receive = receives.then(|| link("receive", channel, process));
let holds = (!sends && !receives).then(|| link("holds", process, channel));
[send, receive, holds].into_iter().flatten()
        });
        json!({ "nodes": nodes.collect::<Vec<_>>(), "links": links.take(2000).collect::<Vec<_>>() })
    }
}

/// What to call `part`, if it is a process.
fn name(part: &Part, stepper: &Stepper) -> Option<String> {
    let at = |position| definition(&stepper.model.program.module, position).to_owned();
    match &part.kind {
        PartKind::Ready(frame) => Some(at(frame.position)),
        PartKind::Failing { position, .. } => Some(at(*position)),
        PartKind::Effect(effect) => Some(at(effect.site)),
        PartKind::Replication { site, .. } => Some(format!("*{}", at(*site))),
        PartKind::Choice(branches) => branches.iter().flatten().find_map(|part| name(part, stepper)),
        _ => None,
    }
}

/// The values of a process, without the names of its scopes.
fn visit_values(part: &Part, visit: &mut dyn FnMut(&Value)) {
    match &part.kind {
        PartKind::Ready(frame) => frame.registers.iter().for_each(visit),
        PartKind::Replication { body, .. } => visit(body),
        _ => part.groups().iter().flatten().for_each(|part| visit_values(part, visit)),
    }
}
