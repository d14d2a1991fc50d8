//! A module made ready for one run: its constants and globals as values.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use hashbrown::HashMap;
use pivm_bytecode::debug::LineIndices;
use pivm_bytecode::module::GlobalKind;
use pivm_bytecode::{ConstId, Constant, GlobalId, Traits, Verified};

use crate::abort::Abort;
use crate::raw::{Code, Confined, Value};
use crate::sync::{Mutex, Relaxed, tally};

pub struct Program {
    pub module: Arc<Verified>,
    pub traits: Traits,
    pub(crate) code: Code,
    pub(crate) constants: Vec<Confined>,
    globals: Vec<OnceLock<Confined>>,
    pub(crate) lines: LineIndices,
    /// For each name, how many channels have been printed with it.
    printed: Mutex<HashMap<String, u32>>,
    numbered: tally::AtomicBool,
    /// Names that a user has made up. Their ids count down from `NAMELESS`.
    user_names: Mutex<Vec<String>>,
}

impl Program {
    /// The name of channels that the host makes. Those of public channels follow the module's constants.
    pub(crate) const NAMELESS: ConstId = ConstId(u32::MAX);

    pub fn new(module: Arc<Verified>) -> Self {
        let constants = module.constants.iter().map(|constant| Confined::new(value_of(constant))).collect();
        let globals = module.globals.iter().map(|_| OnceLock::new()).collect();
        let program = Self {
            traits: Traits::of(&module),
            code: Code::new(module.clone()),
            lines: module.debug.as_ref().map(LineIndices::new).unwrap_or_default(),
            module,
            constants,
            globals,
            printed: Mutex::default(),
            numbered: true.into(),
            user_names: Mutex::default(),
        };
        for (index, global) in program.module.globals.iter().enumerate() {
            if global.kind == GlobalKind::Channel {
                let channel = Value::channel(ConstId((program.constants.len() + index) as u32), 0);
                // A public channel has first claim to its bare name.
                program.ordinal(&channel);
                let _ = program.globals[index].set(Confined::new(channel));
            }
        }
        program
    }

    pub fn constant(&self, id: ConstId) -> &Value {
        &self.constants[id.index()].0
    }

    #[inline]
    pub fn global(&self, id: GlobalId) -> Result<&Value, Abort> {
        let value = self.globals[id.index()].get();
        value.map(|kept| &kept.0).ok_or_else(|| self.misused(id, "is used before it has a value"))
    }

    pub(crate) fn define(&self, id: GlobalId, value: Value) -> Result<(), Abort> {
        self.globals[id.index()]
            .set(Confined::new(value))
            .map_err(|_| self.misused(id, "already has a value"))
    }

    #[cold]
    fn misused(&self, id: GlobalId, how: &str) -> Abort {
        Abort::fault(format!("`{}` {how}", self.module.globals[id.index()].name))
    }

    /// The globals that have a value.
    pub fn globals(&self) -> impl Iterator<Item = (GlobalId, &Value)> {
        let values = self.globals.iter().enumerate();
        values.filter_map(|(index, value)| Some((GlobalId(index as u32), &value.get()?.0)))
    }

    pub fn public_channels(&self) -> impl Iterator<Item = (GlobalId, &Value)> {
        self.globals().filter(|(id, _)| self.module.globals[id.index()].kind == GlobalKind::Channel)
    }

    /// The global that `channel` is, if it is public.
    pub fn public(&self, channel: &Value) -> Option<GlobalId> {
        let index = (channel.id() as usize).checked_sub(self.constants.len())?;
        (index < self.globals.len()).then_some(GlobalId(index as u32))
    }

    /// The name that `channel` was declared with.
    pub fn channel_name(&self, channel: &Value) -> Cow<'_, str> {
        match (self.module.constants.get(channel.id() as usize), self.public(channel)) {
            (Some(Constant::String(name)), _) => name.into(),
            (_, Some(global)) => (&self.module.globals[global.index()].name).into(),
            _ => {
                let index = (Self::NAMELESS.0 - channel.id()).wrapping_sub(1);
                self.user_names.lock().get(index as usize).map_or("chan".into(), |name| name.clone().into())
            }
        }
    }

    /// A fresh channel with a name that the module does not have. The name is kept as long as the program.
    pub fn named_channel(&self, name: &str) -> Value {
        let mut user_names = self.user_names.lock();
        let index = user_names.iter().position(|known| known == name).unwrap_or(user_names.len());
        if index == user_names.len() {
            user_names.push(name.into());
        }
        Value::channel(ConstId(Self::NAMELESS.0 - 1 - index as u32), 0)
    }

    /// Whether `channel` is from [`Self::named_channel`].
    pub fn is_user_named(&self, channel: &Value) -> bool {
        (self.constants.len() + self.globals.len()..Self::NAMELESS.index()).contains(&(channel.id() as usize))
    }

    /// Has `channel` print as its bare name, whatever others have that name too.
    pub fn prefer_name(&self, channel: &Value) {
        self.ordinal(channel);
        channel.as_channel().into_iter().for_each(|channel| channel.ordinal.store(1, Relaxed));
    }

    /// A fresh channel with the same name as `channel`.
    pub fn fresh_like(&self, channel: &Value) -> Value {
        Value::channel(ConstId(channel.id()), 0)
    }

    /// While this is off, channels of one name print alike, so printing does not depend on what came before.
    pub fn number_channels(&self, numbered: bool) {
        self.numbered.store(numbered, Relaxed);
    }

    /// Which of the channels with its name this is, counting from 1 in the order of printing.
    pub fn ordinal(&self, channel: &Value) -> u32 {
        let Some(ordinal) = channel.as_channel().map(|channel| &channel.ordinal) else { return 0 };
        if ordinal.load(Relaxed) == 0 && self.numbered.load(Relaxed) {
            let mut printed = self.printed.lock();
            if ordinal.load(Relaxed) == 0 {
                let count = printed.entry_ref(&*self.channel_name(channel)).or_default();
                *count = count.saturating_add(1);
                ordinal.store(*count, Relaxed);
            }
        }
        ordinal.load(Relaxed)
    }
}

fn value_of(constant: &Constant) -> Value {
    match *constant {
        Constant::Unit => Value::UNIT,
        Constant::Bool(value) => Value::bool(value),
        Constant::Int(value) => Value::int(value),
        Constant::Float(value) => Value::float(value),
        Constant::String(ref text) => Value::string(text),
        Constant::EmptyList => Value::EMPTY_LIST,
    }
}
