//! One NATS message.

use crate::wire::{Key, Malformed, Reader, Write};

/// The protocol and its version.
const MAGIC: [u8; 3] = *b"pi\x01";

/// The most bytes of a packet that are not data.
pub const OVERHEAD: usize = 72;

pub struct Packet<'b> {
    pub from: Key,
    pub body: Body<'b>,
}

pub enum Body<'b> {
    /// Asks the receiver to open a link to the sender.
    Discover,
    /// The sender does not have the link that the receiver knows by this number.
    Reset(u64),
    Segment(Segment<'b>),
}

pub struct Segment<'b> {
    /// The sender's number for the link.
    pub mine: u64,
    /// The receiver's, or zero if the sender has not learnt it.
    pub yours: u64,
    /// Milliseconds of silence after which the sender gives up.
    pub timeout: u64,
    /// How many bytes the sender has received.
    pub ack: u64,
    /// Where `data` is in the sender's stream.
    pub offset: u64,
    pub data: &'b [u8],
}

impl<'b> Packet<'b> {
    pub fn to_bytes(&self) -> Vec<u8> {
        let data = if let Body::Segment(segment) = &self.body { segment.data } else { &[] };
        let mut out = Vec::with_capacity(OVERHEAD + data.len());
        out.extend(MAGIC);
        out.key(self.from);
        match self.body {
            Body::Discover => out.push(0),
            Body::Reset(link) => {
                out.push(1);
                out.number(link);
            }
            Body::Segment(Segment { mine, yours, timeout, ack, offset, .. }) => {
                out.push(2);
                [mine, yours, timeout, ack, offset].into_iter().for_each(|number| out.number(number));
            }
        }
        out.extend_from_slice(data);
        out
    }

    pub fn read(bytes: &'b [u8]) -> Result<Self, Malformed> {
        let mut input = Reader(bytes.strip_prefix(&MAGIC).ok_or(Malformed)?);
        let from = input.key()?;
        let body = match input.byte()? {
            0 => Body::Discover,
            1 => Body::Reset(input.number()?),
            2 => Body::Segment(Segment {
                mine: Some(input.number()?).filter(|&mine| mine != 0).ok_or(Malformed)?,
                yours: input.number()?,
                timeout: input.number()?,
                ack: input.number()?,
                offset: input.number()?,
                data: std::mem::take(&mut input.0),
            }),
            _ => return Err(Malformed),
        };
        if input.0.is_empty() { Ok(Self { from, body }) } else { Err(Malformed) }
    }
}
