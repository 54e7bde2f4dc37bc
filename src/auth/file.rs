//! The keys file: names, hashes and what each key allows. It never holds a key.
//!
//! A gateway that cannot read the file goes on with the keys that it had, and would miss every later revocation. So
//! `keys.toml` stays at version 1, which every release reads, and a key with a newer setting is kept beside it, in
//! `keys.v2.toml`. To an older gateway that key does not exist.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::entry::Entry;
use super::name::Name;
use crate::{disk, reload, text};

const HEADER: &str = "# Kept by `hypergate keys`, which drops any other comment. A running gateway follows changes.\n";

pub type Entries = BTreeMap<Name, Entry>;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    version: u32,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    keys: Entries,
}

/// The file, with the one beside it.
#[derive(Clone)]
pub struct KeysFile(pub PathBuf);

impl KeysFile {
    pub fn read(&self) -> Result<Entries> {
        self.parse(&self.contents().map_err(anyhow::Error::msg)?)
    }

    /// The bytes of each file that there is. The first must exist.
    pub(super) fn contents(&self) -> reload::Contents {
        let newer = Some(self.newer_path()).filter(|path| path.try_exists().unwrap_or(true));
        std::iter::once(&self.0).chain(&newer).map(|path| reload::read(path)).collect()
    }

    /// A name is in both files while it moves between them, and then the second counts.
    pub(super) fn parse(&self, contents: &[Vec<u8>]) -> Result<Entries> {
        let mut entries = Entries::new();
        for (path, bytes) in [self.0.clone(), self.newer_path()].iter().zip(contents) {
            entries.extend(decode(bytes).map_err(|cause| anyhow!("in {}, {cause}", path.display()))?);
        }
        let mut names = BTreeMap::new();
        for (Name(name), entry) in &entries {
            if let Some(other) = names.insert(entry.sha256, name) {
                bail!("in {}, `{other}` and `{name}` are the same key", self.0.display());
            }
        }
        Ok(entries)
    }

    /// Changes the file, or makes it. Other writers wait their turn, and a reader sees all of a key's change or none.
    pub fn edit<T>(&self, change: impl FnOnce(&mut Entries) -> Result<T>) -> Result<T> {
        let cannot_write = || format!("cannot write {}", self.0.display());
        let path = &fs::canonicalize(&self.0).or_else(|_| std::path::absolute(&self.0)).with_context(cannot_write)?;
        let folder = path.parent().with_context(cannot_write)?;
        // The lock is on the folder, since the file is replaced.
        let lock = File::open(folder).and_then(|lock| lock.lock().map(|()| lock)).with_context(cannot_write)?;
        let newer_path = self.newer_path();
        let mut entries = match (self.is_unmade(), newer_path.exists()) {
            (true, false) => Entries::new(),
            (true, true) => Self(newer_path.clone()).read()?,
            (false, _) => self.read()?,
        };
        let were_newer: Entries = entries.clone().into_iter().filter(|(_, entry)| !entry.fits_version_1()).collect();
        let outcome = change(&mut entries)?;

        let (plain, newer): (Entries, Entries) = entries.into_iter().partition(|(_, entry)| entry.fits_version_1());
        let gains_plain = plain.keys().any(|name| were_newer.contains_key(name));
        let needs_newer = !newer.is_empty() || newer_path.exists();
        let mut writes = Vec::from_iter(needs_newer.then_some((&newer_path, 2, newer)));
        // The file that gains a key goes first, so that a crash between the two loses none.
        writes.insert(if gains_plain { 0 } else { writes.len() }, (path, 1, plain));
        for (target, version, keys) in writes {
            let text = format!("{HEADER}{}", toml::to_string(&Document { version, keys })?);
            let like = if target.exists() { target } else { path };
            disk::replace(target, text.as_bytes(), like).with_context(cannot_write)?;
        }
        drop(lock);
        Ok(outcome)
    }

    /// `touch` makes an empty file, which is a fine start.
    pub fn is_unmade(&self) -> bool {
        fs::metadata(&self.0).map_or_else(|error| error.kind() == io::ErrorKind::NotFound, |file| file.len() == 0)
    }

    /// A name beside the file, with another extension. A link is followed, so that all ways to the file agree.
    pub fn beside(&self, extension: &str) -> PathBuf {
        let path = fs::canonicalize(&self.0).unwrap_or_else(|_| self.0.clone());
        let is_toml = path.extension().is_some_and(|own| own == "toml");
        if is_toml { path.with_extension(extension) } else { Path::with_added_extension(&path, extension) }
    }

    fn newer_path(&self) -> PathBuf {
        self.beside("v2.toml")
    }
}

/// As a file of version 2.
pub(super) fn encode(keys: Entries) -> Result<String> {
    Ok(toml::to_string(&Document { version: 2, keys })?)
}

pub(super) fn decode(bytes: &[u8]) -> Result<Entries> {
    #[derive(Deserialize)]
    struct Versioned {
        version: Option<u32>,
    }
    let text = text::decode(bytes.to_vec()).map_err(anyhow::Error::msg)?;
    match from_toml::<Versioned>(&text)?.version {
        Some(1 | 2) => Ok(from_toml::<Document>(&text)?.keys),
        Some(other) => bail!("the version is {other}, and this hypergate reads versions 1 and 2"),
        None => bail!("`version = 1` is missing: a keys file is made by `hypergate keys add`"),
    }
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
