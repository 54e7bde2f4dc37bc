//! The book thread's loop: blocks first, and between two of them one request at a time.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::time::{Duration, Instant};

use hypergate_channels::catalogue::SubscriptionType;
use hypergate_channels::{MarketState, Publication, Start, Topic, View, Viewer};
use hypergate_core::update::Update;
use hypergate_core::{Follower, Health, History, Output, Phase, Stream};
use hypergate_sources::{Driver, Source, Waker};
use tokio::sync::watch;

use super::handle::EngineHandle;
use super::misc_reader::MiscReader;
use super::requests::{Command, Error, QueryRequest, Request};
use super::timer::BlockTimer;
use crate::fairness::{FairQueue, Share, ShareId};
use crate::metrics::{Histogram, latency_histogram};

/// For when file events get lost.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// Takes what the book thread has to tell. No method may wait.
pub trait Listener {
    fn publish(&mut self, publication: &Arc<Publication>, timer: Option<&Arc<BlockTimer>>);

    /// There will be no more publications about the books.
    fn lose(&mut self);
}

/// What the caller of [`Engine::turn`] should do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    Turn,
    Sleep,
    Stop,
}

pub struct Engine {
    driver: Driver,
    state: MarketState,
    history: Arc<dyn History>,
    misc: MiscReader,
    waker: Waker,
    commands: Receiver<Command>,
    requests: FairQueue<ShareId, (Arc<Share>, Request)>,
    /// Requests for views that came just as the books went wrong. Later ones wait in [`EngineHandle::turn`].
    parked: Vec<(Arc<Share>, Request)>,
    health: watch::Sender<Health>,
    file_to_socket: Histogram,
    /// Of the block that is under way.
    timer: Option<Arc<BlockTimer>>,
}

impl Engine {
    pub fn new(source: Box<dyn Source>, waker: Waker) -> (Self, EngineHandle) {
        let follower = Follower::new(Instant::now());
        let (sender, commands) = mpsc::channel();
        let (health, receiver) = watch::channel(follower.health().clone());
        let handle = EngineHandle {
            commands: sender,
            waker: waker.clone(),
            health: receiver,
            history: source.history(),
            file_to_socket: latency_histogram(),
        };
        let engine = Self {
            driver: Driver::new(source, follower),
            state: MarketState::default(),
            history: handle.history.clone(),
            misc: MiscReader::new(waker.clone()),
            waker,
            commands,
            requests: FairQueue::default(),
            parked: Vec::new(),
            health,
            file_to_socket: handle.file_to_socket.clone(),
            timer: None,
        };
        (engine, handle)
    }

    /// Returns after [`EngineHandle::stop`].
    pub fn run(mut self, mut listener: impl Listener) {
        loop {
            match self.turn(Instant::now(), &mut listener) {
                Next::Turn => {}
                Next::Sleep => self.waker.wait(POLL_INTERVAL),
                Next::Stop => return,
            }
        }
    }

    /// Takes one input from the source. Between two blocks it also serves one request. It never waits.
    pub fn turn(&mut self, now: Instant, listener: &mut impl Listener) -> Next {
        let turn = self.driver.turn(now);
        let mut ended_block = false;
        for output in turn.outputs {
            ended_block |= matches!(output, Output::Applied(_));
            self.take(output, now, listener);
        }
        while let Some(misc) = self.misc.pop() {
            self.record(&Update::Misc(misc), listener);
        }
        self.settle(listener);
        // In between, the rest of a block is moments away.
        if !turn.is_idle && !ended_block {
            return Next::Turn;
        }
        if !self.take_commands() {
            return Next::Stop;
        }
        let Some((_, (share, request))) = self.requests.pop() else {
            return if turn.is_idle { Next::Sleep } else { Next::Turn };
        };
        self.serve(share, request, listener);
        Next::Turn
    }

