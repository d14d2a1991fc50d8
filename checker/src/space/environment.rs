//! The environment of a program, in the early semantics. It takes any output on a channel that it knows. It gives any
//! input, in which each name is one that it knows or a fresh one.

use std::ops::Range;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use pivm_bytecode::GlobalId;
use pivm_bytecode::interface::{Collection, Type, TypeId};
use pivm_vm::host::Stream;
use pivm_vm::ops::{Shown, write_string};
use pivm_vm::{Program, Value};

use super::sorting::Sorting;
use super::{EnvOptions, StateSpace};
use crate::labels::{Label, Labels, NameSet};
use crate::limits::MAX_INPUTS;
use crate::model::{Ending, Model, Move, Part, PartKind, Renaming, StepKind, Transition, Types};
use crate::{Budget, Halt, deeper};

/// A channel that is never renamed.
struct FixedChannel {
    channel: Value,
    ty: TypeId,
    /// The environment knows it: it is not private to a `const`.
    open: bool,
    /// The environment sends it by its own name.
    sent: bool,
    /// Its bit, if it is a `#k`.
    known: NameSet,
}

pub struct Environment {
    program: Arc<Program>,
    options: EnvOptions,
    types: Types,
    /// A value of no known type is an integer, and not a name.
    open_is_int: bool,
    fixed: Vec<FixedChannel>,
    indices: HashMap<u64, u32>,
    /// The index of each `#k` that has been needed.
    shared: HashMap<usize, u32>,
    messages: Vec<Vec<Value>>,
    inputs: HashMap<(u32, usize, NameSet), Range<u32>>,
}

/// Each way of choosing some values, with the names that are known after it.
type Messages = Vec<(Vec<Value>, NameSet)>;

impl Environment {
    pub fn new(model: &Model, options: &EnvOptions) -> Self {
        let sorting = Sorting::new(&model.program.module, options);
        let (program, types) = (model.program.clone(), sorting.types(options.merge));
        let (Sorting { names, conflicting, open_is_int, .. }, options) = (sorting, options.clone());
        let (fixed, indices, shared, messages, inputs) = Default::default();
        let mut this =
            Self { program, options, types, open_is_int, fixed, indices, shared, messages, inputs };
        let program = &model.program;
        let name = |id: GlobalId| &program.module.globals[id.index()].name;
        let own: Vec<_> =
            program.public_channels().map(|(id, channel)| (name(id), channel.clone())).collect();
        let is_own: HashSet<_> = own.iter().map(|(name, _)| *name).collect();
        let foreign = names.keys().filter(|name| !is_own.contains(name));
        let foreign = foreign.map(|name| (name, program.named_channel(name)));
        for (name, channel) in own.into_iter().chain(foreign) {
            let index = this.fix(channel, names[name], true, 0);
            this.fixed[index as usize].sent = !conflicting.contains_key(name);
        }
        for channel in model.constant_channels() {
            this.fix(channel, this.types.unknown, false, 0);
        }
        this
    }

    fn fix(&mut self, channel: Value, ty: TypeId, open: bool, known: NameSet) -> u32 {
        *self.indices.entry(channel.address()).or_insert_with(|| {
            self.fixed.push(FixedChannel { channel, ty, open, sent: false, known });
            self.fixed.len() as u32 - 1
        })
    }

    /// The index of a fixed channel, and its bit.
    pub fn fixed(&self, channel: &Value) -> Option<(u32, NameSet)> {
        self.indices.get(&channel.address()).map(|&index| (index, self.fixed[index as usize].known))
    }

    pub fn channel(&self, index: u32) -> &Value {
        &self.fixed[index as usize].channel
    }

    pub fn knows(&self, index: u32) -> bool {
        self.fixed[index as usize].open
    }

    pub fn uses(&self, index: u32) -> bool {
        self.knows(index) && !self.options.closed
    }

    pub fn message(&self, number: u32) -> &[Value] {
        &self.messages[number as usize]
    }

