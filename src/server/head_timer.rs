//! A request's head must come quickly once it has begun, while a connection may be idle between two for minutes.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::timeout;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Head,
    Serving,
    Idle,
}

/// Clones share one timer. A new connection owes a head at once.
#[derive(Clone)]
pub struct HeadTimer(watch::Sender<Phase>);

impl HeadTimer {
    pub fn new() -> Self {
        Self(watch::Sender::new(Phase::Head))
    }

    pub fn note_bytes(&self) {
        if *self.0.borrow() == Phase::Idle {
            self.0.send_replace(Phase::Head);
        }
    }

    /// Call it when a head has come, with the work of answering it.
    pub fn serve<F: Future>(&self, answer: F) -> impl Future<Output = F::Output> + use<F> {
        let phase = self.0.clone();
        phase.send_replace(Phase::Serving);
        async move {
            let response = answer.await;
            phase.send_replace(Phase::Idle);
            response
        }
    }

    /// Returns once a head has taken longer than this.
    pub async fn expired(&self, limit: Duration) {
        let mut phase = self.0.subscribe();
        loop {
            let _ = phase.wait_for(|&phase| phase == Phase::Head).await;
            if timeout(limit, phase.changed()).await.is_err() {
                return;
            }
        }
    }
}
