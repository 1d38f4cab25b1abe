//! A column of plain values that grows at its end, of which only the tail is in memory.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;

use bytemuck::{Pod, cast_slice, cast_slice_mut};

use crate::input::InputError;

const TAIL_BYTES: usize = 256 << 10;

#[derive(Debug, Default)]
pub struct Spool<T> {
    file: Option<File>,
    /// Values in the file.
    stored: u64,
    tail: Vec<T>,
}

impl<T: Pod> Spool<T> {
    pub fn len(&self) -> u64 {
        self.stored + self.tail.len() as u64
    }

    #[inline]
    pub fn push(&mut self, value: T) -> Result<(), InputError> {
        self.extend([value])
    }

    #[inline]
    pub fn extend(&mut self, values: impl IntoIterator<Item = T>) -> Result<(), InputError> {
        self.tail.extend(values);
        if size_of_val(&self.tail[..]) < TAIL_BYTES { Ok(()) } else { self.flush() }
    }

    fn flush(&mut self) -> Result<(), InputError> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(tempfile::tempfile().map_err(InputError::Spool)?),
        };
        file.write_all(cast_slice(&self.tail)).map_err(InputError::Spool)?;
        self.stored = self.len();
        self.tail.clear();
        Ok(())
    }

    /// Replaces `out` with the values from `first` on, `most` of them or all that are left.
    pub fn read(&self, first: u64, most: usize, out: &mut Vec<T>) -> Result<(), InputError> {
        let count = self.len().saturating_sub(first).min(most as u64) as usize;
        out.resize(count, T::zeroed());
        let in_file = self.stored.saturating_sub(first).min(count as u64) as usize;
        let (early, late) = out.split_at_mut(in_file);
        if let Some(file) = &self.file {
            let offset = first * size_of::<T>() as u64;
            file.read_exact_at(cast_slice_mut(early), offset).map_err(InputError::Spool)?;
        }
        if !late.is_empty() {
            late.copy_from_slice(
                &self.tail[(first + in_file as u64 - self.stored) as usize..][..late.len()],
            );
        }
        Ok(())
    }
}