    fn take(&mut self, output: Output, began: Instant, listener: &mut impl Listener) {
        match output {
            Output::Update(Update::Misc(misc)) => self.misc.push(misc),
            Output::Update(update) => {
                if let Update::Diffs(_) = update {
                    self.timer = Some(Arc::new(BlockTimer { began, histogram: self.file_to_socket.clone() }));
                }
                self.record(&update, listener);
            }
            Output::Lost(_) => listener.lose(),
            Output::Applied(_) | Output::Desync(_) => self.timer = None,
            Output::Loaded | Output::Events(_) => {}
        }
    }

    fn record(&mut self, update: &Update, listener: &mut impl Listener) {
        let mut publish = |publication| listener.publish(&Arc::new(publication), self.timer.as_ref());
        self.state.record(update, self.driver.follower().books(), &mut publish);
    }

    /// Publishes what has piled up, and only then shows the new height. So whoever sees a height knows that the
    /// shards have its publications.
    fn settle(&mut self, listener: &mut impl Listener) {
        let follower = self.driver.follower();
        self.state.note_fills_height(follower.health().fills_height);
        if follower.is_current() {
            self.state.settle(follower.books(), &mut |publication| listener.publish(&Arc::new(publication), None));
        }
        self.health.send_if_modified(|shown| std::mem::replace(shown, follower.health().clone()).phase != shown.phase);
    }

    /// Returns `false` when it is time to stop.
    fn take_commands(&mut self) -> bool {
        if self.driver.follower().is_current() || self.is_lost() {
            self.parked.drain(..).for_each(|parked| self.requests.push(parked.0.id, parked));
        }
        loop {
            match self.commands.try_recv() {
                Ok(Command::Serve(share, request)) => self.requests.push(share.id, (share, *request)),
                Ok(Command::Stop) | Err(TryRecvError::Disconnected) => return false,
                Err(TryRecvError::Empty) => return true,
            }
        }
    }

    fn is_lost(&self) -> bool {
        matches!(self.driver.follower().health().phase, Phase::Lost(_))
    }

    fn serve(&mut self, share: Arc<Share>, request: Request, listener: &mut impl Listener) {
        let began = Instant::now();
        let is_current = self.driver.follower().is_current();
        match request {
            Request::View(_) if !is_current && !self.is_lost() => return self.parked.push((share, request)),
            Request::View(mut request) => {
                let view = match is_current {
                    true => self.view(request.kind, &request.topic, &mut request.start),
                    false => Err(Error::Gone),
                };
                // A view can add to the state, as an upstream's history does. That is news only to the others.
                self.settle(listener);
                if let Err(Error::Refused(hypergate_channels::Error::Unfinished)) = view {
                    self.requests.push(share.id, (share.clone(), Request::View(request)));
                } else {
                    (request.reply)(request.topic, request.start, view);
                }
            }
            Request::Query(QueryRequest { answer, mut request, dialect, reply }) => {
                let answer = match is_current {
                    true => answer(&mut request, dialect, &mut self.viewer()).map_err(Error::from),
                    false => Err(Error::NotReady),
                };
                let _ = reply.send(answer);
            }
        }
        self.requests.charge(share.id, began.elapsed());
        share.add_book_time(began.elapsed());
    }

    fn viewer(&mut self) -> Viewer<'_> {
        Viewer::new(self.driver.follower().books(), &mut self.state, &self.history)
    }

    fn view(&mut self, kind: Option<&SubscriptionType>, topic: &Topic, start: &mut Start) -> Result<View, Error> {
        if let Some(stream) = kind.and_then(|kind| kind.needs).filter(|&stream| !self.driver.source().has(stream)) {
            return Err(hypergate_channels::Error::Unwritten(stream).into());
        }
        let whole_after = self.driver.follower().health().whole_after;
        let is_cut_off = start.resume_after.take_if(|after| *after < whole_after).is_some();
        if is_cut_off && kind.is_some_and(|kind| kind.replays == Some(Stream::Fills)) {
            let cause = "the node's files lost something after fromHeight";
            return Err(hypergate_channels::Error::unavailable(cause).into());
        }

        Ok(topic.view(self.viewer(), start)?)
    }
}
