//! Checks a set-up, and says what to change. A check is a function that adds its findings to a [`Report`].

mod audit;
mod compare;
mod files;
pub mod nats;
mod pace;
mod report;
mod snapshots;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
pub use report::Report;

use crate::source::snapshot::NodeSnapshots;

/// The node and its supervisor take any process with one of these in its command line for their own.
const FATAL_WORDS: [&str; 2] = ["hl-node", "hl-visor"];

pub fn fatal_argument() -> Option<&'static str> {
    std::env::args_os().find_map(|argument| fatal_word(&argument.to_string_lossy()))
}

fn fatal_word(argument: &str) -> Option<&'static str> {
    FATAL_WORDS.into_iter().find(|word| argument.contains(word))
}

pub fn check_arguments(report: &Report) {
    if let Some(word) = fatal_argument() {
        report.fail(
            "arguments",
            format!("they contain `{word}`, which ends a node that can see this process"),
            "give that setting in the --config file or as a HYPERGATE_* variable",
        );
    }
}

pub struct NodeChecks {
    pub data_dir: Option<PathBuf>,
    pub snapshots: Option<NodeSnapshots>,
    /// From `--snapshot`.
    pub snapshot_file: Option<PathBuf>,
    /// How long to watch the files grow.
    pub watch: Duration,
    /// The time between the audit's snapshots, if there is to be one.
    pub audit: Option<Duration>,
}

impl NodeChecks {
    pub async fn run(self, report: &Report) -> Result<()> {
        let report = report.clone();
        Ok(tokio::task::spawn_blocking(move || self.run_blocking(&report)).await?)
    }

    fn run_blocking(self, report: &Report) {
        let folders = files::check(self.data_dir.as_deref(), report);
        if let Some(folders) = &folders {
            pace::check(folders, self.watch, report);
        }
        if let Some(path) = &self.snapshot_file {
            snapshots::check_file(path, folders.as_ref(), report);
        }
        let node = self.snapshots.map(snapshots::beside_the_gateway);
        let books = match &node {
            Some(node) => snapshots::check_node(node, folders.as_ref(), report),
            None => {
                snapshots::note_no_node(self.snapshot_file.is_some(), report);
                None
            }
        };
        match (self.audit, folders, node, books) {
            (None, ..) => {}
            (Some(interval), Some(folders), Some(node), Some(first)) => {
                audit::run(&folders, &node, first, interval, report);
            }
            _ => report.fail("audit", "it needs the node's files and its snapshots", "mend what is reported above"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Not with a real process, which would end a node on the same machine.
    #[test]
    fn the_nodes_names_are_found_within_an_argument() {
        assert_eq!(fatal_word("--node-info=http://hl-node:3001"), Some("hl-node"));
        assert_eq!(fatal_word("/srv/hl-visor/data"), Some("hl-visor"));
        assert_eq!(fatal_word("/home/node/hl/data"), None);
    }
}
