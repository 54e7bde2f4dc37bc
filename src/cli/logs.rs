//! Logs go to stderr. `RUST_LOG` sets their level.

use std::io::{self, IsTerminal};

use tracing::Level;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{EnvFilter, fmt};

use crate::config::LogFormat;

pub fn start(format: LogFormat) {
    let level = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new("info"));
    // A library's debug lines can quote a URL or a frame, and with it a key.
    let is_safe = filter_fn(|line| *line.level() <= Level::INFO || line.target().starts_with("hypergate"));
    let lines = fmt::layer().with_target(false).with_writer(io::stderr).log_internal_errors(false);
    let lines = match format {
        LogFormat::Text => {
            lines.with_ansi(io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none()).boxed()
        }
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    tracing_subscriber::registry().with(lines).with(level).with(is_safe).init();
}
