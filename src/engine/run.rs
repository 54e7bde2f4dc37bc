//! The book thread's loop: blocks first, and between two of them one request at a time.

use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use hypergate_channels::catalogue::SubscriptionType;
use hypergate_channels::{MarketState, Publication, Start, Store, Topic, View, Viewer};
use hypergate_core::update::Update;
use hypergate_core::{ByStream, Follower, Health, History, Output, Phase, Stamp, Timing};
use hypergate_sources::{Driver, Source, Waker};
use tokio::sync::watch;

use super::handle::{EngineHandle, Rebuilt};
use super::misc_reader::MiscReader;
use super::requests::{Command, Error, QueryRequest, Request, ViewRequest};
use super::stand_back::StandBack;
use super::timer::BlockTimer;
use crate::fairness::{FairQueue, Share, ShareId};
use crate::metrics::{Histogram, latency_histogram};

/// For when file events get lost.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// Takes what the book thread has to tell. No method may wait.
pub trait Listener {
    fn publish(&mut self, publication: &Arc<Publication>, timer: Option<&Arc<BlockTimer>>);

    /// Whether it is at work, and nobody waits for the rest of the block whose diffs it was given.
    fn is_busy_with_diffs_alone(&self) -> bool {
        false
    }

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
    began: Arc<OnceLock<Stamp>>,
    misc: MiscReader,
    waker: Waker,
    commands: Receiver<Command>,
    requests: FairQueue<ShareId, (Arc<Share>, Request)>,
    /// Requests for views of the books that came while the source had given only half of a block.
    parked: Vec<(Arc<Share>, Request)>,
    health: watch::Sender<Health>,
    file_to_socket: Histogram,
    /// Of the block that is under way.
    timer: Option<Arc<BlockTimer>>,
}

impl Engine {
    /// `max_page_bytes` is the memory for the past blocks that resuming clients share.
    pub fn new(source: Box<dyn Source>, waker: Waker, max_page_bytes: usize) -> (Self, EngineHandle) {
        Self::with_history(source, None, waker, max_page_bytes)
    }

