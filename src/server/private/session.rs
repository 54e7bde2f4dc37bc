//! Lets only signed subscriptions through to a connection's session, and ends those whose agent lapses.

use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use hypergate_channels::catalogue::FEED_STATUS;
use hypergate_channels::protocol::{Dialect, Subscription};
use hypergate_core::Address;
use hypergate_websocket::Close;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::Instant;

use super::access::{Access, Agent, now_ms};
use super::error::{Error, error_frame};
use super::signature::Proof;
use super::stream::AccountStream;
use crate::delivery::{Outbox, pause};
use crate::server::error::Error as SessionError;
use crate::server::reading::Waiting;
use crate::server::session::{Change, Session};
use crate::upstream::Purpose;

/// How long a revoked agent can go on reading.
const REVIEW_INTERVAL: Duration = Duration::from_secs(60);

/// Whatever the key's is. This stream has no channel of TWAP slices, so they must stay among the fills.
const DIALECT: Dialect = Dialect::Goldrush;

pub enum PrivateRequest {
    Subscribe(Subscription, Result<Proof, Error>),
    Unsubscribe(Subscription),
}

struct Grant {
    /// `None` if the user signed.
    agent: Option<Agent>,
    /// When the user's agents were last really read. `None` if this grant only took another's word.
    checked_at: Option<Instant>,
    _place: OwnedSemaphorePermit,
}

pub struct PrivateSession {
    outbox: Arc<Outbox>,
    access: Arc<Access>,
    /// One for each subscription that the client's address may hold.
    places: Arc<Semaphore>,
    grants: HashMap<AccountStream, Grant>,
    next_review: Instant,
}

impl From<Error> for SessionError {
    fn from(error: Error) -> Self {
        Self::Reply(error.to_string())
    }
}

impl PrivateSession {
    pub fn new(outbox: Arc<Outbox>, access: Arc<Access>, places: Arc<Semaphore>) -> Self {
        let next_review = Instant::now() + REVIEW_INTERVAL;
        Self { outbox, access, places, grants: HashMap::default(), next_review }
    }

    pub async fn run(mut self, session: &mut Session, mut changes: mpsc::Receiver<Waiting<PrivateRequest>>) -> Close {
        loop {
            let outcome = tokio::select! {
                biased;
                () = tokio::time::sleep_until(self.next_review) => Box::pin(self.review(session)).await,
                // The wait for a slow reader stands here, where it cannot hold up a review.
                change = async { self.outbox.room().await; changes.recv().await } => match change {
                    Some(change) => Box::pin(self.serve(session, *change.request)).await,
                    None => return Close::NORMAL,
                },
            };
            match outcome.map_err(SessionError::into_text) {
                Ok(()) => {}
                Err(Ok(text)) => self.outbox.send(error_frame(text)),
                Err(Err(close)) => return close,
            }
            pause().await;
        }
    }

    async fn serve(&mut self, session: &mut Session, request: PrivateRequest) -> Result<(), SessionError> {
        match request {
            // It is about no account, so it needs no signature.
            PrivateRequest::Subscribe(sent, _) if sent.kind() == FEED_STATUS => {
                session.apply(Change::new(true, sent, DIALECT)?).await
            }
            PrivateRequest::Unsubscribe(sent) if sent.kind() == FEED_STATUS => {
                session.apply(Change::new(false, sent, DIALECT)?).await
            }
            PrivateRequest::Subscribe(sent, proof) => {
                self.subscribe(session, AccountStream::of(&sent)?, &sent, proof?).await
            }
            PrivateRequest::Unsubscribe(sent) => self.unsubscribe(session, &AccountStream::of(&sent)?).await,
        }
    }

    async fn subscribe(
        &mut self,
        session: &mut Session,
        stream: AccountStream,
        sent: &Subscription,
        proof: Proof,
    ) -> Result<(), SessionError> {
        let signed = self.access.identify(sent.fields().clone(), proof, &self.outbox.share).await?;
        let is_recent = |grant: &Grant| grant.checked_at.is_some_and(|at| at.elapsed() < REVIEW_INTERVAL);
        let recent = self.grants.iter().filter(|(held, grant)| held.user == stream.user && is_recent(grant));
        let known = recent.filter_map(|(_, grant)| grant.agent).find(|agent| agent.address == signed.signer);
        let agent = self.access.admit(signed, stream.user, known, &self.outbox.share).await?;
        if self.grants.contains_key(&stream) {
            return Err(Error::AlreadySubscribed(stream.json).into());
        }
        let _place = self.places.clone().try_acquire_owned().map_err(|_| Error::TooManySubscriptions)?;
        session.apply(Change::new(true, stream.subscription(Some(sent))?, DIALECT)?).await?;
        self.grants.insert(stream, Grant { agent, checked_at: known.is_none().then(Instant::now), _place });
        self.review_by_expiry_of(agent);
        Ok(())
    }

    async fn unsubscribe(&mut self, session: &mut Session, stream: &AccountStream) -> Result<(), SessionError> {
        self.grants.remove(stream).ok_or(Error::NotSubscribed)?;
        session.apply(Change::new(false, stream.subscription(None)?, DIALECT)?).await
    }

    fn agents(&self) -> impl Iterator<Item = (&AccountStream, Agent)> {
        self.grants.iter().filter_map(|(stream, grant)| Some((stream, grant.agent?)))
    }

    fn review_by_expiry_of(&mut self, agent: Option<Agent>) {
        if let Some(end) = agent.and_then(|agent| agent.valid_until) {
            let left = Duration::from_millis(end.saturating_sub(now_ms())).min(REVIEW_INTERVAL);
            self.next_review = self.next_review.min(Instant::now() + left);
        }
    }

    /// While the agents cannot be asked for, what was last known of them holds.
    async fn review(&mut self, session: &mut Session) -> Result<(), SessionError> {
        let held: Vec<_> = self.agents().map(|(stream, agent)| (stream.clone(), agent)).collect();
        let mut approved = HashMap::default();
        for user in held.iter().map(|(stream, _)| stream.user).collect::<HashSet<Address>>() {
            let agents = self.access.agents(user, &self.outbox.share, Purpose::Subscription).await;
            approved.extend(agents.map(|agents| (user, agents)));
        }
        self.next_review = Instant::now() + REVIEW_INTERVAL;
        for (stream, earlier) in held {
            let agents = approved.get(&stream.user).map_or(std::slice::from_ref(&earlier), Vec::as_slice);
            let agent =
                agents.iter().copied().find(|agent| agent.address == earlier.address && agent.is_valid(now_ms()));
            if agent.is_some() {
                let checked_at = approved.contains_key(&stream.user).then(Instant::now);
                self.grants.entry(stream).and_modify(|grant| (grant.agent, grant.checked_at) = (agent, checked_at));
                self.review_by_expiry_of(agent);
            } else {
                // No error may leave the stream running, or skip the streams after it.
                self.unsubscribe(session, &stream).await.map_err(|_| SessionError::Close(Close::FEED_LOST))?;
                self.outbox.send(error_frame(Error::Lapsed(stream.json)));
            }
        }
        Ok(())
    }
}
