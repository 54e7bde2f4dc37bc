//! Reads the TOML file into settings that look like flags.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use toml::{Spanned, Value};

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
    let text = decode(fs::read(path).map_err(|error| format!("cannot read it: {error}"))?)?;
    let line_at = |offset: usize| 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
    let table: BTreeMap<Spanned<String>, Value> = toml::from_str(&text).map_err(|error| {
        format!("line {}: {}", line_at(error.span().map_or(0, |span| span.start)), error.message().trim())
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

/// Takes UTF-8, and the UTF-16 that Windows tools write.
fn decode(bytes: Vec<u8>) -> Result<String, String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16(&units).map_err(|_| "it is not valid UTF-16; save it as UTF-8".to_owned())
    };
    let text = match bytes[..] {
        [0xff, 0xfe, ..] => utf16(u16::from_le_bytes)?,
        [0xfe, 0xff, ..] => utf16(u16::from_be_bytes)?,
        _ => String::from_utf8(bytes).map_err(|error| {
            let line = 1 + error.as_bytes()[..error.utf8_error().valid_up_to()].iter().filter(|&&b| b == b'\n').count();
            format!("line {line}: this is not UTF-8; save the file as UTF-8")
        })?,
    };
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}
