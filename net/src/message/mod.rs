//! Encodes values, and decodes them against a type. Neither recurses, so only its size limits a message.
//!
//! A message is written as a tuple. A value is the tag of its [`Form`], its own data, and then its parts.
//! Those of a map are each key and then its value.

#[cfg(test)]
mod tests;

use pivm_bytecode::{CtorId, Module, Notation};
use pivm_vm::{Kind, Meter, Value};
use smallvec::SmallVec;

use crate::frame::Name;
use crate::limits::{MAX_REMOTE_KEY_DEPTH, MAX_REMOTE_TYPE_PARTS};
use crate::types::{ANY, Form, Full, TypeTable, WireTypeId};
use crate::wire::{Malformed, Reader, Write, printable};

pub struct Codec<'n> {
    pub module: &'n Module,
    pub types: &'n mut TypeTable,
}

/// Most messages are small.
pub type Few<T> = SmallVec<[T; 4]>;

/// A channel in a message, with the type that is expected there.
pub type Mention<'v> = (&'v Value, WireTypeId);

/// Why a message cannot be sent or received.
#[derive(Debug)]
pub struct Rejection(pub String);

impl From<Malformed> for Rejection {
    fn from(_: Malformed) -> Self {
        Self("it is not a well-formed message".into())
    }
}

impl From<Full> for Rejection {
    fn from(_: Full) -> Self {
        Self(format!("the types of the remote channels would have over {MAX_REMOTE_TYPE_PARTS} parts"))
    }
}

pub fn too_large(limit: usize) -> Rejection {
    Rejection(format!("the message is larger than the NATS server's limit of {limit} bytes"))
}

/// A value whose parts are being read.
struct Partial {
    form: Form,
    ctor: CtorId,
    /// Has the types of its parts. Those of a list or a collection repeat, and [`ANY`] has none.
    ty: WireTypeId,
    /// Where they start among the values read.
    base: usize,
    len: usize,
    /// In how many keys of maps and members of sets it stands.
    key_depth: usize,
}

fn part(form: Form, parts: &[WireTypeId], index: usize) -> WireTypeId {
    parts.get(form.params().map_or(index, |params| index % params)).copied().unwrap_or(ANY)
}

