//! One key's counts on this gateway.

use std::collections::BTreeMap;
use std::ops::AddAssign;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use hypergate_channels::protocol::message_type;
use jiff::civil::Date;
use parking_lot::Mutex;

/// For a name that is no plain word, or one too many: an upstream can call its channels anything.
const OTHER: &str = "other";
const MAX_CHANNELS: usize = 128;
const MAX_NAME_BYTES: usize = 64;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Counts {
    pub messages: u64,
    pub bytes: u64,
    pub requests: u64,
}

impl AddAssign for Counts {
    fn add_assign(&mut self, more: Self) {
        self.messages = self.messages.saturating_add(more.messages);
        self.bytes = self.bytes.saturating_add(more.bytes);
        self.requests = self.requests.saturating_add(more.requests);
    }
}

/// One channel's counts since they were last collected.
#[derive(Default)]
struct Counters {
    messages: AtomicU64,
    bytes: AtomicU64,
    requests: AtomicU64,
}

#[derive(Default)]
pub struct Meter(Mutex<State>);

#[derive(Default)]
struct State {
    live: BTreeMap<String, Arc<Counters>>,
    collected: BTreeMap<Date, BTreeMap<String, Counts>>,
    /// The bytes that other processes have stored for a day.
    elsewhere: Option<(Date, u64)>,
}

impl Meter {
    pub fn add(&self, channel: &str, counts: Counts) {
        let counters = self.counters(channel.as_bytes());
        counters.messages.fetch_add(counts.messages, Relaxed);
        counters.bytes.fetch_add(counts.bytes, Relaxed);
        counters.requests.fetch_add(counts.requests, Relaxed);
    }

    pub fn add_request(&self, channel: &str) {
        self.add(channel, Counts { requests: 1, ..Counts::default() });
    }

    fn counters(&self, channel: &[u8]) -> Arc<Counters> {
        let is_word = (1..=MAX_NAME_BYTES).contains(&channel.len()) && channel.iter().all(u8::is_ascii_alphanumeric);
        let live = &mut self.0.lock().live;
        let name = str::from_utf8(channel)
            .ok()
            .filter(|&name| is_word && (live.len() < MAX_CHANNELS || live.contains_key(name)));
        live.entry(name.unwrap_or(OTHER).into()).or_default().clone()
    }

    /// On all gateways, as far as that is known.
    pub(super) fn bytes_on(&self, today: Date) -> u64 {
        let state = self.0.lock();
        let live = state.live.values().map(|counters| counters.bytes.load(Relaxed));
        let collected = state.collected.get(&today).into_iter().flat_map(BTreeMap::values).map(|counts| counts.bytes);
        let elsewhere = state.elsewhere.filter(|&(day, _)| day == today).map(|(_, bytes)| bytes);
        live.chain(collected).chain(elsewhere).fold(0, u64::saturating_add)
    }

    pub(super) fn set_elsewhere(&self, day: Date, bytes: u64) {
        self.0.lock().elsewhere = Some((day, bytes));
    }

    /// Books the live counts to this day. Returns whether there were any.
    pub(super) fn collect(&self, day: Date) -> bool {
        let State { live, collected, .. } = &mut *self.0.lock();
        let mut has_news = false;
        for (channel, counters) in live {
            let [messages, bytes, requests] =
                [&counters.messages, &counters.bytes, &counters.requests].map(|counter| counter.swap(0, Relaxed));
            let counts = Counts { messages, bytes, requests };
            if counts != Counts::default() {
                *collected.entry(day).or_default().entry(channel.clone()).or_default() += counts;
                has_news = true;
            }
        }
        has_news
    }

    pub(super) fn collected_on(&self, day: Date) -> BTreeMap<String, Counts> {
        self.0.lock().collected.get(&day).cloned().unwrap_or_default()
    }

    /// Forgets the days that fail the test. Returns whether anything is left.
    pub(super) fn retain(&self, keeps: impl Fn(Date) -> bool) -> bool {
        let mut state = self.0.lock();
        state.collected.retain(|&day, _| keeps(day));
        state.elsewhere.take_if(|&mut (day, _)| !keeps(day));
        let is_pending = |counters: &Arc<Counters>| counters.bytes.load(Relaxed) + counters.requests.load(Relaxed) > 0;
        !state.collected.is_empty() || state.elsewhere.is_some() || state.live.values().any(is_pending)
    }
}

/// One connection's way to its key's meter. It takes no lock but for the first message of a channel.
pub struct Tally {
    meter: Arc<Meter>,
    known: Vec<(Box<[u8]>, Arc<Counters>)>,
}

impl Tally {
    pub fn new(meter: Arc<Meter>) -> Self {
        Self { meter, known: Vec::new() }
    }

    /// For the messages that the socket has taken whole. All shards share the counters, so those are changed once for
    /// each run of one channel.
    pub fn count<'a>(&mut self, messages: impl IntoIterator<Item = &'a [u8]>) {
        let mut messages = messages.into_iter().map(|json| (message_type(json), json.len() as u64)).peekable();
        while let Some((channel, mut bytes)) = messages.next() {
            let mut count = 1;
            while let Some((_, more)) = messages.next_if(|&(next, _)| next == channel) {
                count += 1;
                bytes += more;
            }
            self.add(channel, count, bytes);
        }
    }

    fn add(&mut self, channel: &[u8], messages: u64, bytes: u64) {
        let add = |counters: &Counters| {
            counters.messages.fetch_add(messages, Relaxed);
            counters.bytes.fetch_add(bytes, Relaxed);
        };
        if let Some((_, counters)) = self.known.iter().find(|(name, _)| **name == *channel) {
            return add(counters);
        }
        let counters = self.meter.counters(channel);
        add(&counters);
        if self.known.len() < MAX_CHANNELS && channel.len() <= MAX_NAME_BYTES {
            self.known.push((channel.into(), counters));
        }
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    #[test]
    fn messages_that_are_written_together_count_under_their_own_channels() {
        let (meter, day) = (Arc::new(Meter::default()), date(2030, 1, 1));
        let messages = ["bbo", "bbo", "trades", "bbo"].map(|channel| format!(r#"{{"channel":"{channel}"}}"#));
        Tally::new(meter.clone()).count(messages.iter().map(String::as_bytes));
        meter.collect(day);
        let counts = meter.collected_on(day);
        assert_eq!(["bbo", "trades"].map(|name| (counts[name].messages, counts[name].bytes)), [(3, 51), (1, 20)]);
    }

    #[test]
    fn a_quota_counts_one_day_here_and_elsewhere() {
        let (meter, days) = (Arc::new(Meter::default()), [date(2030, 1, 1), date(2030, 1, 2)]);
        let mut tally = Tally::new(meter.clone());
        tally.count([&br#"{"channel":"pong"}"#[..]]);
        meter.collect(days[0]);
        meter.set_elsewhere(days[0], 100);
        assert_eq!(days.map(|day| meter.bytes_on(day)), [118, 0]);
        tally.count([&br#"{"channel":"=1+1"}"#[..]]);
        assert_eq!(meter.bytes_on(days[1]), 18);
        meter.collect(days[1]);
        assert_eq!(Vec::from_iter(meter.collected_on(days[1]).into_keys()), [OTHER]);
    }
}
