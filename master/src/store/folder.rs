//! A store's folder. `docs/profiles.md` describes its files.
//!
//! The manifest names one generation of rows and graph. A new generation is written beside the old
//! and flushed, and then the manifest is replaced in one rename. So a kill at any moment leaves one
//! or the other, whole.

use std::cell::RefCell;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;

use kith_common::space::Space;
use kith_common::wire;
use kith_worker::programs::knn::Task;
use serde::{Deserialize, Serialize};

use super::rows::Shape;
use crate::error::{Doing, Error, Result};
use crate::frames::{Format, Frames, Writer};
use crate::input::{Ids, Kind, PointOptions, Store};
use crate::knn::Method;
use crate::progress;

/// Covers every file of a store.
pub(super) const FORMAT: Format = Format { magic: b"KITHSTOR", version: 1 };
const MANIFEST: &str = "store.kith";

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Manifest {
    pub k: usize,
    pub method: Method,
    pub recall: f64,
    pub seed: u64,
    pub include_self: bool,
    pub kind: Kind,
    /// Fixed when the store is made, so that old keys and new ones compare.
    pub space: Space,
    pub few: bool,
    /// How the first rows were read, as JSON, which takes later options without a new version.
    reading: String,
    pub shape: Shape,
    pub ids: Arc<Ids>,
    pub rows: Blob,
    /// Absent until the first job on these rows has finished.
    pub graph: Option<Graph>,
    /// The queued changes that this generation has taken in.
    pub applied: Vec<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Graph {
    pub task: Task,
    pub seeds: Blob,
    pub regions: Option<Vec<Vec<f32>>>,
    /// The rows that there were when it was last built whole.
    pub built_rows: usize,
    pub recall: Option<f64>,
    pub exact: bool,
}

/// A file of bare records.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Blob {
    name: String,
    length: u64,
    checksum: u32,
}

impl Manifest {
    /// For a store that is yet to get its rows.
    pub fn new(
        args: &crate::knn::Args,
        rows: &crate::input::Rows,
        (space, few): (Space, bool),
    ) -> Self {
        Self {
            k: args.k,
            method: args.method,
            recall: args.wanted_recall(),
            seed: args.job.seed,
            include_self: args.include_self,
            kind: rows.kind,
            space,
            few,
            reading: serde_json::to_string(&rows.alike.columns_only())
                .expect("options are plain data"),
            shape: Shape::empty_like(&rows.data),
            ids: Arc::default(),
            rows: Blob::default(),
            graph: None,
            applied: Vec::new(),
        }
    }

    pub fn reading(&self) -> PointOptions {
        serde_json::from_str(&self.reading).unwrap_or_default()
    }
}

pub(super) struct Folder {
    pub path: PathBuf,
    /// Held for as long as this lives.
    lock: Option<File>,
    /// Of the new blobs, which a commit waits for.
    flushes: RefCell<Vec<JoinHandle<io::Result<()>>>>,
}

/// A blob that is being written.
pub(super) struct NewBlob {
    file: File,
    path: PathBuf,
    blob: Blob,
    hasher: crc32fast::Hasher,
}

impl NewBlob {
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.hasher.update(bytes);
        self.blob.length += bytes.len() as u64;
        self.file.write_all(bytes).doing(format_args!("cannot write {}", self.path.display()))
    }

    /// Starts it on its way to the disk, and opens it for reading.
    pub fn finish(self, folder: &Folder) -> Result<(Blob, Store)> {
        let Self { file, path, blob, hasher } = self;
        let flushed = file.try_clone().doing(format_args!("cannot open {}", path.display()))?;
        folder.flushes.borrow_mut().push(std::thread::spawn(move || flushed.sync_all()));
        let len = blob.length;
        Ok((Blob { checksum: hasher.finalize(), ..blob }, Store::File { file, len }))
    }
}

impl Folder {
    pub fn new(path: &Path) -> Self {
        Self { path: path.to_owned(), lock: None, flushes: RefCell::default() }
    }

    pub fn has_manifest(&self) -> bool {
        self.path.join(MANIFEST).exists()
    }