impl Codec<'_> {
    /// Writes a message for a channel of type `channel`, and returns the channels in it, in order.
    pub fn encode<'v>(
        &self,
        message: &'v [Value],
        channel: WireTypeId,
        limit: usize,
        out: &mut Vec<u8>,
    ) -> Result<Few<Mention<'v>>, Rejection> {
        let (mut pending, mut channels) = (Few::new(), Few::new());
        let open = |out: &mut Vec<u8>,
                    pending: &mut Few<_>,
                    form,
                    types: &[_],
                    parts: &mut dyn Iterator<Item = &'v Value>| {
            let base = pending.len();
            pending.extend(
                parts.take(limit + 1).enumerate().map(|(index, value)| (value, part(form, types, index))),
            );
            pending[base..].reverse();
            out.number((pending.len() - base) as u64);
        };
        open(out, &mut pending, Form::Tuple, &self.types[channel].parts, &mut message.iter());
        while let Some((value, ty)) = pending.pop() {
            let (value, types): (&Value, _) = (value, &self.types[ty].parts);
            let form = form_of(value)?;
            out.push(form as u8);
            match form {
                Form::Int => out.signed(value.as_int().unwrap_or_default()),
                Form::Float => out.extend(value.as_float().unwrap_or_default().to_le_bytes()),
                Form::Bool => out.push(value.as_bool().unwrap_or_default().into()),
                Form::String | Form::Bytes => {
                    let bytes = value.as_str().map(str::as_bytes).or(value.as_bytes()).unwrap_or_default();
                    out.bytes(
                        Some(bytes).filter(|bytes| bytes.len() <= limit).ok_or_else(|| too_large(limit))?,
                    );
                }
                Form::Chan => channels.push((value, ty)),
                Form::List => open(out, &mut pending, form, types, &mut value.items()),
                Form::Data => {
                    let signature = &self.types.signatures[value.id() as usize];
                    out.bytes(signature.name.as_bytes());
                    let types =
                        self.types.ctor(ty, &signature.name).map_or(&[][..], |ctor| &self.types[ctor].parts);
                    open(out, &mut pending, form, types, &mut signature.to_wire(value.fields()));
                }
                _ => open(out, &mut pending, form, types, &mut value.parts()),
            }
            // Counting the pending parts stops early on a value that is exponentially large through sharing.
            if out.len() + pending.len() + channels.len() * size_of::<Name>() > limit {
                return Err(too_large(limit));
            }
        }
        Ok(channels)
    }

    /// Reads a message for a channel of type `channel`, and also returns the type that is expected of each of
    /// `channels`. The types that it pins are provisional until [`Self::commit_or_undo`].
    pub fn decode(
        &mut self,
        body: &[u8],
        channel: WireTypeId,
        channels: &[Value],
        meter: &mut Meter,
    ) -> Result<(Vec<Value>, Few<WireTypeId>), Rejection> {
        let (mut input, mut values, mut places) = (Reader(body), Vec::new(), Few::new());
        let (len, declared) = (input.count()?, &self.types[channel]);
        let fits = if declared.form == Form::Chan && !declared.is_sketch {
            declared.parts.len() == len
        } else {
            channel == ANY
                || self.types.fresh(Form::Chan, len).map(|seen| self.types.unify(channel, seen))?.is_ok()
        };
        if !fits {
            return Err(Rejection(format!(
                "a message of length {len} is not for a {}",
                self.types.written(channel)
            )));
        }
        let mut outer = Vec::new();
        let mut open =
            Partial { form: Form::Tuple, ctor: CtorId(0), ty: channel, base: 0, len, key_depth: 0 };
        loop {
            let index = values.len() - open.base;
            if index == open.len {
                let Some(parent) = outer.pop() else { break };
                let value = self.close(&open, &mut values, meter)?;
                values.push(value);
                open = parent;
                continue;
            }
            let ty = part(open.form, &self.types[open.ty].parts, index);
            let form = Form::of_tag(input.byte()?)?;
            if ![Form::Any, form].contains(&self.types[ty].form) {
                return Err(self.mismatch(noun(form), ty));
            } else if !has_form(self.module.notation, form) {
                return Err(Rejection(format!(
                    "it has {}, which is no value in {}",
                    noun(form),
                    self.module.notation
                )));
            } else if form != Form::Tuple {
                self.types.sketch(ty, form, 0)?;
            }
            let value = match form {
                Form::Int => Value::int(input.signed()?),
                Form::Float => Value::float(f64::from_le_bytes(input.array()?)),
                Form::Bool => Value::bool(input.byte()? != 0),
                Form::String => Value::string(input.text()?),
                Form::Bytes => Value::bytes(&[input.bytes()?]),
                Form::Chan => {
                    places.push(ty);
                    channels.get(places.len() - 1).ok_or(Malformed)?.clone()
                }
                Form::Tuple | Form::List | Form::Data | Form::Array | Form::Map | Form::Set | Form::Queue => {
                    let is_key = open.form == Form::Set || open.form == Form::Map && index.is_multiple_of(2);
                    let inner =
                        self.open(&mut input, form, ty, values.len(), open.key_depth + usize::from(is_key))?;
                    outer.push(std::mem::replace(&mut open, inner));
                    continue;
                }
                Form::Any | Form::Ctor | Form::Code => return Err(Malformed.into()),
            };
            values.push(value);
        }
        if input.0.is_empty() { Ok((values, places)) } else { Err(Malformed.into()) }
    }

    fn open(
        &mut self,
        input: &mut Reader<'_>,
        form: Form,
        ty: WireTypeId,
        base: usize,
        key_depth: usize,
    ) -> Result<Partial, Rejection> {
        let name = if form == Form::Data { input.text()? } else { "" };
        let len = input.count()?;
        let mut open = Partial { form, ctor: CtorId(0), ty, base, len, key_depth };
        if form == Form::Map && len % 2 == 1 {
            return Err(Malformed.into());
        } else if matches!(form, Form::Map | Form::Set) && key_depth >= MAX_REMOTE_KEY_DEPTH {
            return Err(Rejection(format!("it nests more than {MAX_REMOTE_KEY_DEPTH} maps or sets as keys")));
        } else if form == Form::Tuple && ty != ANY {
            self.types.sketch(ty, form, len)?;
            if len != self.types[ty].parts.len() {
                return Err(self.mismatch(&format!("a tuple of {len}"), ty));
            }
        } else if form == Form::Data {
            let what = || format!("the constructor `{}` of arity {len}", printable(name));
            if self.types[ty].is_sketch && self.types.ctor(ty, name).is_none() {
                self.types.sketch_ctor(ty, name, len)?;
            }
            if ty != ANY {
                let ctor = self.types.ctor(ty, name).filter(|&ctor| self.types[ctor].parts.len() == len);
                open.ty = ctor.ok_or_else(|| self.mismatch(&what(), ty))?;
            }
            let ctor = self.types[open.ty].ctor.or_else(|| self.any_ctor(name, len));
            open.ctor = ctor.ok_or_else(|| Rejection(format!("the program lacks {}", what())))?;
        }
        Ok(open)
    }

    /// Makes a value of the last of `values`.
    fn close(&self, open: &Partial, values: &mut Vec<Value>, meter: &mut Meter) -> Result<Value, Rejection> {
        if open.form == Form::Data {
            self.types.signatures[open.ctor.index()].restore(&mut values[open.base..]);
        }
        let parts = values.drain(open.base..);
        Ok(match (open.form, open.form.collection()) {
            // The sender's order of keys need not be ours, since it follows the declarations of their types.
            (_, Some(collection)) => meter.collect(collection, parts).map_err(|abort| {
                Rejection(abort.message().unwrap_or("it is too large for the limits of the run").into())
            })?,
            (Form::Tuple, _) => Value::tuple(parts),
            (Form::List, _) => Value::list(parts),
            _ => Value::data(open.ctor, parts),
        })
    }

    /// Finds a constructor by name, for a value whose type is open. The program can only show and compare it.
    pub fn any_ctor(&self, name: &str, arity: usize) -> Option<CtorId> {
        let mut ctors = self.module.ctors.iter().zip(&self.types.signatures);
        let found =
            ctors.position(|(ctor, signature)| signature.name == name && ctor.arity as usize == arity);
        found.map(|index| CtorId(index as u32))
    }

    /// Commits the types that have been pinned if `outcome` is a success, and undoes them otherwise.
    pub fn commit_or_undo<T>(&mut self, outcome: Result<T, Rejection>) -> Result<T, Rejection> {
        match outcome {
            Ok(_) => self.types.commit()?,
            Err(_) => self.types.undo(),
        }
        outcome
    }

    /// Accepts a server whose type for the channel `name` is `theirs`, or says why it is incompatible.
    ///
    /// A message does not show what its channels carry. Without this check the mismatch would show only when the
    /// server's reply was rejected, and so as a fault of the server.
    pub fn admit_server(
        &mut self,
        name: &str,
        ours: WireTypeId,
        theirs: WireTypeId,
    ) -> Result<(), Rejection> {
        let mut unexpected_ctors = self.types.unexpected_ctors(ours, theirs).into_iter();
        let lacking = unexpected_ctors.find(|ctor| self.any_ctor(&ctor.name, ctor.parts.len()).is_none());
        let lacking = lacking.map(|ctor| printable(&ctor.name));
        let difference = self.types.unify(ours, theirs).err();
        let (here, there) = (self.types.written(ours), self.types.written(theirs));
        let why = match (difference, lacking) {
            (None, None) => return self.commit_or_undo(Ok(())),
            (None, Some(ctor)) => format!(
                "`{name}` is a {there} at a node that serves it, but this program lacks the constructor `{ctor}`"
            ),
            _ if here != there => {
                format!("`{name}` is a {here} here, but a {there} at a node that serves it")
            }
            (Some(parts), _) => {
                let (here, there) = (self.types.written(parts.0), self.types.written(parts.1));
                format!("the type of `{name}` has {here} here, but {there} at a node that serves it")
            }
        };
        let field = difference.map_or(String::new(), |parts| self.types.odd_field(parts));
        self.commit_or_undo(Err(Rejection(why + &field)))
    }

    /// Accepts a client whose type for a channel is `theirs`, or says why its messages are rejected.
    pub fn admit_client(&mut self, ours: WireTypeId, theirs: WireTypeId) -> Result<(), Rejection> {
        let outcome = self.types.unify(ours, theirs).map_err(|parts| {
            let (here, there) = (self.types.written(parts.0), self.types.written(parts.1));
            Rejection(format!(
                "its sender has {there} where the type is {here}{}",
                self.types.odd_field(parts)
            ))
        });
        self.commit_or_undo(outcome)
    }

    pub fn mismatch(&self, what: &str, ty: WireTypeId) -> Rejection {
        Rejection(format!("it has {what} where the type is {}", self.types.written(ty)))
    }
}

