//! Makes a node's blocks and writes them, with any fault that it is told to act out.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::block::{Block, Layout, Stream, millis};
use super::faults::recent::RecentBlocks;
use super::faults::{Fault, FaultPlan, damage};
use super::files::NodeFiles;
use super::node::SimulatedNode;

/// A hole ends once it has swallowed this many blocks that had events.
const BLOCKS_LOST: u32 = 5;
const CLOCK_JUMP_MS: u64 = 2 * 3_600_000;
/// Stalled fills catch up early rather than outgrow this.
const MAX_BACKLOG_BYTES: usize = 32 << 20;

/// It reads no clock: faults last by the times that [`step`](Self::step) is given.
pub struct Producer {
    node: SimulatedNode,
    files: NodeFiles,
    fault_duration_ms: u64,
    state: State,
    recent: RecentBlocks,
    /// The lines of a stalled fills stream.
    backlog: Vec<u8>,
}

/// What one step did.
#[derive(Default)]
pub struct Step {
    /// The block as the market made it, whatever reached the files. There is none while the node is down.
    pub block: Option<Arc<Block>>,
    pub began: Option<Fault>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Healthy,
    /// Waits for a block that the fault would show in.
    Due(Fault),
    Down {
        until_ms: u64,
        restarts: bool,
    },
    LosingBlocks {
        left: u32,
    },
    LosingFills {
        left: u32,
    },
    ClockAhead {
        until_ms: u64,
    },
    FillsStalled {
        until_ms: u64,
    },
}

impl Producer {
    pub fn new(node: SimulatedNode, files: NodeFiles) -> Self {
        Self {
            node,
            files,
            fault_duration_ms: millis(FaultPlan::default().duration),
            state: State::Healthy,
            recent: RecentBlocks::default(),
            backlog: Vec::new(),
        }
    }

    /// Sets how long a stall, a clock jump or a restart lasts.
    pub fn with_fault_duration(self, duration: Duration) -> Self {
        Self { fault_duration_ms: millis(duration), ..self }
    }

    /// Whether no fault is due or under way.
    pub fn is_healthy(&self) -> bool {
        self.state == State::Healthy
    }

    /// Begins the fault at the next block that it would show in: one with fills, for a fault of the fills.
    /// Returns false, and does nothing, if another fault is due or under way.
    pub fn trigger(&mut self, fault: Fault) -> bool {
        let is_free = self.is_healthy();
        if is_free {
            self.state = State::Due(fault);
        }
        is_free
    }

    /// Makes the next block and writes it, unless the node is down.
    pub fn step(&mut self, time_ms: u64) -> io::Result<Step> {
        self.end_expired_fault(time_ms)?;
        match self.state {
            State::Down { .. } => return Ok(Step::default()),
            State::Due(fault @ (Fault::Stall | Fault::Restart)) => {
                let next_height = self.node.market().height() + 1;
                self.begin(fault, next_height, time_ms);
                return Ok(Step { block: None, began: Some(fault) });
            }
            _ => {}
        }
        let block = Arc::new(self.node.market().next_block(time_ms));
        let began = match self.state {
            State::Due(fault) if shows_in(fault, &block) => Some(fault),
            _ => None,
        };
        if let Some(fault) = began {
            self.begin(fault, block.height, time_ms);
        }
        self.write(&block, began)?;
        self.recent.push(block.clone());
        Ok(Step { block: Some(block), began })
    }

    fn begin(&mut self, fault: Fault, height: u64, time_ms: u64) {
        tracing::warn!(%fault, height, "the simulated node acts out a fault");
        let until_ms = time_ms.saturating_add(self.fault_duration_ms);
        self.state = match fault {
            Fault::BadDiff | Fault::WrongHeight | Fault::MalformedEvent => State::Healthy,
            Fault::MissingBlocks => State::LosingBlocks { left: BLOCKS_LOST },
            Fault::MissingFills => State::LosingFills { left: BLOCKS_LOST },
            Fault::ClockJump => State::ClockAhead { until_ms },
            Fault::FillsStall => State::FillsStalled { until_ms },
            Fault::Stall => State::Down { until_ms, restarts: false },
            Fault::Restart | Fault::Crash => State::Down { until_ms, restarts: true },
        };
    }

