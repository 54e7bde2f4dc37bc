use std::sync::atomic::AtomicU64;
use std::time::Duration;

use prometheus_client::encoding::prometheus_text;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

type Label = [(&'static str, String); 1];

/// The values at one moment. Every name gets `hypergate_` before it, and a counter's gets `_total` after it.
pub struct Scrape(Registry);

impl Scrape {
    pub(super) fn new() -> Self {
        Self(Registry::with_prefix("hypergate"))
    }

    pub fn gauge(&mut self, name: &str, help: &str, value: impl Into<f64>) {
        self.0.register(name, help, ConstGauge::new(value.into()));
    }

    pub fn counter(&mut self, name: &str, help: &str, value: u64) {
        self.0.register(name, help, ConstCounter::new(value));
    }

    pub fn histogram(&mut self, name: &str, help: &str, histogram: &Histogram) {
        self.0.register(name, help, histogram.clone());
    }

    /// One gauge for each value of `label`.
    pub fn gauges<L: ToString>(
        &mut self,
        name: &str,
        help: &str,
        label: &'static str,
        values: impl IntoIterator<Item = (L, u64)>,
    ) {
        let family = Family::<Label, Gauge<u64, AtomicU64>>::default();
        for (labelled, value) in values {
            family.get_or_create(&[(label, labelled.to_string())]).inc_by(value);
        }
        self.0.register(name, help, family);
    }

    /// One counter for each value of `label`.
    pub fn counters<L: ToString>(
        &mut self,
        name: &str,
        help: &str,
        label: &'static str,
        values: impl IntoIterator<Item = (L, u64)>,
    ) {
        let family = Family::<Label, Counter>::default();
        for (labelled, value) in values {
            family.get_or_create(&[(label, labelled.to_string())]).inc_by(value);
        }
        self.0.register(name, help, family);
    }

    /// One counter of seconds for each value of `label`.
    pub fn timers<L: ToString>(
        &mut self,
        name: &str,
        help: &str,
        label: &'static str,
        values: impl IntoIterator<Item = (L, Duration)>,
    ) {
        let family = Family::<Label, Counter<f64, AtomicU64>>::default();
        for (labelled, time) in values {
            family.get_or_create(&[(label, labelled.to_string())]).inc_by(time.as_secs_f64());
        }
        self.0.register(name, help, family);
    }

    pub(super) fn into_text(self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_text::encode(&mut text, &self.0);
        text
    }
}
