//! Where a result goes, checked before any work is done for it.

use std::fs::Metadata;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::OutputError;
use super::draft::{Draft, folder_of};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Csv,
    Tsv,
    Npz,
    Parquet,
    Xlsx,
}

const EXTENSIONS: [(&str, Format); 5] = [
    ("csv", Format::Csv),
    ("tsv", Format::Tsv),
    ("npz", Format::Npz),
    ("parquet", Format::Parquet),
    ("xlsx", Format::Xlsx),
];

/// A place that a result can be written to.
#[derive(Clone, Debug)]
pub struct Target {
    /// `None` for standard output.
    pub(super) path: Option<PathBuf>,
    pub(super) format: Format,
}

impl Target {
    /// Checks that `path` names a known format, can be written, and is none of `inputs`.
    /// `-` is CSV on standard output.
    pub fn new(path: &Path, inputs: &[&Path]) -> Result<Self, OutputError> {
        if path == "-" {
            return Ok(Self { path: None, format: Format::Csv });
        }
        let refuse = |problem| OutputError::Refused { file: path.display().to_string(), problem };
        if let Ok(existing) = path.metadata() {
            if inputs.iter().any(|input| is_same_file(input, &existing)) {
                return Err(refuse("it is the input of this job; choose another name".into()));
            }
            if !existing.is_file() {
                return Err(refuse("it is not a file; name one, or - for standard output".into()));
            }
            if existing.permissions().readonly() {
                return Err(refuse("it is read-only; remove it, or choose another name".into()));
            }
        }
        let extension = path.extension().unwrap_or_default();
        let known = EXTENSIONS.iter().find(|(name, _)| extension.eq_ignore_ascii_case(name));
        let Some(&(_, format)) = known else {
            let names = EXTENSIONS.map(|(name, _)| name).join(", .");
            return Err(refuse(format!("its name must end in one of .{names}")));
        };
        let folder = folder_of(path);
        if !folder.is_dir() {
            return Err(refuse(format!("there is no folder {}; create it", folder.display())));
        }
        let target = Self { path: Some(path.into()), format };
        Draft::new(path).map_err(|cause| target.failed(cause))?;
        Ok(target)
    }

    /// Whether a [`TableWriter`](super::TableWriter) can write it.
    pub fn holds_tables(&self) -> bool {
        self.format != Format::Npz
    }

    fn name(&self) -> String {
        self.path.as_ref().map_or("standard output".into(), |path| path.display().to_string())
    }

    pub(super) fn refused(&self, problem: impl Into<String>) -> OutputError {
        OutputError::Refused { file: self.name(), problem: problem.into() }
    }

    pub(super) fn failed(&self, cause: io::Error) -> OutputError {
        OutputError::Unwritable { file: self.name(), cause }
    }
}

/// Compares files and not names, to see through links and a redirected standard input.
fn is_same_file(input: &Path, output: &Metadata) -> bool {
    let input = if input == "-" { Path::new("/dev/stdin") } else { input };
    input.metadata().is_ok_and(|input| (input.dev(), input.ino()) == (output.dev(), output.ino()))
}
