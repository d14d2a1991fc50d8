//! What each process of the current state is waiting to do.

use pivm_bytecode::Instr;
use pivm_checker::deeper;
use pivm_checker::model::{ActionSite, Part, PartKind, enabled_actions};
use pivm_vm::report::Uncaught;
use pivm_vm::{Value, ops};
use smallvec::{SmallVec, smallvec};

use super::Stepper;

/// One action that a process is at. A choice has several.
pub struct Pending<'s> {
    /// The tag of the top-level process.
    pub tag: u32,
    pub site: ActionSite,
    /// Empty if the process has failed.
    pub registers: &'s [Value],
    pub failure: Option<&'s Uncaught>,
    /// Where a send or a receive is offered. Through a relabelling that can be several channels.
    pub channels: SmallVec<[&'s Value; 1]>,
    pub sends: bool,
}

impl Stepper {
    /// In the order of the state's parts.
    pub fn pending(&self) -> Vec<Pending<'_>> {
        let mut all = Vec::new();
        for (index, part) in (0..).zip(self.parts()) {
            self.gather(part, part.tag, smallvec![index], &mut all);
        }
        all
    }

    fn gather<'s>(&'s self, part: &'s Part, tag: u32, path: SmallVec<[u32; 3]>, all: &mut Vec<Pending<'s>>) {
        let module = &self.model.program.module;
        let at = |action| {
            let site = ActionSite { path: path.clone(), action };
            Pending { tag, site, registers: &[], failure: None, channels: SmallVec::new(), sends: false }
        };
        match &part.kind {
            PartKind::Ready(frame) => all.extend(enabled_actions(module, frame).into_iter().map(|action| {
                let (subject, sends) = match module.code[action.index()] {
                    Instr::Send { channel, .. } => (Some(channel), true),
                    Instr::Receive { channel, .. } | Instr::Serve { channel, .. } => (Some(channel), false),
                    _ => (None, false),
                };
                let route = subject.and_then(|subject| ops::route(&frame.registers[subject.index()]).ok());
                let channels =
                    route.into_iter().flat_map(|route| route.hops).map(|hop| hop.channel).collect();
                Pending { registers: &frame.registers, channels, sends, ..at(action) }
            })),
            PartKind::Failing { position, report, .. } => {
                all.push(Pending { failure: Some(report), ..at(*position) })
            }
            _ => {
                for (group, parts) in (0..).zip(part.groups()) {
                    for (index, part) in (0..).zip(parts) {
                        let path = path.iter().copied().chain([group, index]).collect();
                        deeper(|| self.gather(part, tag, path, all));
                    }
                }
            }
        }
    }
}
