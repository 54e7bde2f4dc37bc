//! The books at one height, in the object store.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::object_store::Config;
use bytes::Bytes;
use hypergate_core::book::{BookCopy, Books};
use hypergate_core::json::{put, put_array};
use hypergate_core::{Coin, Side, snapshot};
use lz4_flex::frame::FrameDecoder;
use serde::{Deserialize, Serialize};
use tokio::io::AsyncReadExt;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::link::{Link, failed};
use super::log::Retention;
use super::message::{SnapshotName, VERSION, take_versioned_line, with_line};
use super::record::compressor;
use crate::error::{Error, Result};

/// Twenty times mainnet's.
const MAX_OBJECT_BYTES: usize = 1 << 30;
/// A download whose server dies, or whose object expires, just stops.
const DOWNLOAD_PATIENCE: Duration = Duration::from_secs(5);

#[derive(Serialize, Deserialize)]
struct Header {
    version: u32,
    #[serde(flatten)]
    name: SnapshotName,
}

type Untriggered = BTreeMap<u64, Arc<[u8]>>;

/// The books at one moment, to be encoded on another thread.
pub struct BooksCopy {
    name: SnapshotName,
    knows_untriggered: bool,
    markets: Vec<(Coin, BookCopy, Untriggered)>,
}

impl BooksCopy {
    pub fn of(books: &Books) -> Self {
        let markets = books.iter().map(|market| (market.coin.clone(), market.book.copy(), market.untriggered.clone()));
        let name = SnapshotName { height: books.stamp.height, time: books.stamp.time };
        Self { name, knows_untriggered: books.knows_untriggered, markets: markets.collect() }
    }

    pub fn name(&self) -> SnapshotName {
        self.name
    }

    /// Each coin, with its element of a snapshot's list.
    pub fn into_markets(self) -> impl Iterator<Item = (Coin, Vec<u8>)> {
        self.markets.into_iter().map(move |(coin, book, untriggered)| {
            let mut json = Vec::new();
            put!(&mut json, "[", coin, r#",{"book_orders":"#);
            put_array(&mut json, Side::BOTH, |out, side| {
                put_array(out, book.orders(side), |out, order| order.put(&coin, out));
            });
            if self.knows_untriggered {
                put!(&mut json, r#","untriggered_orders":"#);
                put_array(&mut json, untriggered.values(), |out, order| put!(out, order[..]));
            }
            put!(&mut json, "}]");
            (coin, json)
        })
    }

    pub fn encode(self) -> Result<Vec<u8>> {
        let mut object = compressor(with_line(&Header { version: VERSION, name: self.name }, &[])?);
        write!(object, "[{},[", self.name.height)?;
        for (index, (_, json)) in self.into_markets().enumerate() {
            object.write_all(if index > 0 { b"," } else { b"" })?;
            object.write_all(&json)?;
        }
        object.write_all(b"]]")?;
        Ok(object.finish()?)
    }

    pub fn decode(mut object: Bytes) -> Result<Books> {
        let Header { name, .. } = take_versioned_line(&mut object)?;
        let mut books = snapshot::read(FrameDecoder::new(&object[..]))?;
        books.stamp.time = name.time;
        Ok(books)
    }
}

impl Link {
    fn bucket(&self) -> String {
        format!("{}-snapshots", self.name)
    }

    /// Creates the bucket if there is none.
    pub(super) async fn put_snapshot(&self, books: BooksCopy, retention: &Retention) -> Result<SnapshotName> {
        self.ensure_connected()?;
        let config = Config {
            bucket: self.bucket(),
            // A snapshot must outlast the last message that names it.
            max_age: retention.age + 2 * retention.snapshot_interval,
            max_bytes: retention.bytes,
            num_replicas: retention.replicas,
            ..Config::default()
        };
        let store = match self.jetstream.get_object_store(self.bucket()).await {
            Ok(store) => store,
            Err(_) => self.jetstream.create_object_store(config).await.map_err(failed("create the bucket"))?,
        };
        let name = books.name();
        let object = spawn_blocking(|| books.encode()).await??;
        store.put(name.height.to_string().as_str(), &mut &object[..]).await.map_err(failed("store a snapshot"))?;
        tracing::info!(height = name.height, bytes = object.len(), "stored a snapshot in NATS");
        Ok(name)
    }

    pub(super) async fn get_snapshot(&self, name: SnapshotName) -> Result<Books> {
        let store = self.jetstream.get_object_store(self.bucket()).await.map_err(failed("find the bucket"))?;
        let mut source = store.get(name.height.to_string()).await.map_err(failed("find the snapshot"))?;
        let size = source.info.size;
        if size > MAX_OBJECT_BYTES {
            return Err(Error::Nats("the snapshot in NATS is over 1 GB".into()));
        }
        let mut object = Vec::with_capacity(size);
        while object.len() < size {
            let read = timeout(DOWNLOAD_PATIENCE, source.read_buf(&mut object)).await;
            let read = read
                .map_err(|_| Error::nats("the snapshot stopped coming from NATS"))?
                .map_err(failed("read the snapshot"))?;
            if read == 0 {
                return Err(Error::Nats("the snapshot in NATS is cut short".into()));
            }
        }
        let books = spawn_blocking(|| BooksCopy::decode(object.into())).await?;
        let books = books.map_err(|error| Error::Nats(format!("cannot read the snapshot in NATS: {error}")))?;
        if books.stamp.height != name.height {
            return Err(Error::Nats("the snapshot in NATS is not of the block that names it".into()));
        }
        Ok(books)
    }
}
