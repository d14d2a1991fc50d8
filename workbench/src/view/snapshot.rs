//! All that the page shows of one state. Long lists are cut, so that a large program does not stall it.

use pivm_vm::ops::brief;
use pivm_vm::report::Site;
use serde_json::{Value, json};

use super::network::{Network, cropped};
use crate::stepper::{Status, Stepper};
use pivm_checker::model::{Act, Move};

/// Entries shown of the moves, the trace, the output and each tuple space.
const ROWS: usize = 200;

pub fn snapshot(stepper: &mut Stepper) -> Value {
    let menu = stepper.menu();
    let (network, program, now, history) =
        (Network::of(stepper), &*stepper.model.program, stepper.now(), stepper.history());
    let lines = |sites: &[Site]| Vec::from_iter(sites.iter().filter_map(|site| stepper.line(site)));
    let moves = menu.iter().take(ROWS).map(|choice| {
        let (channel, ask) = match &choice.step {
            Move::Input(site, channel, _) => (Some(channel), stepper.binding(channel).filter(|_| stepper.model.arity(site.action) > 0)),
            Move::Meet { channel, .. } | Move::Output(_, channel) => (Some(channel), None),
            _ => (None, None),
        };
        let processes = choice.step.sites().filter_map(|site| network.process(site.path[0] as usize));
        let nodes: Vec<_> = processes.chain(channel.map(|channel| network.channel(channel))).collect();
        json!({ "text": choice.text, "lines": lines(&choice.sites), "nodes": nodes, "ask": ask.map(|known| &known.name) })
    });
    let (mut route, mut message): (Vec<_>, _) =
        (now.movers.iter().map(|tag| format!("p:{tag}")).collect(), String::new());
    if let Act::Message { sender, channel, values, .. } = &now.act {
        route.insert(usize::from(sender.is_some()), network.channel(channel));
        message = values.iter().map(|value| brief(program, value, 24)).collect::<Vec<_>>().join(", ");
    }
    let status = stepper.status();
    let text = match &status {
        Status::Running => "running".into(),
        Status::Waiting => "your move".into(),
        ended => cropped(ended.ending().unwrap_or_default().lines().next().unwrap_or_default(), 80),
    };
    let mut output: Vec<_> = history
        .iter()
        .flat_map(|moment| &moment.lines)
        .rev()
        .take(ROWS)
        .map(|(_, line)| cropped(line, 2000))
        .collect();
    output.reverse();
    output.extend(status.ending().filter(|_| matches!(status, Status::Faulted(_))));
    let trace = history
        .iter()
        .enumerate()
        .skip(history.len().saturating_sub(ROWS).max(1))
        .map(|(step, moment)| json!([step, moment.description]));
    let channels = stepper
        .channels()
        .into_iter()
        .map(|row| json!({ "name": row.name, "type": row.ty, "inputs": row.inputs, "outputs": row.outputs }));
    let mut spaces = stepper.spaces();
    spaces.iter_mut().for_each(|(_, tuples)| tuples.truncate(ROWS));
    json!({
        "step": history.len() - 1,
        "time": now.clock.now,
        "status": text,
        "bad": matches!(status, Status::Deadlocked | Status::Stuck | Status::Faulted(_)),
        "running": status == Status::Running,
        "state": cropped(&stepper.state(), 50_000),
        "moves": moves.collect::<Vec<_>>(),
        "more": menu.len().saturating_sub(ROWS),
        "channels": channels.collect::<Vec<_>>(),
        "spaces": spaces,
        "trace": trace.collect::<Vec<_>>(),
        "output": output,
        "last": { "text": now.description, "lines": lines(&now.sites), "route": route, "message": message },
        "network": network.to_json(),
        "summarised": network.summarised,
    })
}
