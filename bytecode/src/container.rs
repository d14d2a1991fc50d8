//! The `.pbc` file: a header, then a [`Module`]. Only this module knows that `bincode` does the encoding.

use std::fmt;
use std::ops::Range;

use bincode::config;
use bincode::error::DecodeError;
use serde::Deserialize;

use crate::limits::MAX_PBC_BYTES;
use crate::{Module, Verified, VerifyError, format1};

/// No UTF-8 text starts with this first byte, so a source file is never mistaken for bytecode.
pub const MAGIC: [u8; 4] = *b"\x89PBC";

/// The format that this crate writes. It also reads each earlier one.
pub const VERSION: u32 = 2;

/// The magic, then the version, the payload's length and its CRC-32 as little-endian words.
pub const HEADER_BYTES: usize = 16;

const VERSION_FIELD: Range<usize> = 4..8;
const LENGTH_FIELD: Range<usize> = 8..12;
const CHECKSUM_FIELD: Range<usize> = 12..16;

/// Why a file was refused. Each is shown as one line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LoadError {
    /// It does not start with [`MAGIC`].
    Foreign,
    /// It has this later format version.
    Newer(u32),
    /// It is longer than [`MAX_PBC_BYTES`].
    TooLarge,
    /// It has `found` bytes, and needs at least `expected`.
    Truncated { found: usize, expected: usize },
    /// It has changed since it was written.
    Damaged(&'static str),
    /// The checksum is right, but the payload is not a module.
    Malformed(&'static str),
    /// The module breaks a rule of the verifier.
    Invalid(VerifyError),
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Foreign => write!(f, "not a .pbc file: it does not start with the magic number"),
            Self::Newer(version) => {
                write!(
                    f,
                    "the .pbc file has the newer format {version}, and this build reads up to format {VERSION}"
                )
            }
            Self::TooLarge => write!(f, "the .pbc file is over the limit of {} MiB", MAX_PBC_BYTES >> 20),
            Self::Truncated { found, expected } => {
                write!(f, "the .pbc file is truncated: it has {found} bytes and needs at least {expected}")
            }
            Self::Damaged(cause) => write!(f, "the .pbc file is damaged: {cause}"),
            Self::Malformed(cause) => write!(f, "the .pbc file is malformed: {cause}"),
            Self::Invalid(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for LoadError {}

/// Whether `bytes` are meant as a `.pbc` file, even one that is cut short inside its magic.
pub fn is_pbc(bytes: &[u8]) -> bool {
    !bytes.is_empty() && agrees_with_magic(bytes)
}

fn agrees_with_magic(bytes: &[u8]) -> bool {
    bytes.iter().zip(&MAGIC).all(|(byte, magic)| byte == magic)
}

/// The file that holds `module`. [`decode`] refuses it if it is longer than [`MAX_PBC_BYTES`].
pub fn encode(module: &Module) -> Vec<u8> {
    seal(&bincode::serde::encode_to_vec(module, config::standard()).expect("a module is plain data"))
}

/// Puts a correct header before any payload. This is how a fuzzer's mutations get past the checksum.
pub fn seal(payload: &[u8]) -> Vec<u8> {
    let length = u32::try_from(payload.len()).unwrap_or(u32::MAX);
    let words = [VERSION, length, crc32fast::hash(payload)].map(u32::to_le_bytes);
    [&MAGIC, words.as_flattened(), payload].concat()
}

/// Reads and verifies a module.
pub fn decode(bytes: &[u8]) -> Result<Verified, LoadError> {
    let verify = |module: Module| module.verify().map_err(LoadError::Invalid);
    match unseal(bytes)? {
        (1, payload) => {
            let module = parse::<format1::Payload>(payload)?.into_module().ok_or(UNKNOWN_TAG)?;
            verify(format1::with_native_maps(verify(module)?))
        }
        (_, payload) => verify(parse(payload)?),
    }
}

/// Checks the header, and returns the version and the payload.
fn unseal(bytes: &[u8]) -> Result<(u32, &[u8]), LoadError> {
    if !agrees_with_magic(bytes) {
        return Err(LoadError::Foreign);
    }
    let truncated = |expected| LoadError::Truncated { found: bytes.len(), expected };
    let word = |field: Range<usize>| {
        let word = bytes.get(field).and_then(|word| word.try_into().ok());
        word.map(u32::from_le_bytes).ok_or(truncated(HEADER_BYTES))
    };
    // The version comes first, since a later format may lay out all the rest in another way.
    let version = word(VERSION_FIELD)?;
    match version {
        1..=VERSION => {}
        0 => return Err(LoadError::Damaged("there is no format 0")),
        newer => return Err(LoadError::Newer(newer)),
    }
    if bytes.len() > MAX_PBC_BYTES {
        return Err(LoadError::TooLarge);
    }
    let (length, checksum) = (word(LENGTH_FIELD)? as usize, word(CHECKSUM_FIELD)?);
    let payload = &bytes[HEADER_BYTES..];
    if payload.len() < length {
        Err(truncated(length.saturating_add(HEADER_BYTES)))
    } else if payload.len() > length {
        Err(LoadError::Damaged("it is longer than its header says"))
    } else if crc32fast::hash(payload) != checksum {
        Err(LoadError::Damaged("its checksum does not match"))
    } else {
        Ok((version, payload))
    }
}

const UNKNOWN_TAG: LoadError = LoadError::Malformed("an opcode or tag is unknown");

fn parse<'a, T: Deserialize<'a>>(payload: &'a [u8]) -> Result<T, LoadError> {
    // bincode charges 8 bytes for an integer that is stored in one.
    let config = config::standard().with_limit::<{ 8 * MAX_PBC_BYTES }>();
    let cause = match bincode::serde::borrow_decode_from_slice(payload, config) {
        Ok((module, read)) if read == payload.len() => return Ok(module),
        Ok(_) => "bytes follow the module",
        Err(DecodeError::UnexpectedEnd { .. } | DecodeError::LimitExceeded) => {
            "the module runs past the end of the file"
        }
        Err(DecodeError::Utf8 { .. }) => "a string is not UTF-8",
        Err(DecodeError::InvalidIntegerType { .. } | DecodeError::OutsideUsizeRange(_)) => {
            "a number is too large"
        }
        Err(_) => return Err(UNKNOWN_TAG),
    };
    Err(LoadError::Malformed(cause))
}
