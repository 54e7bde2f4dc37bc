//! Rewrites an event of any spelling into the one that the scanner knows.

use serde_json::Value;

use super::scanner::{Raw, Scanner};
use crate::json::{Put, put_joined};
use crate::put;

/// A key, and the JSON that stands in for it when it is absent.
pub type Key = (&'static str, &'static str);

/// The values that one object has for some keys.
pub struct Members<'a, const N: usize> {
    keys: &'static [Key; N],
    pub values: [Option<Raw<'a>>; N],
}

impl<'a, const N: usize> Members<'a, N> {
    /// Reads an object, with any white space and its keys in any order. Other keys are passed over.
    pub fn read(scanner: &mut Scanner<'a>, keys: &'static [Key; N]) -> Option<Self> {
        Self::read_with(scanner, keys, |_, scanner| scanner.raw().map(drop))
    }

    /// As [`read`](Self::read), but `other` must pass the value of each other key.
    pub fn read_with(
        scanner: &mut Scanner<'a>,
        keys: &'static [Key; N],
        mut other: impl FnMut(&[u8], &mut Scanner<'a>) -> Option<()>,
    ) -> Option<Self> {
        let mut values = [None; N];
        if scanner.token(b'{')?.token(b'}').is_some() {
            return Some(Self { keys, values });
        }
        // Keys nearly always come in the usual order, so the search begins after the last one.
        let mut next = 0;
        loop {
            let name = scanner.any_key()?;
            match (next..N).chain(0..next).find(|&place| keys[place].0.as_bytes() == &*name) {
                Some(place) => (values[place], next) = (Some(scanner.raw()?), place + 1),
                None => other(&name, scanner)?,
            }
            if scanner.token(b',').is_none() {
                return scanner.token(b'}').map(|_| Self { keys, values });
            }
        }
    }
}

/// Writes `"key":value,…` for exactly these keys. The scanner then refuses a `null` that stands for a needed value.
impl<const N: usize> Put for Members<'_, N> {
    fn put(&self, out: &mut Vec<u8>) {
        put_joined(out, self.keys.iter().zip(self.values), |out, (&(key, absent), value)| {
            put!(out, "\"", key, "\":");
            match value.filter(|value| value.text != b"null") {
                Some(value) => value.put(out),
                None => absent.put(out),
            }
        });
    }
}

impl Put for Raw<'_> {
    fn put(&self, out: &mut Vec<u8>) {
        if self.is_canonical {
            self.text.put(out);
        } else if let Ok(value) = serde_json::from_slice::<Value>(self.text) {
            value.put(out);
        }
    }
}
