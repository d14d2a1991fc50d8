//! Numbers, text and names as bytes.

/// The name of a node, or of a channel at its node: 128 random bits.
pub type Key = u128;

/// Bytes that do not follow the protocol.
#[derive(Debug, PartialEq, Eq)]
pub struct Malformed;

pub trait Write {
    /// Seven bits to a byte, low bits first.
    fn number(&mut self, number: u64);
    fn signed(&mut self, number: i64);
    fn key(&mut self, key: Key);
    fn bytes(&mut self, bytes: &[u8]);
}

impl Write for Vec<u8> {
    fn number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.push(number as u8);
    }

    fn signed(&mut self, number: i64) {
        self.number((number << 1 ^ number >> 63) as u64);
    }

    fn key(&mut self, key: Key) {
        self.extend(key.to_le_bytes());
    }

    fn bytes(&mut self, bytes: &[u8]) {
        self.number(bytes.len() as u64);
        self.extend_from_slice(bytes);
    }
}

/// What is still to be read.
pub struct Reader<'b>(pub &'b [u8]);

impl<'b> Reader<'b> {
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        let (array, rest) = self.0.split_first_chunk().ok_or(Malformed)?;
        self.0 = rest;
        Ok(*array)
    }

    pub fn byte(&mut self) -> Result<u8, Malformed> {
        self.array().map(|[byte]| byte)
    }

    pub fn number(&mut self) -> Result<u64, Malformed> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(Malformed)
    }

    pub fn signed(&mut self) -> Result<i64, Malformed> {
        self.number().map(|number| (number >> 1) as i64 ^ -(number as i64 & 1))
    }

    /// How many things follow, each of a byte or more.
    pub fn count(&mut self) -> Result<usize, Malformed> {
        let count = self.number()?;
        if count <= self.0.len() as u64 { Ok(count as usize) } else { Err(Malformed) }
    }

    pub fn many<T, C: FromIterator<T>>(
        &mut self,
        mut one: impl FnMut(&mut Self) -> Result<T, Malformed>,
    ) -> Result<C, Malformed> {
        (0..self.count()?).map(|_| one(self)).collect()
    }

    pub fn key(&mut self) -> Result<Key, Malformed> {
        self.array().map(Key::from_le_bytes)
    }

    pub fn bytes(&mut self) -> Result<&'b [u8], Malformed> {
        let count = self.count()?;
        self.0.split_off(..count).ok_or(Malformed)
    }

    pub fn text(&mut self) -> Result<&'b str, Malformed> {
        str::from_utf8(self.bytes()?).map_err(|_| Malformed)
    }
}

/// Another node's text, truncated and without control characters.
pub fn printable(text: &str) -> String {
    text.chars().take(500).map(|c| if c.is_control() { char::REPLACEMENT_CHARACTER } else { c }).collect()
}

/// Keys from the system's generator, fetched many at a time.
#[derive(Default)]
pub struct Keys(Vec<u8>);

impl Keys {
    pub fn fresh(&mut self) -> Key {
        if self.0.is_empty() {
            self.0.resize(256 * size_of::<Key>(), 0);
            getrandom::getrandom(&mut self.0).expect("the system has random numbers");
        }
        let rest = self.0.len() - size_of::<Key>();
        let key = Reader(&self.0[rest..]).key().expect("whole keys are left");
        self.0.truncate(rest);
        key
    }
}