    /// The name `#k`, for `bit` k − 1.
    fn shared(&mut self, bit: usize, ty: TypeId) -> Value {
        if !self.shared.contains_key(&bit) {
            let index = self.fix(self.program.named_channel(&format!("#{}", bit + 1)), ty, true, 1 << bit);
            self.shared.insert(bit, index);
        }
        self.channel(self.shared[&bit]).clone()
    }

    /// The numbers of the messages that may arrive on a fixed channel.
    #[inline]
    pub fn inputs(
        &mut self,
        channel: u32,
        arity: usize,
        known: NameSet,
        labels: &mut Labels,
        budget: &Budget,
    ) -> Result<Range<u32>, Halt> {
        let key = if arity == 0 { (0, 0, 0) } else { (channel, arity, known) };
        if let Some(numbers) = self.inputs.get(&key) {
            return Ok(numbers.clone());
        }
        let types = self.types.payload(self.fixed[channel as usize].ty, arity);
        let choices = self.messages_of(&types, known, labels, 0).map_err(|halt| match halt {
            Halt::Refused(why) => {
                let name = self.program.channel_name(self.channel(channel));
                Halt::Refused(format!("the environment would have to send on `{name}` {why}, or --closed to leave the environment out"))
            }
            halt => halt,
        })?;
        let parts: usize = choices.iter().flat_map(|(message, _)| message).map(Value::part_count).sum();
        budget.charge_memory(choices.len() * (24 + 16 * arity) + 16 * parts)?;
        let first = self.messages.len() as u32;
        self.messages.extend(choices.into_iter().map(|(message, _)| message));
        Ok(self.inputs.entry(key).or_insert(first..self.messages.len() as u32).clone())
    }

    fn messages_of(
        &mut self,
        types: &[TypeId],
        known: NameSet,
        labels: &mut Labels,
        depth: usize,
    ) -> Result<Messages, Halt> {
        let mut choices = vec![(Vec::new(), known)];
        for &ty in types {
            let mut longer = Vec::new();
            for (values, known) in choices {
                for (value, known) in deeper(|| self.values_of(ty, known, labels, depth))? {
                    longer.push((values.iter().cloned().chain([value]).collect(), known));
                }
                if longer.len() > MAX_INPUTS {
                    return Err(too_many());
                }
            }
            choices = longer;
        }
        Ok(choices)
    }

    fn values_of(
        &mut self,
        ty: TypeId,
        known: NameSet,
        labels: &mut Labels,
        depth: usize,
    ) -> Result<Vec<(Value, NameSet)>, Halt> {
        // A declared type that nests deeper than the number of declared types is recursive.
        let is_shallow = depth <= self.program.module.interface.data.len() + 8;
        let collection = self.types.collection(ty).map(|(collection, _)| collection);
        match self.types.get(ty).clone() {
            Type::Bool => Ok([false, true].map(|truth| (Value::bool(truth), known)).into()),
            Type::Unknown | Type::Param(_) if self.open_is_int => self.integers(known),
            Type::Unknown | Type::Param(_) | Type::Chan(_) => {
                let sort = self.sort(ty);
                let public = self.fixed.iter().filter(|fixed| fixed.sent && self.sort(fixed.ty) == sort);
                let mut names: Vec<_> = public.map(|fixed| (fixed.channel.clone(), known)).collect();
                let fresh = labels.fresh(known, &sort)?;
                let bits = labels.of_sort(known, &sort).chain([fresh]);
                names.extend(bits.map(|bit| (self.shared(bit, ty), known | 1 << bit)));
                Ok(names)
            }
            Type::Int => self.integers(known),
            Type::Tuple(items) => {
                let choices = self.messages_of(&items, known, labels, depth)?.into_iter();
                Ok(choices.map(|(items, known)| (Value::tuple(items.into_iter()), known)).collect())
            }
            Type::Data(_, entry) if is_shallow && collection == Some(Collection::Map) => {
                self.maps_or_sets(Collection::Map, &entry, known, labels, depth + 1)
            }
            Type::Data(_, entry) if is_shallow && collection == Some(Collection::Set) => {
                self.maps_or_sets(Collection::Set, &entry, known, labels, depth + 1)
            }
            Type::Data(..) if collection.is_none() && self.types.ctors(ty).is_empty() => {
                Err(Halt::Refused(format!(
                    "a value of {}, for which the program has no constructor; declare some",
                    self.types.text(ty)
                )))
            }
            Type::Data(..) if collection.is_none() && is_shallow => {
                let mut values = Vec::new();
                for (ctor, fields) in self.types.ctors(ty) {
                    for (fields, known) in self.messages_of(&fields, known, labels, depth + 1)? {
                        values.push((Value::data(ctor, fields.into_iter()), known));
                    }
                }
                Ok(values)
            }
            _ => Err(Halt::Refused(format!(
                "any value of {}, of which there is no end; give it a finite type",
                self.types.text(ty)
            ))),
        }
    }

