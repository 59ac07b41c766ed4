//! `dedn status`.

use std::{
    io::{self, IsTerminal, Write},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Result, bail};
use dedn_study::{Outcome, State};
use serde::Serialize;

use super::options;
use crate::{
    lab::{
        Lab,
        view::{View, settled},
    },
    output,
    runtime::Kind,
};

/// Show a lab's plan, models and trouble as they stand, or list the labs
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  dedn status\n  dedn status demo --wait 60 --json")]
pub struct Status {
    /// The lab's name
    lab: Option<String>,
    /// Wait up to this long for a steady plan of the live nodes and links, and fail without one
    #[arg(long, value_name = "SECONDS", requires = "lab", value_parser = options::duration)]
    wait: Option<Duration>,
    /// Show it again every two seconds; with --json, one document a line
    #[arg(long, requires = "lab")]
    watch: bool,
    /// Write result.json and report.html here
    #[arg(long, value_name = "DIR", requires = "lab")]
    out: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Status {
    pub async fn run(self) -> Result<()> {
        let Some(name) = &self.lab else {
            return list(self.json);
        };
        let open = || Lab::open(name)?.running();
        self.out.iter().try_for_each(|out| output::prepare(out))?;
        let mut limit = self.wait.unwrap_or_default();
        loop {
            let outcome = settled(|| View::of(&open()?), std::mem::take(&mut limit)).await?;
            if let Some(out) = &self.out {
                output::write_out(out, &outcome, &open()?.network()?)?;
            }
            if !self.watch {
                return show_once(&outcome, self.json, self.wait);
            }
            show_again(&outcome, self.json)?;
            tokio::time::sleep(Duration::from_secs(2)).await;
        }
    }
}

/// Prints a result. After a `wait` it must be steady, whether or not anyone reads it.
pub fn show_once(outcome: &Outcome, json: bool, wait: Option<Duration>) -> Result<()> {
    let printed = output::print(outcome, json);
    wait.map_or(Ok(()), |limit| require_steady(outcome, limit))
        .and(printed)
}

/// Prints one of a series of results.
pub fn show_again(outcome: &Outcome, json: bool) -> Result<()> {
    let mut stdout = io::stdout();
    if json {
        return Ok(writeln!(stdout, "{}", serde_json::to_string(outcome)?)?);
    }
    // On a terminal each takes the place of the last.
    write!(
        stdout,
        "{}",
        if stdout.is_terminal() {
            "\x1b[H\x1b[2J"
        } else {
            "\n"
        }
    )?;
    output::print(outcome, false)
}

fn require_steady(outcome: &Outcome, limit: Duration) -> Result<()> {
    match outcome.state {
        State::Steady => Ok(()),
        State::Diverged => bail!(
            "the plan diverged: {}",
            outcome.hint.as_deref().unwrap_or_default()
        ),
        State::Down => bail!("no daemon answers"),
        _ => {
            let reason = outcome
                .waiting
                .first()
                .map(|wait| format!(": {wait}"))
                .unwrap_or_default();
            bail!("no steady plan after {} s{reason}", limit.as_secs_f64())
        }
    }
}

#[derive(Serialize)]
struct Listing {
    version: u32,
    labs: Vec<Entry>,
}

#[derive(Serialize)]
struct Entry {
    name: String,
    runtime: Kind,
    state: &'static str,
    nodes: usize,
    running: Option<usize>,
    directory: String,
}

fn list(json: bool) -> Result<()> {
    let labs = Lab::names()?.into_iter().filter_map(|name| {
        Lab::open(&name)
            .inspect_err(|e| note!("warning: {e:#}"))
            .ok()
    });
    let labs: Vec<Entry> = labs.map(entry).collect();
    if json {
        return output::print_json(&Listing { version: 1, labs });
    } else if labs.is_empty() {
        return Ok(writeln!(
            io::stdout(),
            "no labs; `dedn up NETWORK --name LAB` starts one"
        )?);
    }
    let rows = labs.into_iter().map(|lab| {
        let running = lab.running.map_or("?".into(), |count| count.to_string());
        vec![
            lab.name,
            lab.runtime.to_string(),
            lab.state.into(),
            format!("{running}/{}", lab.nodes),
            lab.directory,
        ]
    });
    Ok(writeln!(
        io::stdout(),
        "{}",
        output::table(&["lab", "runtime", "state", ">running", "directory"], rows)
    )?)
}

fn entry(lab: Lab) -> Entry {
    let nodes = lab.record.nodes.len();
    let running = if lab.is_up() {
        lab.record
            .runtime
            .runtime()
            .running(&lab)
            .ok()
            .map(|all| all.len())
    } else {
        Some(0)
    };
    let state = match running {
        None => "unknown",
        Some(0) => "down",
        Some(count) if count < nodes => "degraded",
        Some(_) => "up",
    };
    Entry {
        name: lab.name,
        runtime: lab.record.runtime,
        state,
        nodes,
        running,
        directory: lab.directory.display().to_string(),
    }
}
