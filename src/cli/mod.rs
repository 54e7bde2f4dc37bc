//! The command line: one file for each command.

mod demo;
mod doctor;
mod process;
pub mod serve;
mod simulate;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::config::{self, ConfigError, ServeSettings};

/// A self-hosted WebSocket gateway for a Hyperliquid node's order books, trades and account events
#[derive(Parser)]
#[command(name = "hypergate", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Serve clients from a node's files
    Serve(Box<ServeSettings>),
    /// Check a node's set-up, and say what to change
    Doctor(Box<doctor::Settings>),
    /// Stand in for a node: write its files and answer its /info, for a simulated market
    Simulate(simulate::Settings),
    /// Serve a simulated market, to try things out with no node
    Demo(demo::Settings),
}

/// Runs the `hypergate` command with this process's arguments.
pub fn main() -> ExitCode {
    let arguments: Vec<OsString> = std::env::args_os().collect();
    let outcome = match config::parse::<Cli>(&arguments) {
        Ok(cli) => run(cli.command),
        Err(ConfigError::Flags(error)) => error.exit(),
        Err(error) => Err(error.into()),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> anyhow::Result<()> {
    process::run(async |shutdown| match command {
        Command::Serve(settings) => {
            serve::run(&settings, process::listen(settings.listen, "--listen")?, shutdown).await
        }
        Command::Doctor(settings) => doctor::run(&settings, shutdown).await,
        Command::Simulate(settings) => simulate::run(settings, shutdown).await,
        Command::Demo(settings) => demo::run(settings, shutdown).await,
    })
}

/// The settings that `hypergate serve` would have with these arguments.
pub fn serve_settings<T: Into<OsString>>(arguments: impl IntoIterator<Item = T>) -> anyhow::Result<ServeSettings> {
    let command = ["hypergate", "serve"].map(OsString::from).into_iter();
    match config::parse::<Cli>(&command.chain(arguments.into_iter().map(Into::into)).collect::<Vec<_>>())?.command {
        Command::Serve(settings) => Ok(*settings),
        _ => anyhow::bail!("these are not the settings of `serve`"),
    }
}
