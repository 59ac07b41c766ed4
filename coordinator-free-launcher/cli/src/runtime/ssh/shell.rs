//! Calls to one host, through the user's own `ssh`.

use std::process::Command;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::inventory::Host;
use crate::{lab::Lab, runtime::tool};

const FUNCTIONS: &str = include_str!("host.sh");

/// What keeps a host's daemons running.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Manager {
    System,
    User,
    Detached,
}

/// A host on which a lab has files.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Site {
    pub host: Host,
    /// The lab's directory there.
    pub root: String,
    pub manager: Manager,
}

impl Site {
    /// Runs `calls` to the functions of `host.sh`, all in one connection.
    pub fn call(&self, lab: &Lab, calls: &[Vec<String>]) -> Result<String> {
        let manager = match self.manager {
            Manager::System => "system",
            Manager::User => "user",
            Manager::Detached => "detached",
        };
        let options = lab.record.settings.log_arguments.join(" ");
        let settings = [
            ("root", &*self.root),
            ("lab", &lab.full_name()),
            ("manager", manager),
            ("options", &options),
        ];
        let mut script = FUNCTIONS.to_owned();
        for (name, value) in settings {
            script += &format!("{name}={}\n", shlex::try_quote(value)?);
        }
        // The shell reads the whole group before it runs any of it, and nothing can eat the script.
        script += "{\n";
        for call in calls {
            script += &(shlex::try_join(call.iter().map(String::as_str))? + "\n");
        }
        script += "} </dev/null\n";
        self.run(&["sh", "-s"], script.as_bytes())
    }

    /// Unpacks a tar file in the lab's directory.
    pub fn unpack(&self, archive: &[u8]) -> Result<()> {
        let script = r#"umask 077 && mkdir -p "$0" && cd "$0" && tar -xmf -"#;
        self.run(&["sh", "-c", script, &self.root], archive)
            .map(drop)
    }

    fn run(&self, words: &[&str], input: &[u8]) -> Result<String> {
        let output = tool::run(&mut self.command(words)?, Some(input));
        output
            .map(tool::text)
            .with_context(|| format!("host {}", self.host.name()))
    }

    /// `ssh`, set to run `words` on the host.
    pub fn command(&self, words: &[&str]) -> Result<Command> {
        let mut command = Command::new("ssh");
        // `ssh` keeps the first value that it is given, so the user's options come first.
        command.args(&self.host.ssh_options);
        command.args([
            "-T",
            "-o",
            "BatchMode=yes",
            "-o",
            "ConnectTimeout=15",
            "-o",
            "ServerAliveInterval=15",
        ]);
        command.args([
            "--",
            &self.host.ssh,
            &shlex::try_join(words.iter().copied())?,
        ]);
        if let Some(base) = self.host.base.as_ref().filter(|base| base.is_dir()) {
            command.current_dir(base);
        }
        Ok(command)
    }
}
