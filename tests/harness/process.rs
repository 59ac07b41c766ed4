//! Processes that end with the test, whatever becomes of it.

use std::{
    fs::{self, File},
    process::{Child, Command, ExitStatus},
};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

use super::eventually;

/// A child that is killed when this is dropped. Its output and errors go to one log.
pub struct Running {
    pub child: Child,
    log: NamedTempFile,
}

impl Running {
    pub fn spawn(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let file = || File::options().append(true).open(log.path()).unwrap();
        let child = command.stdout(file()).stderr(file()).spawn();
        Self {
            child: child.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}")),
            log,
        }
    }

    /// Takes charge of a child whose output goes elsewhere.
    pub fn adopt(child: Child) -> Self {
        Self {
            child,
            log: NamedTempFile::new().unwrap(),
        }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.log.path()).unwrap()).into_owned()
    }

    pub fn signal(&self, which: Signal) {
        signal(self.child.id(), which);
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        eventually("a process to end", || self.child.try_wait().unwrap())
    }

    /// Waits until the log holds `text`.
    #[track_caller]
    pub fn await_log(&mut self, text: &str) {
        super::until(text, || {
            let (ended, log) = (self.child.try_wait().unwrap(), self.log());
            assert!(
                ended.is_none() || log.contains(text),
                "it ended without saying {text:?}:\n{log}"
            );
            log.contains(text)
        });
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

pub fn signal(pid: u32, which: Signal) {
    kill_process(Pid::from_raw(pid as i32).unwrap(), which).unwrap();
}

/// A zombie is not alive.
pub fn is_alive(pid: u32) -> bool {
    fs::read(format!("/proc/{pid}/cmdline")).is_ok_and(|command| !command.is_empty())
}

/// Runs a command line of another program, split as a shell would, and gives its output.
#[track_caller]
pub fn tool(line: &str) -> String {
    let words = shlex::split(line).unwrap();
    let output = Command::new(&words[0])
        .args(&words[1..])
        .output()
        .unwrap_or_else(|error| panic!("`{line}`: {error}"));
    let text = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(
        output.status.success(),
        "`{line}` failed:\n{text}{}",
        String::from_utf8_lossy(&output.stderr)
    );
    text
}
