//! Other programs: the `hypergate` binary, for what belongs to a whole process, and the servers that it talks to.

use std::ffi::OsString;
use std::fs::{self, File};
use std::process::{Child, Command, ExitStatus};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

use super::eventually;

/// The one way to the binary. It sees none of the test's environment. `HYPERGATE` names another build to test.
pub fn hypergate(arguments: &[&str]) -> Command {
    let built = || OsString::from(env!("CARGO_BIN_EXE_hypergate"));
    let mut command = Command::new(std::env::var_os("HYPERGATE").unwrap_or_else(built));
    command.args(arguments).env_clear().env("HYPERGATE_ADMIN_LISTEN", "127.0.0.1:0");
    command
}

/// Runs `hypergate` to its end. Gives its stdout, or its stderr if it fails.
pub fn run(arguments: &[&str]) -> Result<String, String> {
    let output = hypergate(arguments).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

/// Killed when dropped. A test that fails shows its log.
pub struct Process {
    command: Command,
    child: Child,
    log: NamedTempFile,
}

impl Process {
    pub fn start(mut command: Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let appending = || File::options().append(true).open(log.path()).unwrap();
        command.stdout(appending()).stderr(appending());
        let child = command.spawn().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        Self { command, child, log }
    }

    /// The whole lines that it has written to stdout and stderr.
    pub fn log(&self) -> String {
        let mut text = String::from_utf8_lossy(&fs::read(self.log.path()).unwrap()).into_owned();
        text.truncate(text.rfind('\n').map_or(0, |end| end + 1));
        text
    }

    /// Waits for a line with `marker`, and gives the rest of it.
    pub async fn says(&self, marker: &str) -> String {
        eventually(marker, async || Some(self.log().split_once(marker)?.1.lines().next()?.to_owned())).await
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub async fn exit(&mut self) -> ExitStatus {
        eventually("the process to end", async || self.child.try_wait().unwrap()).await
    }

    pub fn kill(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }

    pub fn restart(&mut self) {
        self.kill();
        self.child = self.command.spawn().unwrap();
    }

    #[cfg(target_os = "linux")]
    pub fn limit_file_bytes(&self, current: Option<u64>) {
        use rustix::process::{Resource, Rlimit, getrlimit, prlimit};
        let maximum = getrlimit(Resource::Fsize).maximum;
        let limit = Rlimit { current: current.or(maximum), maximum };
        prlimit(Some(Pid::from_child(&self.child)), Resource::Fsize, limit).unwrap();
    }

    /// What each of its descriptors is open on.
    pub fn open_files(&self) -> Vec<String> {
        let descriptors = fs::read_dir(format!("/proc/{}/fd", self.child.id())).unwrap().flatten();
        descriptors.filter_map(|entry| Some(fs::read_link(entry.path()).ok()?.to_str()?.to_owned())).collect()
    }

    pub fn bytes_read(&self) -> u64 {
        self.figure("io", "rchar:")
    }

    pub fn peak_bytes(&self) -> u64 {
        self.figure("status", "VmHWM:") << 10
    }

    /// In the kernel's ticks of 10 ms, so that a busy machine makes no difference.
    pub fn processor_ticks(&self) -> u64 {
        let stat = self.kernel_file("stat");
        let after_name = stat.rsplit_once(')').unwrap().1.split_whitespace();
        after_name.skip(11).take(2).map(|ticks| ticks.parse::<u64>().unwrap()).sum()
    }

    fn figure(&self, file: &str, key: &str) -> u64 {
        self.kernel_file(file).split_once(key).unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
    }

    fn kernel_file(&self, name: &str) -> String {
        fs::read_to_string(format!("/proc/{}/{name}", self.child.id())).unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let last_lines: Vec<_> = log.lines().rev().take(200).collect();
            eprintln!("--- {:?}", self.command);
            last_lines.iter().rev().for_each(|line| eprintln!("{line}"));
        }
    }
}
