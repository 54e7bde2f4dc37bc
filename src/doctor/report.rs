//! Prints each finding as it is made, since some checks take a while.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Result, bail};

/// Clones share one count of failures.
#[derive(Clone, Default)]
pub struct Report {
    failures: Arc<AtomicUsize>,
}

impl Report {
    pub fn ok(&self, check: &str, finding: impl Display) {
        print("ok", check, finding);
    }

    /// The gateway will work, though not as well as it could.
    pub fn warn(&self, check: &str, finding: impl Display, remedy: impl Display) {
        print("warn", check, finding);
        print("", "", format_args!("fix: {remedy}"));
    }

    pub fn fail(&self, check: &str, finding: impl Display, remedy: impl Display) {
        self.failures.fetch_add(1, Ordering::Relaxed);
        print("FAIL", check, finding);
        print("", "", format_args!("fix: {remedy}"));
    }

    pub fn verdict(&self) -> Result<()> {
        match self.failures.load(Ordering::Relaxed) {
            0 => Ok(()),
            1 => bail!("1 check failed"),
            failures => bail!("{failures} checks failed"),
        }
    }
}

fn print(mark: &str, check: &str, text: impl Display) {
    // The exit code still gives the verdict if nobody reads this.
    let _ = writeln!(io::stdout(), "{mark:<5}{check:<10}{text}");
}