    /// Each map or set whose entries have these types, in ascending order, so that they can be keys in turn.
    fn maps_or_sets(
        &mut self,
        collection: Collection,
        entry: &[TypeId],
        known: NameSet,
        labels: &mut Labels,
        depth: usize,
    ) -> Result<Vec<(Value, NameSet)>, Halt> {
        let mut keys = deeper(|| self.values_of(entry[0], known, labels, depth))?;
        keys.retain(|(key, _)| self.types.untyped_channels(key).is_empty());
        // Any subset of the keys can occur.
        if keys.len() > MAX_INPUTS.ilog2() as usize {
            return Err(too_many());
        }
        // Each collection, with the first key that can follow its last. The larger extend the smaller.
        let (mut all, mut extended) = (vec![(Value::collection(collection, [].into_iter()), known, 0)], 0);
        while let Some((smaller, known, first)) = all.get(extended).cloned() {
            extended += 1;
            for (index, (key, _)) in keys.iter().enumerate().skip(first) {
                for (value, known) in self.messages_of(&entry[1..], known, labels, depth)? {
                    let parts = Vec::from_iter(smaller.parts().chain([key]).cloned().chain(value));
                    all.push((Value::collection(collection, parts.into_iter()), known, index + 1));
                }
                if all.len() > MAX_INPUTS {
                    return Err(too_many());
                }
            }
        }
        Ok(all.into_iter().map(|(value, known, _)| (value, known)).collect())
    }

    fn integers(&self, known: NameSet) -> Result<Vec<(Value, NameSet)>, Halt> {
        let ints = self.options.ints.clone().ok_or(Halt::Refused("any integer; give --ints A..B".into()))?;
        Ok(ints.take(MAX_INPUTS + 1).map(|n| (Value::int(n), known)).collect())
    }

    fn sort(&self, ty: TypeId) -> String {
        self.types.text(ty)
    }
}

fn too_many() -> Halt {
    Halt::Refused(format!("any of more than {MAX_INPUTS} messages; give fewer --ints"))
}

impl StateSpace {
    /// Every move of `parts`, with those of the environment.
    pub(super) fn open_moves(
        &mut self,
        parts: &[Part],
        known: NameSet,
        labels: &mut Labels,
    ) -> Result<Vec<Move>, Halt> {
        let mut moves = Vec::new();
        for step in self.model.all_moves(parts) {
            let index = |channel| self.environment.fixed(channel).map(|(index, _)| index);
            let used = |channel| index(channel).filter(|&index| self.environment.uses(index));
            match &step {
                Move::Output(_, channel) if used(channel).is_none() => {}
                Move::Input(site, channel, _) => {
                    let Some(index) = used(channel) else { continue };
                    let arity = self.model.arity(site.action);
                    let messages = self.environment.inputs(index, arity, known, labels, &self.budget)?;
                    let messages = messages.map(|number| self.environment.message(number).to_vec());
                    moves.extend(messages.map(|message| Move::Input(site.clone(), channel.clone(), message)));
                }
                _ => moves.push(step),
            }
        }
        Ok(moves)
    }

