use std::sync::Arc;

use parking_lot::Mutex;
use prometheus_client::metrics::histogram::Histogram;

use super::scrape::Scrape;

type Reporter = Box<dyn Fn(&mut Scrape) + Send>;

#[derive(Clone, Default)]
pub struct Metrics(Arc<Mutex<Vec<Reporter>>>);

impl Metrics {
    pub fn on_scrape(&self, report: impl Fn(&mut Scrape) + Send + 'static) {
        self.0.lock().push(Box::new(report));
    }

    /// In Prometheus's text format.
    pub fn render(&self) -> String {
        let mut scrape = Scrape::new();
        self.0.lock().iter().for_each(|report| report(&mut scrape));
        scrape.into_text()
    }
}

/// In seconds.
pub fn latency_histogram() -> Histogram {
    Histogram::new([0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_stays_text() {
        let metrics = Metrics::default();
        metrics.on_scrape(|scrape| scrape.counters("sent", "Sent", "key", [("a\"} 1\nb\\", 7)]));
        assert_eq!(metrics.render().lines().last(), Some(r#"hypergate_sent_total{key="a\"} 1\nb\\"} 7"#));
    }
}
