//! How every string in a module is deserialised: borrowed from the payload, and then copied.
//!
//! bincode allocates an owned string before it reads it, so a short file could claim gigabytes.

use serde::{Deserialize, Deserializer};

pub fn string<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    <&str>::deserialize(input).map(String::from)
}

pub fn strings<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
    Ok(Vec::<&str>::deserialize(input)?.into_iter().map(String::from).collect())
}

pub fn pairs<'de, D: Deserializer<'de>, T: Deserialize<'de>>(input: D) -> Result<Vec<(String, T)>, D::Error> {
    let pairs = Vec::<(&str, T)>::deserialize(input)?;
    Ok(pairs.into_iter().map(|(name, value)| (name.into(), value)).collect())
}
