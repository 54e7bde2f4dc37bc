use std::fmt;
use std::path::PathBuf;

use super::Store;
use super::folder::Folder;
use super::s3::S3;
use crate::error::{Error, Result};

/// Where an archive is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Place {
    Folder(PathBuf),
    S3 { bucket: String, prefix: String },
}

impl Place {
    /// Takes a folder, or `s3://bucket/prefix`.
    pub fn new(path: PathBuf) -> Result<Self> {
        let text = path.to_string_lossy();
        match text.split_once("://") {
            None => Ok(Self::Folder(path)),
            Some(("s3", rest)) if !rest.is_empty() && !rest.starts_with('/') => {
                let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
                Ok(Self::S3 { bucket: bucket.into(), prefix: prefix.trim_matches('/').into() })
            }
            Some(_) => Err(Error::Refused(format!("an archive is a folder or s3://bucket/prefix, and not {text}"))),
        }
    }

    pub(crate) fn connect(&self) -> Result<Box<dyn Store>> {
        Ok(match self {
            Self::Folder(path) if path.is_file() => return Err(Error::Refused(format!("{self} is not a folder"))),
            Self::Folder(path) => Box::new(Folder(path.clone())),
            Self::S3 { bucket, prefix } => Box::new(S3::connect(bucket, prefix)?),
        })
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Folder(path) => path.display().fmt(f),
            Self::S3 { bucket, prefix } => write!(f, "s3://{bucket}/{prefix}"),
        }
    }
}
