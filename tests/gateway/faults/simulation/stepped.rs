//! The gateway's source, follower and channels, stepped on the test's own thread by the runtime's paused clock.
//!
//! The node's files are real. Nothing else can differ between two runs of a seed.

use std::collections::BTreeMap;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use fastrand::Rng;
use futures_util::FutureExt;
use hypergate::testing::{BlockTimer, Engine, EngineHandle, Listener, Next, Share, Shares, ViewRequest};
use hypergate_channels::protocol::{Dialect, Subscription};
use hypergate_channels::status::FeedStatus;
use hypergate_channels::{
    Deferred, FeedId, Hub, Join, Member, Message, Publication, Resume, Resumed, Sink, Start, Step, Subscriber, Topic,
    View, catalogue,
};
use hypergate_core::book::Books;
use hypergate_core::{Gap, Phase, Stamp, snapshot};
use hypergate_sources::node::{NodeSource, Recovery, Snapshots};
use hypergate_sources::{Error, Waker};
use hypergate_websocket::Close;
use serde_json::Value;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use super::target::{Subscribed, Target};
use crate::faults::stage::{FaultyNode, Follows, Script, sleep_ms};
use crate::harness::eventually;

pub struct SteppedGateway {
    engine: EngineHandle,
    share: Arc<Share>,
    mail: mpsc::Sender<Mail>,
    _stepping: AbortOnDropHandle<()>,
}

/// What reaches the hub, in the order that the engine sent it.
enum Mail {
    Publication(Arc<Publication>),
    Join(UnboundedSender<Outgoing>, Topic, Start, View, Option<Box<Resume>>),
    Resync(FeedId, Start, Option<View>),
}

enum Outgoing {
    Message(Message),
    Deferred(Deferred),
    Close(Close),
}

pub struct SteppedClient {
    queue: UnboundedReceiver<Outgoing>,
    deferred: Option<Deferred>,
}

impl Target for SteppedGateway {
    type Client = SteppedClient;

    const HAS_QUEUES: bool = false;

    async fn launch(node: &FaultyNode) -> Self {
        let snapshots = ScriptedSnapshots { script: node.info.shared.clone(), under_way: None };
        let recovery = Recovery::new(None, Some(Box::new(snapshots)), Duration::from_millis(1));
        let waker = Waker::default();
        let source = NodeSource::new(node.path("data"), recovery, waker.clone(), Instant::now().into_std());
        let (engine, handle) = Engine::new(Box::new(source), waker, 1 << 20);
        let (mail, inbox) = mpsc::channel();
        let share = Shares::default().of("key");
        let stepper = Stepper { engine, handle: handle.clone(), share: share.clone(), mail: mail.clone(), inbox };
        let stepping = tokio::task::spawn_local(stepper.run(node.rng.clone()));
        Self { engine: handle, share, mail, _stepping: AbortOnDropHandle::new(stepping) }
    }

    async fn subscribe(&self, subscription: Value) -> Option<SteppedClient> {
        let health = self.engine.health();
        if health.phase == Phase::Starting {
            return None;
        }

        let mut subscription = Subscription::parse(&subscription.to_string()).unwrap();
        let kind = catalogue::find(subscription.kind());
        let topic = kind.unwrap().topic(&mut subscription, Dialect::Goldrush).unwrap().unwrap();
        let (sender, queue) = unbounded_channel();
        let store = &self.engine.store;
        let locate = |since| Resume::locate(store, &topic, false, since, Duration::MAX).ok().map(Box::new);
        let mut resume = subscription.since().unwrap().and_then(locate);
        loop {
            let (done, behind) = oneshot::channel();
            let start = resume.as_ref().map_or_else(Start::default, |resume| resume.start());
            let (mail, queue_end) = (self.mail.clone(), sender.clone());
            let reply = Box::new(move |topic, start, view: Result<_, _>| match view {
                Ok(view) => mail.send(Mail::Join(queue_end, topic, start, view, resume)).unwrap(),
                Err(_) => drop(done.send(resume.unwrap())),
            });
            self.engine.request_view(&self.share, ViewRequest { kind, topic: topic.clone(), start, reply });
            let Ok(mut behind) = behind.await else { return Some(SteppedClient { queue, deferred: None }) };

            let send = |step| match step {
                Resumed::Messages(all) => {
                    all.iter().all(|message| sender.send(Outgoing::Message(message.clone())).is_ok())
                }
                Resumed::Gap(_) => false,
            };
            let is_whole = behind.advance(store, 1 << 20).is_ok_and(|steps| steps.into_iter().flatten().all(send));
            resume = is_whole.then_some(behind);
        }
    }
}

impl Follows for SteppedGateway {
    async fn is_ready_at(&self, height: u64) {
        let check =
            async || Some(self.engine.health()).filter(|it| it.phase == Phase::Live && it.stamp.height >= height);
        eventually(&format!("block {height}"), check).await;
    }
}

