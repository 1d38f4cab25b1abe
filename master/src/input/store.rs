//! Bytes that many threads can read at any offset, without holding much of them in memory.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use super::InputError;

/// The most that a spool keeps in memory.
const MEMORY_BYTES: usize = 32 << 20;

/// The user's file itself, or a spool: memory at first, then a file without a name.
pub enum Store {
    Memory(Vec<u8>),
    /// Another program's memory.
    Lent(Arc<dyn AsRef<[u8]> + Send + Sync>),
    File {
        file: File,
        len: u64,
    },
}

impl std::fmt::Debug for Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} bytes", self.len())
    }
}

impl Store {
    /// An empty spool.
    pub fn spool() -> Self {
        Self::Memory(Vec::new())
    }

    /// Adds `bytes` to the end of a spool.
    pub fn append(&mut self, bytes: &[u8]) -> Result<(), InputError> {
        match self {
            Self::Memory(held)
                if held.len() + bytes.len() <= crate::buffers::size(MEMORY_BYTES, 32) =>
            {
                held.extend_from_slice(bytes);
            }
            Self::Memory(held) => {
                let mut file = tempfile::tempfile().map_err(InputError::Spool)?;
                file.write_all(held).map_err(InputError::Spool)?;
                *self = Self::File { file, len: held.len() as u64 };
                self.append(bytes)?;
            }
            Self::Lent(_) => unreachable!("it is no spool"),
            Self::File { file, len } => {
                file.write_all(bytes).map_err(InputError::Spool)?;
                *len += bytes.len() as u64;
            }
        }
        Ok(())
    }

    /// The size in bytes.
    pub fn len(&self) -> u64 {
        match self {
            Self::Memory(held) => held.len() as u64,
            Self::Lent(held) => (**held).as_ref().len() as u64,
            Self::File { len, .. } => *len,
        }
    }

    /// Fills `out` from `offset` on.
    pub fn read_at(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let held = match self {
            Self::Memory(held) => held,
            Self::Lent(held) => (**held).as_ref(),
            Self::File { file, .. } => return file.read_exact_at(out, offset),
        };
        let bytes = held.get(offset as usize..).and_then(|rest| rest.get(..out.len()));
        out.copy_from_slice(bytes.ok_or(io::ErrorKind::UnexpectedEof)?);
        Ok(())
    }
}

/// A position of its own in a shared [`Store`].
pub struct Cursor {
    pub store: Arc<Store>,
    pub offset: u64,
}

impl io::Seek for Cursor {
    fn seek(&mut self, to: io::SeekFrom) -> io::Result<u64> {
        let offset = match to {
            io::SeekFrom::Start(offset) => Some(offset),
            io::SeekFrom::End(step) => self.store.len().checked_add_signed(step),
            io::SeekFrom::Current(step) => self.offset.checked_add_signed(step),
        };
        self.offset = offset.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.offset)
    }
}

impl io::Read for Cursor {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.store.len().saturating_sub(self.offset).min(out.len() as u64) as usize;
        if count > 0 {
            self.store.read_at(self.offset, &mut out[..count])?;
        }
        self.offset += count as u64;
        Ok(count)
    }
}
