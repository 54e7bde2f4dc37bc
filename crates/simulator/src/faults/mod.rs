//! The ways in which a node goes wrong, and when to act them out.

pub(crate) mod damage;
pub(crate) mod recent;
pub(crate) mod schedule;

use std::fmt;
use std::time::Duration;

use clap::ValueEnum;

/// A fault touches only the files and the pace of blocks. The market, its snapshots and the API stay right.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Fault {
    /// A diff in one small coin removes an order that its book never had
    BadDiff,
    /// A few blocks are missing from every stream
    MissingBlocks,
    /// A few blocks are missing from the fills alone
    MissingFills,
    /// One line of fills has a block_number that is far too high
    WrongHeight,
    /// One fill has a price that is no number, and the rest of its block is good
    MalformedEvent,
    /// The node's clock is two hours ahead for a while, so it writes to a later file and then returns
    ClockJump,
    /// No block comes for a while
    Stall,
    /// The fills fall silent while the other streams go on, and then catch up
    FillsStall,
    /// The node is down for a while, and then writes its recent blocks again
    Restart,
    /// A restart that leaves half a line of diffs, with the next line glued to it
    Crash,
}

impl fmt::Display for Fault {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.to_possible_value().map_or(Ok(()), |value| formatter.write_str(value.get_name()))
    }
}

/// The default has no faults.
#[derive(Clone, Debug)]
pub struct FaultPlan {
    /// They take turns, for ever.
    pub faults: Vec<Fault>,
    /// The healthy time before each fault.
    pub interval: Duration,
    /// How long a stall, a clock jump or a restart lasts.
    pub duration: Duration,
    /// See [`SimulatedNode::delay_snapshots`](crate::SimulatedNode::delay_snapshots).
    pub snapshot_delay: Duration,
}

impl Default for FaultPlan {
    fn default() -> Self {
        Self {
            faults: Vec::new(),
            interval: Duration::from_secs(15),
            duration: Duration::from_secs(5),
            snapshot_delay: Duration::ZERO,
        }
    }
}
