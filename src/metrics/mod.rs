//! Prometheus metrics. Each part keeps its own counts, and tells them when asked.
//!
//! A part adds its metrics with one call to [`Metrics::on_scrape`]. Nothing here is global, so one process can run
//! many gateways.

mod registry;
mod scrape;

pub use prometheus_client::metrics::histogram::Histogram;
pub use registry::{Metrics, latency_histogram};
pub use scrape::Scrape;
