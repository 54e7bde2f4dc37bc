use std::time::Instant;

use crate::metrics::Histogram;

/// Travels with a block's publications. When the last of those has been dealt with, it records how long that took.
pub struct BlockTimer {
    pub(super) began: Instant,
    pub(super) histogram: Histogram,
}

impl Drop for BlockTimer {
    fn drop(&mut self) {
        self.histogram.observe(self.began.elapsed().as_secs_f64());
    }
}
