//! Cleaning up after a launcher that is killed.

use std::{
    env, io,
    os::unix::process::CommandExt,
    process::{Child, Command, Stdio},
};

/// Waits for the end of its input, then has the program `$0` purge the lab `$1`.
const SCRIPT: &str = r#"read -r _; exec "$0" down --purge "$1""#;

/// A shell that purges a lab if this process dies first. The shell reads a pipe from this process,
/// which closes however this process ends, even by SIGKILL.
pub(super) struct Reaper(Child);

impl Reaper {
    pub fn spawn(lab: &str) -> io::Result<Self> {
        let shell = Command::new("/bin/sh")
            .args(["-c", SCRIPT])
            .arg(env::current_exe()?)
            .arg(lab)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            // Out of reach of Ctrl-C.
            .process_group(0)
            .spawn()?;
        Ok(Self(shell))
    }

    /// Ends the shell before it can act.
    pub fn cancel(mut self) {
        if let Ok(()) = self.0.kill() {
            let _ = self.0.wait();
        }
    }
}
