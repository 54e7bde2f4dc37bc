use std::sync::Arc;

use tokio::runtime::Handle;

use super::memory::MemoryPool;
use super::share::{Share, Shares};
use super::workers::Workers;

/// What all of a gateway's keys share.
pub struct Resources {
    pub shares: Arc<Shares>,
    pub memory: MemoryPool,
    pub workers: Workers,
    /// For work that reads the past. It may wait for a disk or for NATS, which must not hold up a snapshot.
    pub readers: Workers,
    /// For the archive's queries. One may take seconds, which must not hold up a resume.
    pub searchers: Workers,
}

impl Resources {
    pub fn new(max_memory_bytes: usize, runtime: Handle) -> Self {
        let shares = Arc::<Shares>::default();
        let [workers, readers, searchers] = [1, 2, 2].map(|least| Workers::new(runtime.clone(), least));
        Self { memory: MemoryPool::new(max_memory_bytes, shares.clone()), shares, workers, readers, searchers }
    }

    /// Runs a job on one of `workers`, once there is memory for it. `None` if that memory cannot be had.
    ///
    /// `needs` says how much the job will allocate. It is asked when the job's turn has come, since another client may
    /// have done the same work by then.
    pub async fn run_with_memory<J: Send + 'static, T: Send + 'static>(
        &self,
        workers: &Workers,
        share: &Arc<Share>,
        job: J,
        needs: impl Fn(&J) -> usize,
        run: impl FnOnce(J) -> T + Send + 'static,
    ) -> Option<T> {
        let mut reserved = None;
        loop {
            let turn = workers.turn(share).await;
            let bytes = needs(&job);
            reserved = reserved.or_else(|| self.memory.try_reserve(share, bytes));
            if bytes == 0 || reserved.is_some() {
                let start = move || {
                    // The job counts what it allocates.
                    drop(reserved);
                    run(job)
                };
                return Some(turn.run(start).await);
            }
            // Waiting for memory must not keep other keys from the workers.
            drop(turn);
            reserved = Some(self.memory.reserve(share, bytes).await?);
        }
    }
}
