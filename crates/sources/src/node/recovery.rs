//! Decides when to ask the node for a snapshot. Each one slows the node, so they are spaced out.

use std::time::{Duration, Instant};

use hypergate_core::book::Books;

use crate::error::Error;

const MAX_DELAY: Duration = Duration::from_secs(60);
/// A snapshot that lasted for this many times the first delay was a good one, so the next fault is met with no delay.
const DELAYS_UNTIL_HEALTHY: u32 = 20;

/// Gets snapshots from a node, one at a time and without blocking the caller.
pub trait Snapshots: Send {
    /// Starts to get one.
    fn request(&mut self);

    /// The outcome of the last request, once there is one.
    fn poll(&mut self) -> Option<Result<Books, Error>>;

    /// Whether they include the untriggered orders.
    fn has_untriggered(&self) -> bool;
}

/// Why there are no books yet.
pub(super) enum Pending {
    Waiting(String),
    /// There will be none.
    Lost(String),
}

pub struct Recovery {
    /// Books to start from, before the node is asked.
    first: Option<Books>,
    node: Option<Box<dyn Snapshots>>,
    is_under_way: bool,
    first_delay: Duration,
    delay: Duration,
    last_ended: Option<Instant>,
    last_failure: Option<String>,
}

impl Recovery {
    /// `first` is from `--snapshot`. The delay between two requests starts at `first_delay`, and doubles.
    pub fn new(first: Option<Books>, node: Option<Box<dyn Snapshots>>, first_delay: Duration) -> Self {
        let delay = Duration::ZERO;
        Self { first, node, is_under_way: false, first_delay, delay, last_ended: None, last_failure: None }
    }

    /// Takes books from elsewhere for the start, unless it has some, or the node would give other kinds of orders.
    pub(super) fn offer(&mut self, books: Books, now: Instant) {
        let is_alike = self.node.as_ref().is_some_and(|node| node.has_untriggered() == books.knows_untriggered);
        if is_alike && self.first.is_none() {
            self.first = Some(books);
            self.last_ended = Some(now);
        }
    }

    /// Called when the books that it gave last are given up.
    pub(super) fn begin(&mut self, now: Instant) {
        if self.last_ended.is_some_and(|ended| now - ended > self.first_delay * DELAYS_UNTIL_HEALTHY) {
            self.delay = Duration::ZERO;
        }
    }

    /// Whether the books that it gave last are those of `--snapshot`.
    pub(super) fn gave_file(&self) -> bool {
        self.last_ended.is_none()
    }

    /// Whether it can get another snapshot.
    pub(super) fn has_node(&self) -> bool {
        self.node.is_some()
    }

    /// The books that it gave last turned out to be of no use.
    pub(super) fn reject(&mut self, error: &Error) {
        tracing::warn!("{error}");
        self.last_failure = Some(error.to_string());
    }

    pub(super) fn poll(&mut self, now: Instant) -> Result<Books, Pending> {
        if let Some(books) = self.first.take() {
            return Ok(books);
        }
        let Some(node) = &mut self.node else {
            return Err(Pending::Lost("there is no recovery without --node-info".into()));
        };
        if !self.is_under_way && self.last_ended.is_none_or(|ended| now - ended >= self.delay) {
            tracing::info!("asking the node for a snapshot");
            node.request();
            self.is_under_way = true;
        }
        let Some(outcome) = self.is_under_way.then(|| node.poll()).flatten() else { return Err(self.waiting()) };

        self.is_under_way = false;
        self.last_ended = Some(now);
        self.delay = (self.delay * 2).max(self.first_delay).min(MAX_DELAY);
        self.last_failure = outcome.as_ref().err().map(Error::to_string);
        outcome.map_err(|error| {
            tracing::warn!("{error}; trying again in {:?}", self.delay);
            self.waiting()
        })
    }

    fn waiting(&self) -> Pending {
        Pending::Waiting(match &self.last_failure {
            Some(failure) => format!("waiting for a snapshot; the last try failed: {failure}"),
            None => "waiting for a snapshot".into(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Failing;

    impl Snapshots for Failing {
        fn request(&mut self) {}

        fn poll(&mut self) -> Option<Result<Books, Error>> {
            Some(Err(Error::NoSnapshot("it is busy".into())))
        }

        fn has_untriggered(&self) -> bool {
            true
        }
    }

    #[test]
    fn the_delay_doubles_up_to_a_minute() {
        let start = Instant::now();
        let mut recovery = Recovery::new(None, Some(Box::new(Failing)), Duration::from_secs(10));
        let mut tries = Vec::new();
        for second in 0..200 {
            let now = start + Duration::from_secs(second);
            assert!(matches!(recovery.poll(now), Err(Pending::Waiting(what)) if what.ends_with("it is busy")));
            tries.extend((recovery.last_ended == Some(now)).then_some(second));
        }
        assert_eq!(tries, [0, 10, 30, 70, 130, 190]);
    }
}
