//! A subscription to any channel, with the channel's own types erased.

use std::any::Any;
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use hypergate_core::book::Lease;
use hypergate_core::{Coin, Gap, Stamp, Timing};
use serde_json::Value;

use crate::channel::{Channel, Due, Earliness};
use crate::error::Error;
use crate::joiner::{Cut, Greeting, Joiner};
use crate::market::{Start, Viewer};
use crate::message::{Extent, Message, Messages};
use crate::mirror::Mirror;
use crate::past::Missed;
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Kind, Publication, Subject};

/// For each coin or address of a topic: its copies, its entries in the index, and what a hub keeps of it.
const BYTES_PER_NAME: usize = 160;
/// A wildcard has no names and no entries in the index, but a hub keeps this much for each of its coins.
const BYTES_PER_WILDCARD_COIN: usize = 32;

/// Two that are equal are the same subscription. See `Channel` for the methods.
#[derive(Clone)]
pub struct Topic(pub(crate) Arc<dyn AnyChannel>, Timing);

/// What a joiner needs to know of the market, as of one moment between two publications.
pub struct View {
    /// `None` if the topic needs the books, and they are being recovered. It is greeted once they are back.
    pub(crate) content: Option<Box<dyn Any + Send>>,
    pub(crate) cut: Cut,
    /// For a subscriber that resumes, the last blocks before the cut.
    pub(crate) missed: Missed,
    /// For an early one, what there is of the next block.
    pub(crate) parts: Vec<Arc<Publication>>,
    pub(crate) leases: Vec<Lease>,
    /// Gaps that were published before the cut, and reach beyond it. The subscriber must be told of them too.
    pub gaps_ahead: Vec<Gap>,
}

impl Topic {
    pub(crate) fn parse<C: Channel>(subscription: &mut Subscription, dialect: Dialect) -> Result<Self, Error> {
        let channel = C::parse(subscription, dialect)?;
        let is_early = match Channel::earliness(&channel) {
            Earliness::Never => false,
            Earliness::Asked | Earliness::ByKey => {
                let early = subscription.optional("early").map_err(|_| Error::unavailable("early is true or false"));
                early?.unwrap_or(false)
            }
            Earliness::Always => true,
        };
        Ok(Self(Arc::new(channel), if is_early { Timing::Early } else { Timing::Whole }))
    }

    /// For a subscription that does not say whether it is early, of a key that prefers it.
    pub fn prefer_early(&mut self) {
        if self.0.earliness() == Earliness::ByKey {
            self.1 = Timing::Early;
        }
    }

    /// A message that shows its height has all of that block.
    pub fn timing(&self, wants_heights: bool) -> Timing {
        if wants_heights { Timing::Whole } else { self.1 }
    }

    /// The publications that it needs. To show heights, a topic of several streams must get each block's together.
    pub fn kinds(&self, wants_heights: bool) -> &'static [Kind] {
        let kinds = self.0.kinds();
        if wants_heights && kinds.len() > 1 { &[Kind::Block] } else { kinds }
    }

    /// Whether it is about the books, and so can always start again from a snapshot.
    pub fn needs_books(&self) -> bool {
        self.0.kinds().iter().any(|kind| kind.needs_books())
    }

    pub fn shows_past(&self) -> bool {
        self.0.shows_past()
    }

    /// One whole block's messages, which are made once for all who have this topic.
    pub(crate) fn replay(&self, parts: &[Arc<Publication>], heights: Option<Extent>) -> Arc<[Message]> {
        let Some(first) = parts.first() else { return Arc::default() };
        first.messages((self.clone(), heights, parts.len()), heights, |out| self.0.replay(parts, out))
    }

    pub fn replaces(&self, earlier: &Self) -> bool {
        self.1 == earlier.1 && self.0.replaces(&*earlier.0)
    }

    /// About how much memory a subscription to it takes, beyond what every subscription does.
    pub fn weight(&self) -> usize {
        let is_wildcard = self.0.subjects() == [Subject::Any];
        self.0.breadth() * if is_wildcard { BYTES_PER_WILDCARD_COIN } else { BYTES_PER_NAME }
    }

    /// Those that it names.
    pub fn coins(&self) -> Vec<Coin> {
        let coin = |subject| if let Subject::Coin(coin) = subject { Some(coin) } else { None };
        self.0.subjects().into_iter().filter_map(coin).collect()
    }

    pub fn history_request(&self, now: Stamp) -> Option<Value> {
        self.0.history_request(now)
    }

    pub fn digest_history(&self, history: Vec<Value>) -> Vec<Value> {
        self.0.digest_history(history)
    }

    /// After [`Error::Unfinished`], call it again with the same `start`.
    pub fn view(&self, mut market: Viewer, start: &mut Start) -> Result<View, Error> {
        market.lease(&self.0.subjects())?;
        let needs_books = self.needs_books();
        let has_view = market.is_live || !needs_books;
        let stale: Vec<_> = market.books.stale().iter().filter(|coin| self.0.covers(coin)).cloned().collect();
        let had = start.resume_after.map_or(market.books.stamp, |after| Stamp::new(after, 0));
        let has_gap = || start.cursor.as_ref().is_some_and(|cursor| cursor.known_gap(&market.state.store).is_some());
        let is_cut_off = |after| market.has_changed_since(after, |coin| self.0.covers(coin)) || has_gap();
        if needs_books && start.resume_after.is_some_and(|after| !has_view || is_cut_off(after)) {
            start.resume_after = None;
        }
        let missed = match start.cursor.as_ref().filter(|_| start.resume_after.is_some()) {
            Some(cursor) if cursor.is_near(&market.state.store) => cursor.fetch_rest(&market.state.store)?,
            Some(_) => return Err(Error::Behind),
            None => Missed::default(),
        };
        let content = has_view.then(|| self.0.view(&mut market, start)).transpose()?;
        let events = market.state.published_through(self.0.kinds());
        let cut = Cut { stamp: market.stamp(), events, stale, had };
        let is_own = |gap: &Gap| !needs_books && self.0.kinds().iter().any(|kind| kind.streams().contains(&gap.stream));
        let after = events.height.max(start.resume_after.unwrap_or(0));
        let gaps =
            market.state.store.recent().gaps.iter().copied().filter(|gap| gap.last() > after).filter(is_own).collect();
        let mut parts = if market.timing == Timing::Early { market.state.early.parts() } else { Vec::new() };
        parts.retain(|part| start.resume_after.is_none_or(|after| after < part.stamp.height));
        Ok(View { content, cut, missed, parts, leases: market.leases, gaps_ahead: gaps })
    }
}

