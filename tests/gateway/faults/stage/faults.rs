//! What a real node does to its files. Each fault is over when [`FaultyNode::suffer`] returns.

use std::fs::{self, File};
use std::ops::Range;
use std::time::Duration;

use hypergate_simulator::{Block, Layout, NodeFiles, Stream};
use tokio::time::Instant;

use super::node::{BOOK_STREAMS, FaultyNode, HOUR_MS, START_MS, is_full};
use super::sleep_ms;

/// In `streaming`, a shorter loss that leaves no torn line looks like a run of empty blocks.
const DETECTABLE_STREAMING_LOSS: usize = 65;
/// A gateway then reports the stream as stalled.
const NOTICEABLE_STALL_MS: u64 = 2_200;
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
    /// The node's clock is some hours ahead for a few blocks, which go to that hour's files.
    ClockJump,
    StallFills,
    /// No block comes for a while.
    Pause,
    /// Leaves half a line, and goes on with the next block.
    CrashAndSkip,
    LoseBlocks,
    LoseBlocksOfOneStream,
    UnknownOrder,
    LoseFills,
    /// One line has a far too high `block_number`.
    WrongHeight,
    /// One fill or status in a good line cannot be read.
    MalformedEvent,
    /// Deletes the first hour's files, once it is over.
    Prune,
    Replace,
    Truncate,
    ChangeLayout,
}

impl Fault {
    /// These lose nothing, and must cost no snapshot.
    pub const HARMLESS: [Self; 8] = [
        Self::Restart,
        Self::WriteInPieces,
        Self::Crash,
        Self::Stall,
        Self::LateHour,
        Self::ClockJump,
        Self::StallFills,
        Self::Pause,
    ];
    /// These must cost one.
    pub const HARMFUL: [Self; 4] =
        [Self::CrashAndSkip, Self::LoseBlocks, Self::LoseBlocksOfOneStream, Self::UnknownOrder];
    /// These lose events, and need not cost one.
    pub const LOSSY: [Self; 3] = [Self::LoseFills, Self::WrongHeight, Self::MalformedEvent];
    /// These cost one if the gateway had not read what they took away, or cannot tell.
    pub const UNSETTLING: [Self; 4] = [Self::Prune, Self::Replace, Self::Truncate, Self::ChangeLayout];
}

impl FaultyNode {
    pub async fn suffer(&mut self, fault: Fault) {
        let stream = match fault {
            Fault::StallFills | Fault::LoseFills => Some(Stream::Fills),
            Fault::WrongHeight => self.rng.choice([Stream::Fills, Stream::OrderStatuses, Stream::BookDiffs]),
            Fault::MalformedEvent => self.rng.choice([Stream::Fills, Stream::OrderStatuses]),
            _ => self.rng.choice(BOOK_STREAMS),
        };
        let (stream, first) = (stream.unwrap(), self.height() + 1);
        self.act_out(fault, stream).await;
        self.note_damage(fault, stream, first);
        self.run_full(1);
        // In `streaming`, a gap reaches to the next good line, and nothing shows that its block has its first lines.
        let may_lose = matches!(fault, Fault::Replace | Fault::Prune) || Fault::HARMFUL.contains(&fault);
        if self.layout == Layout::Streaming && may_lose {
            for stream in self.streams_with_hole(fault, stream) {
                self.model.damage().add(stream, first..=self.height());
            }
        }
        // The next block's first lines may have been cut off too.
        if fault == Fault::Truncate {
            self.remove_past();
        }
    }

    /// No reader gets a turn between a loss and this.
    fn note_damage(&mut self, fault: Fault, stream: Stream, first: u64) {
        let streams = match fault {
            _ if Fault::HARMLESS.contains(&fault) => return,
            _ if Fault::UNSETTLING.contains(&fault) => return self.remove_past(),
            // A diff that does not fit puts the heights that `streaming` has skipped in doubt.
            Fault::UnknownOrder if self.has_streaming_files() => {
                return Stream::ALL.into_iter().for_each(|stream| self.model.damage().add(stream, 0..=self.height()));
            }
            Fault::LoseBlocks | Fault::LoseBlocksOfOneStream => self.streams_with_hole(fault, stream),
            _ => vec![stream],
        };
        streams.into_iter().for_each(|stream| self.note_loss(stream, first));
    }

    /// Those that the gateway takes to have a hole, when the fault makes one in `stream`.
    fn streams_with_hole(&self, fault: Fault, stream: Stream) -> Vec<Stream> {
        match (self.layout, stream) {
            _ if fault == Fault::LoseBlocks => Stream::ALL.into(),
            // A hole in the fills would look like a quiet market.
            (Layout::Streaming, Stream::OrderStatuses) => vec![stream, Stream::Fills],
            _ => vec![stream],
        }
    }

