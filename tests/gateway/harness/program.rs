use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::thread;

use parking_lot::Mutex;
use rustix::process::{Pid, Signal, kill_process};

use super::eventually;

/// The `hypergate` binary, for what belongs to a whole process. It is killed when dropped.
pub struct Program {
    child: Child,
    output: Arc<Mutex<String>>,
}

impl Program {
    pub fn start(arguments: &[&str], variables: &[(&str, &str)]) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_hypergate"));
        command.args(arguments).env_clear().env("HYPERGATE_ADMIN_LISTEN", "127.0.0.1:0").envs(variables.to_vec());
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let output = Arc::default();
        collect(child.stdout.take().unwrap(), &output);
        collect(child.stderr.take().unwrap(), &output);
        Self { child, output }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Waits for a line with `marker`, on either stream, and gives the rest of it.
    pub async fn says(&self, marker: &str) -> String {
        let rest = async || Some(self.output.lock().split_once(marker)?.1.lines().next()?.to_owned());
        eventually(marker, rest).await
    }

    pub async fn stop(&mut self, signal: Signal) -> ExitStatus {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
        eventually("the exit", async || self.child.try_wait().unwrap()).await
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
        if thread::panicking() {
            eprintln!("{}", self.output.lock());
        }
    }
}

fn collect(stream: impl Read + Send + 'static, output: &Arc<Mutex<String>>) {
    let (lines, output) = (BufReader::new(stream).lines().map_while(Result::ok), output.clone());
    thread::spawn(move || lines.for_each(|line| output.lock().push_str(&(line + "\n"))));
}
