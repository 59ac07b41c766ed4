//! One process for each node, on this machine's loopback.

use std::{
    collections::{BTreeMap, BTreeSet},
    env,
    fs::{self, File},
    io,
    net::{Ipv4Addr, TcpListener},
    os::{
        fd::OwnedFd,
        unix::{net::UnixStream, process::CommandExt},
    },
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use dedn_protocol::Name;
use rustix::process::Signal;

use super::{Endpoint, Endpoints, Runtime, Stamp, Stop, procfs, tail_argument, tool};
use crate::{
    interrupt,
    lab::{
        Lab,
        bundle::{CONFIG, LOG},
        record::{entropy, socket},
    },
};

/// Set to the lab's id in each daemon, so that one is found even if the launcher died before it
/// could record it.
const MARK: &str = "DEDN_DAEMON_OF";

/// Time to save state, between SIGTERM and SIGKILL.
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(Default)]
pub struct Processes {
    /// Bound here and handed to the daemon, so that nothing can take the port in between.
    listeners: BTreeMap<Name, TcpListener>,
    /// The launcher's end and the daemons' end.
    lifeline: Option<(UnixStream, UnixStream)>,
    children: Vec<Child>,
}

impl Processes {
    /// Daemons that stop when this value is dropped, or when this process dies in any way.
    pub fn tethered() -> Result<Self> {
        Ok(Self {
            listeners: BTreeMap::new(),
            lifeline: Some(UnixStream::pair()?),
            children: Vec::new(),
        })
    }

    fn spawn(&self, lab: &Lab, node: &Name) -> Result<Child> {
        interrupt::check()?;
        let directory = lab.node_directory(node);
        let listener = self.listeners.get(node).context("it has no port")?;
        let mut command = Command::new(env::current_exe()?);
        command
            .arg("node")
            .arg(directory.join(CONFIG))
            .arg("--inherit-listener");
        command
            .args(&lab.record.settings.log_arguments)
            .env(MARK, &lab.record.id);
        command.stdin(OwnedFd::from(listener.try_clone()?));
        command.stderr(
            File::options()
                .create(true)
                .append(true)
                .open(directory.join(LOG))?,
        );
        match &self.lifeline {
            Some((_, theirs)) => command
                .arg("--lifeline")
                .stdout(OwnedFd::from(theirs.try_clone()?)),
            None => command.stdout(Stdio::null()),
        };
        // In a group of its own, it gets none of the terminal's signals.
        Ok(command.current_dir("/").process_group(0).spawn()?)
    }
}

impl Drop for Processes {
    fn drop(&mut self) {
        // Not every init process collects orphans.
        for child in &mut self.children {
            let _ = child.try_wait();
        }
    }
}

impl Runtime for Processes {
    fn check(&self) -> Result<()> {
        Stamp::of(std::process::id())
            .map(drop)
            .context("labs need Linux, with /proc mounted")
    }

    fn place(&mut self, lab: &mut Lab, nodes: &[Name]) -> Result<()> {
        if lab.is_up() {
            // Those of a launcher that died before it could record them would share state with their successors.
            let mut strays = procfs::marked(MARK, &lab.record.id);
            strays.retain(|stray| {
                lab.record
                    .nodes
                    .values()
                    .all(|place| place.process.as_ref() != Some(stray))
            });
            end(strays, Stop::Gently)?;
        }
        let mut ports = Ports::new()?;
        for node in nodes {
            let place = lab.record.nodes.entry(node.clone()).or_default();
            let listener = ports.bind(place.port)?;
            place.port = listener.local_addr()?.port();
            if lab.record.settings.metrics {
                place.metrics_port = Some(
                    ports
                        .bind(place.metrics_port.unwrap_or(0))?
                        .local_addr()?
                        .port(),
                );
            }
            place.address = Ipv4Addr::LOCALHOST.to_string();
            place.interface = place.address.clone();
            self.listeners.insert(node.clone(), listener);
        }
        Ok(())
    }

    fn start(&mut self, lab: &mut Lab, nodes: &[Name]) -> Result<()> {
        let children = tool::parallel(nodes, tool::cores(), |node| {
            self.spawn(lab, node).or_else(|error| {
                interrupt::check().and(Err(error.context(format!("cannot start {node}"))))
            })
        });
        // From here on, the port of a dead daemon refuses connections.
        self.listeners.clear();
        for (node, child) in nodes.iter().zip(children?) {
            lab.record.nodes.entry(node.clone()).or_default().process = Stamp::of(child.id());
            self.children.push(child);
        }
        Ok(())
    }

