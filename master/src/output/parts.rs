//! A table in parts: as a folder of Parquet files, or as finished pieces that become one file.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::draft::{Draft, PREFIX, folder_of};
use super::parquet::{self, Parquet};
use super::table::{Column, Schema, Sink};
use super::target::Format;
use super::{OutputError, Target};

/// A part is closed once it has this many rows.
pub const PART_ROWS: u64 = 1 << 25;

/// Whether a folder holds nothing but parts, and so may be replaced.
pub(super) fn holds_only_parts(folder: &Path) -> bool {
    let is_part = |entry: io::Result<fs::DirEntry>| {
        let name = entry.map(|entry| entry.file_name()).unwrap_or_default();
        name.to_str()
            .and_then(|it| it.strip_prefix("part-")?.strip_suffix(".parquet")?.parse::<u32>().ok())
            .is_some()
    };
    folder.read_dir().is_ok_and(|mut entries| entries.all(is_part))
}

/// A folder that takes its name only once it is complete.
struct Unfinished {
    folder: TempDir,
    destination: PathBuf,
    parts: usize,
}

impl Unfinished {
    fn beside(path: &Path) -> io::Result<TempDir> {
        let mode = fs::Permissions::from_mode(0o777);
        tempfile::Builder::new().prefix(PREFIX).permissions(mode).tempdir_in(folder_of(path))
    }

    fn new(path: &Path) -> io::Result<Self> {
        Ok(Self { folder: Self::beside(path)?, destination: path.components().collect(), parts: 0 })
    }

    fn next(&mut self) -> PathBuf {
        self.parts += 1;
        self.folder.path().join(format!("part-{:05}.parquet", self.parts - 1))
    }

    fn publish(self) -> io::Result<()> {
        let replaced = Self::beside(&self.destination)?;
        if holds_only_parts(&self.destination) {
            fs::rename(&self.destination, replaced.path())?;
        }
        fs::rename(self.folder.path(), &self.destination)
    }
}

pub(super) struct Parts {
    folder: Unfinished,
    schema: Schema,
    part: Box<Parquet>,
    rows: u64,
}

impl Parts {
    pub fn new(path: &Path, schema: Schema) -> io::Result<Self> {
        let mut folder = Unfinished::new(path)?;
        let part = Parquet::new(File::create(folder.next())?, schema.clone())?.into();
        Ok(Self { folder, schema, part, rows: 0 })
    }
}

impl Sink for Parts {
    fn write(&mut self, columns: &[Column], rows: usize) -> io::Result<()> {
        if self.rows >= PART_ROWS {
            let next = Parquet::new(File::create(self.folder.next())?, self.schema.clone())?;
            std::mem::replace(&mut self.part, next.into()).finish()?;
            self.rows = 0;
        }
        self.rows += rows as u64;
        self.part.write(columns, rows)
    }

    fn finish(self: Box<Self>) -> io::Result<()> {
        self.part.finish()?;
        self.folder.publish()
    }
}

impl Target {
    /// The extension of the pieces that it can be [joined](Self::join) from, if it can.
    pub fn piece_extension(&self) -> Option<&'static str> {
        match self.path.as_ref().map(|_| self.format)? {
            Format::Csv => Some("csv"),
            Format::Tsv => Some("tsv"),
            Format::Parquet | Format::Parts => Some("parquet"),
            _ => None,
        }
    }

    /// Whether joining pieces takes their room on the disk a second time.
    pub fn join_copies(&self) -> bool {
        self.format != Format::Parts
    }

    /// Makes the result from one or more tables with the same columns, which stay as they are.
    pub fn join(&self, pieces: &[PathBuf]) -> Result<(), OutputError> {
        let join = |path: &PathBuf| {
            if self.format == Format::Parts {
                let mut folder = Unfinished::new(path)?;
                for piece in pieces {
                    let part = folder.next();
                    fs::hard_link(piece, &part).or_else(|_| fs::copy(piece, &part).map(drop))?;
                }
                return folder.publish();
            }
            let draft = Draft::new(path)?;
            if self.format == Format::Parquet {
                parquet::join(pieces, draft.file()?)?;
                return draft.publish();
            }
            for (at, piece) in pieces.iter().enumerate() {
                let mut text = BufReader::new(File::open(piece)?);
                if at > 0 {
                    text.skip_until(b'\n')?;
                }
                io::copy(&mut text, &mut draft.file()?)?;
            }
            draft.publish()
        };
        self.path.iter().try_for_each(join).map_err(|cause| self.failed(cause))
    }
}
