//! NumPy's `.npz`: an archive of arrays.

use std::io;
use std::sync::Arc;

use super::npy;
use crate::input::backing::{Backing, Cursor};
use crate::input::error::{InputError, Origin};
use crate::input::matrix::Matrix;
use crate::input::source::Source;

pub struct Archive {
    pub origin: Origin,
    members: zip::ZipArchive<Cursor>,
}

/// Whether the first member of an archive is an array.
pub fn holds_arrays(source: &Source) -> bool {
    let length = source.head.get(26).map_or(0, |&length| usize::from(length));
    source.head.get(30..30 + length).is_some_and(|name| name.ends_with(b".npy"))
}

impl Archive {
    pub fn open(source: Source) -> Result<Self, InputError> {
        let origin = source.origin.clone();
        let cursor = Cursor { backing: Arc::new(source.into_store()?), offset: 0 };
        let members = zip::ZipArchive::new(cursor).map_err(|cause| origin.damaged(cause))?;
        Ok(Self { origin, members })
    }

    pub fn has(&self, name: &str) -> bool {
        self.members.index_for_name(&format!("{name}.npy")).is_some()
    }

    /// A member as it is, copied to a file without a name.
    pub fn member(&mut self, name: &str) -> Result<Backing, InputError> {
        let packed = self.members.by_name(&format!("{name}.npy"));
        let mut packed = packed.map_err(|cause| self.origin.damaged(format!("{name}: {cause}")))?;
        let file = tempfile::tempfile().map_err(InputError::Spool)?;
        let mut out = io::BufWriter::with_capacity(1 << 20, file);
        let len = io::copy(&mut packed, &mut out).map_err(|cause| self.origin.unreadable(cause))?;
        let file = out.into_inner().map_err(|failure| InputError::Spool(failure.into_error()))?;
        Ok(Backing::File { file, len })
    }

    pub fn array(&mut self, name: &str) -> Result<Matrix, InputError> {
        npy::from_store(self.origin.part(name), self.member(name)?)
    }
}
