//! A link's socket opens and breaks.
//!
//! An upstream may drop a socket on a subscription that it dislikes, with no word of which. One that is unanswered
//! alone is to blame. If several are, they are suspects, and are sent again one at a time.

use std::time::Instant;

use hypergate_channels::Error as ChannelError;

use super::feed::{Feed, Stage};
use super::link::{FeedId, LinkId, Request};
use super::table::Table;

/// Requests are served in order, so the culprit is among the first that are unanswered.
const MAX_SUSPECTS: usize = 16;

/// Why a socket is not open.
pub struct Failure {
    pub cause: String,
    /// The upstream ended it, or garbled it. Otherwise it was we who gave up.
    pub is_drop: bool,
}

impl Failure {
    pub fn dropped(cause: impl ToString) -> Self {
        Self { cause: cause.to_string(), is_drop: true }
    }

    pub fn given_up(cause: impl ToString) -> Self {
        Self { cause: cause.to_string(), is_drop: false }
    }
}

impl Table {
    pub fn connected(&mut self, id: LinkId) {
        self.links.entry(id).and_modify(|link| (link.down, link.has_answered) = (None, false));
        if self.anchor == Some(id) {
            self.send_status();
        }
    }

    /// The socket broke, or could not be opened. Returns whether a subscription was to blame, and is gone.
    pub fn disconnected(&mut self, id: LinkId, Failure { cause, is_drop }: Failure) -> bool {
        let Some(link) = self.links.get_mut(&id) else { return false };
        let error = ChannelError::unavailable(format!("the upstream's connection broke: {cause}"));
        let since = link.down.take().map(|(since, _)| since);
        link.down = Some((since.unwrap_or_else(Instant::now), cause));
        let (feeds, has_answered) = (Vec::from_iter(link.feeds.values().copied()), link.has_answered);
        if since.is_some() {
            feeds.into_iter().for_each(|id| _ = self.feeds.entry(id).and_modify(Feed::announce_hole));
            return false;
        }
        self.disconnections += 1;
        link.unsent.retain(|request| matches!(request, Request::Subscribe(..)));
        if self.anchor == Some(id) {
            self.send_status();
        }
        let culprit = if is_drop { self.find_culprit(&feeds, has_answered) } else { None };
        if let Some((id, feed)) = culprit.and_then(|id| Some((id, self.feeds.get_mut(&id)?))) {
            tracing::warn!("the upstream dropped its socket on {:.200}, which is put in quarantine", feed.topic.json);
            self.quarantine.add(&feed.topic, Instant::now());
            feed.stage = Stage::Unsent;
            self.abandon(id, &error);
        }
        feeds.into_iter().for_each(|feed| self.ask_again(feed, &error));
        culprit.is_some()
    }

    /// If there is no telling, it marks the suspects.
    fn find_culprit(&mut self, feeds: &[FeedId], has_answered: bool) -> Option<FeedId> {
        let mut unanswered =
            Vec::from_iter(feeds.iter().filter_map(|&id| Some((self.feeds.get(&id)?.requested_at()?, id))));
        if let [(_, id)] = unanswered[..] {
            // One that has worked before gets a second try, and is not blamed by an upstream that drops every socket.
            let feed = self.feeds.get(&id)?;
            if feed.echo.is_none() || feed.is_suspect && has_answered {
                return Some(id);
            }
        }
        unanswered.sort_unstable();
        for (_, id) in unanswered.into_iter().take(MAX_SUSPECTS) {
            self.feeds.entry(id).and_modify(|feed| feed.is_suspect = true);
        }
        None
    }

    /// Which feeds of a link may send their requests now, by whether they are suspects.
    pub fn may_request(&self, link: LinkId) -> impl Fn(&Feed) -> bool + use<> {
        let feeds = self.links.get(&link).into_iter().flat_map(|link| link.feeds.values());
        let unanswered = feeds.filter_map(|id| self.feeds.get(id)).filter(|feed| feed.requested_at().is_some());
        let is_trying_suspect = unanswered.map(|feed| feed.is_suspect).max();
        move |feed| is_trying_suspect.is_none_or(|is_trying| !is_trying && !feed.is_suspect)
    }

    /// For a feed whose socket broke.
    fn ask_again(&mut self, id: FeedId, error: &ChannelError) {
        let Some(feed) = self.feeds.get_mut(&id) else { return };
        // If it has a hole already, the outage drags on.
        feed.announce_hole();
        if std::mem::replace(&mut feed.stage, Stage::Unsent) == Stage::Unsent {
            return;
        }
        let link = feed.link;
        // One that was never live has nothing to lose.
        if feed.echo.is_none() || self.interrupt(id, error) {
            self.links.entry(link).and_modify(|link| link.request(Request::Subscribe(id, Instant::now())));
        }
    }
}
