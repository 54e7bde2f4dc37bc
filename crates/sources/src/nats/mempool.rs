//! The mempool through NATS. It is not stored, and is sent only while some gateway keeps asking for it.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::path::Path;
use std::time::Duration;

use async_nats::{Message, RequestErrorKind, Subscriber};
use bytes::Bytes;
use futures_util::StreamExt;
use lz4_flex::frame::FrameDecoder;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::link::{Access, Link, REQUEST_TIMEOUT, failed};
use super::log::Log;
use super::message::{VERSION, take_versioned_line, with_line};
use super::record::compressor;
use crate::error::{Error, Result};
use crate::mempool::{MAX_LINE_BYTES, MAX_WAITING_LINES};
use crate::node::{follow_mempool, has_mempool};

/// How often a gateway asks again, and a publisher looks whether its node has begun to write a mempool.
const INTERVAL: Duration = Duration::from_secs(1);
/// A publisher stops when no gateway has asked for this long.
const LINGER: Duration = Duration::from_secs(5);
/// The most publishers whose unfinished lines are kept.
const MAX_PUBLISHERS: usize = 16;

#[derive(Serialize, Deserialize)]
struct Header {
    version: u32,
    publisher: String,
    part: u64,
    more: bool,
}

/// For a publisher. It has a connection of its own, and never returns.
pub async fn publish_mempool(access: &Access, data_dir: &Path) {
    loop {
        if has_mempool(data_dir)
            && let Err(error) = async { access.connect().await?.serve_mempool(data_dir).await }.await
        {
            tracing::debug!("cannot publish the mempool: {error}");
        }
        sleep(INTERVAL).await;
    }
}

impl Link {
    fn mempool_subject(&self) -> String {
        format!("{}.mempool", self.name)
    }

    fn wanted_subject(&self) -> String {
        format!("{}.mempool.wanted", self.name)
    }

    async fn serve_mempool(&self, data_dir: &Path) -> Result<()> {
        let mut requests = self.client.subscribe(self.wanted_subject()).await.map_err(failed("subscribe"))?;
        let publisher = self.client.new_inbox();
        while let Some(request) = requests.next().await {
            let mut lines = follow_mempool(data_dir)?;
            let mut until = self.accept(request).await?;
            loop {
                tokio::select! {
                    biased;
                    () = sleep_until(until) => break,
                    Some(request) = requests.next() => until = self.accept(request).await?,
                    Some(line) = lines.recv() => self.send_line(&publisher, line).await?,
                }
            }
        }
        Ok(())
    }

    /// Returns until when the request holds.
    async fn accept(&self, request: Message) -> Result<Instant> {
        if let Some(reply) = request.reply {
            self.client.publish(reply, Bytes::new()).await.map_err(failed("answer a gateway"))?;
        }
        Ok(Instant::now() + LINGER)
    }

    async fn send_line(&self, publisher: &str, line: Bytes) -> Result<()> {
        let (publisher, max_part_bytes) = (publisher.to_owned(), self.max_part_bytes());
        for payload in spawn_blocking(move || encode(&publisher, &line, max_part_bytes)).await?? {
            self.client.publish(self.mempool_subject(), payload).await.map_err(failed("publish the mempool"))?;
        }
        // While NATS is slow, the node's file is the queue.
        self.client.flush().await.map_err(failed("publish the mempool"))
    }

    /// For a gateway. Fails unless some publisher's node has a mempool.
    pub(crate) async fn follow_mempool(&self) -> Result<mpsc::Receiver<Bytes>> {
        self.ensure_connected()?;
        let messages = self.client.subscribe(self.mempool_subject()).await.map_err(failed("subscribe"))?;
        let answer = timeout(REQUEST_TIMEOUT, self.client.request(self.wanted_subject(), Bytes::new())).await;
        match answer.map_err(failed("ask for the mempool"))? {
            Err(error) if error.kind() == RequestErrorKind::NoResponders => return Err(Error::NoMempool),
            answer => answer.map(drop).map_err(failed("ask for the mempool"))?,
        }
        let (link, (sender, lines)) = (self.clone(), mpsc::channel(MAX_WAITING_LINES));
        tokio::spawn(async move {
            tokio::select! {
                () = sender.closed() => {}
                () = link.keep_asking() => {}
                () = receive(messages, &sender) => {}
            }
        });
        Ok(lines)
    }

    async fn keep_asking(&self) {
        loop {
            sleep(INTERVAL).await;
            if self.ensure_connected().is_ok() {
                let _ = self.client.publish(self.wanted_subject(), Bytes::new()).await;
            }
        }
    }
}

async fn receive(mut messages: Subscriber, lines: &mpsc::Sender<Bytes>) {
    let mut assembler = LineAssembler::default();
    while let Some(message) = messages.next().await {
        if let Some(body) = assembler.push(message.payload)
            && let Ok(line) = spawn_blocking(move || decompress(&body)).await
        {
            let _ = lines.send(line).await;
        }
    }
}

fn encode(publisher: &str, line: &[u8], max_part_bytes: usize) -> Result<Vec<Bytes>> {
    let mut body = compressor(Vec::new());
    body.write_all(line)?;
    let body = body.finish()?;
    let count = body.len().div_ceil(max_part_bytes) as u64;
    let payloads = body.chunks(max_part_bytes).zip(0..).map(|(chunk, part)| {
        let header = Header { version: VERSION, publisher: publisher.into(), part, more: part + 1 < count };
        Ok(with_line(&header, chunk)?.into())
    });
    payloads.collect()
}

/// A damaged line comes out empty, so that it counts as one that cannot be read.
fn decompress(body: &[u8]) -> Bytes {
    let mut line = Vec::new();
    FrameDecoder::new(body).take(MAX_LINE_BYTES as u64).read_to_end(&mut line).map_or(Bytes::new(), |_| line.into())
}

/// For each publisher, the number of its next part, and the parts so far. A line that lacks a part is dropped.
#[derive(Default)]
struct LineAssembler(HashMap<String, (u64, Vec<u8>)>);

impl LineAssembler {
    /// Gives a line's compressed body once it is whole.
    fn push(&mut self, mut payload: Bytes) -> Option<Vec<u8>> {
        let Header { publisher, part, more, .. } = take_versioned_line(&mut payload).ok()?;
        let (next, mut body) = self.0.remove(&publisher).filter(|_| part > 0).unwrap_or_default();
        if part != next || body.len() > MAX_LINE_BYTES {
            return None;
        }
        body.extend_from_slice(&payload);
        if !more {
            return Some(body);
        }
        if self.0.len() >= MAX_PUBLISHERS {
            self.0.clear();
        }
        self.0.insert(publisher, (next + 1, body));
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_publishers_parts_may_mix_and_a_line_that_lacks_one_is_dropped() {
        let lines = [1, 2].map(|seed| {
            let mut rng = fastrand::Rng::with_seed(seed);
            Vec::from_iter((0..250).map(|_| rng.u8(..)))
        });
        let (a, b) = (encode("a", &lines[0], 100).unwrap(), encode("b", &lines[1], 100).unwrap());
        let mut assembler = LineAssembler::default();
        let heard = [&a[0], &a[2], &b[1], &a[0], &a[0], &b[0], &a[1], &b[1], &b[2], &a[2]];
        let whole = heard.into_iter().filter_map(|payload| assembler.push(payload.clone()));
        assert_eq!(Vec::from_iter(whole.map(|body| decompress(&body))), [&lines[1], &lines[0]].map(Vec::clone));
    }
}