    /// As [`new`](Self::new), with past blocks from `history` if it is given, and not from the source.
    pub fn with_history(
        source: Box<dyn Source>,
        history: Option<Arc<dyn History>>,
        waker: Waker,
        max_page_bytes: usize,
    ) -> (Self, EngineHandle) {
        let follower = Follower::new(Instant::now());
        let (sender, commands) = mpsc::channel();
        let (health, receiver) = watch::channel(follower.health().clone());
        let handle = EngineHandle {
            commands: sender,
            waker: waker.clone(),
            health: receiver,
            began: Arc::default(),
            rebuilt: watch::Sender::new(Rebuilt::Nothing),
            store: Arc::new(Store::new(history.unwrap_or_else(|| source.history()), max_page_bytes)),
            file_to_socket: latency_histogram(),
        };
        let engine = Self {
            driver: Driver::new(source, follower),
            state: MarketState::new(handle.store.clone()),
            began: handle.began.clone(),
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

    /// From now on no block overtakes a large batch of misc events, so the same inputs give the same publications.
    pub fn keep_order(&mut self) {
        self.misc.is_inline = true;
    }

    /// Returns after [`EngineHandle::stop`].
    pub fn run(mut self, mut listener: impl Listener) {
        let mut stand_back = StandBack::default();
        loop {
            match self.turn(Instant::now(), &mut listener) {
                Next::Turn if self.has_half_a_block() => stand_back.wait_while(|| listener.is_busy_with_diffs_alone()),
                Next::Turn => {}
                Next::Sleep => {
                    stand_back.note_sleep();
                    self.waker.wait(POLL_INTERVAL);
                }
                Next::Stop => return,
            }
        }
    }

    /// Takes one input from the source. Between two blocks it also serves one request. It never waits.
    pub fn turn(&mut self, now: Instant, listener: &mut impl Listener) -> Next {
        let turn = self.driver.turn(now);
        let mut ended_block = false;
        for output in turn.outputs {
            ended_block |= matches!(output, Output::Block { .. });
            self.take(output, now, listener);
        }
        while let Some(update) = self.misc.pop() {
            self.record(None, &update, listener);
        }
        if turn.is_idle || self.driver.follower().is_between_blocks() {
            self.settle(now, listener);
        }
        // In between, the rest of a block is moments away.
        if !turn.is_idle && !ended_block {
            return Next::Turn;
        }
        if !self.take_commands(listener) {
            return Next::Stop;
        }
        let Some((_, (share, request))) = self.requests.pop() else {
            return if turn.is_idle { Next::Sleep } else { Next::Turn };
        };
        self.serve(share, request, now, listener);
        Next::Turn
    }

    fn take(&mut self, output: Output, began: Instant, listener: &mut impl Listener) {
        match output {
            Output::Update(update) => {
                if let Some(update) = self.misc.offer(update) {
                    self.start_timer(&update, began);
                    self.record(None, &update, listener);
                }
            }
            Output::Timed(timing, update) => {
                if timing == Timing::Whole {
                    self.start_timer(&update, began);
                }
                self.record(Some(timing), &update, listener);
            }
            Output::Lost(_) => listener.lose(),
            Output::Block { .. } | Output::Desync(_) => self.timer = None,
            Output::Loaded => {
                let stamp = self.driver.follower().books().stamp;
                if self.began.set(stamp).is_ok() {
                    self.state.begin(stamp);
                }
            }
            Output::Events(_) | Output::Part(_) => {}
        }
    }

    fn start_timer(&mut self, update: &Update, began: Instant) {
        if let Update::Diffs(_) = update {
            self.timer = Some(Arc::new(BlockTimer { began, histogram: self.file_to_socket.clone() }));
        }
    }

    fn record(&mut self, timing: Option<Timing>, update: &Update, listener: &mut impl Listener) {
        let mut publish = |publication| listener.publish(&Arc::new(publication), self.timer.as_ref());
        self.state.record((timing, update), self.driver.follower(), &mut publish);
    }

    /// Publishes what has piled up, and only then shows the new height. So whoever sees a height knows that the
    /// shards have its publications.
    fn settle(&mut self, now: Instant, listener: &mut impl Listener) {
        let follower = self.driver.follower();
        let books = follower.is_current().then(|| follower.books());
        let is_written = ByStream::from_fn(|stream| self.driver.source().has(stream));
        let mut publish = |publication| listener.publish(&Arc::new(publication), None);
        self.state.settle(books, (follower.health(), is_written), now, &mut publish);
        self.health.send_if_modified(|shown| std::mem::replace(shown, follower.health().clone()).phase != shown.phase);
    }

    /// Returns `false` when it is time to stop.
    fn take_commands(&mut self, listener: &mut impl Listener) -> bool {
        if !self.has_half_a_block() {
            self.parked.drain(..).for_each(|parked| self.requests.push(parked.0.id, parked));
        }
        loop {
            match self.commands.try_recv() {
                Ok(Command::Serve(share, request)) => self.requests.push(share.id, (share, *request)),
                Ok(Command::Adopt(rebuild, reply)) => {
                    let mut publish = |publication| listener.publish(&Arc::new(publication), None);
                    let _ = reply.send(self.state.adopt(rebuild, self.driver.follower().books(), &mut publish));
                }
                Ok(Command::List(coins)) => self.driver.list(&coins),
                Ok(Command::FallbackMids(dex, prices)) => {
                    self.driver.list(prices.iter().map(|(coin, _)| coin));
                    self.state.set_fallback_mids(&dex, prices, self.driver.follower().books());
                }
                Ok(Command::Stop) | Err(TryRecvError::Disconnected) => return false,
                Err(TryRecvError::Empty) => return true,
            }
        }
    }

    /// Whether the books are live, and yet no view can be taken of them.
    fn has_half_a_block(&self) -> bool {
        let follower = self.driver.follower();
        follower.health().phase == Phase::Live && !follower.is_between_blocks()
    }

    fn serve(&mut self, share: Arc<Share>, request: Request, now: Instant, listener: &mut impl Listener) {
        // The runtime's clock, so that a simulation in virtual time does not depend on the machine's load.
        let began = tokio::time::Instant::now();
        match request {
            Request::View(ViewRequest { ref topic, .. }) if self.has_half_a_block() && topic.needs_books() => {
                return self.parked.push((share, request));
            }
            Request::View(mut request) => {
                let view = self.view(request.kind, &request.topic, &mut request.start);
                // A view can add to the state, as an upstream's history does. That is news only to the others.
                self.settle(now, listener);
                if let Err(Error::Refused(hypergate_channels::Error::Unfinished)) = view {
                    self.requests.push(share.id, (share.clone(), Request::View(request)));
                } else {
                    (request.reply)(request.topic, request.start, view);
                }
            }
            Request::Query(QueryRequest { answer, mut request, dialect, reply }) => {
                let answer = match self.driver.follower().is_current() {
                    true => answer(&mut request, dialect, &mut self.viewer(Timing::Whole)).map_err(Error::from),
                    false => Err(Error::NotReady),
                };
                let _ = reply.send(answer);
            }
        }
        self.requests.charge(share.id, began.elapsed());
        share.add_book_time(began.elapsed());
    }

    fn viewer(&mut self, timing: Timing) -> Viewer<'_> {
        Viewer::new(self.driver.follower(), &mut self.state, timing)
    }

    fn view(&mut self, kind: Option<&SubscriptionType>, topic: &Topic, start: &mut Start) -> Result<View, Error> {
        if let Some(stream) = kind.and_then(|kind| kind.needs).filter(|&stream| !self.driver.source().has(stream)) {
            return Err(hypergate_channels::Error::Unwritten(stream).into());
        }
        if let Phase::Lost(_) = self.driver.follower().health().phase {
            return Err(Error::Gone);
        }
        Ok(topic.view(self.viewer(topic.timing(start.wants_heights)), start)?)
    }
}
