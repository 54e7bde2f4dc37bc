//! What an operator meets. These run the binary, since they need its logs, signals and exit codes.

mod commands;
mod keys;
mod metrics;
mod page;

mod stopping;
mod tls;