    fn end_expired_fault(&mut self, time_ms: u64) -> io::Result<()> {
        match self.state {
            State::LosingBlocks { left: 0 } | State::LosingFills { left: 0 } => {}
            State::ClockAhead { until_ms } if time_ms >= until_ms => self.files.spare_hour(clock_ahead(until_ms)),
            State::Down { until_ms, restarts } if time_ms >= until_ms => {
                if restarts {
                    self.recent.iter().try_for_each(|block| self.files.write_block_at(block, time_ms))?;
                }
            }
            State::FillsStalled { until_ms } if time_ms >= until_ms || self.backlog.len() > MAX_BACKLOG_BYTES => {
                self.files.write_lines(Stream::Fills, time_ms, &std::mem::take(&mut self.backlog))?;
            }
            _ => return Ok(()),
        }
        self.state = State::Healthy;
        Ok(())
    }

    fn write(&mut self, block: &Block, began: Option<Fault>) -> io::Result<()> {
        let pending = self.node.market().mempool_line(block);
        pending.map_or(Ok(()), |line| self.files.write_mempool(block.time_ms, &line))?;
        self.write_events(block, began)?;
        let is_lost = matches!(self.state, State::LosingBlocks { .. }) || began == Some(Fault::Crash);
        if self.files.layout() == Layout::Streaming && !is_lost {
            self.files.mark(block.height, block.time_ms)?;
        }
        Ok(())
    }

    fn write_events(&mut self, block: &Block, began: Option<Fault>) -> io::Result<()> {
        match (&mut self.state, began) {
            (State::LosingBlocks { left }, _) => {
                *left -= u32::from(block.event_count(Stream::BookDiffs) > 0);
                Ok(())
            }
            (State::LosingFills { left }, _) => {
                *left -= u32::from(block.event_count(Stream::Fills) > 0);
                write_with_fills(&self.files, block, |_| Vec::new())
            }
            (State::FillsStalled { .. }, _) => write_with_fills(&self.files, block, |lines| {
                self.backlog.extend_from_slice(lines);
                Vec::new()
            }),
            (State::ClockAhead { .. }, _) => {
                self.files.spare_hour(block.time_ms);
                self.files.write_block_at(block, clock_ahead(block.time_ms))
            }
            (_, Some(Fault::BadDiff)) => {
                let listing = self.node.market().smallest_coin().clone();
                self.files.write_block(&damage::with_bad_diff(block, &listing))
            }
            (_, Some(Fault::WrongHeight)) => {
                write_with_fills(&self.files, block, |lines| damage::with_wrong_height(lines, block.height))
            }
            (_, Some(Fault::MalformedEvent)) => write_with_fills(&self.files, block, damage::with_malformed_fill),
            (_, Some(Fault::Crash)) => write_until_crash(&self.files, block),
            _ => self.files.write_block(block),
        }
    }
}

fn shows_in(fault: Fault, block: &Block) -> bool {
    match fault {
        Fault::MissingFills | Fault::WrongHeight | Fault::FillsStall => block.event_count(Stream::Fills) > 0,
        Fault::MalformedEvent => block.event_count(Stream::Fills) > 1,
        _ => block.event_count(Stream::BookDiffs) > 0,
    }
}

fn clock_ahead(time_ms: u64) -> u64 {
    time_ms.saturating_add(CLOCK_JUMP_MS)
}

/// Writes what `change` makes of the fills' lines, and the other streams as they are.
fn write_with_fills(files: &NodeFiles, block: &Block, mut change: impl FnMut(&[u8]) -> Vec<u8>) -> io::Result<()> {
    Stream::ALL.into_iter().try_for_each(|stream| {
        let lines = block.lines(stream, files.layout());
        files.write_lines(stream, block.time_ms, &if stream == Stream::Fills { change(&lines) } else { lines })
    })
}

fn write_until_crash(files: &NodeFiles, block: &Block) -> io::Result<()> {
    for stream in Stream::ALL.into_iter().take_while(|&stream| stream != Stream::BookDiffs) {
        files.write_lines(stream, block.time_ms, &block.lines(stream, files.layout()))?;
    }
    let diffs = block.lines(Stream::BookDiffs, files.layout());
    files.write_lines(Stream::BookDiffs, block.time_ms, damage::torn(&diffs))
}
