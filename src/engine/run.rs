//! The engine's loop: blocks first, then one request, then work that was put off.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::commands::{Command, Join, JoinReply, Query, Refusal};
use super::handle::{EngineHandle, QueryError};
use super::health::{Health, Phase};
use super::members::Members;
use super::misc_reader::MiscReader;
use super::watchlist::Watchlist;
use crate::book::Books;
use crate::domain::{Height, Stream};
use crate::events::HalfTrades;
use crate::protocol::Invalid;
use crate::source::{Doorbell, Next, Source};
use crate::ws::Close;

/// For when file events get lost.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

pub(super) struct Engine {
    pub source: Box<dyn Source>,
    pub books: Books,
    pub members: Members,
    pub watchlist: Watchlist,
    pub misc: MiscReader,
    pub half_trades: HalfTrades,
    /// The last block whose statuses went to their users. After a reset, blocks can come a second time.
    pub statuses_height: Height,
    /// Whether the books are right, and clients have been told of everything in them.
    pub is_live: bool,
    /// Whether the books come from a snapshot and unbroken blocks since.
    is_whole: bool,
    /// The highest block that clients know of. The books never go live below it.
    pub published: Height,
    /// Blocks up to this one cannot be replayed, as a recovery showed that the files miss something.
    replayable_after: Height,
    pub health: Arc<Mutex<Health>>,
    /// Joins that came during a recovery: at most one for each connection.
    waiting: VecDeque<(Box<Join>, JoinReply)>,
}

pub fn start(source: Box<dyn Source>, doorbell: Doorbell) -> io::Result<(EngineHandle, JoinHandle<()>)> {
    let (sender, commands) = mpsc::channel();
    let (health, archive) = (Arc::new(Mutex::new(Health::new())), source.archive());
    let handle = EngineHandle::new(sender, doorbell.clone(), health.clone(), archive.clone());
    let watchlist = handle.watchlist.clone();
    let run = move || {
        let engine = Engine {
            source,
            books: Books::default(),
            members: Members::new(archive),
            watchlist,
            misc: MiscReader::new(doorbell.clone()),
            half_trades: HalfTrades::default(),
            statuses_height: 0,
            is_live: false,
            is_whole: false,
            published: 0,
            replayable_after: 0,
            health,
            waiting: VecDeque::new(),
        };
        engine.run(&commands, &doorbell);
    };
    Ok((handle, thread::Builder::new().name("engine".into()).spawn(run)?))
}

impl Engine {
    fn run(mut self, commands: &Receiver<Command>, doorbell: &Doorbell) {
        loop {
            let has_more = self.take_input();
            if let Some((join, reply)) = self.waiting.pop_front_if(|_| self.is_live) {
                self.join(*join, reply);
                continue;
            }
            match commands.try_recv() {
                Ok(Command::Stop) | Err(TryRecvError::Disconnected) => return,
                Ok(command) => self.obey(command),
                Err(TryRecvError::Empty) if has_more || self.is_live && self.members.catch_up(&self.books) => {}
                Err(TryRecvError::Empty) => doorbell.wait(POLL_INTERVAL),
            }
        }
    }

    /// Gives whether the source may have more at once.
    fn take_input(&mut self) -> bool {
        let began = Instant::now();
        match self.source.poll() {
            Next::Block(block) => {
                match self.take_block(&block) {
                    Ok(()) => self.note_block(),
                    Err(fault) => {
                        self.source.distrust();
                        self.doubt(format!("in block {}, {fault}", block.stamp.height));
                    }
                }
                self.members.flush();
                if self.is_live {
                    self.health.lock().file_to_socket.observe(began.elapsed().as_secs_f64());
                }
            }
            Next::Passed(batch) => self.take_batch(&batch),
            Next::Reset(snapshot) => self.reset(*snapshot),
            Next::Doubt(cause) => self.doubt(cause),
            Next::Busy => self.prepare_for_block(),
            Next::Lost(cause) => return self.lose(&cause),
            Next::Waiting(what) => return self.wait_for(Some(what), None),
            Next::Drained { stalled } => {
                let is_behind = !self.is_live && self.books.stamp.height < self.published;
                if self.is_whole && !self.is_live && !is_behind {
                    self.go_live();
                }
                let what = is_behind.then(|| format!("waiting for the node to get back to block {}", self.published));
                return self.wait_for(what, stalled);
            }
        }
        true
    }

