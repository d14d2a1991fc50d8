//! The user's own sends and receives.

use std::rc::Rc;

use pivm_checker::model::{Move, Renaming};
use pivm_vm::Value;
use pivm_vm::ops::brief;

use super::literal::{LiteralParser, count, is_name_part};
use super::{Binding, Stepper};
use crate::limits::MAX_STEPS_OVER;

/// Bytes shown of a value that the user receives.
const MAX_SHOWN_BYTES: usize = 4096;

impl Stepper {
    /// The channel that `c(…)` names, and the text in the brackets.
    fn subject<'t>(&self, text: &'t str) -> Result<(Binding, &'t str), String> {
        let (name, rest) = text.split_once('(').unwrap_or((text, ")"));
        let inside = rest.trim_end().strip_suffix(')').ok_or("expected `)` at the end")?;
        let find = |name: &str| self.known_channels().find(|known| known.name == name);
        let known = find(name.trim()).or_else(|| find(name.trim().trim_end_matches(['!', '?'])));
        let names = || self.channels().into_iter().map(|row| row.name).collect::<Vec<_>>().join(", ");
        let unknown = || match names() {
            names if names.is_empty() => {
                "you know no channel, since the program has no public one".to_owned()
            }
            names => format!("you know no channel `{}`, only {names}", name.trim()),
        };
        Ok((known.ok_or_else(unknown)?.clone(), inside))
    }

    /// Runs the program until it has offers on `channel`, and calls `exchange` with them. An error undoes those
    /// steps.
    fn rendezvous<T>(
        &mut self,
        channel: &Binding,
        sends: bool,
        exchange: impl FnOnce(&mut Self, Vec<Move>) -> Result<T, String>,
    ) -> Result<T, String> {
        let before = self.history.len();
        let result = (|| {
            for _ in 0..MAX_STEPS_OVER {
                let mut offers = self.model.all_moves(self.parts());
                offers.retain(|step| match step {
                    Move::Output(_, its) | Move::Input(_, its, _) => {
                        its.address() == channel.value.address() && matches!(step, Move::Output(..)) == sends
                    }
                    _ => false,
                });
                if !offers.is_empty() {
                    return exchange(self, offers);
                }
                let Some(step) = self.pick() else { break };
                self.take(&step)?;
            }
            let verb = if sends { "send" } else { "receive" };
            Err(format!("nothing is ready to {verb} on `{}`", channel.name))
        })();
        if result.is_err() {
            self.history.truncate(before);
        }
        result
    }

    /// Sends, where `text` is like `c(a, 1)`. An unknown name makes a new channel. An error changes nothing.
    pub fn send(&mut self, text: &str) -> Result<(), String> {
        let (channel, message) = self.subject(text)?;
        // An error in the message is reported before the lack of a receiver.
        if let pivm_bytecode::interface::Type::Chan(types) = self.types.get(channel.ty) {
            self.read(&channel, types.len(), message)?;
        }
        self.rendezvous(&channel, false, |stepper, offers| {
            let mut results = offers.iter().map(|offer| stepper.send_to(offer, message));
            let first = results.next().unwrap_or(Ok(()));
            first.or_else(|error| results.find(Result::is_ok).unwrap_or(Err(error)))
        })
    }

    fn read(
        &mut self,
        channel: &Binding,
        arity: usize,
        text: &str,
    ) -> Result<(Vec<Value>, Vec<Binding>), String> {
        let (mut known, payload) = (self.current().known.to_vec(), self.types.payload(channel.ty, arity));
        let (program, types) = (&*self.model.program, &mut self.types);
        // The last step may have left no fuel.
        self.model.probe.limit_fuel(self.model.step_fuel);
        let meter = self.model.probe.context();
        let values = LiteralParser { rest: text, program, types, meter, known: &mut known }.message(&payload);
        let ty = self.types.text(channel.ty);
        let context = if ty == "_" { String::new() } else { format!("`{}` is a {ty}: ", channel.name) };
        Ok((values.map_err(|cause| context + &cause)?, known))
    }

    /// Takes an input of the menu, with the values in `message`.
    pub fn send_to(&mut self, step: &Move, message: &str) -> Result<(), String> {
        let Move::Input(site, channel, _) = step else { return Err("that move takes no message".into()) };
        let binding = self.binding(channel).ok_or("you do not know that channel")?.clone();
        let (values, known) = self.read(&binding, self.model.arity(site.action), message)?;
        let step = Move::Input(site.clone(), channel.clone(), values);
        self.advance(&step, message.trim().into(), Rc::new(known), &Renaming::default())
    }

    /// Receives, where `text` is like `c(x, y)`. Returns a line `x = VALUE` for each name.
    pub fn receive(&mut self, text: &str) -> Result<Vec<String>, String> {
        let (channel, inside) = self.subject(text)?;
        let names = self.names(inside)?;
        self.rendezvous(&channel, true, |stepper, offers| {
            let (model, has_names) = (&stepper.model, text.contains('('));
            let arity = |offer: &Move| offer.sites().map(|it| model.message(stepper.parts(), it).len()).sum();
            let Some(offer) = offers.iter().find(|offer| !has_names || names.len() == arity(offer)) else {
                let carried = count(arity(&offers[0]));
                return Err(format!("`{}` carries {carried}, not {}", channel.name, names.len()));
            };
            stepper.receive_from(offer, &names)
        })
    }

    fn names<'t>(&self, list: &'t str) -> Result<Vec<&'t str>, String> {
        let names: Vec<_> = list.split(',').map(str::trim).filter(|name| !name.is_empty()).collect();
        for (index, name) in names.iter().enumerate() {
            if !name.chars().all(is_name_part)
                || name.starts_with(|c: char| c.is_ascii_digit())
                || ["true", "false"].contains(name)
            {
                return Err(format!("`{name}` is not a name"));
            }
            let program = &self.model.program;
            if program.public_channels().any(|(_, channel)| program.channel_name(channel) == *name) {
                return Err(format!("`{name}` is a public channel; choose another name"));
            }
            if *name != "_" && names[..index].contains(name) {
                return Err(format!("`{name}` is there twice"));
            }
        }
        Ok(names)
    }

    /// Takes an output of the menu. `names` are for its values, and any beyond those for the new channels in it.
    pub(super) fn receive_from(&mut self, step: &Move, names: &[&str]) -> Result<Vec<String>, String> {
        let Move::Output(site, channel) = step else { return Err("that move gives no message".into()) };
        let (program, values) = (self.model.program.clone(), self.model.message(self.parts(), site));
        let types =
            self.types.payload(self.binding(channel).ok_or("you do not know that channel")?.ty, values.len());
        let (own, spare) = names.split_at(names.len().min(values.len()));
        let (mut known, mut renaming, mut spare) =
            (self.current().known.to_vec(), Renaming::default(), spare.iter());
        let (mut lines, mut new_names) = (Vec::new(), Vec::new());
        for (index, (value, &ty)) in values.iter().zip(&types).enumerate() {
            let name = own.get(index).copied().filter(|&name| name != "_");
            let mut is_new = false;
            for (channel, ty) in self.types.channels(value, ty) {
                if self.binding(&channel).is_some() || renaming.get(&channel).is_some() {
                    continue;
                }
                is_new = value.as_channel().is_some();
                let base = program.channel_name(&channel);
                let mut unused = (1..)
                    .map(|number| if number == 1 { base.to_string() } else { format!("{base}{number}") });
                let given = spare.next().copied().or(name.filter(|_| is_new)).map(String::from);
                let is_free =
                    |name: &String| known.iter().all(|it| it.name != *name) && !own.contains(&&**name);
                let name = given.or_else(|| unused.find(is_free)).unwrap_or_default();
                // A channel that a `const` holds cannot be replaced.
                let constant =
                    self.model.constant_channels().iter().any(|it| it.address() == channel.address());
                let value = if constant { channel.clone() } else { program.named_channel(&name) };
                program.prefer_name(&value);
                renaming.insert(&channel, value.clone());
                new_names.push(name.clone());
                bind(&mut known, Binding { name, value, ty });
            }
            let value = renaming.value(value);
            let shown = match value.as_channel() {
                Some(_) if is_new => match &*self.types.text(ty) {
                    "_" => "a new channel".into(),
                    ty => format!("a new {ty}"),
                },
                Some(_) => {
                    let binding = known.iter().find(|known| known.value.address() == value.address());
                    binding.map_or(String::new(), |known| known.name.clone())
                }
                None => brief(&program, &value, MAX_SHOWN_BYTES),
            };
            let label = if is_new { new_names.last().map(String::as_str) } else { name };
            lines.push(format!("{} = {shown}", label.unwrap_or("_")));
            if let Some(name) = name.filter(|_| !is_new) {
                bind(&mut known, Binding { name: name.into(), value, ty });
            }
        }
        // A trace keeps a name for each value, and then one for each new channel.
        let detail = (0..values.len())
            .map(|index| own.get(index).copied().unwrap_or("_"))
            .chain(new_names.iter().map(String::as_str));
        self.advance(step, detail.collect::<Vec<_>>().join(", "), Rc::new(known), &renaming)?;
        Ok(lines)
    }
}

/// Adds a binding. A channel whose name it shadows stays known, with a prime added to its name.
fn bind(known: &mut Vec<Binding>, new: Binding) {
    if let Some(index) = known.iter().position(|old| old.name == new.name) {
        let mut old = known.remove(index);
        let named = |known: &[Binding], name: &str| known.iter().any(|known| known.name == name);
        if old.value.as_channel().is_some()
            && known.iter().chain([&new]).all(|other| other.value.address() != old.value.address())
        {
            while old.name == new.name || named(known, &old.name) {
                old.name.push('\'');
            }
            known.push(old);
        }
    }
    known.push(new);
}
