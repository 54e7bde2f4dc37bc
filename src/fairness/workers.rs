//! Where work goes that is too slow for a shard, or has no place on one.

use std::num::NonZero;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{panic, thread};

use tokio::runtime::Handle;
use tokio::task::JoinError;
use tokio_util::task::AbortOnDropHandle;

use super::semaphore::{FairSemaphore, Permit};
use super::share::Share;

/// Text of this size takes about as long to parse or escape as a shard gives a task.
const MAX_INLINE_BYTES: usize = 16 << 10;

#[derive(Clone)]
pub struct Workers {
    turns: FairSemaphore,
    runtime: Handle,
    is_inline: bool,
}

/// The right to run one job.
pub struct Turn<'a> {
    permit: Permit,
    share: Arc<Share>,
    workers: &'a Workers,
}

impl Workers {
    /// Long work should be cut into jobs of about this length.
    pub const TURN: Duration = Duration::from_millis(5);

    /// They take half of the cores, so that the book thread and the shards always have the rest, or else `least`.
    pub fn new(runtime: Handle, least: usize) -> Self {
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        Self { turns: FairSemaphore::new((cores / 2).max(least)), runtime, is_inline: false }
    }

    /// From now on, jobs run on the caller's thread.
    pub fn run_inline(&mut self) {
        self.is_inline = true;
    }

    pub async fn turn(&self, share: &Arc<Share>) -> Turn<'_> {
        Turn { permit: self.turns.acquire(share).await, share: share.clone(), workers: self }
    }

    /// Runs a job on a worker thread, when it is the key's turn.
    pub async fn run<T: Send + 'static>(&self, share: &Arc<Share>, job: impl FnOnce() -> T + Send + 'static) -> T {
        self.turn(share).await.run(job).await
    }

    /// For a job whose cost follows the size of a text. It runs here and now if the text is small.
    pub async fn run_sized<T: Send + 'static>(
        &self,
        share: &Arc<Share>,
        bytes: usize,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        if bytes <= MAX_INLINE_BYTES { job() } else { Box::pin(self.run(share, job)).await }
    }

    /// Starts a task on the main runtime, which has the connections to the node and the upstream. Dropping the result
    /// cancels the task.
    pub fn call<T: Send + 'static>(
        &self,
        share: &Arc<Share>,
        task: impl Future<Output = T> + Send + 'static,
    ) -> impl Future<Output = T> {
        let share = share.clone();
        finished(AbortOnDropHandle::new(self.runtime.spawn(async move { share.metered(task).await })))
    }

    /// As [`call`](Self::call), for a task that runs to its end by itself.
    pub fn spawn(&self, share: &Arc<Share>, task: impl Future<Output = ()> + Send + 'static) {
        let share = share.clone();
        self.runtime.spawn(async move { share.metered(task).await });
    }
}

impl Turn<'_> {
    pub async fn run<T: Send + 'static>(self, job: impl FnOnce() -> T + Send + 'static) -> T {
        let Self { permit, share, workers } = self;
        if workers.is_inline {
            return job();
        }
        finished(workers.runtime.spawn_blocking(move || {
            let began = Instant::now();
            let result = job();
            share.add_cpu(began.elapsed());
            drop(permit);
            result
        }))
        .await
    }
}

async fn finished<T>(task: impl Future<Output = Result<T, JoinError>>) -> T {
    match task.await.map_err(JoinError::try_into_panic) {
        Ok(result) => return result,
        Err(Ok(cause)) => panic::resume_unwind(cause),
        Err(Err(_)) => {}
    }
    // The runtime is shutting down, and the caller is about to be dropped too.
    std::future::pending().await
}
