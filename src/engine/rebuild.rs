//! After a start, has the candles, trades, TWAPs and histories worked out again from the source.

use std::thread;
use std::time::{Duration, Instant};

use hypergate_channels::{Error, Rebuild};
use hypergate_core::{Phase, Stamp};
use tokio::sync::{oneshot, watch};
use tokio::time::{sleep, timeout};

use super::handle::{EngineHandle, Rebuilt};
use super::requests::Command;

/// Subscribers whose first message shows the past wait this long for all of it.
const PATIENCE: Duration = Duration::from_secs(1);
/// They wait this much longer if there is none of it yet.
const FIRST_PASS_PATIENCE: Duration = Duration::from_secs(2);
const NICENESS: i32 = 10;

/// Begins once the books are live, and goes back as far as `window`.
pub async fn rebuild(mut engine: EngineHandle, window: Duration) {
    let _ = engine.health.wait_for(|health| health.phase != Phase::Starting).await;
    if let Some(&began) = engine.began.get() {
        let (passes, mut finished) = watch::channel(0);
        let reader = engine.clone();
        let work = move || {
            if let Err(error) = run_passes(&reader, began, window, &passes) {
                tracing::warn!("the time before the start is not all rebuilt: {error}");
            }
        };
        if let Err(error) = thread::Builder::new().name("rebuild".into()).spawn(work) {
            tracing::warn!(%error, "cannot start a thread to rebuild the time before the start");
        }

        let mut first = finished.clone();
        let enough = async {
            sleep(PATIENCE).await;
            let _ = timeout(FIRST_PASS_PATIENCE, first.wait_for(|&passes| passes > 0)).await;
            engine.rebuilt.send_replace(Rebuilt::Enough);
            std::future::pending().await
        };
        tokio::select! {
            () = enough => {}
            // The thread hangs up when it is done.
            _ = finished.wait_for(|_| false) => {}
        }
    }
    engine.end_rebuild();
}

fn run_passes(engine: &EngineHandle, began: Stamp, window: Duration, passes: &watch::Sender<u32>) -> Result<(), Error> {
    // On Linux this is for the calling thread alone. Elsewhere it would slow the whole process.
    if cfg!(target_os = "linux") {
        let _ = rustix::process::nice(NICENESS);
    }

    let started = Instant::now();
    for pass in Rebuild::passes(&engine.store, began, window)? {
        let mut unfinished = Some(Box::new(pass));
        while let Some(mut pass) = unfinished {
            while !engine.has_stopped() && pass.advance(&engine.store)? {}

            let (reply, outcome) = oneshot::channel();
            engine.send(Command::Adopt(pass, reply));
            let Ok(outcome) = outcome.blocking_recv() else { return Ok(()) };
            unfinished = outcome.err();
        }
        passes.send_modify(|count| *count += 1);
    }
    tracing::info!(millis = started.elapsed().as_millis(), "rebuilt the candles, trades and histories");
    Ok(())
}
