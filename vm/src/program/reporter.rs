//! What the machine shows to whoever puts its reports in words.

use pivm_bytecode::{Arg, Instr, Label, Module};

use super::{Program, Role};
use crate::value::Value;
use crate::value::route::route;

/// The most actions of one choice that a report shows.
const MAX_ACTIONS: usize = 20;

/// Writes the parts of reports that depend on the notation.
pub trait Reporter: Sync {
    /// What a waiting process offers.
    fn offers(&self, program: &Program, process: ProcessView<'_>) -> String;

    /// The line of the trace for `step`, if it has one.
    fn step(&self, program: &Program, step: Step<'_>) -> Option<String>;
}

/// A process's position, and its registers.
#[derive(Clone, Copy)]
pub struct ProcessView<'a> {
    pub position: Label,
    pub registers: &'a [Value],
}

pub enum Step<'a> {
    Silent(ProcessView<'a>),
    /// A party that is `None` is the host.
    Message {
        sender: Option<Label>,
        receiver: Option<ProcessView<'a>>,
        channel: &'a Value,
        message: &'a [Value],
    },
}

impl<'a> ProcessView<'a> {
    /// The value of an argument.
    #[inline]
    pub(crate) fn peek(self, arg: Arg, program: &'a Program) -> &'a Value {
        match arg {
            Arg::Copy(reg) | Arg::Move(reg) => &self.registers[reg.index()],
            Arg::Const(id) => program.constant(id),
        }
    }

    /// Its position or, at a choice, the positions of the first few actions that are enabled.
    pub fn first_actions(self, module: &Module) -> impl Iterator<Item = Label> {
        let (single, arms) = match &module.code[self.position.index()] {
            Instr::Choose { arms } => (None, &arms[..]),
            _ => (Some(self.position), &[][..]),
        };
        let enabled = arms.iter().filter(move |arm| {
            arm.guard.is_none_or(|guard| self.registers[guard.index()].as_bool() == Some(true))
        });
        single.into_iter().chain(enabled.map(|arm| arm.action)).take(MAX_ACTIONS)
    }

    /// A hash of the names of the channels that it offers on.
    pub(crate) fn hash_names(self, module: &Module) -> u8 {
        let actions =
            self.first_actions(module).filter_map(|action| Role::of(&module.code[action.index()], module));
        let routes = actions.filter_map(|(subject, _)| route(&self.registers[subject.index()]).ok());
        let names = routes.flat_map(|route| route.hops).map(|hop| hop.channel.id());
        names.fold(1, |hash, name| hash.wrapping_mul(31).wrapping_add(name as u8))
    }
}
