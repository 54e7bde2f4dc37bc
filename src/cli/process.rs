//! What every command needs of its process: a runtime, signals and sockets.

use std::net::SocketAddr;
use std::{io, panic};

use anyhow::{Context, Result};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpSocket};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

/// `EX_SOFTWARE`.
const PANIC_EXIT_CODE: i32 = 70;
/// All clients reconnect at once after a restart.
const BACKLOG: u32 = 4_096;

/// Each command is to end soon after `shutdown`.
pub struct Signals {
    /// At Ctrl-C or SIGTERM.
    pub shutdown: CancellationToken,
    /// At Ctrl-C, or at a second signal: someone is waiting.
    pub hurry: CancellationToken,
}

pub fn run(command: impl AsyncFnOnce(Signals) -> Result<()>) -> Result<()> {
    exit_on_panic();
    if let Some(word) = crate::doctor::fatal_argument() {
        tracing::warn!("the node ends if it sees `{word}` in our arguments: move that setting to --config");
    }
    let files = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files });

    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(async { command(on_signal()?).await });
    runtime.shutdown_background();
    outcome
}

/// A process that has lost a thread would look alive and serve nothing, or something wrong.
fn exit_on_panic() {
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::exit(PANIC_EXIT_CODE);
    }));
}

fn on_signal() -> io::Result<Signals> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let hurry = CancellationToken::new();
    let signals = Signals { shutdown: hurry.child_token(), hurry: hurry.clone() };
    let shutdown = signals.shutdown.clone();
    tokio::spawn(async move {
        let twice = async {
            terminate.recv().await;
            shutdown.cancel();
            terminate.recv().await
        };
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = twice => {}
        }
        hurry.cancel();
    });
    Ok(signals)
}

/// `flag` is the setting that the address came from.
pub fn listen(address: SocketAddr, flag: &str) -> Result<TcpListener> {
    let bind = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    bind().with_context(|| format!("cannot listen on {address} ({flag})"))
}

#[cfg(test)]
mod tests {
    use std::process::Command;
    use std::{env, thread};

    use super::*;

    const PLACE: &str = "PANIC_TEST_PLACE";

    /// Runs itself in a child process, whose command would otherwise end well.
    #[test]
    fn a_panic_anywhere_ends_the_process() {
        if let Ok(place) = env::var(PLACE) {
            let fail = || panic!("on purpose");
            let command = async |_| {
                match place.as_str() {
                    "thread" => drop(thread::spawn(fail).join()),
                    "task" => drop(tokio::spawn(async move { fail() }).await),
                    _ => drop(tokio::task::spawn_blocking(fail).await),
                }
                Ok(())
            };
            return run(command).unwrap();
        }
        for place in ["thread", "task", "blocking task"] {
            let mut child = Command::new(env::current_exe().unwrap());
            let output = child.args(["a_panic_anywhere", "--nocapture"]).env(PLACE, place).output().unwrap();
            assert_eq!(output.status.code(), Some(PANIC_EXIT_CODE), "in a {place}");
            assert!(String::from_utf8_lossy(&output.stderr).contains("on purpose"));
        }
    }
}
