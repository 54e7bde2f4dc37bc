//! Reuses the memory that lines are read into.
//!
//! Lines stay in use for seconds. The allocator would give their memory back to the kernel meanwhile, and every block
//! would begin with a hundred page faults.

use std::collections::VecDeque;

use bytes::BytesMut;

/// A buffer has room for about this many reads, so that little is wasted at its end.
const READS_PER_BUFFER: usize = 4;
const MAX_BUFFER_BYTES: usize = 4 << 20;
const MAX_KEPT: usize = 18;

#[derive(Default)]
pub struct Buffers {
    /// Of each buffer. It only grows.
    size: usize,
    /// Oldest first. Each can be used again once all its lines have been dropped.
    full: VecDeque<BytesMut>,
}

impl Buffers {
    /// Lets `buffer` take `more` bytes, unless it would then be larger than any that is reused.
    pub fn make_room(&mut self, buffer: &mut BytesMut, more: usize) {
        let needed = buffer.len() + more;
        if needed > MAX_BUFFER_BYTES || needed <= buffer.capacity() {
            return;
        }
        let size = (READS_PER_BUFFER * needed).next_power_of_two().min(MAX_BUFFER_BYTES);
        let mut next = self.take_free(size).unwrap_or_else(|| BytesMut::with_capacity(size.max(self.size)));
        next.extend_from_slice(buffer);
        let mut full = std::mem::replace(buffer, next);
        if size > self.size {
            return *self = Self { size, full: VecDeque::new() };
        }
        full.clear();
        self.full.push_back(full);
        self.full.drain(..self.full.len().saturating_sub(MAX_KEPT));
    }

    fn take_free(&mut self, size: usize) -> Option<BytesMut> {
        let size = size.max(self.size);
        // Three that are free are more than is needed.
        if self.full.get_mut(2).is_some_and(|third| third.try_reclaim(size)) {
            self.full.pop_front();
        }
        self.full.pop_front_if(|oldest| oldest.try_reclaim(size))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn lines_that_are_dropped_in_turn_reuse_a_few_buffers_and_stay_whole() {
        let (mut buffers, mut buffer) = (Buffers::default(), BytesMut::new());
        let (mut kept, mut places) = (VecDeque::new(), HashSet::new());
        for byte in 0..=u8::MAX {
            for _half in 0..2 {
                buffers.make_room(&mut buffer, 500);
                buffer.extend_from_slice(&[byte; 500]);
            }
            kept.push_back((byte, buffer.split().freeze()));
            places.extend(kept.back().map(|(_, line)| line.as_ptr()));
            kept.drain(..kept.len().saturating_sub(10));
            assert!(kept.iter().all(|(byte, line)| line[..] == [*byte; 1_000]));
        }
        assert!(places.len() < 30 && (1..10).contains(&buffers.full.len()), "{} places", places.len());
    }
}
