use std::collections::BTreeMap;

use parking_lot::Mutex;

/// How often each thing happened.
#[derive(Default)]
pub struct Tally(Mutex<BTreeMap<String, usize>>);

impl Tally {
    pub fn add(&self, what: impl ToString, times: usize) {
        *self.0.lock().entry(what.to_string()).or_default() += times;
    }

    pub fn into_counts(self) -> BTreeMap<String, usize> {
        self.0.into_inner()
    }
}