    /// From block `first` on. In `streaming`, a gap reaches back to the last good line.
    fn note_loss(&self, stream: Stream, mut first: u64) {
        if self.layout == Layout::Streaming {
            let oldest = self.model.ago(usize::MAX).block.height;
            first =
                (oldest..first).rfind(|&height| self.model.at(height).block.event_count(stream) > 0).unwrap_or(oldest);
        }
        self.model.damage().add(stream, first..=self.height());
    }

    /// Before the node leaves an hour. One with no file of fills would look pruned, and a resume from it is refused.
    fn write_some_fills(&mut self) {
        let moment = self.advance_until(has_fills);
        self.write(&moment.block);
    }

    /// Notes that what was written so far may be gone.
    pub fn remove_past(&self) {
        self.model.damage().removed_through = self.height();
    }

    async fn act_out(&mut self, fault: Fault, stream: Stream) {
        match fault {
            Fault::Restart => self.restart().await,
            Fault::WriteInPieces => self.write_in_pieces().await,
            Fault::Crash => self.crash().await,
            Fault::Stall => self.stall(stream, 2..8).await,
            Fault::StallFills => self.stall(stream, 2..40).await,
            Fault::ClockJump => self.jump_the_clock().await,
            Fault::Pause => sleep_ms(self.rng.u64(200..2_500)).await,
            Fault::WrongHeight => self.spoil_a_line(stream, r#""block_number":"#, r#""block_number":9"#),
            Fault::MalformedEvent => self.malform_an_event(stream),
            Fault::LateHour => self.turn_the_hour_late(stream).await,
            Fault::CrashAndSkip => {
                let block = &self.advance_full().block;
                self.write_except(block, Some(stream));
                self.write_torn(block, stream);
            }
            Fault::LoseBlocks => {
                (0..self.detectable_loss()).for_each(|_| drop(self.advance()));
                self.marked.update(|marked| marked.map(|_| self.height()));
            }
            Fault::LoseBlocksOfOneStream | Fault::LoseFills => {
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
                self.remove_past();
                self.restart().await;
            }
        }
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
        for height in saved.block.height.max(self.spoiled + 1)..=self.height() {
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
            // Nothing shows which block such a piece was of, and a quiet stream need not have a line to go back to.
            let ends_in_envelope = length > 0 && !String::from_utf8_lossy(&lines[..length]).contains(r#""events":["#);
            if self.layout == Layout::Streaming && stream == Stream::Fills && ends_in_envelope {
                self.note_loss(stream, block.height);
            }
        }
        self.hesitate().await;
        self.restart().await;
    }

    async fn stall(&mut self, stream: Stream, blocks: Range<usize>) {
        let mut held = Vec::new();
        for _ in 0..self.rng.usize(blocks) {
            let block = &self.advance().block;
            self.write_except(block, Some(stream));
            held.extend(self.lines(block, stream));
            self.hesitate().await;
        }
        if stream == Stream::Fills && self.rng.u8(..4) == 0 {
            sleep_ms(NOTICEABLE_STALL_MS).await;
        }
        self.append(stream, &held);
    }

    async fn jump_the_clock(&mut self) {
        self.write_some_fills();
        self.clock_lead_ms = self.rng.choice([1, 2, 30]).unwrap() * HOUR_MS;
        self.run_slowly(1..8).await;
        self.clock_lead_ms = 0;
    }

    fn malform_an_event(&mut self, stream: Stream) {
        // It is not JSON, or it has a field of the wrong type.
        let field = if stream == Stream::Fills { r#""coin":"# } else { r#""limitPx":"# };
        let wrong = self.rng.choice(["?", r#"[],"was":"#]).unwrap();
        self.spoil_a_line(stream, field, &format!("{field}{wrong}"));
        if stream == Stream::OrderStatuses {
            self.model.damage().malformed_statuses.push(self.height());
        }
    }

    /// Writes a block with events of the stream, and with `wrong` in one of the places of `right`.
    fn spoil_a_line(&mut self, stream: Stream, right: &str, wrong: &str) {
        let moment = self.advance_until(|block| is_full(block) && block.event_count(stream) > 0);
        self.write_except(&moment.block, Some(stream));
        let mut lines = String::from_utf8(self.lines(&moment.block, stream)).unwrap();
        let at = self.rng.choice(lines.match_indices(right).map(|(at, _)| at).collect::<Vec<_>>()).unwrap();
        lines.replace_range(at..at + right.len(), wrong);
        self.append(stream, lines.as_bytes());
        self.spoiled = self.height();
    }

    async fn turn_the_hour_late(&mut self, stream: Stream) {
        self.write_some_fills();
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
        self.written.ring();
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

fn has_fills(block: &Block) -> bool {
    block.event_count(Stream::Fills) > 0
}
