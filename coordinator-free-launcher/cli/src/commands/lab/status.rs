//! `dedn status`.

use std::{
    io::{self, Write},
    path::PathBuf,
    time::Duration,
};

use anyhow::Result;
use dedn_lab::{
    Lab,
    operations::{self, Summary},
    watch::{Monitor, Site, await_outcome},
};
use dedn_outcome::{Outcome, State};
use dedn_runtime::Kind;
use serde::Serialize;

use super::{options, show};
use crate::{output, terminal::Terminal};

/// The time between results under `--watch`, as its help says.
const WATCH_INTERVAL: Duration = Duration::from_secs(2);

/// Show whether a lab's data is arriving, how good its models are, and what is wrong, or list the labs
///
/// For a lab that is down it shows the models that were saved, and exits with status 2.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  dedn status\n  dedn status demo --wait 60 --json\n  dedn status demo --serve 7480"
)]
pub struct Status {
    /// The lab's name
    lab: Option<String>,
    /// Wait up to this long for a steady plan of the live nodes and links, and fail without one
    #[arg(long, value_name = "SECONDS", requires = "lab", value_parser = options::duration)]
    wait: Option<Duration>,
    /// Show it again every two seconds; with --json, one document a line
    #[arg(long, requires = "lab")]
    watch: bool,
    /// Serve the report as a page that keeps itself current, at this port of loopback or at HOST:PORT
    #[arg(long, value_name = "ADDRESS", requires = "lab", conflicts_with_all = ["wait", "watch", "out", "json"])]
    serve: Option<String>,
    /// Write result.json and report.html here
    #[arg(long, value_name = "DIR", requires = "lab")]
    out: Option<PathBuf>,
    #[command(flatten)]
    style: output::Style,
}

impl Status {
    pub async fn run(self) -> Result<()> {
        let Some(name) = &self.lab else {
            return list(self.style.json);
        };
        if let Some(out) = &self.out {
            dedn_lab::prepare_output_directory(out)?;
        }
        let lab = Lab::open(name)?;
        if let Some(address) = &self.serve {
            let site = Site::bind(address).await?;
            writeln!(io::stdout(), "{}", site.announcement())?;
            return site.serve(name, || Monitor::of(&Lab::open_up(name)?)).await;
        }
        if let Err(is_down) = lab.require_up() {
            if self.wait.is_none() && !self.watch {
                let outcome = lab.saved_outcome()?;
                self.write_out(&outcome, &lab)?;
                // A closed output must not hide the error below.
                let _ = output::print(&outcome, self.style);
            }
            // Scripts tell that a lab is down by the exit status.
            return Err(is_down.into());
        }
        let mut limit = self.wait.unwrap_or_default();
        loop {
            let mut outcome = await_outcome(|| Monitor::of(&Lab::open_up(name)?), limit).await?;
            let lab = Lab::open(name)?;
            if outcome.state == State::Down {
                lab.add_saved_models(&mut outcome)?;
            }
            self.write_out(&outcome, &lab)?;
            if !self.watch {
                return show::once(&outcome, self.style, self.wait);
            }
            show::again(&outcome, self.style)?;
            // Only the first result is waited for.
            limit = Duration::ZERO;
            tokio::time::sleep(WATCH_INTERVAL).await;
        }
    }

    fn write_out(&self, outcome: &Outcome, lab: &Lab) -> Result<()> {
        if let Some(out) = &self.out {
            output::write_out(out, outcome, &lab.network()?)?;
            if !self.watch {
                output::note_written(out);
            }
        }
        Ok(())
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
    state: String,
    nodes: usize,
    running: Option<usize>,
    directory: String,
}

impl From<Summary> for Entry {
    fn from(lab: Summary) -> Self {
        Self {
            state: lab.condition().to_string(),
            name: lab.name,
            runtime: lab.runtime,
            nodes: lab.nodes,
            running: lab.running,
            directory: lab.directory.display().to_string(),
        }
    }
}

fn list(json: bool) -> Result<()> {
    let summaries = operations::list(&Terminal)?;
    let labs: Vec<Entry> = summaries.into_iter().map(Entry::from).collect();
    if json {
        return output::print_json(&Listing { version: 1, labs });
    }
    let mut stdout = io::stdout();
    if labs.is_empty() {
        return Ok(writeln!(stdout, "no labs; `dedn up NETWORK` starts one")?);
    }
    let rows = labs.into_iter().map(|lab| {
        let running = lab.running.map_or("?".into(), |count| count.to_string());
        vec![
            lab.name,
            lab.runtime.to_string(),
            lab.state,
            format!("{running}/{}", lab.nodes),
            lab.directory,
        ]
    });
    let table = output::table(&["lab", "runtime", "state", ">running", "directory"], rows);
    Ok(writeln!(stdout, "{table}")?)
}