fn form_of(value: &Value) -> Result<Form, Rejection> {
    Ok(match value.kind() {
        Kind::Int => Form::Int,
        Kind::Float => Form::Float,
        Kind::Bool => Form::Bool,
        Kind::String => Form::String,
        Kind::Bytes => Form::Bytes,
        Kind::Tuple => Form::Tuple,
        Kind::List => Form::List,
        Kind::Data => Form::Data,
        Kind::Array => Form::Array,
        Kind::Map => Form::Map,
        Kind::Set => Form::Set,
        Kind::Queue => Form::Queue,
        Kind::Channel => Form::Chan,
        kind @ (Kind::Function | Kind::Process | Kind::Object) => {
            let what = value.as_object().map_or(kind.noun().into(), |object| format!("a {}", object.name()));
            return Err(Rejection(format!("{what} cannot be sent to another node")));
        }
    })
}

/// Whether a program in `notation` can have such a value. For an untyped program this is the only check.
fn has_form(notation: Notation, form: Form) -> bool {
    match notation {
        Notation::Pi | Notation::Klaim => true,
        Notation::Caal => false,
        Notation::Plr => matches!(form, Form::Int | Form::Bool),
        Notation::Pifra | Notation::Li => form == Form::Chan,
    }
}

fn noun(form: Form) -> &'static str {
    match form {
        Form::Int => "an Int",
        Form::Float => "a Float",
        Form::Bool => "a Bool",
        Form::String => "a String",
        Form::Bytes => "Bytes",
        Form::Tuple => "a tuple",
        Form::List => "a list",
        Form::Chan => "a channel",
        Form::Data => "a constructor",
        Form::Array => "an array",
        Form::Map => "a map",
        Form::Set => "a set",
        Form::Queue => "a queue",
        Form::Any | Form::Ctor | Form::Code => "no value",
    }
}