    pub(super) fn step_whole(
        &mut self,
        mut parts: Vec<Part>,
        step: &Move,
        known: NameSet,
        labels: &mut Labels,
    ) -> Result<(Label, Vec<Part>, Transition), Halt> {
        let transition = self.model.step(&mut parts, step)?;
        let (action, extruded) = self.action(&transition.kind, known, labels)?;
        extruded.apply(&mut parts);
        Ok((labels.intern(&self.label(action, &transition, &parts)), parts, transition))
    }

    /// The text of the environment's part in a step, if any, and the `#k` that each extruded channel becomes.
    pub(super) fn action(
        &mut self,
        kind: &StepKind,
        mut known: NameSet,
        labels: &mut Labels,
    ) -> Result<(Option<String>, Renaming), Halt> {
        let (StepKind::Message { sender: None, channel, values, .. }
        | StepKind::Message { receiver: None, channel, values, .. }) = kind
        else {
            return Ok((None, Renaming::default()));
        };
        let (environment, program) = (&mut self.environment, &*self.model.program);
        let sends = matches!(kind, StepKind::Message { receiver: None, .. });
        let ty = environment
            .fixed(channel)
            .map_or(environment.types.unknown, |(index, _)| environment.fixed[index as usize].ty);
        let mut channels = Vec::new();
        for (value, ty) in values.iter().zip(environment.types.payload(ty, values.len())) {
            channels.extend(environment.types.channels(value, ty));
        }
        let mut extruded = Renaming::default();
        for (channel, ty) in channels {
            if environment.fixed(&channel).is_none() && extruded.get(&channel).is_none() {
                let bit = labels.fresh(known, &environment.sort(ty))?;
                known |= 1 << bit;
                extruded.insert(&channel, environment.shared(bit, ty));
            }
        }
        let name = program.channel_name(channel);
        if values.is_empty() && !self.model.is_pi() {
            return Ok((Some(format!("{}{name}", if sends { "'" } else { "" })), extruded));
        }
        let (mut text, mut announced) = (format!("{name}{}(", if sends { '!' } else { '?' }), 0);
        for (index, value) in values.iter().enumerate() {
            text.push_str(if index == 0 { "" } else { ", " });
            let mut shown = Shown::new(program, value);
            loop {
                self.budget.charge_memory(2)?;
                let private = |value: &Value| {
                    value
                        .as_channel()
                        .and_then(|_| extruded.0.iter().position(|(old, _)| *old == value.address()))
                };
                match shown.intercept(|value| private(value).is_some()).and_then(private) {
                    Some(index) => {
                        text.push_str(if index < announced { "" } else { "new " });
                        text.push_str(&program.channel_name(&extruded.0[index].1));
                        announced = announced.max(index + 1);
                    }
                    None if shown.advance(&mut text) => {}
                    None => break,
                }
            }
        }
        Ok((Some(text + ")"), extruded))
    }

    /// The label of a step: the environment's part in it, what it printed, and whether it ended the run.
    pub(super) fn label(&self, action: Option<String>, transition: &Transition, after: &[Part]) -> String {
        let printed = transition.lines.iter().map(|(stream, line)| {
            let mut text = String::from(if *stream == Stream::Out { "print(" } else { "eprint(" });
            write_string(line, &mut text);
            text + ")"
        });
        let ending = after.iter().filter_map(|part| match &part.kind {
            PartKind::Ended(Ending::Exit(code)) => Some(format!("exit({code})")),
            PartKind::Ended(Ending::Uncaught(_)) => Some("uncaught()".into()),
            _ => None,
        });
        let seen: Vec<_> = action.into_iter().chain(printed).chain(ending).collect();
        if seen.is_empty() { "tau".into() } else { seen.join(". ") }
    }
}
