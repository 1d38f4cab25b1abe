//! Where the edges go as they come. A large result is written as pieces beside the checkpoints, each
//! of which ends where a checkpoint is taken. So an interrupted job goes on after its last piece.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{Doing, Error, Result};
use crate::input::Ids;
use crate::output::{Column, TableWriter, Target};

const PREFIX: &str = "kith-edges-";

pub(crate) fn is_piece(name: &str) -> bool {
    name.starts_with(PREFIX)
}

pub(super) struct Pieces<'a> {
    target: &'a Target,
    /// `None` if the edges go straight to the target.
    folder: Option<PathBuf>,
    shape: (bool, Arc<Ids>),
    /// With its path, if it is a piece, and its rows so far.
    open: Option<(TableWriter, Option<PathBuf>, u64)>,
    pub edges: u64,
}

/// The pieces in a folder, in order. A name holds the superstep that began it and, once it is
/// finished, its number of edges.
fn finished(folder: &Path) -> Vec<(u32, u64, PathBuf)> {
    let piece = |entry: fs::DirEntry| {
        let name = entry.file_name().into_string().ok()?;
        let (superstep, edges) = name.strip_prefix(PREFIX)?.split_once('.')?.0.split_once('-')?;
        Some((superstep.parse().ok()?, edges.parse().ok()?, entry.path()))
    };
    let mut pieces: Vec<_> =
        fs::read_dir(folder).into_iter().flatten().flatten().filter_map(piece).collect();
    pieces.sort();
    pieces
}

impl<'a> Pieces<'a> {
    /// Goes on from `superstep`, with the pieces that were finished before it.
    pub fn new(
        target: &'a Target,
        folder: Option<&Path>,
        superstep: u32,
        shape: (bool, Arc<Ids>),
    ) -> Result<Self> {
        let mut edges = 0;
        for (begun, count, path) in folder.map(finished).unwrap_or_default() {
            if begun >= superstep {
                fs::remove_file(&path).doing(format_args!("cannot remove {}", path.display()))?;
            } else if path.extension().and_then(|it| it.to_str()) == target.piece_extension() {
                edges += count;
            } else {
                return Err(Error::Usage(
                    "the edges so far are in another format; keep the output's extension".into(),
                ));
            }
        }
        Ok(Self { target, folder: folder.map(Path::to_owned), shape, open: None, edges })
    }

    pub fn are_kept(&self) -> bool {
        self.folder.is_some()
    }

    /// Sends the edges straight to the target. None may have been written.
    pub fn forgo(&mut self) {
        self.folder = None;
    }

    /// The edges in the piece that is open.
    pub fn pending(&self) -> u64 {
        self.open.as_ref().map_or(0, |open| open.2)
    }

    fn start(&self, superstep: u32) -> Result<(TableWriter, Option<PathBuf>, u64)> {
        let name = |folder: &PathBuf| {
            folder.join(format!(
                "{PREFIX}{superstep}.{}",
                self.target.piece_extension().unwrap_or_default()
            ))
        };
        let path = self.folder.as_ref().map(name);
        let piece = path.as_ref().map(|path| Target::new(path, &[])).transpose()?;
        let (double, ids) = self.shape.clone();
        Ok((
            TableWriter::for_edges(
                piece.as_ref().unwrap_or(self.target),
                double,
                [ids.clone(), ids],
            )?,
            path,
            0,
        ))
    }

    pub fn write(&mut self, superstep: u32, columns: &[Column]) -> Result<()> {
        let open = self.open.take().map_or_else(|| self.start(superstep), Ok)?;
        let (writer, _, rows) = self.open.insert(open);
        (*rows, self.edges) =
            (*rows + columns[0].rows() as u64, self.edges + columns[0].rows() as u64);
        Ok(writer.write(columns)?)
    }

    /// Finishes the open piece. A `durable` one is on the disk before a checkpoint relies on it.
    pub fn close(&mut self, durable: bool) -> Result<()> {
        let Some((writer, path, rows)) = self.open.take() else { return Ok(()) };
        writer.finish()?;
        let seal = |path: &PathBuf| {
            durable.then(|| File::open(path)?.sync_all()).transpose()?;
            let [stem, extension] =
                [path.file_stem(), path.extension()].map(|it| it.unwrap_or_default().display());
            fs::rename(path, path.with_file_name(format!("{stem}-{rows}.{extension}")))
        };
        path.iter().try_for_each(seal).doing("cannot keep the edges so far")
    }

    pub fn finish(mut self) -> Result<()> {
        if self.open.is_none() && self.edges == 0 {
            self.forgo();
            self.open = Some(self.start(0)?);
        }
        self.close(false)?;
        let Some(folder) = &self.folder else { return Ok(()) };
        Ok(self
            .target
            .join(&finished(folder).into_iter().map(|piece| piece.2).collect::<Vec<_>>())?)
    }
}
