//! Reads the TOML file into settings that look like flags.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use toml::{Spanned, Value};

use crate::text;

/// What web pages and word processors put for a space or a quote.
const LOOKALIKES: [char; 5] = ['\u{a0}', '“', '”', '‘', '’'];

pub struct Setting {
    /// As the flag is spelled, without its dashes.
    pub name: String,
    pub values: Vec<String>,
    /// Otherwise `values` may be spelled differently from the file: `0x1f` gives `31`.
    pub is_quoted: bool,
    pub line: usize,
}

/// An error names the line, and never quotes it: it may hold a key.
pub fn read(path: &Path) -> Result<Vec<Setting>, String> {
    let text = text::decode(fs::read(path).map_err(|error| format!("cannot read it: {error}"))?)?;
    let line_at = |offset| text::line_at(text.as_bytes(), offset);
    let table: BTreeMap<Spanned<String>, Value> = toml::from_str(&text).map_err(|error| {
        let line = line_at(error.span().map_or(0, |span| span.start));
        let pasted = text.lines().nth(line - 1).is_some_and(|line| line.contains(LOOKALIKES));
        let hint = if pasted { "; it has a curly quote or a no-break space, so type it again" } else { "" };
        format!("line {line}: {}{hint}", error.message().trim())
    })?;
    let mut entries = Vec::from_iter(table);
    entries.sort_by_key(|(key, _)| key.span().start);
    let mut settings: Vec<Setting> = Vec::new();
    for (key, value) in entries {
        let (line, name) = (line_at(key.span().start), key.get_ref().replace('_', "-"));
        let values = if let Value::Array(values) = value { values } else { vec![value] };
        let is_quoted = values.iter().all(Value::is_str);
        let values: Option<_> = values.into_iter().map(scalar).collect();
        let values =
            values.ok_or_else(|| format!("line {line}: `{key}` must be a plain value; the file has no sections"))?;
        if settings.iter().any(|earlier| earlier.name == name) {
            return Err(format!("line {line}: `{key}` is set twice"));
        }
        settings.push(Setting { name, values, is_quoted, line });
    }
    Ok(settings)
}

fn scalar(value: Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text),
        Value::Array(_) | Value::Table(_) => None,
        other => Some(other.to_string()),
    }
}
