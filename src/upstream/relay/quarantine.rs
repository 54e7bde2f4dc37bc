//! Topics on which the upstream has dropped a socket, and which are kept from it for a while.

use std::hash::BuildHasher;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::topic::RelayTopic;

/// Short, since the socket may have dropped for another cause.
const FIRST: Duration = Duration::from_secs(10);
const GROWTH: u32 = 6;
const LONGEST: Duration = Duration::from_secs(3_600);
const MAX_TOPICS: usize = 4_096;

#[derive(Default)]
pub struct Quarantine {
    /// By the topic's hash, since its text may be long. A term that has ended is kept to make the next one longer.
    terms: HashMap<u64, Term>,
    has_been_used: bool,
}

struct Term {
    length: Duration,
    end: Instant,
}

impl Quarantine {
    pub fn add(&mut self, topic: &RelayTopic, now: Instant) {
        let key = self.key(topic);
        let length = self.terms.remove(&key).map_or(FIRST, |last| (last.length * GROWTH).min(LONGEST));
        if self.terms.len() >= MAX_TOPICS {
            let oldest = self.terms.iter().min_by_key(|(_, term)| term.end).map(|(&key, _)| key);
            oldest.inspect(|key| _ = self.terms.remove(key));
        }
        self.terms.insert(key, Term { length, end: now + length });
        self.has_been_used = true;
    }

    /// For a topic that the upstream has taken after all.
    pub fn clear(&mut self, topic: &RelayTopic) {
        self.terms.remove(&self.key(topic));
    }

    pub fn time_left(&self, topic: &RelayTopic, now: Instant) -> Option<Duration> {
        self.terms.get(&self.key(topic)).filter(|term| term.end > now).map(|term| term.end - now)
    }

    /// Whether the upstream has ever dropped a socket on a subscription.
    pub fn has_been_used(&self) -> bool {
        self.has_been_used
    }

    fn key(&self, topic: &RelayTopic) -> u64 {
        self.terms.hasher().hash_one(&topic.json)
    }
}

#[cfg(test)]
mod tests {
    use hypergate_channels::protocol::Subscription;

    use super::*;

    fn topic(coin: usize) -> RelayTopic {
        RelayTopic::parse(&mut Subscription::parse(&format!(r#"{{"type":"bbo","coin":"{coin}"}}"#)).unwrap()).unwrap()
    }

    #[test]
    fn terms_grow_and_end() {
        let (mut quarantine, mut now) = (Quarantine::default(), Instant::now());
        for seconds in [10, 60, 360, 2_160, 3_600, 3_600] {
            quarantine.add(&topic(0), now);
            assert_eq!(
                [0, 1].map(|coin| quarantine.time_left(&topic(coin), now)),
                [Some(Duration::from_secs(seconds)), None]
            );
            now += Duration::from_secs(seconds);
            assert_eq!(quarantine.time_left(&topic(0), now), None);
        }
    }

    #[test]
    fn it_is_bounded() {
        let mut quarantine = Quarantine::default();
        (0..MAX_TOPICS + 5).for_each(|coin| quarantine.add(&topic(coin), Instant::now()));
        assert_eq!(quarantine.terms.len(), MAX_TOPICS);
    }
}
