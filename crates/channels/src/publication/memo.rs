//! Lets all hubs share the work that they do on one publication.

use std::any::{Any, TypeId};
use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::spin_once::SpinOnce;

/// Past this, results are no longer kept. Only a client with thousands of different subscriptions gets there, and
/// those are not shared with anyone.
const MAX_BYTES: usize = 8 << 20;
const ENTRY_BYTES: usize = 128;

type Table<K, V> = HashMap<K, Arc<SpinOnce<V>>>;

#[derive(Default)]
pub struct Memo {
    /// A [`Table`] for each type of key and value.
    tables: Mutex<HashMap<TypeId, Box<dyn Any + Send>>>,
    bytes: AtomicUsize,
}

impl Memo {
    /// The first caller with this key runs `make`, which returns the value and its size. Others wait for that value.
    pub fn get<K, V>(&self, key: K, make: impl FnOnce() -> (V, usize)) -> V
    where
        K: Eq + Hash + Send + 'static,
        V: Clone + Send + Sync + 'static,
    {
        let Some(cell) = self.cell(key) else { return make().0 };
        let value = cell.get_or_init(|| {
            let (value, bytes) = make();
            self.bytes.fetch_add(ENTRY_BYTES + bytes, Ordering::Relaxed);
            value
        });
        value.clone()
    }

    pub fn bytes(&self) -> usize {
        self.bytes.load(Ordering::Relaxed)
    }

    fn cell<K, V>(&self, key: K) -> Option<Arc<SpinOnce<V>>>
    where
        K: Eq + Hash + Send + 'static,
        V: Send + Sync + 'static,
    {
        let mut tables = self.tables.lock();
        let table = tables.entry(TypeId::of::<Table<K, V>>()).or_insert_with(|| Box::new(Table::<K, V>::default()));
        let table: &mut Table<K, V> = table.downcast_mut()?;
        if self.bytes.load(Ordering::Relaxed) > MAX_BYTES {
            return table.get(&key).cloned();
        }
        Some(table.entry(key).or_default().clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_is_done_once_until_the_memo_is_full() {
        let (memo, mut runs) = (Memo::default(), 0);
        let mut get = |key: u8| {
            memo.get(key, || {
                runs += 1;
                (runs, MAX_BYTES / 2)
            })
        };
        assert_eq!([1, 1, 2, 3, 3, 1, 2].map(&mut get), [1, 1, 2, 3, 4, 1, 2]);
    }
}
