//! `dedn run`: a lab that lasts for one plan and one stream.

use std::{
    env,
    os::unix::process::CommandExt,
    path::PathBuf,
    process::{Child, Command, Stdio},
    time::Duration,
};

use anyhow::{Result, bail};
use dedn_network::Network;
use dedn_study::{Expected, Outcome, State};

use super::options::{self, DaemonOptions};
use crate::{
    interrupt,
    lab::{Lab, Supervisor, converge, record::entropy, take_down},
    output,
    runtime::{Kind, Processes, Runtime},
};

/// Start a daemon for each node, let them plan and stream, print the result and stop them
#[derive(clap::Args)]
#[command(after_help = "Examples:
  dedn run deploy/examples/abilene.toml
  dedn run network.toml --stream 10 --runtime docker --out result")]
pub struct Run {
    /// The network file
    network: PathBuf,
    /// How long to stream; 0 plans only [default: one horizon]
    #[arg(long, value_name = "SECONDS", value_parser = options::stream)]
    stream: Option<f64>,
    /// Where the daemons run
    #[arg(long, value_parser = ["processes", "docker"], default_value = "processes")]
    runtime: String,
    /// Use mutual TLS between processes too; containers always do
    #[arg(long)]
    tls: bool,
    /// Give up when the daemons make no progress for this long
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = options::duration)]
    patience: Duration,
    /// Write result.json and report.html here
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    daemons: DaemonOptions,
}

impl Run {
    pub async fn run(self) -> Result<()> {
        let kind = if self.runtime == "docker" {
            Kind::Docker
        } else {
            Kind::Processes
        };
        let mut settings = self
            .daemons
            .settings(None, self.tls || kind == Kind::Docker)?;
        let network = super::read_with_data(&self.network)?;
        settings.stream_seconds = Some(self.stream.unwrap_or(network.horizon));
        settings.transient = true;
        // No node is meant to fail, and a plan made without one would start its streams' clocks too soon.
        settings.timeout.get_or_insert(60.0);
        settings.grace.get_or_insert(3600.0);
        self.out.iter().try_for_each(|out| output::prepare(out))?;
        let mut runtime = if kind == Kind::Processes {
            Box::new(Processes::tethered()?)
        } else {
            kind.runtime()
        };
        runtime.check()?;

        interrupt::catch()?;
        let name = format!("run-{:08x}", entropy() >> 32);
        let executor = Executor::appoint(&name);
        let mut lab = Lab::edit_or_create(&name, kind)?;
        lab.record.settings = settings;
        let outcome = interrupt::guard(self.work(&mut lab, &mut *runtime, &network)).await;
        let ended = lab
            .relock()
            .and_then(|mut lab| take_down(&mut lab, &*runtime, true));
        executor.dismiss();

        if let Err(error) = &ended {
            note!(
                "warning: cannot clean up, which `dedn down --purge {name}` tries again: {error:#}"
            );
        }
        let outcome = outcome?;
        let printed = output::print(&outcome, self.json);
        self.out
            .iter()
            .try_for_each(|out| output::write_out(out, &outcome, &network))?;
        match outcome.state {
            State::Steady => printed,
            State::Diverged => bail!("the plan diverged: {}", outcome.hint.unwrap_or_default()),
            _ => bail!("the daemons began a new plan while they streamed"),
        }
    }

    async fn work(
        &self,
        lab: &mut Lab,
        runtime: &mut dyn Runtime,
        network: &Network,
    ) -> Result<Outcome> {
        let network = lab.adopt(network.clone())?;
        let expected = Expected::new(&network, lab.record.settings.seed);
        note!(
            "starting {} daemons as lab {}",
            expected.nodes.len(),
            lab.name
        );
        converge(lab, runtime, &network, |_| true).await?;
        lab.unlock();

        let supervisor = Supervisor::new(lab, runtime, &expected, self.patience)?;
        let (mut survey, planned) = supervisor.plan().await?;
        let seconds = lab.record.settings.stream_seconds.unwrap_or_default();
        if planned.state == State::Steady && seconds > 0.0 {
            note!(
                "planned in {:.2} s; streaming for {seconds} s",
                planned.seconds
            );
            survey = supervisor.stream(seconds).await?;
        }
        supervisor.result(survey).await
    }
}

/// A shell that purges the lab if this process dies without doing so, even by SIGKILL: its input ends then.
struct Executor(Option<Child>);

impl Executor {
    fn appoint(lab: &str) -> Self {
        let shell = env::current_exe().and_then(|dedn| {
            let mut command = Command::new("/bin/sh");
            command
                .args(["-c", r#"read -r _; exec "$0" down --purge "$1""#])
                .arg(dedn)
                .arg(lab);
            command
                .stdin(Stdio::piped())
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .process_group(0)
                .spawn()
        });
        // Where there is no shell, processes still have their lifeline.
        Self(shell.ok())
    }

    fn dismiss(self) {
        if let Some(mut shell) = self.0 {
            let _ = shell.kill().and_then(|()| shell.wait());
        }
    }
}
