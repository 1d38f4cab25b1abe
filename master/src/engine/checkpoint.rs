//! A job's checkpoints, in a folder on the master's disk. Workers stream their partitions to it, so
//! none of them needs a disk.
//!
//! | File | Holds |
//! |---|---|
//! | `job.ckpt` | The job as it was typed. With this alone, it starts again from its input. |
//! | `tables.ckpt` | What never changes: the [`Spec`] and each partition's node table. |
//! | `step-N.ckpt` | The [`Position`], and each partition's state and inbox, before superstep N. |

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use kith_common::batch::{self, Kind};
use kith_common::ids::{PartitionId, WorkerId};
use kith_common::wire;
use kith_proto::reply::Answer;
use kith_proto::request::Ask;
use kith_proto::{Part, Save};
use serde::de::DeserializeOwned;

use super::{Crew, Feeder, Position, Spec, crew};
use crate::error::{Doing, Error, Result};
use crate::frames::{Format, Frames, PARTIAL, ReadError, Writer};
use crate::job::Invocation;
use crate::{buffers, progress, radius};

/// Covers all that is stored, the built-in programs' state included.
const FORMAT: Format = Format { magic: b"KITHCKPT", version: 1 };
/// Every other frame's tag is a partition.
const HEADER: u32 = u32::MAX - 1;
const JOB: &str = "job.ckpt";
const TABLES: &str = "tables.ckpt";
/// Partitions being read at once, which bounds the master's memory.
const AT_ONCE: usize = 8;

pub(crate) struct Checkpoints {
    folder: PathBuf,
    resumed: bool,
    /// Once `tables.ckpt` is whole: a random number that it shares with the steps that build on it.
    series: Option<u64>,
    /// Locked while this process uses the folder.
    _job: File,
}

/// The files of checkpoints, with the superstep of those that have one.
fn own_files(folder: &Path) -> Vec<(PathBuf, Option<u32>)> {
    let own = |entry: io::Result<fs::DirEntry>| {
        let path = entry.ok()?.path();
        let (stem, extension) = path.file_name()?.to_str()?.split_once('.')?;
        let step = stem.strip_prefix("step-").and_then(|number| number.parse().ok());
        let named = step.is_some() || stem == "job" || stem == "tables";
        let step = step.filter(|_| extension != PARTIAL);
        let is_own = (named && (extension == "ckpt" || extension == PARTIAL))
            || radius::pieces::is_piece(stem);
        is_own.then_some((path, step))
    };
    fs::read_dir(folder).into_iter().flatten().filter_map(own).collect()
}

fn header<T: DeserializeOwned>(path: &Path) -> std::result::Result<(T, Frames), ReadError> {
    let frames = Frames::open(path, FORMAT)?;
    let header = wire::decode(&frames.joined(HEADER)?);
    Ok((header.map_err(|_| ReadError::Damaged("its header does not decode"))?, frames))
}

fn unreadable(path: &Path, cause: ReadError) -> Error {
    Error::Usage(format!("cannot resume from {}: {cause}", path.display()))
}

impl Checkpoints {
    /// Those of a new job. They replace what an earlier run of the very same command left.
    pub fn create(folder: &Path, invocation: &Invocation) -> Result<Self> {
        let shown = folder.display();
        if folder.join(JOB).exists() {
            let (_, earlier) = Self::open(folder)?;
            if earlier != *invocation {
                let job = earlier.describe();
                return Err(Error::Usage(format!(
                    "{shown} holds the checkpoint of `{job}`; finish that with `kith resume`, \
                     remove the folder, or name another with --checkpoint-dir"
                )));
            }
        }
        own_files(folder).iter().for_each(|(path, _)| drop(fs::remove_file(path)));
        let header = wire::encode(invocation)?;
        let created = fs::create_dir_all(folder).and_then(|()| {
            let mut writer = Writer::create(&folder.join(JOB), FORMAT)?;
            writer.push(HEADER, &header)?;
            writer.finish()
        });
        created
            .inspect_err(|_| Self::remove(folder))
            .doing(format_args!("cannot keep checkpoints in {shown}"))?;
        Ok(Self { resumed: false, ..Self::open(folder)?.0 })
    }

