//! `dedn logs`.

use std::{
    io::{self, BufWriter, Write},
    os::unix::process::CommandExt,
};

use anyhow::{Context, Result};
use dedn_lab::operations;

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
        let logs = operations::Logs::open(&self.lab)?;
        let Some(node) = &self.node else {
            return print_merged(&logs, self.tail);
        };
        let node = logs.node(node)?;
        if self.follow {
            // This process becomes the command, so `exec` returns only if it fails.
            let error = logs.follow(&node, self.tail)?.exec();
            return Err(error).context("cannot follow the log");
        }
        Ok(io::stdout().write_all(logs.of(&node, self.tail)?.as_bytes())?)
    }
}

fn print_merged(logs: &operations::Logs, tail: Option<usize>) -> Result<()> {
    let widths = logs.nodes().iter().map(|node| node.chars().count());
    let width = widths.max().unwrap_or(0);
    let mut out = BufWriter::new(io::stdout());
    for line in logs.merged(tail)? {
        writeln!(out, "{:width$} | {}", line.node, line.text)?;
    }
    Ok(out.flush()?)
}
