//! Turns the cells of a column into words of the narrowest type that holds them all.
//!
//! A column starts as integers and widens to numbers, then to text. Until it is text it also
//! keeps the spelling of each cell that its word does not give back, so `1.50` stays `1.50`.

use std::collections::HashMap;

use kith_common::attribute::{Attribute, MISSING, Type};

use crate::input::ids::plain_integer;
use crate::input::table::{Cell, Chunk, Decimal, NotANumber};
use crate::input::{InputError, Spool};

/// Words that are rewritten at a time.
const STEP: usize = 1 << 15;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Width {
    Integer,
    Number,
    Text,
}

/// How to take a cell of text.
#[derive(Clone, Copy)]
pub enum Reading {
    /// As text, since the format has types and says so.
    Literal,
    /// As a number if it is one, under this decimal mark.
    Loose(Decimal),
}

pub struct Gatherer {
    pub name: String,
    width: Width,
    words: Spool<u64>,
    /// Records of a row, a length and that many bytes.
    spellings: Spool<u8>,
    texts: HashMap<String, u64, ahash::RandomState>,
}

impl Gatherer {
    pub fn new(name: String) -> Self {
        let (words, spellings, texts) = Default::default();
        Self { name, width: Width::Integer, words, spellings, texts }
    }

    /// Adds a column of a chunk.
    pub fn take(&mut self, chunk: &Chunk, column: usize, how: Reading) -> Result<(), InputError> {
        if let Some(values) = chunk.floats(column).filter(|_| self.width < Width::Text) {
            return self.extend(values);
        }
        if let Some(values) = chunk.integers(column).filter(|_| self.width == Width::Integer)
            && !values.contains(&(MISSING as i64))
        {
            return self.words.extend(values.iter().map(|&value| value as u64));
        }
        (0..chunk.rows()).try_for_each(|row| self.push(chunk.cell(row, column), how))
    }

    /// Adds numbers to a column that is not text.
    #[inline]
    pub fn extend(&mut self, values: &[f64]) -> Result<(), InputError> {
        self.widen(Width::Number)?;
        let word = |value: &f64| if value.is_nan() { MISSING } else { value.to_bits() };
        self.words.extend(values.iter().map(word))
    }

    /// Adds an integer to a column that is not text.
    #[inline]
    pub fn push_integer(&mut self, value: i128) -> Result<(), InputError> {
        match i64::try_from(value) {
            Ok(value) if self.width == Width::Integer && value as u64 != MISSING => {
                self.words.push(value as u64)
            }
            _ => self.extend(&[value as f64]),
        }
    }

    fn push(&mut self, cell: Cell<'_>, how: Reading) -> Result<(), InputError> {
        if matches!(cell, Cell::Empty) || matches!(cell, Cell::Number(value) if value.is_nan()) {
            return self.words.push(MISSING);
        }
        match (cell, how) {
            _ if self.width == Width::Text => {}
            (Cell::Integer(value), _) => return self.push_whole(value),
            (Cell::Number(value), _) if value == f64::from(value as i32) => {
                // A spreadsheet has no other integers.
                return match how {
                    Reading::Loose(_) => self.push_integer(value as i128),
                    Reading::Literal => self.extend(&[value]),
                };
            }
            (Cell::Number(value), _) => return self.extend(&[value]),
            (Cell::Text(text), Reading::Loose(decimal)) => {
                if let Some(value) = plain_integer(text) {
                    return self.push_whole(value);
                }
                // Zeros in front make a code, such as a postal one.
                let is_code = text.starts_with('0') && text.bytes().all(|it| it.is_ascii_digit());
                match decimal.read(cell) {
                    Ok(value) if !is_code => {
                        return self.remember(text).and_then(|()| self.extend(&[value]));
                    }
                    Err(NotANumber::Missing) => {
                        return self.remember(text).and_then(|()| self.words.push(MISSING));
                    }
                    _ => {}
                }
            }
            _ => {}
        }
        self.widen(Width::Text)?;
        let word = self.intern(&cell.to_text());
        self.words.push(word)
    }

    fn push_whole(&mut self, value: i128) -> Result<(), InputError> {
        if value.unsigned_abs() >= 1 << 53 {
            self.remember(&value.to_string())?;
        }
        self.push_integer(value)
    }

    /// Keeps the spelling of the next row.
    fn remember(&mut self, text: &str) -> Result<(), InputError> {
        let head = [self.words.len(), text.len() as u64];
        self.spellings.extend(bytemuck::bytes_of(&head).iter().copied())?;
        self.spellings.extend(text.bytes())
    }

    fn intern(&mut self, text: &str) -> u64 {
        self.texts.get(text).copied().unwrap_or_else(|| {
            let word = self.texts.len() as u64;
            self.texts.insert(text.into(), word);
            word
        })
    }

    #[inline]
    fn widen(&mut self, to: Width) -> Result<(), InputError> {
        if self.width < to { self.rewrite(to) } else { Ok(()) }
    }

    #[cold]
    fn rewrite(&mut self, to: Width) -> Result<(), InputError> {
        let from = std::mem::replace(&mut self.width, to);
        let old = std::mem::take(&mut self.words);
        let spool =
            if to == Width::Text { std::mem::take(&mut self.spellings) } else { Spool::default() };
        let mut spellings = Spellings { spool, offset: 0, bytes: Vec::new() };
        let (mut words, mut next) = (Vec::new(), spellings.next()?);
        for first in (0..old.len()).step_by(STEP) {
            old.read(first, STEP, &mut words)?;
            for (row, word) in (first..).zip(&mut words) {
                if let Some((_, text)) = next.take_if(|(at, _)| *at == row) {
                    (*word, next) = (self.intern(&text), spellings.next()?);
                    continue;
                }
                *word = match (from, to) {
                    _ if *word == MISSING => MISSING,
                    (_, Width::Number) => (*word as i64 as f64).to_bits(),
                    (Width::Integer, _) => self.intern(&(*word as i64).to_string()),
                    _ => self.intern(&f64::from_bits(*word).to_string()),
                };
            }
            self.words.extend(words.iter().copied())?;
        }
        Ok(())
    }

    pub fn finish(self) -> (Attribute, Spool<u64>) {
        let kind = match self.width {
            Width::Integer => Type::Integer,
            Width::Number => Type::Number,
            Width::Text => {
                let mut texts = vec![String::new(); self.texts.len()];
                self.texts.into_iter().for_each(|(text, word)| texts[word as usize] = text);
                Type::Text(texts)
            }
        };
        (Attribute { name: self.name, kind }, self.words)
    }
}

/// Reads back what [`Gatherer::remember`] kept.
struct Spellings {
    spool: Spool<u8>,
    offset: u64,
    bytes: Vec<u8>,
}

impl Spellings {
    fn next(&mut self) -> Result<Option<(u64, String)>, InputError> {
        self.spool.read(self.offset, 16, &mut self.bytes)?;
        let Ok([row, length]) = bytemuck::try_pod_read_unaligned::<[u64; 2]>(&self.bytes) else {
            return Ok(None);
        };
        self.spool.read(self.offset + 16, length as usize, &mut self.bytes)?;
        self.offset += 16 + length;
        Ok(Some((row, String::from_utf8_lossy(&self.bytes).into())))
    }
}
