//! The mempool through NATS. It is not stored, and is sent only while some gateway keeps asking for it.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::mem;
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
use crate::mempool::{MAX_LINE_BYTES, MAX_WAITING_LINES, MempoolItem};
use crate::node::{follow_mempool, has_mempool};

/// How often a gateway asks again, and a publisher looks whether its node has begun to write a mempool.
const INTERVAL: Duration = Duration::from_secs(1);
/// A publisher stops when no gateway has asked for this long.
const LINGER: Duration = Duration::from_secs(5);
/// The most publishers that are kept track of.
const MAX_PUBLISHERS: usize = 16;

#[derive(Serialize, Deserialize)]
struct Header {
    version: u32,
    publisher: String,
    /// Counts the publisher's messages, so that a lost one shows.
    #[serde(default)]
    seq: u64,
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
        let (publisher, mut seq) = (self.client.new_inbox(), 0);
        while let Some(request) = requests.next().await {
            let mut lines = follow_mempool(data_dir)?;
            let mut until = self.accept(request).await?;
            loop {
                tokio::select! {
                    biased;
                    () = sleep_until(until) => break,
                    Some(request) = requests.next() => until = self.accept(request).await?,
                    Some(line) = lines.recv() => seq = self.send_line(&publisher, seq, line).await?,
                }
            }
            // A gateway that was only cut off must learn of the lines that are not sent from now on.
            seq += 1;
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

    /// Returns the next `seq`.
    async fn send_line(&self, publisher: &str, seq: u64, line: Bytes) -> Result<u64> {
        let (publisher, max_part_bytes) = (publisher.to_owned(), self.max_part_bytes());
        let payloads = spawn_blocking(move || encode(&publisher, seq, &line, max_part_bytes)).await??;
        let next_seq = seq + payloads.len() as u64;
        for payload in payloads {
            self.client.publish(self.mempool_subject(), payload).await.map_err(failed("publish the mempool"))?;
        }
        // While NATS is slow, the node's file is the queue.
        self.client.flush().await.map_err(failed("publish the mempool"))?;
        Ok(next_seq)
    }

    /// For a gateway. Fails unless some publisher's node has a mempool.
    pub(crate) async fn follow_mempool(&self) -> Result<mpsc::Receiver<MempoolItem>> {
        self.ensure_connected()?;
        let messages = self.client.subscribe(self.mempool_subject()).await.map_err(failed("subscribe"))?;
        let answer = timeout(REQUEST_TIMEOUT, self.client.request(self.wanted_subject(), Bytes::new())).await;
        match answer.map_err(failed("ask for the mempool"))? {
            Err(error) if error.kind() == RequestErrorKind::NoResponders => return Err(Error::NoMempool),
            answer => answer.map(drop).map_err(failed("ask for the mempool"))?,
        }
        let (link, (sender, items)) = (self.clone(), mpsc::channel(MAX_WAITING_LINES));
        tokio::spawn(async move {
            tokio::select! {
                () = sender.closed() => {}
                () = link.keep_asking() => {}
                () = receive(messages, &sender) => {}
            }
        });
        Ok(items)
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

async fn receive(mut messages: Subscriber, items: &mpsc::Sender<MempoolItem>) {
    let mut assembler = LineAssembler::default();
    while let Some(message) = messages.next().await {
        let Assembled { follows_gap, body } = assembler.push(message.payload);
        if follows_gap {
            let _ = items.send(MempoolItem::Gap).await;
        }
        if let Some(body) = body
            && let Ok(line) = spawn_blocking(move || decompress(&body)).await
        {
            let _ = items.send(MempoolItem::Line(line)).await;
        }
    }
}

fn encode(publisher: &str, first_seq: u64, line: &[u8], max_part_bytes: usize) -> Result<Vec<Bytes>> {
    let mut body = compressor(Vec::new());
    body.write_all(line)?;
    let body = body.finish()?;
    let count = body.len().div_ceil(max_part_bytes) as u64;
    let payloads = body.chunks(max_part_bytes).zip(0..).map(|(chunk, part)| {
        let (seq, more) = (first_seq + part, part + 1 < count);
        let header = Header { version: VERSION, publisher: publisher.into(), seq, part, more };
        Ok(with_line(&header, chunk)?.into())
    });
    payloads.collect()
}

/// A damaged line comes out empty, so that it counts as one that cannot be read.
fn decompress(body: &[u8]) -> Bytes {
    let mut line = Vec::new();
    FrameDecoder::new(body).take(MAX_LINE_BYTES as u64).read_to_end(&mut line).map_or(Bytes::new(), |_| line.into())
}

/// What one publisher is expected to send next, and the parts of its line so far.
#[derive(Default)]
struct Progress {
    publisher: String,
    seq: u64,
    part: u64,
    body: Vec<u8>,
}

#[derive(Default)]
struct Assembled {
    /// Whether the publisher's message before this one was lost.
    follows_gap: bool,
    /// A line's compressed body, once it is whole. A line that lacks a part is dropped.
    body: Option<Vec<u8>>,
}

/// Has the publishers that were heard last, newest first.
#[derive(Default)]
struct LineAssembler(VecDeque<Progress>);

impl LineAssembler {
    fn push(&mut self, mut payload: Bytes) -> Assembled {
        let Ok(Header { publisher, seq, part, more, .. }) = take_versioned_line(&mut payload) else {
            return Assembled::default();
        };
        let known = self.0.iter().position(|known| known.publisher == publisher).and_then(|at| self.0.remove(at));
        let follows_gap = known.as_ref().is_some_and(|known| seq > known.seq);
        let begun = known.filter(|_| part > 0 && !follows_gap).unwrap_or_default();

        let mut next = Progress { publisher, seq: seq.saturating_add(1), ..Progress::default() };
        let mut body = None;
        if part == begun.part && begun.body.len() <= MAX_LINE_BYTES {
            next.body = begun.body;
            next.body.extend_from_slice(&payload);
            if more {
                next.part = part + 1;
            } else {
                body = Some(mem::take(&mut next.body));
            }
        }
        self.0.push_front(next);
        self.0.truncate(MAX_PUBLISHERS);
        Assembled { follows_gap, body }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A line that does not compress, and its three messages.
    fn sent(publisher: &str, seq: u64) -> (MempoolItem, Vec<Bytes>) {
        let mut rng = fastrand::Rng::with_seed(seq);
        let line = Bytes::from_iter((0..250).map(|_| rng.u8(..)));
        let messages = encode(publisher, seq, &line, 100).unwrap();
        (MempoolItem::Line(line), messages)
    }

    fn heard(messages: &[&Bytes]) -> Vec<MempoolItem> {
        let (mut assembler, mut items) = (LineAssembler::default(), Vec::new());
        for &message in messages {
            let Assembled { follows_gap, body } = assembler.push(message.clone());
            items.extend(follows_gap.then_some(MempoolItem::Gap));
            items.extend(body.map(|body| MempoolItem::Line(decompress(&body))));
        }
        items
    }

    #[test]
    fn two_publishers_parts_may_mix_and_joining_within_a_line_is_no_gap() {
        let [(first, a), (_, joined), (second, b)] = [sent("a", 0), sent("b", 7), sent("b", 10)];
        let messages = [&joined[1], &a[0], &joined[2], &b[0], &a[1], &b[1], &b[2], &a[2]];
        assert_eq!(heard(&messages), [second, first]);
    }

    #[test]
    fn a_line_that_is_lost_in_part_or_whole_is_a_gap() {
        for lost in [1..2, 2..3, 1..4, 3..6] {
            let lines = [0, 3, 6].map(|seq| sent("a", seq));
            let mut messages: Vec<_> = lines.iter().flat_map(|(_, messages)| messages).collect();
            messages.drain(lost.clone());
            let items = heard(&messages);

            let is_whole = |at: usize| lost.end <= 3 * at || lost.start >= 3 * (at + 1);
            let mut expected: Vec<_> = (0..3).filter(|&at| is_whole(at)).map(|at| &lines[at].0).collect();
            expected.insert(lost.start / 3, &MempoolItem::Gap);
            assert_eq!(Vec::from_iter(&items), expected, "{lost:?}");
        }
    }
}
