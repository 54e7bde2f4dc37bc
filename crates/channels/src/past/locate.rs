//! Finds where a resume begins, and whether it can be honoured.

use std::time::Duration;

use hypergate_core::{Height, Millis, Stamp};

use super::lane::Lane;
use super::store::Store;
use crate::error::Error;
use crate::protocol::Since;

/// A client may come from a replica that is ahead of us, by this many blocks or this much time.
const MAX_LEAD: (Height, Millis) = (1_200, 3_600_000);

impl Store {
    /// The height above which the client needs this lane. It may block.
    pub(crate) fn locate(&self, lane: Lane, since: Since, window: Duration) -> Result<Height, Error> {
        let now = self.recent().ring(lane).through;
        let oldest = now.time.saturating_sub(window.as_millis().try_into().unwrap_or(Millis::MAX));
        let outside =
            || Error::unavailable(format!("{since} is outside the {} s that can be replayed", window.as_secs()));
        let ahead = || Error::unavailable(format!("{since} is too far ahead of this gateway's block {}", now.height));
        match since {
            Since::Height(height) if height.saturating_sub(now.height) > MAX_LEAD.0 => Err(ahead()),
            Since::Height(height) if height >= now.height => Ok(height),
            Since::Height(height) => {
                self.check_reach(lane, height, since)?;
                let next = self.stamp_after(lane, height)?;
                if next.is_some_and(|next| next.time < oldest) { Err(outside()) } else { Ok(height) }
            }
            Since::Time(time) if time < oldest => Err(outside()),
            Since::Time(time) if time.saturating_sub(now.time) > MAX_LEAD.1 => Err(ahead()),
            Since::Time(time) if time >= now.time => Ok(now.height),
            Since::Time(time) => self.height_at(lane, time)?.ok_or_else(|| too_old(lane, since)),
        }
    }

    fn check_reach(&self, lane: Lane, height: Height, since: Since) -> Result<(), Error> {
        let is_recent = height >= self.recent().ring(lane).after;
        if is_recent || height >= self.first_height(lane)? { Ok(()) } else { Err(too_old(lane, since)) }
    }

    /// The lowest height above which the lane can be had.
    pub(crate) fn first_height(&self, lane: Lane) -> Result<Height, Error> {
        let recent = self.recent().ring(lane).after;
        let Lane::Node(stream) = lane else { return Ok(recent) };
        Ok(self.source.start(stream).map_err(Error::unavailable)?.min(recent))
    }

    /// The first block above `height` that left a trace in the lane.
    pub(crate) fn stamp_after(&self, lane: Lane, height: Height) -> Result<Option<Stamp>, Error> {
        let mut recent = self.recent();
        let ring = recent.ring(lane);
        let kept = ring.above(height).next().map(|&(stamp, _)| stamp);
        if height >= ring.after {
            return Ok(kept);
        }
        drop(recent);
        Ok(self.source.stamp_after(lane.stream(), height).map_err(Error::unavailable)?.or(kept))
    }

    /// A height with no later block before `time`, and no earlier one after it. `None` if the lane begins after that.
    pub(crate) fn height_at(&self, lane: Lane, time: Millis) -> Result<Option<Height>, Error> {
        let first = self.first_height(lane)?;
        let (mut low, mut high) = (first, self.recent().ring(lane).through.height);
        while low < high {
            let middle = low.midpoint(high);
            match self.stamp_after(lane, middle)?.filter(|next| next.time <= time) {
                Some(next) => low = next.height,
                None => high = middle,
            }
        }
        if low > first {
            return Ok(Some(low));
        }
        // The lane has nothing that early. If it is a quiet one, the statuses show whether it had begun.
        let began = self.source.stamp_after(hypergate_core::Stream::Statuses, first.saturating_sub(1));
        Ok(began.map_err(Error::unavailable)?.filter(|began| began.time <= time).map(|_| first))
    }
}

fn too_old(lane: Lane, since: Since) -> Error {
    Error::unavailable(format!("{since} is before the oldest {} that this gateway has", lane.stream().name()))
}