    fn stop(&self, lab: &Lab, nodes: &[Name], how: Stop) -> Result<()> {
        end(
            nodes
                .iter()
                .filter_map(|node| lab.record.nodes.get(node)?.process.clone())
                .collect(),
            how,
        )
    }

    fn clear(&self, lab: &Lab, purge: bool) -> Result<()> {
        // Gentleness is for saving state.
        let how = if purge { Stop::Abruptly } else { Stop::Gently };
        let recorded = lab
            .record
            .nodes
            .values()
            .filter_map(|place| place.process.clone());
        end(recorded.collect(), how)?;
        end(procfs::marked(MARK, &lab.record.id), how)
    }

    fn running(&self, lab: &Lab) -> Result<Endpoints> {
        let alive = lab.record.nodes.iter().filter_map(|(node, place)| {
            let endpoint = Endpoint {
                address: socket(&place.address, place.port),
                metrics: place.metrics_port.map(|port| socket(&place.address, port)),
                pid: Some(place.process.as_ref().filter(|stamp| stamp.is_alive())?.pid),
                ..Endpoint::default()
            };
            Some((node.clone(), endpoint))
        });
        Ok(alive.collect())
    }

    fn logs(&self, lab: &Lab, nodes: &[Name], tail: Option<usize>) -> Result<Vec<String>> {
        let log = |node: &Name| {
            let bytes = fs::read(lab.node_directory(node).join(LOG)).unwrap_or_default();
            let text = String::from_utf8_lossy(&bytes);
            let skipped = tail.map_or(0, |tail| text.lines().count().saturating_sub(tail));
            text.split_inclusive('\n').skip(skipped).collect()
        };
        Ok(nodes.iter().map(log).collect())
    }

    fn follow(&self, lab: &Lab, node: &Name, tail: Option<usize>) -> Result<Command> {
        let mut command = Command::new("tail");
        command
            .args(["-F", "-n", &tail_argument(tail)])
            .arg(lab.node_directory(node).join(LOG));
        Ok(command)
    }
}

fn end(mut processes: Vec<Stamp>, how: Stop) -> Result<()> {
    // A stopped process acts on SIGTERM only once it is continued.
    let stages: [&[Signal]; 2] = [&[Signal::TERM, Signal::CONT], &[Signal::KILL]];
    for signals in &stages[usize::from(how == Stop::Abruptly)..] {
        for process in &processes {
            signals.iter().for_each(|&signal| process.signal(signal));
        }
        let began = Instant::now();
        while began.elapsed() < PATIENCE {
            // The last to be signalled is most likely the last to go.
            while processes.pop_if(|process| !process.is_alive()).is_some() {}
            if processes.is_empty() {
                return Ok(());
            }
            thread::sleep(
                (began.elapsed() / 8).clamp(Duration::from_millis(1), Duration::from_millis(50)),
            );
        }
    }
    bail!(
        "process {} does not end, even after SIGKILL",
        processes.last().map_or(0, |process| process.pid)
    )
}

/// Hands out loopback ports from below the kernel's ephemeral range, where no outgoing connection
/// can take one while its node is down.
struct Ports {
    candidates: Box<dyn Iterator<Item = u16>>,
}

impl Ports {
    fn new() -> Result<Self> {
        const FIRST: u16 = 10_000;
        const END: u16 = 32_768;
        // The ports of nodes that are down look free, but are spoken for.
        let labs = Lab::names()?
            .into_iter()
            .filter_map(|name| Lab::open(&name).ok());
        let taken: BTreeSet<u16> = labs
            .flat_map(|lab| lab.record.nodes.into_values())
            .flat_map(|place| place.ports())
            .collect();
        let start = FIRST + (entropy() % u64::from(END - FIRST)) as u16;
        Ok(Self {
            candidates: Box::new(
                (start..END)
                    .chain(FIRST..start)
                    .filter(move |port| !taken.contains(port)),
            ),
        })
    }

    /// Binds `wanted`, or another port if that is 0 or in use.
    fn bind(&mut self, wanted: u16) -> Result<TcpListener> {
        for port in Some(wanted)
            .filter(|&port| port != 0)
            .into_iter()
            .chain(&mut self.candidates)
        {
            match TcpListener::bind((Ipv4Addr::LOCALHOST, port)) {
                // All neighbours of a hub may dial before its daemon first accepts.
                Ok(listener) if rustix::net::listen(&listener, 4096).is_ok() => {
                    return Ok(listener);
                }
                Err(error) if error.kind() != io::ErrorKind::AddrInUse => {
                    return Err(error).context("cannot open a loopback port for each node");
                }
                _ => {}
            }
        }
        bail!("there are not enough free ports on loopback")
    }
}
