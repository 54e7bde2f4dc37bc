//! What a real node does to its files. Each fault is over when [`FaultyNode::suffer`] returns.

use std::fs::{self, File};
use std::time::Duration;

use hypergate_simulator::{Block, Layout, NodeFiles, Stream};
use tokio::time::Instant;

use super::node::{BOOK_STREAMS, FaultyNode, HOUR_MS, START_MS, is_full};
use super::sleep_ms;

/// In `streaming`, a shorter loss that leaves no torn line looks like a run of empty blocks.
const DETECTABLE_STREAMING_LOSS: usize = 65;
/// Lines that reach the old hour's file much later than this come after the gateway has left it.
const LATE_LINE_LIMIT: Duration = Duration::from_millis(400);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Goes back to a saved state, and repeats all streams.
    Restart,
    WriteInPieces,
    /// Leaves half a line, and restarts.
    Crash,
    Stall,
    /// The old hour's file gets its last lines after the new one has begun.
    LateHour,
    /// Leaves half a line, and goes on with the next block.
    CrashAndSkip,
    LoseBlocks,
    LoseBlocksOfOneStream,
    UnknownOrder,
    /// Deletes the first hour's files, once it is over.
    Prune,
    Replace,
    Truncate,
    ChangeLayout,
}

impl Fault {
    /// These lose nothing, and must cost no snapshot.
    pub const HARMLESS: [Self; 5] = [Self::Restart, Self::WriteInPieces, Self::Crash, Self::Stall, Self::LateHour];
    /// These must cost one.
    pub const HARMFUL: [Self; 4] =
        [Self::CrashAndSkip, Self::LoseBlocks, Self::LoseBlocksOfOneStream, Self::UnknownOrder];
    /// These cost one if the gateway had not read what they took away, or cannot tell.
    pub const UNSETTLING: [Self; 4] = [Self::Prune, Self::Replace, Self::Truncate, Self::ChangeLayout];
}

impl FaultyNode {
    pub async fn suffer(&mut self, fault: Fault) {
        let stream = self.rng.choice(BOOK_STREAMS).unwrap();
        match fault {
            Fault::Restart => self.restart().await,
            Fault::WriteInPieces => self.write_in_pieces().await,
            Fault::Crash => self.crash().await,
            Fault::Stall => self.stall(stream).await,
            Fault::LateHour => self.turn_the_hour_late(stream).await,
            Fault::CrashAndSkip => {
                let block = &self.advance_full().block;
                self.write_except(block, Some(stream));
                self.write_torn(block, stream);
            }
            Fault::LoseBlocks => (0..self.detectable_loss()).for_each(|_| drop(self.advance())),
            Fault::LoseBlocksOfOneStream => {
                for _ in 0..self.detectable_loss() {
                    let block = &self.advance().block;
                    self.write_except(block, Some(stream));
                }
            }
            Fault::UnknownOrder => self.remove_an_unknown_order(),
            Fault::Prune if self.is_in_first_hour() => {}
            Fault::Prune => {
                Stream::ALL.into_iter().for_each(|all| drop(fs::remove_file(self.files.path(all, START_MS))))
            }
            Fault::Replace => drop(fs::remove_file(self.files.path(stream, self.time_ms))),
            Fault::Truncate => drop(File::create(self.files.path(stream, self.time_ms))),
            Fault::ChangeLayout => {
                self.layout = Layout::ALL.into_iter().find(|&other| other != self.layout).unwrap();
                self.files = NodeFiles::create(self.path("data"), self.layout).unwrap();
                self.restart().await;
            }
        }
        self.run_full(1);
    }

    pub fn is_in_first_hour(&self) -> bool {
        self.time_ms < START_MS + HOUR_MS
    }

    pub fn skip_to_next_hour(&mut self) {
        self.time_ms = self.time_ms.next_multiple_of(HOUR_MS);
    }

    /// Often long enough for the gateway to see the files as they are now.
    pub async fn hesitate(&mut self) {
        if self.rng.u8(..4) > 0 {
            sleep_ms(self.rng.u64(1..8)).await;
        }
    }

    async fn restart(&mut self) {
        let earlier = (self.rng.usize(1..6)..).take(64).map(|back| self.model.ago(back));
        let saved = { earlier }.find(|moment| is_full(&moment.block)).unwrap_or_else(|| self.model.ago(usize::MAX));
        for height in saved.block.height..=self.height() {
            self.write(&self.model.at(height).block);
            self.hesitate().await;
        }
    }

    async fn write_in_pieces(&mut self) {
        let block = &self.advance().block;
        let mut rests = Stream::ALL.map(|stream| (stream, self.lines(block, stream)));
        for is_last in [false, false, true] {
            self.rng.shuffle(&mut rests);
            for (stream, rest) in &mut rests {
                let length = if is_last { rest.len() } else { self.rng.usize(..=rest.len()) };
                self.append(*stream, rest.drain(..length).as_slice());
            }
            self.hesitate().await;
        }
    }

    async fn crash(&mut self) {
        let block = &self.advance_full().block;
        for stream in Stream::ALL {
            let lines = self.lines(block, stream);
            let length = self.rng.usize(..=lines.len());
            self.append(stream, &lines[..length]);
        }
        self.hesitate().await;
        self.restart().await;
    }

    async fn stall(&mut self, stream: Stream) {
        let mut held = Vec::new();
        for _ in 0..self.rng.usize(2..8) {
            let block = &self.advance().block;
            self.write_except(block, Some(stream));
            held.extend(self.lines(block, stream));
            self.hesitate().await;
        }
        self.append(stream, &held);
    }

    async fn turn_the_hour_late(&mut self, stream: Stream) {
        let block = &self.advance_full().block;
        self.write_except(block, Some(stream));
        let lines = self.lines(block, stream);
        let cut = self.rng.usize(..lines.len());
        let line_start = lines[..cut].iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1);
        let (early, late) = lines.split_at(if self.rng.bool() { cut } else { line_start });
        self.append(stream, early);

        let (old_hour, began) = (self.time_ms, Instant::now());
        self.skip_to_next_hour();
        self.run_full(2);
        sleep_ms(20).await;
        self.files.append(stream, old_hour, late).unwrap();
        self.overslept |= began.elapsed() > LATE_LINE_LIMIT;
    }

    /// Ends within a line, and before its closing brace.
    pub fn write_torn(&mut self, block: &Block, stream: Stream) {
        let lines = self.lines(block, stream);
        let cuts = (1..lines.len()).filter(|&cut| lines[cut - 1] != b'\n' && lines[cut] != b'\n');
        let cut = self.rng.choice(cuts.collect::<Vec<_>>()).unwrap();
        self.append(stream, &lines[..cut]);
    }

    fn detectable_loss(&mut self) -> usize {
        if self.layout == Layout::ByBlock { self.rng.usize(1..5) } else { DETECTABLE_STREAMING_LOSS }
    }

    fn remove_an_unknown_order(&mut self) {
        let block = &self.advance_full().block;
        self.write_except(block, Some(Stream::BookDiffs));
        let user = format!("0x{:040}", 1);
        let diff =
            format!(r#"{{"user":"{user}","oid":1,"coin":"BTC","side":"B","px":"1.0","raw_book_diff":"remove"}}"#);
        let lines = String::from_utf8(self.lines(block, Stream::BookDiffs)).unwrap();
        self.append(Stream::BookDiffs, lines.replacen(r#""events":["#, &format!(r#""events":[{diff},"#), 1).as_bytes());
    }
}
