//! Whether `--block-times` is safe on a `streaming` node.

use std::time::Duration;

use hypergate_sources::node::{Folders, MarksSurvey, survey_marks};

use super::report::Report;

const CHECK: &str = "marks";

pub fn check(folders: &Folders, watch: Duration, report: &Report) {
    let without = "leave --block-times off";
    match survey_marks(folders, watch) {
        Err(error) => report.warn(CHECK, error, without),
        Ok(MarksSurvey { is_broken: true, .. }) => {
            report.warn(CHECK, "an event came after its block's line in node_fast_block_times", without);
        }
        Ok(MarksSurvey { ended: 0, .. }) => {
            report.warn(CHECK, "node_fast_block_times ended no block before the next began", without);
        }
        Ok(MarksSurvey { ended, .. }) => {
            report
                .ok(CHECK, format!("--block-times is safe so far: {ended} blocks ended by it, and no event came late"));
        }
    }
}
