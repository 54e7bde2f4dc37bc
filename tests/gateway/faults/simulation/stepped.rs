//! A whole gateway but for its threads and sockets, stepped by the runtime's paused clock.
//!
//! The node's files are real. Nothing else can differ between two runs of a seed.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use futures_util::FutureExt;
use hypergate::testing::{InlineGateway, ServeSettings, serve_settings};
use hypergate_channels::status::OnGap;
use hypergate_core::book::Books;
use hypergate_core::{Phase, snapshot};
use hypergate_sources::node::{NodeSource, Recovery, Snapshots};
use hypergate_sources::{Error, Source, Waker};
use tokio::sync::Notify;
use tokio::task::JoinHandle;
use tokio::time::Instant;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::Role;
use tokio_util::either::Either;
use tokio_util::task::AbortOnDropHandle;

use super::connection::Connection;
use super::deployment::{Connects, Deployment};
use super::pace::Pace;
use crate::faults::stage::{FaultyNode, Follows, Script};
use crate::harness::eventually;

/// It never fills. A status has the real time in it, whose length would otherwise decide what fits.
const PIPE_BYTES: usize = 1 << 30;

static SETTINGS: LazyLock<ServeSettings> =
    LazyLock::new(|| serve_settings(["--no-auth", "--resume-window-secs=86400", "--max-connections=10"]).unwrap());

/// Gateways on the node's files.
pub struct OnFiles;

impl Deployment for OnFiles {
    type Gateway = SteppedGateway;

    async fn start(_: &mut FaultyNode) -> Self {
        Self
    }

    async fn launch(&self, node: &mut FaultyNode) -> SteppedGateway {
        let pace = Pace::new(node.rng.fork(), &node.written);
        SteppedGateway::start(Box::new(node_source(node, "data")), pace)
    }
}

pub struct SteppedGateway {
    gateway: Rc<RefCell<InlineGateway>>,
    news: Arc<Notify>,
    _stepping: AbortOnDropHandle<()>,
}

impl SteppedGateway {
    pub fn start(source: Box<dyn Source>, pace: Pace) -> Self {
        let gateway = Rc::new(RefCell::new(InlineGateway::new(&SETTINGS, source, Waker::default()).unwrap()));
        let news = pace.news.clone();
        let _stepping = AbortOnDropHandle::new(tokio::task::spawn_local(step(gateway.clone(), pace)));
        Self { gateway, news, _stepping }
    }
}

async fn step(gateway: Rc<RefCell<InlineGateway>>, mut pace: Pace) {
    loop {
        let is_busy = (0..pace.rng.usize(1..60)).all(|_| gateway.borrow_mut().turn(Instant::now().into_std()));
        let had_mail = gateway.borrow_mut().dispatch(pace.rng.usize(..80));
        pace.rest(!is_busy && !had_mail).await;
    }
}

impl Connects for SteppedGateway {
    async fn connect(&self, on_gap: OnGap) -> Option<Connection> {
        let (ours, theirs) = tokio::io::duplex(PIPE_BYTES);
        self.gateway.borrow_mut().serve(theirs, on_gap)?;
        self.news.notify_one();
        Some(Connection(
            WebSocketStream::from_raw_socket(Either::Right(ours), Role::Client, Connection::config()).await,
        ))
    }
}

impl Follows for SteppedGateway {
    async fn is_ready_at(&self, height: u64) {
        let health = || self.gateway.borrow().health();
        let check = async || Some(health()).filter(|it| it.phase == Phase::Live && it.stamp.height >= height);
        eventually(&format!("block {height}"), check).await;
    }
}

/// On one of the node's data folders.
pub fn node_source(node: &mut FaultyNode, folder: &str) -> NodeSource {
    node.readers += 1;
    let snapshots = ScriptedSnapshots { script: node.info.shared.clone(), under_way: None };
    let recovery = Recovery::new(None, Some(Box::new(snapshots)), Duration::from_millis(1));
    let mut source = NodeSource::new(node.path(folder), recovery, Waker::default(), Instant::now().into_std());
    if node.marked.get().is_some() {
        source.use_block_times();
    }
    source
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
