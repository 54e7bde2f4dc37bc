//! A client of fills and order updates, which drops its connection and resumes on any gateway.

use std::time::Duration;

use fastrand::Rng;
use hypergate_channels::status::OnGap;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep_until};

use super::connection::{Connection, FEED_LOST, REPLAY_FAILED};
use super::deployment::Connects;
use super::sabotage::Saboteur;
use super::shared::Shared;
use crate::faults::stage::{Feed, HOUR_MS, Journal, START_MS, Since, sleep_ms};

/// How a connection learns of a loss.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Manner {
    /// By `feedGap`.
    Told,
    /// It has no `feedStatus`, and its key has `on_gap = "close"`.
    Closed,
    /// It has that key too, and asks for `feedStatus` last, while its resumes are under way.
    Both,
}

struct EventClient<'a, G> {
    /// Each is of another channel.
    journals: Vec<Journal>,
    manner: Manner,
    /// As they stood when it last connected.
    outage_changes: u32,
    saboteur: Saboteur,
    rng: Rng,
    shared: &'a Shared<'a, G>,
}

/// It needs all that comes after the block `start`.
pub async fn run<G: Connects>(feeds: Vec<Feed>, start: u64, rng: Rng, shared: &Shared<'_, G>) {
    let journals = feeds.into_iter().map(|feed| Journal::new(feed, shared.model.clone(), start)).collect();
    let mut client = EventClient {
        journals,
        manner: Manner::Told,
        outage_changes: 0,
        saboteur: Saboteur::new(shared.sabotage),
        rng,
        shared,
    };
    while !client.is_done() {
        client.visit().await;
    }
    for journal in client.journals {
        shared.tally.add(format_args!("events on {:?}", journal.feed.form), journal.received);
        shared.tally.add("events missed within a feedGap", journal.missed);
    }
}

impl<G: Connects> EventClient<'_, G> {
    fn is_done(&self) -> bool {
        self.journals.iter().all(|journal| journal.position() >= Some(self.shared.goal.get()))
    }

    /// One connection. Only a status can show that a quiet feed has reached the goal, so the last one has it.
    async fn visit(&mut self) {
        let is_last = self.shared.ending.is_cancelled();
        let manner = if is_last { Manner::Told } else { self.manner };
        self.manner = self.rng.choice([Manner::Told, Manner::Told, Manner::Closed, Manner::Both]).unwrap();
        self.outage_changes = self.shared.model.damage().outage_changes;
        let mut connection = self.subscribe(manner).await;
        let stay_ms = if self.rng.u8(..4) == 0 { self.rng.u64(..3_000) } else { self.rng.u64(..100) };
        let leaves_at = Instant::now() + Duration::from_millis(stay_ms);
        while !self.is_done() {
            let message = tokio::select! {
                biased;
                () = sleep_until(leaves_at), if !is_last => return,
                message = connection.next() => message,
            };
            match message {
                Ok(message) if message["channel"] == "error" => return self.take_refusal(&message, manner),
                Ok(message) => self.saboteur.tamper(message).iter().for_each(|message| self.take(message)),
                Err(code) => return self.take_close(code, manner),
            }
            if self.rng.u8(..40) == 0 {
                sleep_ms(self.rng.u64(..50)).await;
            }
        }
    }

    async fn subscribe(&mut self, manner: Manner) -> Connection {
        let on_gap = if manner == Manner::Told { OnGap::Keep } else { OnGap::Close };
        let mut connection = self.shared.connect(on_gap, &mut self.rng).await;
        let since = self.rng.choice([Since::LastMessage, Since::Status, Since::Time]).unwrap();
        let mut subscriptions: Vec<_> = self.journals.iter_mut().map(|journal| journal.subscription(since)).collect();
        match manner {
            Manner::Told => subscriptions.insert(0, json!({"type": "feedStatus"})),
            Manner::Both => subscriptions.push(json!({"type": "feedStatus"})),
            Manner::Closed => {}
        }
        for subscription in subscriptions {
            connection.subscribe(subscription).await;
        }
        self.shared.tally.add(format_args!("event resumes from {since:?}"), 1);
        connection
    }

    fn take(&mut self, message: &Value) {
        tracing::trace!("{:?} got {message}", self.journals[0].feed.form);
        if let Some(channel @ ("feedStatus" | "feedGap")) = message["channel"].as_str() {
            self.shared.tally.add(format_args!("{channel} messages"), 1);
        }
        self.journals.iter_mut().for_each(|journal| journal.take(message));
    }

    fn take_close(&mut self, code: u16, manner: Manner) {
        let has_cause = match code {
            FEED_LOST => manner != Manner::Told && self.may_have_lost_events(),
            REPLAY_FAILED => self.fall_back(manner),
            _ => false,
        };
        self.shared.note_close(code, has_cause);
    }

    fn take_refusal(&mut self, message: &Value, manner: Manner) {
        let cause = message["data"].as_str().unwrap().rsplit_once(',').unwrap().1;
        // The chain skips most of an hour as the hour turns, so a gateway that lags can be more than an hour behind.
        let is_ahead =
            cause.contains("fromTime is too far ahead") && self.shared.model.ago(0).block.time_ms >= START_MS + HOUR_MS;
        assert!(is_ahead || self.fall_back(manner), "a resume was refused for no cause: {cause}");
        self.shared.tally.add("event resumes refused", 1);
    }

    /// After a resume has failed, it tries with `feedStatus`, and then starts afresh. Returns whether that is fair.
    fn fall_back(&mut self, manner: Manner) -> bool {
        if self.outage_changes % 2 == 1 || self.outage_changes != self.shared.model.damage().outage_changes {
            return true;
        }
        self.manner = Manner::Told;
        if manner != Manner::Told {
            return self.may_have_lost_events();
        }
        let removed_through = self.shared.model.damage().removed_through;
        let cut_off = self.journals.iter_mut().filter(|journal| journal.resumed_from() <= Some(removed_through));
        let fresh_starts = cut_off.map(Journal::start_afresh).count();
        self.shared.tally.add("fresh starts after the past was removed", fresh_starts);
        removed_through > 0 && fresh_starts > 0
    }

    fn may_have_lost_events(&self) -> bool {
        let damage = self.shared.model.damage();
        self.journals.iter().any(|journal| damage.touches(journal.feed.stream(), 0, u64::MAX))
    }
}
