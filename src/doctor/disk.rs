//! Whether the node has room to go on writing.

use std::path::Path;

use super::report::Report;
use crate::disk::Disk;

const GB: u64 = 1_000_000_000;
/// A mainnet node writes over 500 GB a day.
const BYTES_PER_HOUR: u64 = 21 * GB;
const ENOUGH_HOURS: u64 = 6;

pub fn check(data_dir: &Path, report: &Report) {
    let disk = match Disk::of(data_dir) {
        Ok(disk) => disk,
        Err(error) => return report.warn("disk", format!("its free space is unknown: {error}"), "watch it with `df`"),
    };
    match judge(&disk) {
        Ok(finding) => report.ok("disk", finding),
        Err(finding) => report.warn("disk", finding, "delete the node's old hourly files on a schedule, or add space"),
    }
}

fn judge(disk: &Disk) -> Result<String, String> {
    let (free, size, hours) = (disk.free_bytes / GB, disk.size_bytes / GB, disk.free_bytes / BYTES_PER_HOUR);
    let finding = format!("{free} GB of {size} are free, which is about {hours} h of mainnet");
    if hours >= ENOUGH_HOURS { Ok(finding) } else { Err(finding) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn less_than_six_hours_of_room_is_a_warning() {
        let with = |free| judge(&Disk { free_bytes: free * GB, size_bytes: 2_000 * GB });
        assert_eq!(with(504), Ok("504 GB of 2000 are free, which is about 24 h of mainnet".into()));
        assert_eq!(with(125), Err("125 GB of 2000 are free, which is about 5 h of mainnet".into()));
    }
}
