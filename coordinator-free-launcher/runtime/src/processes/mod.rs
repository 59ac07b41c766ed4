//! One process for each node, on this machine's loopback.

mod ports;
mod terminate;

use std::{
    collections::BTreeMap,
    env,
    fs::{self, File},
    net::TcpListener,
    os::{
        fd::OwnedFd,
        unix::{net::UnixStream, process::CommandExt},
    },
    process::{Child, Command, Stdio},
};

use anyhow::{Context, Result};
use dedn_protocol::Name;

use self::{ports::Ports, terminate::terminate};
use crate::{
    directory::{CONFIG, LOG},
    group::Group,
    interface::{Endpoint, Liveness, Runtime, Stop},
    interrupt, parallel,
    placement::{Placement, Placements},
    procfs::{self, ProcessId},
    tool::tail_argument,
};

/// Holds the group's id in each daemon's environment, so that a daemon is found even if the
/// launcher died before it could record the process.
const GROUP_VARIABLE: &str = "DEDN_DAEMON_OF";

#[derive(Default)]
pub(crate) struct Processes {
    /// Bound here and handed to the daemon, so that nothing can take the port in between.
    listeners: BTreeMap<Name, TcpListener>,
    lifeline: Option<ShutdownSockets>,
    children: Vec<Child>,
}

/// A pair of sockets. The daemons hold one end, and stop when the launcher's end closes.
struct ShutdownSockets {
    _launcher_end: UnixStream,
    daemon_end: UnixStream,
}

impl Processes {
    /// Daemons that stop when this value is dropped, or when this process dies in any way.
    pub fn with_lifeline() -> Result<Self> {
        let (launcher_end, daemon_end) = UnixStream::pair()?;
        Ok(Self {
            listeners: BTreeMap::new(),
            lifeline: Some(ShutdownSockets {
                _launcher_end: launcher_end,
                daemon_end,
            }),
            children: Vec::new(),
        })
    }

    fn spawn(&self, group: &Group, node: &Name) -> Result<Child> {
        let directory = group.directory(node);
        let listener = self.listeners.get(node).context("it has no port")?;
        let log = File::options()
            .create(true)
            .append(true)
            .open(directory.join(LOG))?;
        let mut command = Command::new(env::current_exe()?);
        command
            .arg("node")
            .arg(directory.join(CONFIG))
            .arg("--inherit-listener")
            .args(&group.arguments)
            .env(GROUP_VARIABLE, &group.id)
            .stdin(OwnedFd::from(listener.try_clone()?))
            .stdout(Stdio::null())
            .stderr(log)
            .current_dir("/")
            // In a process group of its own, it gets none of the terminal's signals.
            .process_group(0);
        if let Some(lifeline) = &self.lifeline {
            let daemon_end = OwnedFd::from(lifeline.daemon_end.try_clone()?);
            command.arg("--lifeline").stdout(daemon_end);
        }
        Ok(command.spawn()?)
    }
}

impl Drop for Processes {
    fn drop(&mut self) {
        // Reaps the daemons that have ended, because not every init process does so.
        for child in &mut self.children {
            let _ = child.try_wait();
        }
    }
}

impl Runtime for Processes {
    fn check(&self) -> Result<()> {
        ProcessId::of(std::process::id()).context("labs need Linux, with /proc mounted")?;
        Ok(())
    }

    fn place(&mut self, group: &Group, placements: &mut Placements, nodes: &[Name]) -> Result<()> {
        if !placements.nodes.is_empty() {
            // A launcher may have died between starting daemons and recording them. Those would
            // share their state files with the ones about to start.
            let recorded = recorded_processes(placements);
            let mut unrecorded = procfs::with_variable(GROUP_VARIABLE, &group.id);
            unrecorded.retain(|process| !recorded.contains(process));
            terminate(unrecorded, Stop::Graceful)?;
        }
        let mut ports = Ports::avoiding((group.reserved_ports)()?);
        for node in nodes {
            let placement = placements.nodes.entry(node.clone()).or_default();
            let listener = ports.listen(Some(placement.port))?;
            let mut metrics_port = None;
            if group.metrics {
                // The daemon binds this one itself, so it is only tried here.
                let trial = ports.listen(placement.metrics_port)?;
                metrics_port = Some(trial.local_addr()?.port());
            }
            *placement = Placement {
                process: placement.process.clone(),
                ..Placement::on_loopback(listener.local_addr()?.port(), metrics_port)
            };
            self.listeners.insert(node.clone(), listener);
        }
        Ok(())
    }

    fn start(&mut self, group: &Group, placements: &mut Placements, nodes: &[Name]) -> Result<()> {
        let children = parallel::map(nodes, parallel::cores(), |node| {
            interrupt::check()?;
            self.spawn(group, node)
                .with_context(|| format!("cannot start {node}"))
        });
        // With these copies closed, the port of a dead daemon refuses connections.
        self.listeners.clear();
        for (node, child) in nodes.iter().zip(children?) {
            let placement = placements.nodes.entry(node.clone()).or_default();
            placement.process = ProcessId::of(child.id());
            self.children.push(child);
        }
        Ok(())
    }

    fn stop(&self, _: &Group, placements: &Placements, nodes: &[Name], how: Stop) -> Result<()> {
        let processes = nodes
            .iter()
            .filter_map(|node| placements.nodes.get(node)?.process.clone());
        terminate(processes.collect(), how)
    }

    fn clear(&self, group: &Group, placements: &Placements, purge: bool) -> Result<()> {
        // State that is about to be deleted need not be saved.
        let how = if purge { Stop::Kill } else { Stop::Graceful };
        terminate(recorded_processes(placements), how)?;
        terminate(procfs::with_variable(GROUP_VARIABLE, &group.id), how)
    }

    fn liveness(&self, _: &Group, placements: &Placements) -> Result<Liveness> {
        let mut liveness = Liveness::default();
        for (node, placement) in &placements.nodes {
            if let Some(process) = &placement.process
                && process.is_alive()
            {
                let endpoint = Endpoint {
                    pid: Some(process.pid),
                    ..Endpoint::of(placement, &placement.address)
                };
                liveness.running.insert(node.clone(), endpoint);
            }
        }
        Ok(liveness)
    }

    fn logs(
        &self,
        group: &Group,
        _: &Placements,
        nodes: &[Name],
        tail: Option<usize>,
    ) -> Result<Vec<String>> {
        let log = |node: &Name| {
            let bytes = fs::read(group.directory(node).join(LOG)).unwrap_or_default();
            let text = String::from_utf8_lossy(&bytes);
            let skipped = tail.map_or(0, |tail| text.lines().count().saturating_sub(tail));
            text.split_inclusive('\n').skip(skipped).collect()
        };
        Ok(nodes.iter().map(log).collect())
    }

    fn follow(
        &self,
        group: &Group,
        _: &Placements,
        node: &Name,
        tail: Option<usize>,
    ) -> Result<Command> {
        let mut command = Command::new("tail");
        command
            .args(["-F", "-n", &tail_argument(tail)])
            .arg(group.directory(node).join(LOG));
        Ok(command)
    }
}

fn recorded_processes(placements: &Placements) -> Vec<ProcessId> {
    placements
        .nodes
        .values()
        .filter_map(|placement| placement.process.clone())
        .collect()
}