    fn wait_for(&mut self, what: Option<String>, stalled: Option<Stream>) -> bool {
        let mut health = self.health.lock();
        (health.waiting, health.stalled) = (what, stalled);
        drop(health);
        self.take_optional()
    }

    fn note_block(&mut self) {
        let mut health = self.health.lock();
        (health.stamp, health.applied_at) = (self.books.stamp, Instant::now());
        (health.waiting, health.stalled) = (None, None);
    }

    fn reset(&mut self, snapshot: Books) {
        self.is_live = false;
        let orders: usize = snapshot.iter().map(|(_, market)| market.book.len()).sum();
        tracing::info!(height = snapshot.stamp.height, orders, "loaded a snapshot");
        match self.books.reset(snapshot) {
            Ok(_) => {
                self.is_whole = true;
                self.note_block();
            }
            Err(fault) => {
                self.source.distrust();
                self.doubt(fault.to_string());
            }
        }
    }

    fn doubt(&mut self, cause: String) {
        tracing::warn!("the books are in doubt: {cause}");
        (self.is_live, self.is_whole) = (false, false);
        let mut health = self.health.lock();
        health.recoveries += 1;
        if health.phase != Phase::Starting {
            health.phase = Phase::Recovering(cause);
        }
    }

    fn go_live(&mut self) {
        tracing::info!(height = self.books.stamp.height, "the books are current");
        // The optional streams catch up first, so that a first client finds their history complete.
        self.take_optional();
        (self.is_live, self.published) = (true, self.books.stamp.height);
        self.members.begin_epoch(&self.books);
        self.members.flush();
        let mut health = self.health.lock();
        if health.recoveries > 0 {
            self.replayable_after = self.books.stamp.height;
        }
        health.phase = Phase::Live;
    }

    fn lose(&mut self, remedy: &str) -> bool {
        let mut health = self.health.lock();
        let cause = match &health.phase {
            Phase::Lost(_) => return false,
            Phase::Recovering(cause) => format!("{cause}, and {remedy}"),
            _ => format!("the snapshot does not fit the files, and {remedy}"),
        };
        tracing::error!("the books are lost: {cause}");
        health.phase = Phase::Lost(cause);
        self.members.close_all(Close::FEED_LOST);
        self.waiting.clear();
        false
    }

    fn obey(&mut self, command: Command) {
        match command {
            Command::Join(join, reply) if self.is_live => self.join(*join, reply),
            Command::Join(..) if matches!(self.health.lock().phase, Phase::Lost(_)) => {}
            Command::Join(join, reply) => self.waiting.push_back((join, reply)),
            Command::Leave { connection, id, acknowledgement, done } => {
                self.members.leave(connection, id, &acknowledgement, &self.books);
                let _ = done.send(());
            }
            Command::Disconnect { connection } => {
                self.waiting.retain(|(join, _)| join.outbox.id() != connection);
                self.members.disconnect(connection, &self.books);
            }
            Command::Query(query) => {
                let Query { mut request, dialect, reply, place } = *query;
                let answer = match self.is_live {
                    true => self.members.answer(&mut request, dialect, &self.books).map_err(|_| QueryError::Invalid),
                    false => Err(QueryError::NotReady),
                };
                let _ = reply.send(answer.map(|answer| (answer, place)));
            }
            Command::Stop => {}
        }
    }

    fn join(&mut self, mut join: Join, reply: JoinReply) {
        let began = Instant::now();
        let is_cut_off = join.past.resume.take_if(|resume| resume.after < self.replayable_after).is_some();
        let outcome = match join.topic.needs().filter(|&stream| !self.source.has(stream)) {
            Some(stream) => Err(Refusal::Lacks(stream)),
            None if is_cut_off && join.topic.replays() == Some(Stream::Fills) => {
                Err(Refusal::Invalid(Invalid::Unavailable("the node's files lost something after fromHeight")))
            }
            None => self.members.join(join, &self.books).map_err(Refusal::Invalid),
        };
        let _ = reply.send(outcome.map(|()| began.elapsed()));
    }
}
