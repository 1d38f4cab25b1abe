//! Opens a file or standard input, undoes compression, and recognises the format.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::error::{InputError, Origin};
use super::store::Store;

/// Enough of a file's start to recognise it by.
const HEAD_BYTES: u64 = 4096;

/// What a file holds. Content decides wherever the format marks itself, so names may be wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Npy,
    Parquet,
    Text,
}

/// An input that has been recognised and not yet read.
pub struct Source {
    pub origin: Origin,
    pub format: Format,
    stream: Box<dyn Read + Send>,
    /// The file itself, when it can be read in place.
    file: Option<Store>,
}

impl Source {
    /// Opens `path`, where `-` is standard input.
    pub fn open(path: &Path) -> Result<Self, InputError> {
        let origin = Origin::new(path);
        Self::recognise(path, origin.clone()).map_err(|cause| origin.unreadable(cause))
    }

    fn recognise(path: &Path, origin: Origin) -> io::Result<Self> {
        let mut file = None;
        let mut stream: Box<dyn Read + Send> = if path == "-" {
            Box::new(io::stdin())
        } else {
            let opened = File::open(path)?;
            let metadata = opened.metadata()?;
            if metadata.is_file() {
                file = Some(Store::File { file: opened.try_clone()?, len: metadata.len() });
            }
            Box::new(opened)
        };
        let mut head = peek(&mut stream)?;
        match head[..] {
            [0x1f, 0x8b, 8, ..] => {
                (stream, file) = (Box::new(flate2::read::MultiGzDecoder::new(stream)), None);
                head = peek(&mut stream)?;
            }
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                (stream, file) = (Box::new(zstd::Decoder::new(stream)?), None);
                head = peek(&mut stream)?;
            }
            _ => {}
        }
        Ok(Self { origin, format: format_of(&head), stream, file })
    }

    /// The bytes in order.
    pub fn into_stream(self) -> Box<dyn Read + Send> {
        self.stream
    }

    /// The bytes at any offset. A pipe or a compressed file is copied to a spool.
    pub fn into_store(mut self) -> Result<Store, InputError> {
        if let Some(file) = self.file {
            return Ok(file);
        }
        let (mut spool, mut block) = (Store::spool(), Vec::new());
        loop {
            block.clear();
            match self.stream.by_ref().take(1 << 20).read_to_end(&mut block) {
                Ok(0) => return Ok(spool),
                Ok(_) => spool.append(&block)?,
                Err(cause) => return Err(self.origin.unreadable(cause)),
            }
        }
    }
}

fn peek(stream: &mut Box<dyn Read + Send>) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    stream.take(HEAD_BYTES).read_to_end(&mut head)?;
    let rest = std::mem::replace(stream, Box::new(io::empty()));
    *stream = Box::new(io::Cursor::new(head.clone()).chain(rest));
    Ok(head)
}

fn format_of(head: &[u8]) -> Format {
    match head {
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Format::Npy,
        // A page header or the footer follows the mark, and neither starts as text does.
        [b'P', b'A', b'R', b'1', 0x0e..0x20, ..] => Format::Parquet,
        _ => Format::Text,
    }
}
