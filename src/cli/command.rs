//! Reads the arguments, and runs the command that they name.

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;

use super::output::print;
use super::{archive, demo, doctor, examples, health, keys, logs, process, publish, record, serve, simulate};
use crate::config::{self, ConfigError, LogFormat, PublishSettings, RecordSettings, ReplaySettings, ServeSettings};

/// A self-hosted WebSocket gateway for a Hyperliquid node's order books, trades and account events
#[derive(Parser)]
#[command(name = "hypergate", version, after_help = examples::MAIN)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Serve clients from a node's files
    #[command(after_help = examples::SERVE)]
    Serve(Box<ServeSettings>),
    /// Send a node's blocks to NATS, for gateways on other machines
    #[command(after_help = examples::PUBLISH)]
    Publish(Box<PublishSettings>),
    /// Store a node's blocks in an archive
    Record(Box<RecordSettings>),
    /// Serve an archive's past as if it were live
    #[command(mut_args = hide_if_live)]
    Replay(Box<ReplaySettings>),
    /// List, verify, import to and export from an archive
    Archive(Box<archive::Settings>),
    /// Add, change, list and revoke clients' keys
    #[command(after_help = examples::KEYS)]
    Keys(Box<keys::Settings>),
    /// Ask a running gateway whether it is ready, and exit with 0 if it is
    Health(health::Settings),
    /// Check a node's set-up, and say what to change
    Doctor(Box<doctor::Settings>),
    /// Stand in for a node: write its files and answer its /info, for a simulated market
    Simulate(simulate::Settings),
    /// Serve a simulated market, to try things out with no node
    #[command(after_help = examples::DEMO)]
    Demo(demo::Settings),
    /// Print a shell's completions
    #[command(after_help = examples::COMPLETIONS)]
    Completions { shell: Shell },
}

impl Command {
    fn log_format(&self) -> LogFormat {
        match self {
            Self::Serve(settings) => settings.operations.log_format,
            Self::Publish(settings) => settings.log_format,
            Self::Record(settings) => settings.log_format,
            Self::Replay(settings) => settings.serve.operations.log_format,
            _ => LogFormat::Text,
        }
    }
}

/// Runs the `hypergate` command with this process's arguments.
pub fn main() -> ExitCode {
    let arguments: Vec<OsString> = std::env::args_os().collect();
    let parsed = config::parse::<Cli>(&arguments);
    let log_format = parsed.as_ref().map_or(LogFormat::Text, |cli| cli.command.log_format());
    logs::start(log_format);
    let outcome = match parsed {
        Ok(cli) => run(cli.command),
        Err(ConfigError::Flags(error)) => error.exit(),
        Err(error) => Err(error.into()),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    match log_format {
        LogFormat::Text => eprintln!("error: {error:#}"),
        LogFormat::Json => tracing::error!("{error:#}"),
    }
    ExitCode::FAILURE
}

fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Serve(settings) => process::run(async |signals| serve::run_alone(&settings, signals).await),
        Command::Publish(settings) => process::run(async |signals| publish::run(&settings, signals.shutdown).await),
        Command::Record(settings) => process::run(async |signals| record::run(&settings, signals.shutdown).await),
        Command::Replay(settings) => {
            process::run(async |signals| serve::run_alone(&settings.into_serve(), signals).await)
        }
        Command::Archive(settings) => archive::run(*settings),
        Command::Keys(settings) => keys::run(*settings),
        Command::Health(settings) => health::run(&settings),
        Command::Doctor(settings) => process::run(async |signals| doctor::run(&settings, signals.shutdown).await),
        Command::Simulate(settings) => process::run(async |signals| simulate::run(settings, signals.shutdown).await),
        Command::Demo(settings) => {
            process::run(async |signals| demo::run(settings, serve_settings, signals.shutdown).await)
        }
        Command::Completions { shell } => print(completions(shell)),
    }
}

/// A replay takes the settings of `serve`, and has no use for those about the present.
fn hide_if_live(arg: clap::Arg) -> clap::Arg {
    let is_live = arg.get_help_heading().is_some_and(|heading| ["The node", "NATS", "Recording"].contains(&heading))
        || arg.get_long().is_some_and(|name| name.starts_with("upstream"));
    if is_live { arg.hide(true) } else { arg }
}

fn completions(shell: Shell) -> Vec<u8> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "hypergate", &mut script);
    script
}

/// The settings that `hypergate serve` would have with these arguments.
pub fn serve_settings<T: Into<OsString>>(arguments: impl IntoIterator<Item = T>) -> anyhow::Result<ServeSettings> {
    let command = ["hypergate", "serve"].map(OsString::from).into_iter();
    match config::parse::<Cli>(&command.chain(arguments.into_iter().map(Into::into)).collect::<Vec<_>>())?.command {
        Command::Serve(settings) => Ok(*settings),
        _ => anyhow::bail!("these are not the settings of `serve`"),
    }
}
