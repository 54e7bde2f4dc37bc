use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::Notify;

/// Wakes its listeners in the order in which they came. Tokio's `watch` would choose one by chance.
#[derive(Clone, Default)]
pub struct Bell(Arc<Mutex<Vec<Weak<Notify>>>>);

impl Bell {
    pub fn listen(&self) -> Arc<Notify> {
        let listener = Arc::default();
        self.0.lock().push(Arc::downgrade(&listener));
        listener
    }

    pub fn ring(&self) {
        self.0.lock().iter().filter_map(Weak::upgrade).for_each(|listener| listener.notify_one());
    }
}
