//! Rewrites an event of any spelling into the one that the scanner knows.

use serde_json::Value;

use crate::json::{Quoted, put, put_joined};

/// A key, and the JSON that stands in for it when it is absent.
pub type Key = (&'static str, &'static str);

/// Writes `"key":value,…` for exactly these keys. The scanner then refuses a `null` that stands for a needed value.
pub fn put_keys(out: &mut Vec<u8>, object: &Value, keys: &[Key]) {
    put_joined(out, keys, |out, (key, absent)| match object.get(key).filter(|value| !value.is_null()) {
        Some(value) => put!(out, Quoted(key), ":", value),
        None => put!(out, Quoted(key), ":", absent),
    });
}
