//! A small CSV file, written row by row.

use std::io::{self, Write};
use std::path::Path;

use super::draft::Draft;
use super::target::Format;
use super::{OutputError, Target};

pub struct Sheet {
    target: Target,
    writer: csv::Writer<Box<dyn Write>>,
    draft: Option<Draft>,
}

impl Sheet {
    pub fn create(path: &Path, header: &[&str]) -> Result<Self, OutputError> {
        let target = Target::new(path, &[])?;
        if target.format != Format::Csv {
            let (file, problem) = (path.display().to_string(), "its name must end in .csv".into());
            return Err(OutputError::Refused { file, problem });
        }
        let start = || -> io::Result<(Box<dyn Write>, _)> {
            let Some(path) = &target.path else { return Ok((Box::new(io::stdout()), None)) };
            let draft = Draft::new(path)?;
            Ok((Box::new(draft.file()?), Some(draft)))
        };
        let (to, draft) = start().map_err(|cause| target.failed(cause))?;
        let mut sheet = Self { target, writer: csv::Writer::from_writer(to), draft };
        sheet.row(header).map(|()| sheet)
    }

    pub fn row(&mut self, cells: &[impl AsRef<[u8]>]) -> Result<(), OutputError> {
        self.writer.write_record(cells).map_err(|cause| self.target.failed(cause.into()))
    }

    pub fn finish(mut self) -> Result<(), OutputError> {
        let published =
            self.writer.flush().and_then(|()| self.draft.map_or(Ok(()), Draft::publish));
        published.map_err(|cause| self.target.failed(cause))
    }
}
