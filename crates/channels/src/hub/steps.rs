use std::collections::VecDeque;
use std::sync::Arc;

use hypergate_core::Height;
use hypergate_core::update::Update;
use hypergate_websocket::Close;

use super::index::{FeedId, Index};
use super::jobs::{Greeter, Join, Member, Publishing};
use super::subscribers::Sink;
use crate::channel::{Cost, Due};
use crate::joiner::{Greeting, Joiner, Replaced};
use crate::market::Start;
use crate::message::{Extent, Message, Messages};
use crate::mirror::Mirror;
use crate::publication::{Content, Kind, Publication, Subject};
use crate::resume::Resumed;
use crate::topic::{Topic, View};
use crate::touched::Touched;

/// A topic with more states than this in one block, such as a wildcard, is put off until the rest has gone out.
const MAX_PROMPT_STATES_PER_FEED: usize = 32;
/// So are all topics once this many states have been made for the block.
const MAX_PROMPT_STATES: usize = 512;

/// Holds subscribers, and makes their messages.
///
/// [`publish`](Self::publish), [`join`](Self::join) and [`resync`](Self::resync) only begin a job. The caller then runs
/// [`step`](Self::step) until it is done, before it begins the next. Each step is short, whatever the subscribers have
/// asked for, so the caller can serve others between any two.
#[derive(Default)]
pub struct Hub {
    pub(super) index: Index,
    mirror: Mirror,
    publishing: Option<Publishing>,
    greeter: Option<Greeter>,
    publications: u64,
    /// Feeds whose states go out before the next job.
    prompt: VecDeque<FeedId>,
    /// Feeds whose states go out when there is time.
    put_off: VecDeque<FeedId>,
    /// Whether a feed has ended since the mirror was last swept.
    needs_sweep: bool,
    stale: Vec<(FeedId, Topic)>,
}

/// What the caller of [`Hub::step`] should do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    More,
    /// Write out what was sent so far, since slower work comes next.
    Flush,
    Done,
}

impl Hub {
    pub fn is_empty(&self) -> bool {
        self.index.is_empty()
    }

    /// If it `is_hurried`, all states are put off, so that they merge with those of the next publications.
    pub fn publish(&mut self, publication: Arc<Publication>, is_hurried: bool) {
        self.sweep();
        match publication.update() {
            Some(Update::Reset(_)) => self.mirror = Mirror::default(),
            Some(Update::Delisted(coins)) => self.mirror.forget(coins),
            Some(Update::Stale(coins)) => self.mirror.spoil(coins),
            _ => publication.resynced(|_| true).for_each(|fresh| self.mirror.replace(&fresh.book)),
        }
        self.publications += 1;
        self.publishing = Some(Publishing {
            unapplied: self.mirror.begin(&publication),
            cursor: (publication.kind(), Subject::first(), FeedId::default()),
            publication,
            state_budget: if is_hurried { 0 } else { MAX_PROMPT_STATES },
            has_flushed: false,
        });
    }

    /// The view must have been taken right after the last publication that this hub was given.
    pub fn join(&mut self, Join { subscriber, topic, start, view, resume, replaces }: Join) -> Member {
        self.sweep();
        let replaced = replaces.and_then(|earlier| self.replace(earlier, view.cut.stamp.height));
        let id = self.index.find_or_add((topic, start.wants_heights));
        if let Some(feed) = self.index.get_mut(id) {
            feed.subscribers.insert(subscriber, start.resume_after.unwrap_or(0));
        }
        let (resume, touched) = (resume.filter(|_| start.resume_after.is_some()), Touched::default());
        let greeted = Some(subscriber);
        self.greeter = Some(Greeter { feed: id, subscriber: greeted, start, view, resume, touched, replaced, step: 0 });
        Member { subscriber, feed: id }
    }

    fn replace(&mut self, earlier: Member, height: Height) -> Option<Replaced> {
        let feed = self.index.get_mut(earlier.feed)?;
        let is_ahead = *feed.subscribers.get(&earlier.subscriber)? > height;
        let was_current = !is_ahead && !feed.is_stale && !feed.is_queued;
        let replaced = Replaced { topic: feed.key.0.0.clone(), was_current };
        self.leave(earlier);
        Some(replaced)
    }

    /// This may be called between any two steps.
    pub fn leave(&mut self, Member { subscriber, feed: id }: Member) {
        let Some(feed) = self.index.get_mut(id) else { return };
        feed.remove(subscriber);
        if feed.subscribers.is_empty() {
            self.index.remove(id);
            self.needs_sweep = true;
        }
    }

