//! The command line: one file for each command.

mod archive;
mod command;
mod demo;
mod doctor;
mod examples;
mod health;
mod keys;
mod logs;
mod output;
mod process;
mod publish;
mod record;
mod serve;
mod simulate;

pub use command::{main, serve_settings};
pub use serve::serve_on;
