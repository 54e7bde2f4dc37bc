//! The keys file: names, hashes and what each key allows. It never holds a key.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::num::NonZeroU32;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use hypergate_channels::protocol::Dialect;
use hypergate_channels::status::OnGap;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::name::Name;
use super::secret::Digest;
use crate::{reload, text};

const VERSION: u32 = 1;
const HEADER: &str = "# Kept by `hypergate keys`, which drops any other comment. A running gateway follows changes.\n";

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeysFile {
    version: u32,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub keys: BTreeMap<Name, Entry>,
}

/// What is not set follows the gateway's settings. An unknown field is refused: it may be `read-only`, misspelled.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Entry {
    pub sha256: Digest,
    pub created: Option<toml::value::Datetime>,
    pub dialect: Option<Dialect>,
    #[serde(alias = "on_gap")]
    pub on_gap: Option<OnGap>,
    #[serde(default, alias = "read_only")]
    pub read_only: bool,
    #[serde(alias = "max_connections")]
    pub max_connections: Option<NonZeroU32>,
    #[serde(alias = "max_queue_mb")]
    pub max_queue_mb: Option<NonZeroU32>,
    #[serde(alias = "max_requests_per_second")]
    pub max_requests_per_second: Option<NonZeroU32>,
}

impl KeysFile {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(path, &reload::read(path).map_err(anyhow::Error::msg)?)
    }

    /// `path` is for the error.
    pub(super) fn parse(path: &Path, bytes: &[u8]) -> Result<Self> {
        let text = text::decode(bytes.to_vec()).map_err(anyhow::Error::msg);
        text.and_then(|text| Self::from_text(&text)).map_err(|cause| anyhow!("in {}, {cause}", path.display()))
    }

    fn from_text(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            version: Option<u32>,
        }
        match from_toml::<Versioned>(text)?.version {
            Some(VERSION) => {}
            Some(other) => bail!("the version is {other}, and this hypergate reads version {VERSION}"),
            None => bail!("`version = {VERSION}` is missing: a keys file is made by `hypergate keys add`"),
        }
        let file: Self = from_toml(text)?;
        let mut names = BTreeMap::new();
        for (Name(name), entry) in &file.keys {
            if let Some(other) = names.insert(entry.sha256, name) {
                bail!("`{other}` and `{name}` are the same key");
            }
        }
        Ok(file)
    }

    /// Changes the file, or makes it. Other writers wait their turn, and a reader sees all of the change or none.
    pub fn edit(path: &Path, change: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let cannot_write = || format!("cannot write {}", path.display());
        let path = &fs::canonicalize(path).or_else(|_| std::path::absolute(path)).with_context(cannot_write)?;
        let folder = path.parent().with_context(cannot_write)?;
        // The lock is on the folder, since the file is replaced.
        let lock = File::open(folder).and_then(|lock| lock.lock().map(|()| lock)).with_context(cannot_write)?;
        // `touch` makes an empty file, which is a fine start.
        let is_new = fs::metadata(path).map_or_else(|error| error.kind() == io::ErrorKind::NotFound, |m| m.len() == 0);
        let mut file = if is_new { Self { version: VERSION, keys: BTreeMap::new() } } else { Self::read(path)? };
        change(&mut file)?;
        replace(path, folder, &format!("{HEADER}{}", toml::to_string(&file)?)).with_context(cannot_write)?;
        lock.sync_all().with_context(cannot_write)
    }
}

/// A new file is for its owner alone. An old one keeps its owner and mode, so that the gateway can still read it.
fn replace(path: &Path, folder: &Path, text: &str) -> io::Result<()> {
    let mut new = tempfile::NamedTempFile::new_in(folder)?;
    new.write_all(text.as_bytes())?;
    if let Ok(old) = fs::metadata(path) {
        fchown(&new, Some(old.uid()), Some(old.gid()))?;
        new.as_file().set_permissions(old.permissions())?;
    }
    new.as_file().sync_all()?;
    new.persist(path).map(drop).map_err(|failed| failed.error)
}

/// An error names the line, and leaves out any string from it: someone may have pasted a key there.
fn from_toml<T: DeserializeOwned>(text: &str) -> Result<T> {
    toml::from_str(text).map_err(|error| {
        let line = text::line_at(text.as_bytes(), error.span().map_or(0, |span| span.start));
        let message = error.message().trim();
        // A misspelled word is worth showing, and a key is far longer than any.
        let parts: Vec<_> =
            message.split('`').map(|part| if part.len() > 32 && !part.contains(' ') { "…" } else { part }).collect();
        let message = parts.join("`");
        match message.split_once(" \"").zip(message.rsplit_once('"')) {
            Some(((before, _), (_, after))) => anyhow!("line {line}: {before}{after}"),
            None => anyhow!("line {line}: {message}"),
        }
    })
}
