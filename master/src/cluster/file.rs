//! The cluster file, and the private folder beside it.

use std::fs::DirBuilder;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use kith_worker::net::{Access, Credentials};
use serde::{Deserialize, Serialize};

use super::launch::Launch;
use crate::error::{Doing, Error, Result};
use crate::output;

const VERSION: u32 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Member {
    pub address: String,
    /// Present if `kith setup` started the worker, so that `kith stop` is to end it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub started: Option<Launch>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Cluster {
    #[serde(skip)]
    pub(super) path: PathBuf,
    version: u32,
    #[serde(default)]
    pub(super) insecure: bool,
    #[serde(default)]
    pub(super) workers: Vec<Member>,
}

impl Cluster {
    pub(super) fn new(path: &Path, insecure: bool) -> Result<Self> {
        let path = std::path::absolute(path).doing("cannot find the current folder")?;
        Ok(Self { path, version: VERSION, insecure, workers: Vec::new() })
    }

    pub fn read(path: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let shown = path.display();
        let text = std::fs::read_to_string(path).map_err(|cause| {
            Error::Usage(format!(
                "cannot read the cluster file {shown}: {cause}; `kith setup` makes one"
            ))
        })?;
        let invalid = |error: toml::de::Error| {
            let before = &text.as_bytes()[..error.span().map_or(0, |span| span.start)];
            let line = 1 + before.iter().filter(|&&byte| byte == b'\n').count();
            Error::Usage(format!("{shown}, line {line}: not a cluster file: {}", error.message()))
        };
        let Versioned { version } = toml::from_str(&text).map_err(invalid)?;
        if version != VERSION {
            let known = format!("this release of Kith reads version {VERSION}");
            return Err(Error::Usage(format!("{shown} has format version {version}, and {known}")));
        }
        Ok(Self { path: Self::new(path, false)?.path, ..toml::from_str(&text).map_err(invalid)? })
    }

    pub(super) fn write(&self) -> Result<()> {
        let text = toml::to_string(self).map_err(|cause| Error::Usage(cause.to_string()))?;
        Ok(output::write_whole(
            &self.path,
            format!("# Written by `kith setup`.\n{text}").as_bytes(),
        )?)
    }

    pub fn addresses(&self) -> Vec<String> {
        self.workers.iter().map(|worker| worker.address.clone()).collect()
    }

    /// Holds the credentials, the record and log of the last job, and local workers' logs.
    pub(super) fn folder(&self) -> PathBuf {
        self.path.with_extension("d")
    }

    pub(super) fn make_folder(&self) -> Result<PathBuf> {
        let folder = self.folder();
        let made = DirBuilder::new().recursive(true).mode(0o700).create(&folder);
        made.doing(format_args!("cannot make {}", folder.display())).map(|()| folder)
    }

    pub fn access(&self) -> Result<Access> {
        if self.insecure {
            return Ok(Access::Open);
        }
        let path = self.folder().join(super::credentials::MASTER);
        let unusable = |cause| {
            Error::Usage(format!("cannot use the credentials in {}: {cause}", path.display()))
        };
        Credentials::read(&path).map(Access::Certified).map_err(unusable)
    }
}