impl Ord for Topic {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.compare(&*other.0).then(self.1.cmp(&other.1))
    }
}

impl PartialOrd for Topic {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Topic {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Topic {}

impl Hash for Topic {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash_into(state);
    }
}

/// [`Channel`] as a trait object. A state or a view that is passed in is always one that the same topic made.
pub(crate) trait AnyChannel: Any + Send + Sync {
    fn compare(&self, other: &dyn Any) -> Ordering;
    fn hash_into(&self, state: &mut dyn Hasher);
    fn earliness(&self) -> Earliness;
    fn kinds(&self) -> &'static [Kind];
    fn subjects(&self) -> Vec<Subject>;
    fn replaces(&self, earlier: &dyn Any) -> bool;
    fn breadth(&self) -> usize;
    fn covers(&self, coin: &Coin) -> bool;
    fn merges_missed(&self) -> bool;
    fn shows_past(&self) -> bool;
    fn history_request(&self, now: Stamp) -> Option<Value>;
    fn digest_history(&self, history: Vec<Value>) -> Vec<Value>;
    fn view(&self, market: &mut Viewer, start: &mut Start) -> Result<Box<dyn Any + Send>, Error>;
    fn new_state(&self) -> Box<dyn Any>;
    fn greet(self: Arc<Self>, state: &mut dyn Any, view: &mut dyn Any, joiner: &mut Joiner) -> Greeting;
    fn follow(&self, state: &mut dyn Any, publication: &Publication, mirror: &Mirror) -> Due;
    fn encode(&self, state: &dyn Any, publication: &Publication, out: &mut Messages);
    fn replay(&self, parts: &[Arc<Publication>], out: &mut Messages);
    fn send_state(&self, state: &mut dyn Any, mirror: &Mirror, out: &mut Messages) -> bool;
}

impl<C: Channel> AnyChannel for C {
    fn compare(&self, other: &dyn Any) -> Ordering {
        other.downcast_ref().map_or_else(|| self.type_id().cmp(&other.type_id()), |other| self.cmp(other))
    }

    fn hash_into(&self, mut state: &mut dyn Hasher) {
        (self.type_id(), self).hash(&mut state);
    }

    fn earliness(&self) -> Earliness {
        Channel::earliness(self)
    }

    fn kinds(&self) -> &'static [Kind] {
        Channel::kinds(self)
    }

    fn subjects(&self) -> Vec<Subject> {
        Channel::subjects(self)
    }

    fn replaces(&self, earlier: &dyn Any) -> bool {
        earlier.downcast_ref().is_some_and(|earlier| Channel::replaces(self, earlier))
    }

    fn breadth(&self) -> usize {
        Channel::breadth(self)
    }

    fn covers(&self, coin: &Coin) -> bool {
        Channel::covers(self, coin)
    }

    fn merges_missed(&self) -> bool {
        Channel::merges_missed(self)
    }

    fn shows_past(&self) -> bool {
        Channel::shows_past(self)
    }

    fn replay(&self, parts: &[Arc<Publication>], out: &mut Messages) {
        Channel::replay(self, parts, out);
    }

    fn history_request(&self, now: Stamp) -> Option<Value> {
        Channel::history_request(self, now)
    }

    fn digest_history(&self, history: Vec<Value>) -> Vec<Value> {
        Channel::digest_history(self, history)
    }

    fn view(&self, market: &mut Viewer, start: &mut Start) -> Result<Box<dyn Any + Send>, Error> {
        Ok(Box::new(Channel::view(self, market, start)?))
    }

    fn new_state(&self) -> Box<dyn Any> {
        Box::new(C::State::default())
    }

    fn greet(self: Arc<Self>, state: &mut dyn Any, view: &mut dyn Any, joiner: &mut Joiner) -> Greeting {
        let own = state.downcast_mut().zip(view.downcast_mut());
        own.map_or(Greeting::Done, |(state, view)| Channel::greet(&self, state, view, joiner))
    }

    fn follow(&self, state: &mut dyn Any, publication: &Publication, mirror: &Mirror) -> Due {
        state.downcast_mut().map_or(Due::Nothing, |state| Channel::follow(self, state, publication, mirror))
    }

    fn encode(&self, state: &dyn Any, publication: &Publication, out: &mut Messages) {
        if let Some(state) = state.downcast_ref() {
            Channel::encode(self, state, publication, out);
        }
    }

    fn send_state(&self, state: &mut dyn Any, mirror: &Mirror, out: &mut Messages) -> bool {
        state.downcast_mut().is_some_and(|state| Channel::send_state(self, state, mirror, out))
    }
}
