//! The capacity of a block that can grow, in one byte of the value that refers to it.
//!
//! Only the sole holder of a block resizes it, so every value that refers to a block has the same class.

/// Class 0 means that the capacity is the length. The others are numbers with four significant bits.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(super) struct Class(pub u8);

impl Class {
    pub const EXACT: Self = Self(0);

    /// The least class, other than `EXACT`, with room for `len`.
    pub fn holding(len: usize) -> Self {
        let shift = (len | 8).ilog2() - 3;
        let class = 8 * shift as usize + len.max(1).div_ceil(1 << shift);
        Self(class.try_into().expect("lengths are limited"))
    }

    /// The class for a block that outgrows `len` and needs `needed`. Growing by half makes appending amortised.
    pub fn after(len: usize, needed: usize) -> Self {
        Self::holding(needed.max(len + len / 2))
    }

    /// The capacity of a block that holds `len`.
    #[inline(always)]
    pub const fn capacity(self, len: usize) -> usize {
        match self.0 as usize {
            0 => len,
            class @ ..8 => class,
            class => (8 + class % 8) << (class / 8 - 1),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Class;

    #[test]
    fn a_class_is_the_least_that_fits_and_wastes_an_eighth_at_most() {
        for len in (1..5000).chain((12..31).flat_map(|bits| [(1 << bits) - 1, 1 << bits, (1 << bits) + 1])) {
            let class = Class::holding(len);
            assert!((len..=len + len / 8).contains(&class.capacity(0)), "{len}");
            assert!(Class(class.0 - 1).capacity(0) < len, "{len}");
        }
        assert_ne!(Class::holding(0), Class::EXACT);
    }
}
