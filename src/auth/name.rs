use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

pub(super) const ANONYMOUS: &str = "anonymous";
/// The keys of `--key` are `key-1`, `key-2` and so on.
pub(super) const NUMBERED: &str = "key-";
const MAX_NAME_CHARS: usize = 64;

/// Stands for a key in logs, metrics and usage.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Name(pub(super) String);

impl TryFrom<String> for Name {
    type Error = anyhow::Error;

    fn try_from(name: String) -> Result<Self> {
        let is_plain = name.chars().all(|letter| letter.is_alphanumeric() || "._-@".contains(letter));
        ensure!(
            is_plain && (1..=MAX_NAME_CHARS).contains(&name.chars().count()),
            "a key's name has 1 to {MAX_NAME_CHARS} letters, digits or any of ._-@"
        );
        let is_numbered = name.strip_prefix(NUMBERED).is_some_and(|number| number.parse::<u32>().is_ok());
        ensure!(!is_numbered && name != ANONYMOUS, "the name `{name}` is kept for --key and --no-auth");
        Ok(Self(name))
    }
}

impl From<Name> for String {
    fn from(name: Name) -> Self {
        name.0
    }
}
