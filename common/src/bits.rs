//! A set of small numbers, one bit each.

use serde::{Deserialize, Serialize};

use crate::wire;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Bits(#[serde(with = "wire::column")] Vec<u64>);

impl Bits {
    /// Room for the numbers below `len`, with none of them set.
    pub fn new(len: usize) -> Self {
        Self(vec![0; len.div_ceil(64)])
    }

    pub fn of(len: usize, members: impl IntoIterator<Item = usize>) -> Self {
        let mut bits = Self::new(len);
        members.into_iter().for_each(|member| bits.set(member));
        bits
    }

    /// Whether it has no room at all.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn get(&self, at: usize) -> bool {
        self.0[at / 64] >> (at % 64) & 1 == 1
    }

    #[inline]
    pub fn set(&mut self, at: usize) {
        self.0[at / 64] |= 1 << (at % 64);
    }

    pub fn count(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn into_words(self) -> Vec<u64> {
        self.0
    }

    pub(crate) fn from_words(words: Vec<u64>) -> Self {
        Self(words)
    }
}

/// The positions of the bits of a word, lowest first.
#[inline]
pub fn ones(mut word: u64) -> impl Iterator<Item = usize> + Clone {
    std::iter::from_fn(move || {
        let lowest = (word != 0).then(|| word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        lowest
    })
}
