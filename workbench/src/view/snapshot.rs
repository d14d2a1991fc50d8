//! All that the page shows of one state. Long lists are cut, so that a large program does not stall it.

use pivm_checker::model::{Move, StepKind};
use pivm_vm::ops::brief;
use pivm_vm::report::Site;
use serde_json::{Value, json};

use super::graph::{Graph, truncate};
use crate::stepper::{ChannelInfo, Status, Stepper};

/// Entries shown of the moves, the trace, the output and each tuple space.
const MAX_ROWS: usize = 200;

pub fn snapshot(stepper: &mut Stepper) -> Value {
    let menu = stepper.menu();
    let (graph, program, current, history) =
        (Graph::of(stepper), &*stepper.model.program, stepper.current(), stepper.history());
    let lines = |sites: &[Site]| Vec::from_iter(sites.iter().filter_map(|site| stepper.line(site)));
    let moves = menu.iter().take(MAX_ROWS).map(|item| {
        let (channel, ask) = match &item.step {
            Move::Input(site, channel, _) => (Some(channel), stepper.binding(channel).filter(|_| stepper.model.arity(site.action) > 0)),
            Move::Rendezvous { channel, .. } | Move::Output(_, channel) => (Some(channel), None),
            _ => (None, None),
        };
        let processes = item.step.sites().filter_map(|site| graph.process(site.root()));
        let nodes: Vec<_> = processes.chain(channel.map(|channel| graph.channel(channel))).collect();
        json!({ "text": item.text, "lines": lines(&item.sites), "nodes": nodes, "ask": ask.map(|known| &known.name) })
    });
    let (mut route, mut message): (Vec<_>, _) =
        (current.movers.iter().map(|tag| format!("p:{tag}")).collect(), String::new());
    if let StepKind::Message { sender, channel, values, .. } = &current.kind {
        route.insert(usize::from(sender.is_some()), graph.channel(channel));
        message = values.iter().map(|value| brief(program, value, 24)).collect::<Vec<_>>().join(", ");
    }
    let status = stepper.status();
    let text = match &status {
        Status::Running => "running".into(),
        Status::Waiting => "your move".into(),
        ended => truncate(ended.ending().unwrap_or_default().lines().next().unwrap_or_default(), 80),
    };
    let printed = history.iter().flat_map(|entry| &entry.lines);
    let mut output: Vec<_> = printed.rev().take(MAX_ROWS).map(|(_, line)| truncate(line, 2000)).collect();
    output.reverse();
    output.extend(status.ending().filter(|_| matches!(status, Status::Faulted(_))));
    let recent = history.iter().enumerate().skip(history.len().saturating_sub(MAX_ROWS).max(1));
    let trace = recent.map(|(step, entry)| json!([step, entry.description]));
    let channel = |it: ChannelInfo| json!({ "name": it.name, "type": it.ty, "inputs": it.inputs, "outputs": it.outputs });
    let mut spaces = stepper.spaces();
    spaces.iter_mut().for_each(|(_, tuples)| tuples.truncate(MAX_ROWS));
    json!({
        "step": history.len() - 1,
        "time": current.state.clock.now,
        "status": text,
        "bad": matches!(status, Status::Deadlocked | Status::Stuck | Status::Faulted(_)),
        "running": status == Status::Running,
        "state": truncate(&stepper.state(), 50_000),
        "moves": moves.collect::<Vec<_>>(),
        "more": menu.len().saturating_sub(MAX_ROWS),
        "channels": Vec::from_iter(stepper.channels().into_iter().map(channel)),
        "spaces": spaces,
        "trace": trace.collect::<Vec<_>>(),
        "output": output,
        "last": { "text": current.description, "lines": lines(&current.sites), "route": route, "message": message },
        "network": graph.to_json(),
        "summarised": graph.summarised,
    })
}