    /// Waits for any other job to let go of the store.
    pub fn lock(&mut self) -> Result<()> {
        let lock = || -> io::Result<File> {
            fs::create_dir_all(&self.path)?;
            let file = File::options().create(true).append(true).open(self.path.join("lock"))?;
            if let Err(fs::TryLockError::WouldBlock) = file.try_lock() {
                progress::say(format_args!(
                    "waiting for the job that holds {}",
                    self.path.display()
                ));
                file.lock()?;
            }
            Ok(file)
        };
        self.lock =
            Some(lock().doing(format_args!("cannot use {} as a store", self.path.display()))?);
        Ok(())
    }

    pub fn damaged(&self, file: &str, cause: impl std::fmt::Display) -> Error {
        Error::Usage(format!("cannot read {}: {cause}", self.path.join(file).display()))
    }

    pub fn manifest(&self) -> Result<Manifest> {
        if !self.has_manifest() {
            let shown = self.path.display();
            return Err(Error::Usage(format!(
                "{shown} holds no store; `kith knn --store` makes one"
            )));
        }
        let bytes =
            Frames::open(&self.path.join(MANIFEST), FORMAT).and_then(|frames| frames.joined(0));
        wire::decode(&bytes.map_err(|cause| self.damaged(MANIFEST, cause))?)
            .map_err(|cause| self.damaged(MANIFEST, cause))
    }

    pub fn create(&self, noun: &str) -> Result<NewBlob> {
        let name = format!("{noun}-{:016x}.bin", rand::random::<u64>());
        let path = self.path.join(&name);
        let file = File::options().read(true).write(true).create_new(true).open(&path);
        let file = file.doing(format_args!("cannot write {}", path.display()))?;
        Ok(NewBlob {
            file,
            path,
            blob: Blob { name, ..Blob::default() },
            hasher: Default::default(),
        })
    }

    /// Opens a blob, once it has been read through and found whole.
    pub fn open(&self, blob: &Blob) -> Result<Store> {
        let open = || {
            let (mut file, mut hasher) =
                (File::open(self.path.join(&blob.name))?, crc32fast::Hasher::new());
            let mut block = vec![0; 1 << 18];
            while let count @ 1.. = file.read(&mut block)? {
                hasher.update(&block[..count]);
            }
            if (file.metadata()?.len(), hasher.finalize()) != (blob.length, blob.checksum) {
                return Err(io::Error::other("it is damaged, as its checksum does not match"));
            }
            Ok(Store::File { file, len: blob.length })
        };
        open().map_err(|cause| self.damaged(&blob.name, cause))
    }

    fn blobs(manifest: &Manifest) -> impl Iterator<Item = &String> {
        [&manifest.rows.name]
            .into_iter()
            .chain(manifest.graph.as_ref().map(|graph| &graph.seeds.name))
    }

    /// Makes this the store's generation.
    pub fn commit(&self, manifest: &Manifest) -> Result<()> {
        let bytes = wire::encode(manifest)?;
        let commit = || {
            for flush in self.flushes.take() {
                flush.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
            }
            let mut writer = Writer::create(&self.path.join(MANIFEST), FORMAT)?;
            writer.push(0, &bytes)?;
            writer.finish()
        };
        commit().doing(format_args!("cannot write the store in {}", self.path.display()))
    }

    /// Removes the blobs that the manifest on the disk does not name. The store must be locked.
    pub fn tidy(&self) {
        let Ok(manifest) = self.has_manifest().then(|| self.manifest()).transpose() else { return };
        for entry in fs::read_dir(&self.path).into_iter().flatten().flatten() {
            let name = entry.file_name().into_string().unwrap_or_default();
            let number = name
                .strip_prefix("rows-")
                .or(name.strip_prefix("graph-"))
                .and_then(|it| it.strip_suffix(".bin"));
            let is_blob =
                number.is_some_and(|it| it.len() == 16 && u64::from_str_radix(it, 16).is_ok());
            if is_blob && manifest.iter().flat_map(Self::blobs).all(|kept| *kept != name) {
                drop(fs::remove_file(entry.path()));
            }
        }
    }
}
