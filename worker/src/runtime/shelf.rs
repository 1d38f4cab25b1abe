//! Named graphs: partitions that stay on a worker after their job.
//!
//! With a data folder, each is also a file, which is read again after a restart. Numbers are
//! little-endian:
//!
//! ```text
//! "KITHGRPH"  version: u32
//! partition: u32  CRC-32 of the bytes: u32  length: u64  bytes     (repeated)
//! ```
//!
//! The first record is the [`Index`], the second the config, and the rest are the pieces.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use kith_common::batch::{self, BATCH_BYTES, Batch, SHELVED};
use kith_common::ids::PartitionId;
use kith_common::wire;
use kith_proto::holdings::Holding;
use kith_proto::reply::Answer;
use kith_proto::shelve::Action;
use kith_proto::{Cause, Empty, Failure, Holdings, Label, Piece, Saved, Shelve};
use serde::{Deserialize, Serialize};

use super::attempt::Attempt;
use super::lock;
use crate::link::Result;

const MAGIC: &[u8; 8] = b"KITHGRPH";
/// Covers this format, and the form of a graph's config and columns.
const VERSION: u32 = 1;
const EXTENSION: &str = "graph";
/// Stands for the partition of the index and of the config.
const NO_PARTITION: u32 = u32::MAX;

#[derive(Serialize, Deserialize)]
struct Index {
    name: String,
    edition: u64,
    summary: Vec<u8>,
    /// The partition of each piece.
    pieces: Vec<u32>,
}

struct Kept {
    index: Index,
    /// The config and then the pieces.
    records: Records,
}

enum Records {
    Held(Vec<Bytes>),
    /// The file, and the offset of each record.
    Filed(PathBuf, Vec<u64>),
}

/// The graphs that a worker keeps, by name and edition.
#[derive(Default)]
pub struct Shelf {
    folder: Option<PathBuf>,
    graphs: Mutex<BTreeMap<(String, u64), Arc<Kept>>>,
}

impl Shelf {
    /// A shelf in a folder, which is made when it is first needed. A file that cannot be read is
    /// left where it is, with a warning.
    pub fn in_folder(folder: &Path) -> Self {
        let files = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
        let mut graphs = BTreeMap::new();
        for path in files.filter(|path| path.extension().is_some_and(|it| it == EXTENSION)) {
            match open(&path) {
                Ok(kept) => {
                    _ = graphs.insert((kept.index.name.clone(), kept.index.edition), kept.into())
                }
                Err(cause) => tracing::error!("passing over {}: {cause}", path.display()),
            }
        }
        Self { folder: Some(folder.to_owned()), graphs: Mutex::new(graphs) }
    }

    /// Answers outside any job.
    pub fn ask(&self, shelve: Shelve) -> Result<Answer> {
        self.answer(shelve, None)
    }

    /// `attempt` is for [`Action::Keep`].
    pub(super) fn answer(&self, shelve: Shelve, attempt: Option<Arc<Attempt>>) -> Result<Answer> {
        let label = shelve.label.clone().unwrap_or_default();
        match (shelve.action(), attempt) {
            (Action::Keep, Some(attempt)) => {
                let output = lock(&attempt.output).clone();
                self.keep(label, shelve.summary.into(), attempt.config.clone(), output)?;
            }
            (Action::Read, _) => {
                let config = self.find(&label)?.record(0)?;
                let start = config.len().min(shelve.offset as usize);
                let end = config.len().min(start + 32 * BATCH_BYTES);
                return Ok(Answer::Saved(Saved {
                    bytes: config.slice(start..end),
                    last: end == config.len(),
                }));
            }
            (Action::DropOthers, _) => lock(&self.graphs).retain(|(name, edition), kept| {
                let stays = *name != label.name || *edition == label.edition;
                if !stays {
                    kept.remove();
                }
                stays
            }),
            _ => {
                let holdings = lock(&self.graphs).values().map(|kept| kept.holding()).collect();
                return Ok(Answer::Holdings(Holdings { holdings }));
            }
        }
        Ok(Answer::Done(Empty {}))
    }

    fn keep(
        &self,
        label: Label,
        summary: Vec<u8>,
        config: Bytes,
        output: Vec<Piece>,
    ) -> Result<()> {
        let (pieces, bytes): (Vec<u32>, Vec<Bytes>) =
            output.into_iter().map(|piece| (piece.partition, piece.bytes)).unzip();
        let index = Index { name: label.name.clone(), edition: label.edition, summary, pieces };
        let records = [vec![config], bytes].concat();
        let kept = match &self.folder {
            None => Kept { index, records: Records::Held(records) },
            Some(folder) => write(folder, &index, &records).map_err(|cause| {
                let folder = folder.display();
                Failure::new(Cause::Broken, format!("a worker cannot write to {folder}: {cause}"))
            })?,
        };
        lock(&self.graphs)
            .insert((label.name, label.edition), kept.into())
            .inspect(|earlier| earlier.remove());
        Ok(())
    }

    fn find(&self, label: &Label) -> Result<Arc<Kept>> {
        let kept = lock(&self.graphs).get(&(label.name.clone(), label.edition)).cloned();
        kept.ok_or_else(|| {
            Failure::new(Cause::Broken, format!("a worker has lost @{}", label.name))
        })
    }