    /// The feeds that need a new view since the books were reset. Each is to be passed to [`resync`](Self::resync).
    pub fn take_stale(&mut self) -> Vec<(FeedId, Topic)> {
        std::mem::take(&mut self.stale)
    }

    /// Greets all of a feed's subscribers again, or closes them if the new books gave no view of their topic.
    pub fn resync(&mut self, id: FeedId, start: Start, view: Option<View>, sink: &mut impl Sink) {
        let Some(feed) = self.index.get_mut(id) else { return };
        let Some(view) = view else {
            return feed.subscribers.keys().for_each(|&subscriber| sink.close(subscriber, Close::FEED_LOST));
        };
        feed.is_stale = false;
        feed.subscribers.values_mut().for_each(|has| *has = 0);
        self.index.set_open(id, true);
        let (resume, touched, replaced) = Default::default();
        self.greeter = Some(Greeter { feed: id, subscriber: None, start, view, resume, touched, replaced, step: 0 });
    }

    /// Does a little of the job that was begun last.
    pub fn step(&mut self, sink: &mut impl Sink) -> Step {
        if let Some(mut greeter) = self.greeter.take() {
            if self.greet(&mut greeter, sink) == Greeting::More {
                self.greeter = Some(greeter);
            }
            return Step::More;
        }
        if let Some(mut publishing) = self.publishing.take() {
            let step = self.route(&mut publishing, sink);
            if step == Step::Done {
                return if self.prompt.is_empty() { Step::Done } else { Step::Flush };
            }
            self.publishing = Some(publishing);
            return step;
        }
        let Some(&id) = self.prompt.front() else { return Step::Done };
        if !self.send_state(id, sink) {
            self.prompt.pop_front();
        }
        Step::More
    }

    pub fn has_put_off_work(&self) -> bool {
        !self.put_off.is_empty() || self.needs_sweep
    }

    /// Does a little of the work that can wait. Call it only between jobs.
    ///
    /// Work that is not done before the next block merges with that block's, so a hub that is short of time sends
    /// fewer states and never falls behind.
    pub fn step_put_off(&mut self, sink: &mut impl Sink) {
        self.sweep();
        if let Some(id) = self.put_off.pop_front()
            && self.send_state(id, sink)
        {
            self.put_off.push_back(id);
        }
    }

    /// A hub with no subscriber for books is sent no diffs, so unwatched books must go before they could be used again.
    fn sweep(&mut self) {
        if std::mem::take(&mut self.needs_sweep) {
            self.mirror.sweep();
        }
    }

    fn route(&mut self, job: &mut Publishing, sink: &mut impl Sink) -> Step {
        if let Some(coin) = job.unapplied.pop() {
            self.mirror.apply(&coin, &job.publication);
            return Step::More;
        }
        let Some((subject, id)) = self.index.next_match(&job.publication, &mut job.cursor) else { return Step::Done };
        if subject == Subject::Any && !std::mem::replace(&mut job.has_flushed, true) {
            job.cursor.2 = id;
            return Step::Flush;
        }
        self.deliver(id, job, sink);
        Step::More
    }

    fn deliver(&mut self, id: FeedId, job: &mut Publishing, sink: &mut impl Sink) {
        let Some(feed) = self.index.get_mut(id).filter(|feed| !feed.is_stale) else { return };
        if std::mem::replace(&mut feed.last_publication, self.publications) == self.publications {
            return;
        }
        let (topic, wants_heights) = &feed.key;
        let publication = &*job.publication;
        let height = publication.stamp.height;
        match &publication.content {
            Content::Update(Update::Reset(_)) => {
                feed.is_stale = true;
                feed.hold(Some(publication.stamp), sink);
                self.stale.push((id, topic.clone()));
                return self.index.set_open(id, false);
            }
            Content::Update(Update::Stale(coins)) => {
                feed.stale_coins.extend(coins.iter().filter(|coin| topic.0.covers(coin)).cloned());
                return feed.hold((!feed.stale_coins.is_empty()).then_some(publication.stamp), sink);
            }
            Content::Status(status) => return feed.subscribers.keys().for_each(|&to| sink.status(to, status)),
            &Content::Block(_, extent) if *wants_heights => {
                return feed.send(&topic.replay(&publication.parts(), Some(extent)), height, sink);
            }
            _ => {}
        }
        match topic.0.follow(&mut *feed.state, publication, &self.mirror) {
            Due::Nothing => {}
            Due::Encode => {
                let encode = |out: &mut _| topic.0.encode(&*feed.state, publication, out);
                let messages = publication.messages(feed.key.clone(), wants_heights.then_some(Extent::Whole), encode);
                if publication.kind() != Kind::Sync {
                    return feed.send(&messages, height, sink);
                }
                // A subscriber that came from a replica that is ahead of us starts again from this snapshot too.
                if !messages.is_empty() {
                    feed.subscribers.values_mut().for_each(|has| *has = 0);
                }
                feed.send(&messages, Height::MAX, sink);
                feed.stale_coins.retain(|stale| publication.resynced(|coin| coin == stale).next().is_none());
                if feed.stale_coins.is_empty() {
                    feed.hold(None, sink);
                }
            }
            Due::States(..) if feed.is_queued => {}
            Due::States(count, cost) => {
                feed.is_queued = true;
                if cost == Cost::High || count > MAX_PROMPT_STATES_PER_FEED.min(job.state_budget) {
                    return self.put_off.push_back(id);
                }
                job.state_budget -= count;
                match cost {
                    Cost::Low => while self.send_state(id, sink) {},
                    _ => self.prompt.push_back(id),
                }
            }
        }
    }

