//! `dedn logs`.

use std::{
    io::{self, BufWriter, Write},
    os::unix::process::CommandExt,
};

use anyhow::{Context, Result};

use crate::{
    lab::{Lab, find_node},
    runtime::Kind,
};

/// Print a node's log, or those of all nodes in order of time
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  dedn logs demo --tail 5\n  dedn logs demo denver --follow")]
pub struct Logs {
    /// The lab's name
    lab: String,
    /// The node's name [default: all]
    node: Option<String>,
    /// Only the last lines of each log
    #[arg(long, short = 'n', value_name = "LINES")]
    tail: Option<usize>,
    /// Go on printing as the log grows
    #[arg(long, short, requires = "node")]
    follow: bool,
}

impl Logs {
    pub fn run(self) -> Result<()> {
        let lab = Lab::open(&self.lab)?;
        // A container's log goes with the container. The others outlast their daemons.
        let lab = if lab.record.runtime == Kind::Docker {
            lab.running()?
        } else {
            lab
        };
        let (runtime, nodes) = (lab.record.runtime.runtime(), lab.network()?.nodes());
        if let Some(node) = &self.node {
            let node = find_node(&nodes, node)?;
            if self.follow {
                return Err(runtime.follow(&lab, &node, self.tail)?.exec())
                    .context("cannot follow the log");
            }
            return Ok(io::stdout()
                .write_all(runtime.logs(&lab, &[node], self.tail)?.concat().as_bytes())?);
        }
        let logs = runtime.logs(&lab, &nodes, self.tail)?;
        let mut lines = Vec::new();
        for (node, log) in nodes.iter().zip(&logs) {
            let mut time = "";
            for line in log.lines() {
                time = timestamp(line).unwrap_or(time);
                lines.push((time, node, line));
            }
        }
        lines.sort_by_key(|line| line.0);
        let width = nodes
            .iter()
            .map(|node| node.chars().count())
            .max()
            .unwrap_or(0);
        let mut out = BufWriter::new(io::stdout());
        lines
            .iter()
            .try_for_each(|(_, node, line)| writeln!(out, "{node:width$} | {line}"))?;
        Ok(out.flush()?)
    }
}

/// The time that starts a line of text or JSON. It is UTC, so it sorts as text.
fn timestamp(line: &str) -> Option<&str> {
    let rest = line.strip_prefix(r#"{"timestamp":""#).unwrap_or(line);
    rest.split_once('Z')
        .map(|(time, _)| time)
        .filter(|time| time.starts_with(|c: char| c.is_ascii_digit()))
}
