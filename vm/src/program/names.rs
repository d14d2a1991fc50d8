//! The names of channels.
//!
//! A channel's id is the constant that names it. The ids of public channels follow the constants, and those of
//! names that a user has made up count down from `NAMELESS`.

use std::borrow::Cow;

use hashbrown::HashMap;
use pivm_bytecode::{ConstId, Constant, GlobalId};

use super::Program;
use crate::sync::{Mutex, Relaxed, tally};
use crate::value::Value;

#[derive(Default)]
pub(super) struct Names {
    /// For each name, how many channels have been printed with it.
    printed: Mutex<HashMap<String, u32>>,
    is_unnumbered: tally::AtomicBool,
    user_names: Mutex<Vec<String>>,
}

impl Program {
    /// The name of channels that the host makes.
    pub(crate) const NAMELESS: ConstId = ConstId(u32::MAX);

    /// The global that `channel` is, if it is public.
    pub fn public(&self, channel: &Value) -> Option<GlobalId> {
        let index = (channel.id() as usize).checked_sub(self.module.constants.len())?;
        (index < self.globals.len()).then_some(GlobalId(index as u32))
    }

    /// The name that `channel` was declared with.
    pub fn channel_name(&self, channel: &Value) -> Cow<'_, str> {
        match (self.module.constants.get(channel.id() as usize), self.public(channel)) {
            (Some(Constant::String(name)), _) => name.into(),
            (_, Some(global)) => (&self.module.globals[global.index()].name).into(),
            _ => {
                let index = (Self::NAMELESS.0 - channel.id()).wrapping_sub(1);
                self.names
                    .user_names
                    .lock()
                    .get(index as usize)
                    .map_or("chan".into(), |name| name.clone().into())
            }
        }
    }

    /// A fresh channel with a name that the module does not have. The name is kept as long as the program.
    pub fn named_channel(&self, name: &str) -> Value {
        let mut user_names = self.names.user_names.lock();
        let index = user_names.iter().position(|known| known == name).unwrap_or(user_names.len());
        if index == user_names.len() {
            user_names.push(name.into());
        }
        Value::channel(ConstId(Self::NAMELESS.0 - 1 - index as u32), 0)
    }

    /// Whether `channel` is from [`Self::named_channel`].
    pub fn is_user_named(&self, channel: &Value) -> bool {
        (self.module.constants.len() + self.globals.len()..Self::NAMELESS.index())
            .contains(&(channel.id() as usize))
    }

    /// Has `channel` print as its bare name, whatever others have that name too.
    pub fn prefer_name(&self, channel: &Value) {
        self.ordinal(channel);
        if let Some(channel) = channel.as_channel() {
            channel.ordinal.store(1, Relaxed);
        }
    }

    /// A fresh channel with the same name as `channel`.
    pub fn fresh_like(&self, channel: &Value) -> Value {
        Value::channel(ConstId(channel.id()), 0)
    }

    /// While this is off, channels of one name print alike, so printing does not depend on what came before.
    pub fn number_channels(&self, numbered: bool) {
        self.names.is_unnumbered.store(!numbered, Relaxed);
    }

    /// Which of the channels with its name this is, counting from 1 in the order of printing.
    pub fn ordinal(&self, channel: &Value) -> u32 {
        let Some(ordinal) = channel.as_channel().map(|channel| &channel.ordinal) else { return 0 };
        if ordinal.load(Relaxed) == 0 && !self.names.is_unnumbered.load(Relaxed) {
            let mut printed = self.names.printed.lock();
            if ordinal.load(Relaxed) == 0 {
                let count = printed.entry_ref(&*self.channel_name(channel)).or_default();
                *count = count.saturating_add(1);
                ordinal.store(*count, Relaxed);
            }
        }
        ordinal.load(Relaxed)
    }
}
