//! Reuses the memory that lines are read into.
//!
//! Lines stay in use for seconds. The allocator would give their memory back to the kernel meanwhile, and every block
//! would begin with a hundred page faults.

use std::collections::VecDeque;

use bytes::BytesMut;

/// A buffer has room for this many of the longest lines, so that little is wasted at its end.
const READS_PER_BUFFER: usize = 4;
const MIN_BUFFER_BYTES: usize = 256 << 10;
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
    /// Says how many of the `available` bytes to read next into `buffer`, which holds the start of a line. It makes
    /// room for them, unless the buffer would then be larger than any that is reused.
    ///
    /// Only a long line leads to larger buffers. If a backlog did, it would be read into fresh memory.
    pub fn make_room(&mut self, buffer: &mut BytesMut, available: usize) -> usize {
        let size = (READS_PER_BUFFER * (buffer.len() + 1)).next_power_of_two();
        let size = size.max(self.size).clamp(MIN_BUFFER_BYTES, MAX_BUFFER_BYTES);
        let more = available.min(size / READS_PER_BUFFER);
        let needed = buffer.len() + more;
        if needed <= MAX_BUFFER_BYTES && (needed > buffer.capacity() || size > self.size) {
            self.replace(buffer, size);
        }
        more
    }

    fn replace(&mut self, buffer: &mut BytesMut, size: usize) {
        let mut next = self.take_free(size).unwrap_or_else(|| BytesMut::with_capacity(size));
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
                assert_eq!(buffers.make_room(&mut buffer, 32_000), 32_000);
                buffer.extend_from_slice(&vec![byte; 32_000]);
            }
            kept.push_back((byte, buffer.split().freeze()));
            places.extend(kept.back().map(|(_, line)| line.as_ptr()));
            kept.drain(..kept.len().saturating_sub(10));
            assert!(kept.iter().all(|(byte, line)| line[..] == vec![*byte; 64_000]));
        }
        assert!(places.len() < 30 && (1..10).contains(&buffers.full.len()), "{} places", places.len());
    }

    #[test]
    fn a_long_line_leads_to_larger_reads_and_a_backlog_does_not() {
        let (mut buffers, mut buffer) = (Buffers::default(), BytesMut::new());
        let mut read = |buffer: &mut BytesMut| {
            let more = buffers.make_room(buffer, 1 << 30);
            buffer.resize(buffer.len() + more, 0);
            more >> 10
        };
        for _ in 0..20 {
            assert_eq!(read(&mut buffer), 64);
            drop(buffer.split_to(buffer.len() - 100));
        }
        assert_eq!([(); 6].map(|()| read(&mut buffer)), [64, 128, 256, 512, 1_024, 1_024]);
    }
}
