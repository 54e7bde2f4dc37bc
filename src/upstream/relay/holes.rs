//! What becomes of a feed's members when it has lost messages.
//!
//! Those with `feedStatus` get a `feedGap` and stay. The others are closed, which every SDK notices.

use hypergate_channels::Error as ChannelError;
use hypergate_websocket::Close;

use super::feed::Hole;
use super::link::FeedId;
use super::table::Table;
use crate::upstream::recipient::Recipient;

impl Table {
    /// The feed's subscription is gone, and `error` says why. Returns whether to subscribe again.
    pub fn interrupt(&mut self, id: FeedId, error: &ChannelError) -> bool {
        let Some(feed) = self.feeds.get_mut(&id) else { return false };
        if feed.tracker.survives_interruption() || feed.hole.is_some() {
            return true;
        }
        // The gap waits for the new subscription. A client that made up for it sooner would miss what is lost meanwhile.
        feed.hole = Some(Hole::Untold);
        self.keep_those_who_take_gaps(id, error)
    }

    /// The feed is live, and messages before its next one are missing.
    pub fn report_hole(&mut self, id: FeedId) {
        if self.keep_those_who_take_gaps(id, &lost()) {
            self.feeds.entry(id).and_modify(|feed| feed.audience.send_gap());
        }
    }

    /// Returns whether there are any. If not, the feed ends.
    fn keep_those_who_take_gaps(&mut self, id: FeedId, error: &ChannelError) -> bool {
        let Some(feed) = self.feeds.get_mut(&id) else { return false };
        if !feed.audience.members().any(Recipient::takes_gaps) {
            self.abandon(id, error);
            return false;
        }
        feed.audience.close_those_who_take_no_gaps();
        self.holes += 1;
        true
    }

    /// Ends a feed that cannot go on. Not even `feedGap` could say that, so all its members are closed.
    pub fn abandon(&mut self, id: FeedId, error: &ChannelError) {
        let Some(mut feed) = self.remove(id) else { return };
        feed.audience.reject_waiting(error);
        feed.audience.members().for_each(|member| member.outbox.close(Close::FEED_LOST));
        self.holes += u64::from(!feed.audience.is_empty());
    }
}

pub fn lost() -> ChannelError {
    ChannelError::unavailable("the upstream's stream broke off")
}
