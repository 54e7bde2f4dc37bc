//! Those who share one poll or one upstream subscription.

use foldhash::HashMap;
use tokio::sync::oneshot;

use super::listener::{Listener, ListenerName, Rejection};

pub type Verdict = oneshot::Receiver<Result<(), Rejection>>;

#[derive(Default)]
pub struct Audience {
    members: HashMap<ListenerName, Listener>,
    /// They are not acknowledged yet, and get no messages.
    waiting: HashMap<ListenerName, (Listener, oneshot::Sender<Result<(), Rejection>>)>,
}

impl Audience {
    pub fn is_empty(&self) -> bool {
        self.members.is_empty() && self.waiting.is_empty()
    }

    pub fn members(&self) -> impl Iterator<Item = &Listener> {
        self.members.values()
    }

    pub fn wait(&mut self, listener: Listener) -> Verdict {
        let (sender, verdict) = oneshot::channel();
        self.waiting.insert(listener.name(), (listener, sender));
        verdict
    }

    /// `greet` sends the acknowledgement and the first messages.
    pub fn admit_waiting(&mut self, mut greet: impl FnMut(&mut Listener)) {
        for (name, (mut listener, verdict)) in self.waiting.drain() {
            greet(&mut listener);
            self.members.insert(name, listener);
            let _ = verdict.send(Ok(()));
        }
    }

    pub fn reject_waiting(&mut self, rejection: &Rejection) {
        self.waiting.drain().for_each(|(_, (_, verdict))| drop(verdict.send(Err(rejection.clone()))));
    }

    /// Does nothing to one that was admitted in the meantime.
    pub fn reject(&mut self, name: ListenerName, rejection: &Rejection) {
        if let Some((_, verdict)) = self.waiting.remove(&name) {
            let _ = verdict.send(Err(rejection.clone()));
        }
    }

    pub fn remove(&mut self, name: ListenerName) {
        self.members.remove(&name);
        self.waiting.remove(&name);
    }

    pub fn absorb(&mut self, other: &mut Self) {
        self.members.extend(other.members.drain());
        self.waiting.extend(other.waiting.drain());
    }
}

/// Waits for the verdict. After `patience`, `give_up` must bring one about.
pub async fn hear(
    mut verdict: Verdict,
    patience: std::time::Duration,
    give_up: impl FnOnce(),
) -> Result<(), Rejection> {
    let heard = match tokio::time::timeout(patience, &mut verdict).await {
        Ok(heard) => heard.ok(),
        Err(_) => {
            give_up();
            verdict.try_recv().ok()
        }
    };
    heard.unwrap_or_else(|| Err(Rejection::because("the gateway is stopping")))
}