    pub fn open(folder: &Path) -> Result<(Self, Invocation)> {
        let (path, shown) = (folder.join(JOB), folder.display());
        let none = |_| Error::Usage(format!("{shown} holds no checkpoint"));
        let job = File::open(&path).map_err(none)?;
        let (invocation, _) = header(&path).map_err(|cause| unreadable(&path, cause))?;
        if let Err(fs::TryLockError::WouldBlock) = job.try_lock() {
            return Err(Error::Usage(format!("a running job is using {shown}")));
        }
        Ok((Self { folder: folder.to_owned(), resumed: true, series: None, _job: job }, invocation))
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn is_resumed(&self) -> bool {
        self.resumed
    }

    /// Removes the files, and their folder unless that holds anything else.
    pub fn remove(folder: &Path) {
        own_files(folder).iter().for_each(|(path, _)| drop(fs::remove_file(path)));
        drop(fs::remove_dir(folder));
    }

    /// The steps on disk, the newest first.
    fn steps(&self) -> Vec<PathBuf> {
        let mut files = own_files(&self.folder);
        files.sort_by_key(|(_, step)| std::cmp::Reverse(*step));
        files.into_iter().filter_map(|(path, step)| step.map(|_| path)).collect()
    }

    /// The newest checkpoint that is whole. Damaged ones are passed over with a warning.
    pub fn newest(&mut self) -> Option<Checkpoint> {
        fn whole<T: DeserializeOwned>(path: &Path) -> Option<(T, Frames)> {
            let warn =
                |cause| progress::warn(format_args!("passing over {}: {cause}", path.display()));
            header(path).map_err(warn).ok()
        }
        self.series = None;
        let steps = Some(self.steps()).filter(|steps| !steps.is_empty())?;
        let ((series, spec), tables) = whole::<(u64, Spec)>(&self.folder.join(TABLES))?;
        let mut steps = steps.iter().filter_map(|path| whole::<(u64, Position)>(path));
        let ((_, position), states) = steps.find(|((own_series, _), _)| *own_series == series)?;
        self.series = Some(series);
        Some(Checkpoint { spec, position, tables, states })
    }

    pub(super) fn save(
        &mut self,
        crew: &Crew,
        owners: &[WorkerId],
        spec: &Spec,
        position: &Position,
    ) -> Result<()> {
        let series = match self.series {
            Some(series) => series,
            None => {
                let series: u64 = rand::random();
                self.steps().iter().for_each(|path| drop(fs::remove_file(path)));
                write(
                    &self.folder.join(TABLES),
                    &wire::encode(&(series, spec))?,
                    crew,
                    owners,
                    Part::Table,
                )?;
                *self.series.insert(series)
            }
        };
        let path = self.folder.join(format!("step-{:06}.ckpt", position.superstep));
        write(&path, &wire::encode(&(series, position))?, crew, owners, Part::State)?;
        // Any step after this one was found damaged.
        let steps = self.steps();
        let kept = steps.iter().position(|step| *step == path).map_or(0..2, |at| at..at + 2);
        let stale = steps.iter().enumerate().filter(|(at, _)| !kept.contains(at));
        stale.for_each(|(_, path)| drop(fs::remove_file(path)));
        Ok(())
    }
}

/// Writes one part of every partition, reading from several workers at once.
fn write(path: &Path, header: &[u8], crew: &Crew, owners: &[WorkerId], part: Part) -> Result<()> {
    let failed = format!("cannot write {}", path.display());
    let mut writer = Writer::create(path, FORMAT).doing(&failed)?;
    writer.push(HEADER, header).doing(&failed)?;
    let mut waiting: Vec<u32> = (0..owners.len() as u32).collect();
    // Taking turns among the workers keeps them all at work.
    waiting.sort_by_key(|&id| {
        (id as usize).abs_diff(owners.partition_point(|&it| it < owners[id as usize]))
    });
    let mut waiting =
        waiting.into_iter().map(|partition| Save { partition, part: part.into(), offset: 0 });
    let mut reading: Vec<Save> = Vec::new();
    loop {
        reading.extend(waiting.by_ref().take(buffers::size(AT_ONCE, 64 << 20) - reading.len()));
        if reading.is_empty() {
            return writer.finish().doing(&failed);
        }
        let asks = reading.iter().map(|&save| (owners[save.partition as usize], Ask::Save(save)));
        let answers = crew.ask(asks.collect())?;
        for (save, answer) in std::mem::take(&mut reading).into_iter().zip(answers) {
            let Answer::Saved(saved) = answer else { return Err(crew::unexpected()) };
            writer.push(save.partition, &saved.bytes).doing(&failed)?;
            let offset = save.offset + saved.bytes.len() as u64;
            reading.extend((!saved.last).then_some(Save { offset, ..save }));
        }
    }
}

/// A checkpoint that has been read through and found whole.
pub(crate) struct Checkpoint {
    pub spec: Spec,
    pub position: Position,
    tables: Frames,
    states: Frames,
}

impl Checkpoint {
    fn frames(&self, part: Part) -> &Frames {
        if part == Part::Table { &self.tables } else { &self.states }
    }

    pub fn part(&self, partition: PartitionId, part: Part) -> Result<Vec<u8>> {
        self.frames(part).joined(partition.0).map_err(changed)
    }

    pub(super) fn feed(&self, feeder: &Feeder) -> Result<Position> {
        progress::stage("loading the checkpoint", Some(self.position.sizes.len()));
        for partition in (0..self.position.sizes.len()).map(PartitionId::at) {
            for part in [Part::Table, Part::State] {
                for (sequence, frame) in (0..).zip(self.frames(part).tagged(partition.0)) {
                    let payload = batch::payload(frame.map_err(changed)?);
                    feeder.send(sequence, [(partition, Kind(part as u32), payload)])?;
                }
            }
            progress::advance(1);
        }
        Ok(self.position.clone())
    }
}

fn changed(cause: ReadError) -> Error {
    Error::Setback(format!("the checkpoint changed while it was read: {cause}"))
}
