//! Gives each id a key when it is first met and, once all are known, each key its rank.
//!
//! A small integer is its own key and costs one bit. Any other id goes through a hash map.

use std::collections::HashMap;

use ahash::RandomState;
use kith_common::bits;
use rayon::slice::ParallelSliceMut;

use crate::input::ids::{plain_integer, spelling};
use crate::input::table::Cell;
use crate::input::{Ids, limits};

/// Integers below this are their own keys.
const SMALL: u32 = 1 << 26;

#[derive(Default)]
pub struct Numbering {
    /// A bit for each small integer that has been met.
    small: Vec<u64>,
    integers: HashMap<i128, u32, RandomState>,
    texts: HashMap<Box<str>, u32, RandomState>,
}

impl Numbering {
    /// The key of the id in `cell`, or what is wrong with it.
    #[inline]
    pub fn key(&mut self, cell: Cell<'_>) -> Result<u32, String> {
        if let Cell::Integer(id) = cell
            && (i64::MIN.into()..=u64::MAX.into()).contains(&id)
        {
            return Ok(self.integer(id));
        }
        let text = spelling(cell)?;
        if let Some(id) = plain_integer(&text) {
            return Ok(self.integer(id));
        }
        if let Some(&key) = self.texts.get(&*text) {
            return Ok(key);
        }
        let key = self.next_key();
        self.texts.insert(text.into(), key);
        Ok(key)
    }

    #[inline]
    pub fn integer(&mut self, id: i128) -> u32 {
        if !(0..SMALL.into()).contains(&id) {
            return self.large(id);
        }
        let word = id as usize / 64;
        if word >= self.small.len() {
            self.small.resize(word + 1, 0);
        }
        self.small[word] |= 1 << (id as u32 % 64);
        id as u32
    }

    fn large(&mut self, id: i128) -> u32 {
        let next = self.next_key();
        *self.integers.entry(id).or_insert(next)
    }

    /// Past the limit keys are no longer distinct, and [`finish`](Self::finish) fails.
    fn next_key(&self) -> u32 {
        SMALL + (self.integers.len() + self.texts.len()).min(limits::ROWS) as u32
    }

    /// The ids in order, and the way from a key to its place among them.
    pub fn finish(self) -> Result<(Ids, Ranks), String> {
        let Self { small, integers, texts } = self;
        let (mut words, mut smalls) = (Vec::with_capacity(small.len()), 0);
        for bits in small {
            words.push((bits, smalls));
            smalls += bits.count_ones();
        }
        let nodes = smalls as usize + integers.len() + texts.len();
        if nodes > limits::ROWS {
            return Err(format!("it has more than the limit of {} nodes", limits::ROWS));
        }
        let mut ranks = Ranks { nodes, words, smalls, order: Vec::new(), same: false };
        let small_ids = (0..)
            .step_by(64)
            .zip(&ranks.words)
            .flat_map(|(base, &(word, _))| bits::ones(word).map(move |bit| base + bit as u32));
        if nodes == smalls as usize {
            ranks.same = small_ids.clone().eq(0..smalls);
            let ids = match ranks.same {
                true => Ids::default(),
                false => Ids::from_integers(small_ids.map(i64::from).collect()),
            };
            return Ok((ids, ranks));
        }

        let numbers = small_ids.map(|id| (i128::from(id), id)).chain(integers);
        let (ids, keys): (_, Vec<u32>) = if texts.is_empty() {
            let (numbers, keys) = sorted(numbers.collect());
            let narrow: Option<_> = numbers.iter().map(|&id| i64::try_from(id).ok()).collect();
            let as_text = || Ids::from_texts(numbers.iter().map(i128::to_string), true);
            (narrow.map(Ids::from_integers).or_else(as_text), keys)
        } else {
            let spelled = numbers.map(|(id, key)| (id.to_string().into(), key));
            let (texts, keys) = sorted(spelled.chain(texts).collect());
            (Ids::from_texts(texts.into_iter(), false), keys)
        };
        let mut order = vec![0; nodes];
        (0..).zip(keys).for_each(|(node, key)| order[ranks.slot(key) as usize] = node);
        let ids = ids.ok_or("the ids take more than 4 GiB; use shorter ones")?;
        Ok((ids, Ranks { order, ..ranks }))
    }
}

fn sorted<T: Ord + Send>(mut pairs: Vec<(T, u32)>) -> (Vec<T>, Vec<u32>) {
    pairs.par_sort_unstable();
    pairs.into_iter().unzip()
}

/// Leads from a key to its node.
#[derive(Debug)]
pub struct Ranks {
    pub nodes: usize,
    /// The bits of 64 small integers, and how many smaller ones there are.
    words: Vec<(u64, u32)>,
    smalls: u32,
    /// The node of each slot. Empty if all ids are small, since slots are then in order.
    order: Vec<u32>,
    /// Whether every key is its own node.
    same: bool,
}

impl Ranks {
    /// The position of a key among all keys.
    #[inline]
    fn slot(&self, key: u32) -> u32 {
        if key >= SMALL {
            return key - SMALL + self.smalls;
        }
        let (bits, before) = self.words[key as usize / 64];
        before + (bits & ((1 << (key % 64)) - 1)).count_ones()
    }

    /// Replaces each key with its node.
    pub fn resolve(&self, keys: &mut [u32]) {
        match (self.same, self.order.is_empty()) {
            (true, _) => {}
            (_, true) => keys.iter_mut().for_each(|key| *key = self.slot(*key)),
            (_, false) => {
                keys.iter_mut().for_each(|key| *key = self.order[self.slot(*key) as usize])
            }
        }
    }
}
