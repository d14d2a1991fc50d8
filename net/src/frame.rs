//! The frames that nodes exchange over a link. On the stream, each follows its length in four bytes.

use smallvec::SmallVec;

use crate::limits::MAX_REMOTE_BYTES;
use crate::wire::{Key, Malformed, Reader, Write};

/// The global name of a channel.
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
    /// A channel of the sender's, for which the receiver has sent [`Frame::Want`].
    Mine(Key),
}

#[derive(Clone, Debug, PartialEq)]
pub struct MessageOffer<'b> {
    pub id: u64,
    pub target: Target<'b>,
    /// If this sender holds its node's only reference to the target, how many times the node has received that
    /// channel. Otherwise zero.
    pub sole: u64,
    /// Nothing waits for a `Taken` verdict, so it may be delayed until the next packet.
    pub may_delay_verdict: bool,
    /// The channels in `body`. The receiver counts a reference to each, even if it rejects the body.
    pub names: Names,
    pub body: &'b [u8],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict<'b> {
    Taken,
    /// Taken, but only after a wait. The sender's credit shrinks.
    Late,
    /// Not taken, and free to go elsewhere.
    Returned,
    /// No process can ever take it, since only its sender holds the channel.
    Stuck,
    Refused(&'b str),
    /// It was forwarded to a third node, which never answered.
    Uncertain(&'b str),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Frame<'b> {
    /// The sender serves this channel, which has this type.
    Serves(&'b str, &'b [u8]),
    /// The answer to a `Serves` whose type is partly open: the sender's own, before its first offer.
    Connects(&'b str, &'b [u8]),
    Offer(MessageOffer<'b>),
    /// The answer to an offer. Each gets exactly one.
    Verdict(u64, Verdict<'b>),
    /// Asks for an offer to be returned, unless it has been taken.
    Recall(u64),
    /// The sender has a receiver on this channel.
    Want(Key),
    /// The answer to a `Want` that cannot be met, and why.
    Gone(Key, &'b str),
    /// The sender no longer holds a channel, which it received this many times.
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

/// The longest frame: the largest message, plus its header.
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

    /// Takes the first frame from `stream`, if it is complete.
    pub fn read(stream: &mut &'b [u8]) -> Result<Option<Self>, Malformed> {
        let Some((length, rest)) = stream.split_first_chunk() else { return Ok(None) };
        let length = u32::from_le_bytes(*length) as usize;
        if length > LONGEST {
            return Err(Malformed);
        }
        let Some((frame, rest)) = rest.split_at_checked(length) else { return Ok(None) };
        *stream = rest;
        let input = &mut Reader(frame);
        let frame = match input.byte()? {
            0 => Self::Serves(input.text()?, input.bytes()?),
            1 => Self::Offer(MessageOffer::read(input)?),
            2 => Self::Verdict(
                input.number()?,
                match (input.byte()?, input.text()?) {
                    (0, _) => Verdict::Taken,
                    (1, _) => Verdict::Late,
                    (2, _) => Verdict::Returned,
                    (3, _) => Verdict::Stuck,
                    (4, why) => Verdict::Refused(why),
                    (5, why) => Verdict::Uncertain(why),
                    _ => return Err(Malformed),
                },
            ),
            3 => Self::Recall(input.number()?),
            4 => Self::Want(input.key()?),
            5 => Self::Gone(input.key()?, input.text()?),
            6 => Self::Release(input.key()?, input.number()?),
            7 => Self::Grant { key: input.key()?, holder: input.key()?, count: input.signed()? },
            8 => Self::Bye { finished: input.byte()? != 0 },
            9 => Self::Connects(input.text()?, input.bytes()?),
            _ => return Err(Malformed),
        };
        if input.0.is_empty() { Ok(Some(frame)) } else { Err(Malformed) }
    }
}

impl<'b> MessageOffer<'b> {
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
        out.push(self.may_delay_verdict.into());
        out.number(self.names.len() as u64);
        self.names.iter().flat_map(|name| [name.home, name.key]).for_each(|key| out.key(key));
        out.bytes(self.body);
    }

    fn read(input: &mut Reader<'b>) -> Result<Self, Malformed> {
        Ok(Self {
            id: input.number()?,
            target: match input.byte()? {
                0 => Target::Served(input.text()?),
                1 => Target::Yours(input.key()?),
                2 => Target::Mine(input.key()?),
                _ => return Err(Malformed),
            },
            sole: input.number()?,
            may_delay_verdict: input.byte()? != 0,
            names: input.many(|input| Ok(Name { home: input.key()?, key: input.key()? }))?,
            body: input.bytes()?,
        })
    }
}