    /// A partition's pieces, as the input of a program.
    pub(super) fn input(&self, label: &Label, to: PartitionId) -> Result<Vec<Batch>> {
        let kept = self.find(label)?;
        let own = (1..).zip(&kept.index.pieces).filter(|(_, partition)| **partition == to.0);
        let batch = |(record, _)| {
            let (from, payload) = (PartitionId::MASTER, kept.record(record)?);
            Ok(Batch { from, to, kind: SHELVED, sequence: record as u64, messages: 0, payload })
        };
        own.map(batch).collect()
    }
}

impl Kept {
    fn remove(&self) {
        if let Records::Filed(path, _) = &self.records {
            drop(fs::remove_file(path));
        }
    }

    fn holding(&self) -> Holding {
        let Index { name, edition, summary, pieces } = &self.index;
        let mut partitions = pieces.clone();
        partitions.dedup();
        let label = Some(Label { name: name.clone(), edition: *edition });
        Holding { label, summary: summary.clone().into(), partitions }
    }

    fn record(&self, number: usize) -> Result<Bytes> {
        match &self.records {
            Records::Held(records) => Ok(records[number].clone()),
            Records::Filed(path, offsets) => {
                File::open(path).and_then(|file| read(&file, offsets[number])).map_err(|cause| {
                    let (name, path) = (&self.index.name, path.display());
                    let cure = "load the graph again";
                    Failure::new(
                        Cause::Broken,
                        format!("cannot read @{name} from {path}: {cause}; {cure}"),
                    )
                })
            }
        }
    }
}

fn write(folder: &Path, index: &Index, records: &[Bytes]) -> io::Result<Kept> {
    fs::create_dir_all(folder)?;
    let draft = tempfile::NamedTempFile::new_in(folder)?;
    let mut file = BufWriter::new(draft.as_file());
    file.write_all(&[&MAGIC[..], &VERSION.to_le_bytes()].concat())?;
    let encoded = Bytes::from(wire::encode(index).map_err(io::Error::other)?);
    let partitions = [NO_PARTITION; 2].into_iter().chain(index.pieces.iter().copied());
    for (partition, bytes) in partitions.zip([&encoded].into_iter().chain(records)) {
        file.write_all(bytemuck::cast_slice(&[partition, crc32fast::hash(bytes)]))?;
        file.write_all(&(bytes.len() as u64).to_le_bytes())?;
        file.write_all(bytes)?;
    }
    file.into_inner()?.sync_all()?;
    // Workers may share a folder, and a name may hold any sign.
    let path = folder.join(format!("{:016x}.{EXTENSION}", rand::random::<u64>()));
    draft.persist(&path)?;
    open(&path)
}

fn open(path: &Path) -> io::Result<Kept> {
    let (file, mut start) = (File::open(path)?, [0; 12]);
    file.read_exact_at(&mut start, 0)?;
    if start[..] != [&MAGIC[..], &VERSION.to_le_bytes()].concat() {
        return Err(io::Error::other(format!("it is not a graph of format version {VERSION}")));
    }
    let index: Index = wire::decode(&read(&file, 12)?).map_err(io::Error::other)?;
    let mut offsets = vec![12];
    for record in 0..=index.pieces.len() {
        offsets.push(offsets[record] + 16 + head(&file, offsets[record])?.1);
    }
    Ok(Kept { index, records: Records::Filed(path.to_owned(), offsets.split_off(1)) })
}

/// A record's checksum, and its length, which the file has room for.
fn head(file: &File, offset: u64) -> io::Result<(u32, u64)> {
    let mut head = [0u64; 2];
    file.read_exact_at(bytemuck::cast_slice_mut(&mut head), offset)?;
    let fits = head[1] <= file.metadata()?.len().saturating_sub(offset + 16);
    if fits {
        Ok(((head[0] >> 32) as u32, head[1]))
    } else {
        Err(io::ErrorKind::UnexpectedEof.into())
    }
}

fn read(file: &File, offset: u64) -> io::Result<Bytes> {
    let (checksum, length) = head(file, offset)?;
    let mut words = vec![0u64; length.div_ceil(8) as usize];
    let bytes = &mut bytemuck::cast_slice_mut(&mut words)[..length as usize];
    file.read_exact_at(bytes, offset + 16)?;
    if crc32fast::hash(bytes) != checksum {
        return Err(io::Error::other("a checksum does not match"));
    }
    Ok(batch::payload(words).slice(..length as usize))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_damaged_file_never_gives_other_bytes() {
        let folder = tempfile::tempdir().unwrap();
        let label = Label { name: "a/../b".into(), edition: 7 };
        let piece = |partition, bytes: &'static [u8]| Piece { partition, bytes: bytes.into() };
        let output = vec![piece(1, b"one"), piece(1, b""), piece(4, b"four")];
        Shelf::in_folder(folder.path())
            .keep(label.clone(), vec![9], "config".into(), output)
            .unwrap();
        let payloads = || -> Result<Vec<Bytes>> {
            let input = Shelf::in_folder(folder.path()).input(&label, PartitionId(1))?;
            Ok(input.into_iter().map(|batch| batch.payload).collect())
        };
        assert_eq!(payloads().unwrap(), ["one", ""]);

        let path = fs::read_dir(folder.path()).unwrap().next().unwrap().unwrap().path();
        let whole = fs::read(&path).unwrap();
        for at in 0..whole.len() {
            let mut flipped = whole.clone();
            flipped[at] ^= 0x41;
            for damaged in [&flipped[..], &whole[..at]] {
                fs::write(&path, damaged).unwrap();
                assert!(payloads().ok().is_none_or(|found| found == ["one", ""]), "byte {at}");
            }
        }
    }
}