    /// Returns whether the feed may have more.
    fn send_state(&mut self, id: FeedId, sink: &mut impl Sink) -> bool {
        let Some(feed) = self.index.get_mut(id) else { return false };
        let mut out = Messages::default();
        feed.is_queued = !feed.is_stale && feed.key.0.0.send_state(&mut *feed.state, &self.mirror, &mut out);
        feed.send(&out.into_vec(), Height::MAX, sink);
        feed.is_queued
    }

    fn greet(&mut self, greeter: &mut Greeter, sink: &mut impl Sink) -> Greeting {
        let Some(feed) = self.index.get_mut(greeter.feed) else { return Greeting::Done };
        let (topic, wants_heights) = &feed.key;
        let View { content, cut, missed, parts, leases, .. } = &mut greeter.view;
        if let Some((subscriber, resume)) = greeter.subscriber.zip(greeter.resume.as_mut()) {
            match resume.next(missed) {
                Some(Resumed::Messages(messages)) => messages.iter().for_each(|message| sink.send(subscriber, message)),
                Some(Resumed::Gap(gap)) => sink.gap(subscriber, gap),
                None => greeter.touched = greeter.resume.take().map(|resume| resume.into_touched()).unwrap_or_default(),
            }
            return Greeting::More;
        }
        if greeter.step == 0 {
            feed.leases = std::mem::take(leases);
            feed.stale_coins.clone_from(&cut.stale);
            let held_at = (content.is_none() || !cut.stale.is_empty()).then_some(cut.had);
            match greeter.subscriber {
                Some(subscriber) => sink.hold(subscriber, held_at),
                None => feed.hold(held_at, sink),
            }
        }
        if let Some((subscriber, gap)) = greeter.subscriber.zip(greeter.start.history_gap.take()) {
            sink.send(subscriber, &Message::Stream(gap));
        }
        let Some(content) = content else { return Greeting::Done };
        let mut joiner = Joiner {
            start: &mut greeter.start,
            cut,
            replaced: greeter.replaced.as_ref(),
            step: greeter.step,
            mirror: &mut self.mirror,
            parts,
            touched: &mut greeter.touched,
            status: None,
            out: Messages::new(wants_heights.then_some((cut.events.height, Extent::Whole))),
            deferred: None,
            others: Messages::default(),
        };
        let greeting = topic.0.clone().greet(&mut *feed.state, &mut **content, &mut joiner);
        greeter.step += 1;

        let Joiner { out, status, deferred, others, .. } = joiner;
        let Some(subscriber) = greeter.subscriber else {
            feed.send(&out.into_vec(), Height::MAX, sink);
            return greeting;
        };
        out.into_vec().iter().for_each(|message| sink.send(subscriber, message));
        status.inspect(|status| sink.status(subscriber, status));
        deferred.into_iter().for_each(|deferred| sink.defer(subscriber, deferred));
        if greeting == Greeting::Done && !topic.needs_books() {
            let mut out = Messages::default();
            parts.iter().for_each(|part| topic.0.encode(&*feed.state, part, &mut out));
            out.into_vec().iter().for_each(|message| sink.send(subscriber, message));
        }
        for message in others.into_vec() {
            sink.send_all(feed.subscribers.keys().copied().filter(|&other| other != subscriber), &message);
        }
        greeting
    }
}
