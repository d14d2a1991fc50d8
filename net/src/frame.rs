//! What one node says to another over their link. On the stream each frame follows its length, in four bytes.

use smallvec::SmallVec;

use crate::limits::MAX_REMOTE_BYTES;
use crate::wire::{Garbage, Key, Reader, Write};

/// A channel, as every node knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Name {
    /// The node that made it, where its senders and receivers meet.
    pub home: Key,
    pub key: Key,
}

pub type Names = SmallVec<[Name; 1]>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Target<'b> {
    /// The public channel of this name.
    Served(&'b str),
    /// A channel of the receiver's.
    Yours(Key),
    /// A channel of the sender's, on which the receiver has said [`Frame::Want`].
    Mine(Key),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Offer<'b> {
    pub id: u64,
    pub target: Target<'b>,
    /// If only this sender holds the target at its node, how many times the node has been given it. Else zero.
    pub sole: u64,
    /// Nothing waits to hear that it has been taken, so that can go with the next packet.
    pub is_patient: bool,
    /// The channels that `body` refers to. The receiver holds each once more, whatever it thinks of the body.
    pub names: Names,
    pub body: &'b [u8],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict<'b> {
    Taken,
    /// Taken, after a wait.
    Late,
    /// Not taken, and free to go elsewhere.
    Returned,
    /// Nobody holds the channel who could take it.
    Stuck,
    Refused(&'b str),
    /// It was passed on, and the answer never came.
    Uncertain(&'b str),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Frame<'b> {
    /// The sender serves this channel, which has this type.
    Serves(&'b str, &'b [u8]),
    /// The answer to a `Serves` whose type is partly open: the sender's own, before its first offer.
    Connects(&'b str, &'b [u8]),
    Offer(Offer<'b>),
    /// Each offer gets one.
    Verdict(u64, Verdict<'b>),
    /// Asks for the verdict on an offer now.
    Recall(u64),
    /// The sender has a receiver on this channel.
    Want(Key),
    /// The answer to a `Want` that cannot be met, and why.
    Gone(Key, &'b str),
    /// The sender no longer holds a channel, which it was given this many times.
    Release(Key, u64),
    /// The sender has passed a channel to the node `holder`, or with `-1` has failed to.
    Grant {
        key: Key,
        holder: Key,
        count: i64,
    },
    /// The sender's run has ended, and has taken no offer that is still without a verdict.
    Bye {
        finished: bool,
    },
}

/// Room for the largest message, and for what goes with it.
const LONGEST: usize = MAX_REMOTE_BYTES + (1 << 16);

impl<'b> Frame<'b> {
    pub fn write(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend([0; 4]);
        match *self {
            Self::Serves(name, ty) | Self::Connects(name, ty) => {
                out.push(if matches!(self, Self::Serves(..)) { 0 } else { 9 });
                out.bytes(name.as_bytes());
                out.bytes(ty);
            }
            Self::Offer(ref offer) => {
                out.push(1);
                offer.write(out);
            }
            Self::Verdict(id, verdict) => {
                let (tag, why) = match verdict {
                    Verdict::Taken => (0, ""),
                    Verdict::Late => (1, ""),
                    Verdict::Returned => (2, ""),
                    Verdict::Stuck => (3, ""),
                    Verdict::Refused(why) => (4, why),
                    Verdict::Uncertain(why) => (5, why),
                };
                out.push(2);
                out.number(id);
                out.push(tag);
                out.bytes(why.as_bytes());
            }
            Self::Recall(id) => {
                out.push(3);
                out.number(id);
            }
            Self::Want(key) => {
                out.push(4);
                out.key(key);
            }
            Self::Gone(key, why) => {
                out.push(5);
                out.key(key);
                out.bytes(why.as_bytes());
            }
            Self::Release(key, count) => {
                out.push(6);
                out.key(key);
                out.number(count);
            }
            Self::Grant { key, holder, count } => {
                out.push(7);
                out.key(key);
                out.key(holder);
                out.signed(count);
            }
            Self::Bye { finished } => out.extend([8, finished.into()]),
        }
        let length = (out.len() - start - 4) as u32;
        out[start..start + 4].copy_from_slice(&length.to_le_bytes());
    }

    /// Takes the first frame from `stream`, if all of it has come.
    pub fn read(stream: &mut &'b [u8]) -> Result<Option<Self>, Garbage> {
        let Some((length, rest)) = stream.split_first_chunk() else { return Ok(None) };
        let length = u32::from_le_bytes(*length) as usize;
        if length > LONGEST {
            return Err(Garbage);
        }
        let Some((frame, rest)) = rest.split_at_checked(length) else { return Ok(None) };
        *stream = rest;
        let input = &mut Reader(frame);
        let frame = match input.byte()? {
            0 => Self::Serves(input.text()?, input.bytes()?),
            1 => Self::Offer(Offer::read(input)?),
            2 => Self::Verdict(
                input.number()?,
                match (input.byte()?, input.text()?) {
                    (0, _) => Verdict::Taken,
                    (1, _) => Verdict::Late,
                    (2, _) => Verdict::Returned,
                    (3, _) => Verdict::Stuck,
                    (4, why) => Verdict::Refused(why),
                    (5, why) => Verdict::Uncertain(why),
                    _ => return Err(Garbage),
                },
            ),
            3 => Self::Recall(input.number()?),
            4 => Self::Want(input.key()?),
            5 => Self::Gone(input.key()?, input.text()?),
            6 => Self::Release(input.key()?, input.number()?),
            7 => Self::Grant { key: input.key()?, holder: input.key()?, count: input.signed()? },
            8 => Self::Bye { finished: input.byte()? != 0 },
            9 => Self::Connects(input.text()?, input.bytes()?),
            _ => return Err(Garbage),
        };
        if input.0.is_empty() { Ok(Some(frame)) } else { Err(Garbage) }
    }
}

impl<'b> Offer<'b> {
    fn write(&self, out: &mut Vec<u8>) {
        out.number(self.id);
        match self.target {
            Target::Served(name) => {
                out.push(0);
                out.bytes(name.as_bytes());
            }
            Target::Yours(key) | Target::Mine(key) => {
                out.push(if matches!(self.target, Target::Yours(_)) { 1 } else { 2 });
                out.key(key);
            }
        }
        out.number(self.sole);
        out.push(self.is_patient.into());
        out.number(self.names.len() as u64);
        self.names.iter().flat_map(|name| [name.home, name.key]).for_each(|key| out.key(key));
        out.bytes(self.body);
    }

    fn read(input: &mut Reader<'b>) -> Result<Self, Garbage> {
        Ok(Self {
            id: input.number()?,
            target: match input.byte()? {
                0 => Target::Served(input.text()?),
                1 => Target::Yours(input.key()?),
                2 => Target::Mine(input.key()?),
                _ => return Err(Garbage),
            },
            sole: input.number()?,
            is_patient: input.byte()? != 0,
            names: input.many(|input| Ok(Name { home: input.key()?, key: input.key()? }))?,
            body: input.bytes()?,
        })
    }
}