impl Subscribed for SteppedClient {
    async fn next_text(&mut self) -> Result<String, u16> {
        let frame = loop {
            if let Some(frame) = self.deferred.as_mut().and_then(Iterator::next) {
                break frame;
            }
            match self.queue.recv().await.expect("the gateway ended") {
                Outgoing::Message(Message::Stream(frame) | Message::Latest(_, frame)) => break frame,
                Outgoing::Message(Message::Lazy(frame)) => break frame.get().clone(),
                Outgoing::Deferred(deferred) => self.deferred = Some(deferred),
                Outgoing::Close(close) => return Err(close.code),
            }
        };
        Ok(String::from_utf8(frame.payload().into()).unwrap())
    }
}

struct Stepper {
    engine: Engine,
    handle: EngineHandle,
    share: Arc<Share>,
    mail: mpsc::Sender<Mail>,
    inbox: mpsc::Receiver<Mail>,
}

impl Stepper {
    /// The seed decides how far the engine and the hub get in each millisecond, so either can be behind.
    async fn run(mut self, mut rng: Rng) {
        let (mut hub, mut clients) = (Hub::default(), Clients::default());
        let mut listener = Mailer(self.mail.clone());
        loop {
            for _ in 0..rng.usize(1..60) {
                if self.engine.turn(Instant::now().into_std(), &mut listener) != Next::Turn {
                    break;
                }
            }
            for mail in self.inbox.try_iter().take(rng.usize(..80)) {
                self.deliver(mail, &mut hub, &mut clients);
            }
            while hub.has_put_off_work() {
                hub.step_put_off(&mut clients);
            }
            let gone = clients.joined.extract_if(.., |_, (_, queue)| queue.is_closed());
            gone.for_each(|(_, (member, _))| hub.leave(member));
            sleep_ms(1).await;
        }
    }

    fn deliver(&self, mail: Mail, hub: &mut Hub, clients: &mut Clients) {
        match mail {
            Mail::Publication(publication) => hub.publish(publication),
            Mail::Resync(feed, start, view) => hub.resync(feed, start, view, clients),
            Mail::Join(queue, topic, start, view, resume) => {
                clients.last_id += 1;
                let subscriber = Subscriber { connection: clients.last_id, subscription: 0 };
                let member = hub.join(Join { subscriber, topic, start, view, resume, replaces: None });
                clients.joined.insert(subscriber, (member, queue));
            }
        }
        while hub.step(clients) != Step::Done {}
        for (feed, topic) in hub.take_stale() {
            let (mail, mut start) = (self.mail.clone(), Start::default());
            start.knows_books = true;
            let reply = Box::new(move |_, start, view: Result<_, _>| {
                mail.send(Mail::Resync(feed, start, view.ok())).unwrap();
            });
            self.handle.request_view(&self.share, ViewRequest { kind: None, topic, start, reply });
        }
    }
}

struct Mailer(mpsc::Sender<Mail>);

impl Listener for Mailer {
    fn publish(&mut self, publication: &Arc<Publication>, _: Option<&Arc<BlockTimer>>) {
        self.0.send(Mail::Publication(publication.clone())).unwrap();
    }

    fn lose(&mut self) {
        panic!("the books were lost for good");
    }
}

#[derive(Default)]
struct Clients {
    joined: BTreeMap<Subscriber, (Member, UnboundedSender<Outgoing>)>,
    last_id: u64,
}

impl Sink for Clients {
    fn send(&mut self, to: Subscriber, message: &Message) {
        let _ = self.joined[&to].1.send(Outgoing::Message(message.clone()));
    }

    fn defer(&mut self, to: Subscriber, deferred: Deferred) {
        let _ = self.joined[&to].1.send(Outgoing::Deferred(deferred));
    }

    fn close(&mut self, to: Subscriber, close: Close) {
        let _ = self.joined[&to].1.send(Outgoing::Close(close));
    }

    fn status(&mut self, _: Subscriber, _: &FeedStatus) {}

    fn gap(&mut self, to: Subscriber, _: Gap) {
        self.close(to, Close::REPLAY_FAILED);
    }

    fn hold(&mut self, _: Subscriber, _: Option<Stamp>) {}
}

struct ScriptedSnapshots {
    script: Arc<Script>,
    under_way: Option<JoinHandle<Result<Books, Error>>>,
}

impl Snapshots for ScriptedSnapshots {
    fn request(&mut self) {
        let written = self.script.snapshot();
        self.under_way = Some(tokio::spawn(async move {
            let text = written.await.ok().flatten().unwrap_or_default();
            snapshot::read(&text[..]).map_err(|error| Error::NoSnapshot(error.to_string()))
        }));
    }

    fn poll(&mut self) -> Option<Result<Books, Error>> {
        self.under_way.as_mut()?.now_or_never().map(Result::unwrap)
    }

    fn has_untriggered(&self) -> bool {
        true
    }
}
