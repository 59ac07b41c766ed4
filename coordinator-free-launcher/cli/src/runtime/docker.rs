//! One container for each node, on a network of the lab's own, through the `docker` command.

use std::{
    fs,
    os::unix::{fs::lchown, process::CommandExt},
    path::Path,
    process::{Command, Stdio},
};

use anyhow::{Context, Result, bail};
use dedn_protocol::Name;
use rustix::process::{getegid, geteuid};

use super::{
    Endpoint, Endpoints, PORT, Runtime, Stop,
    binary::{Binary, IMAGE_SETTINGS, NOBODY},
    tool,
};
use crate::{
    interrupt,
    lab::{
        Lab,
        bundle::{CONFIG, STATE},
        label::label,
        record::socket,
    },
};

/// Where a container sees its node's directory.
pub const MOUNT: &str = "/etc/dedn";

/// The engine serialises much of its work, so more requests at once gain nothing.
const WIDTH: usize = 6;

/// How many containers join or leave the network at once. An engine before 28.1 can lose count of
/// those that do so together, and then refuses to remove the empty network until it is restarted.
const JOINING: usize = 1;

pub struct Docker;

impl Runtime for Docker {
    fn check(&self) -> Result<()> {
        let mut info = Command::new("docker");
        info.args(["version", "--format", "{{.Server.Os}}"])
            .stdin(Stdio::null());
        tool::run(&mut info, None)
            .context("Docker cannot be used (`--runtime processes` needs none)")
            .map(drop)
    }

    fn place(&mut self, lab: &mut Lab, nodes: &[Name]) -> Result<()> {
        if docker(lab, &["info", "--format", "{{.SecurityOptions}}"])?.contains("rootless") {
            bail!(
                "this machine cannot reach the containers of a rootless Docker; `dedn export --format compose` works there"
            );
        }
        for node in nodes {
            let place = lab.record.nodes.entry(node.clone()).or_default();
            (place.address, place.interface, place.port) = (label(node), "0.0.0.0".into(), PORT);
            place.metrics_port = lab.record.settings.metrics.then_some(PORT + 1);
        }
        Ok(())
    }

    fn install(&mut self, lab: &Lab, nodes: &[Name]) -> Result<()> {
        nodes
            .iter()
            .try_for_each(|node| hand_over(&lab.node_directory(node)))
    }

    fn start(&mut self, lab: &mut Lab, nodes: &[Name]) -> Result<()> {
        if list(lab, "image")?.is_empty() {
            import_image(lab).context("cannot make the lab's image")?;
        }
        if list(lab, "network")?.is_empty() {
            let create = [
                "network",
                "create",
                "--internal",
                "--label",
                &mark(lab),
                &lab.full_name(),
            ];
            docker(lab, &create).context("cannot make the lab's network")?;
        }
        // All are made before any starts, so that the first daemon's wait for the last is short.
        let existing = docker(
            lab,
            &[
                "ps",
                "--all",
                "--filter",
                &filter(lab),
                "--format",
                "{{.Names}}",
            ],
        )?;
        let new: Vec<&Name> = nodes
            .iter()
            .filter(|node| !existing.lines().any(|name| name == container(lab, node)))
            .collect();
        tool::parallel(&new, WIDTH, |node| {
            interrupt::check()?;
            create(lab, node).with_context(|| format!("cannot make the container of {node}"))
        })?;
        tool::parallel(nodes, JOINING, |node| {
            interrupt::check()?;
            docker(lab, &["start", &container(lab, node)])
                .with_context(|| format!("cannot start {node}"))
        })?;
        Ok(())
    }

    fn stop(&self, lab: &Lab, nodes: &[Name], how: Stop) -> Result<()> {
        let running = self.running(lab)?;
        let containers: Vec<String> = nodes
            .iter()
            .filter_map(|node| running.get(node)?.container.clone())
            .collect();
        match how {
            Stop::Gently => each(lab, &["stop", "-t", "20"], &containers),
            Stop::Abruptly => {
                each(lab, &["kill"], &containers).and_then(|()| each(lab, &["wait"], &containers))
            }
        }
    }

    fn clear(&self, lab: &Lab, purge: bool) -> Result<()> {
        self.check()?;
        let containers = list(lab, "container")?;
        if !purge {
            each(lab, &["stop", "-t", "20"], &containers)?;
        }
        each(lab, &["rm", "--force", "--volumes"], &containers)?;
        let image = each(lab, &["image", "rm", "--force"], &list(lab, "image")?);
        each(lab, &["network", "rm"], &list(lab, "network")?).context(
            "cannot remove the lab's network (disconnect any other container from it; if there is none, restart Docker)",
        )?;
        image
    }

    fn running(&self, lab: &Lab) -> Result<Endpoints> {
        let ids = docker(lab, &["ps", "--quiet", "--filter", &filter(lab)])
            .or_else(|error| self.check().and(Err(error)))?;
        if ids.is_empty() {
            return Ok(Endpoints::new());
        }
        let format =
            "{{.Name}} {{.State.Pid}} {{range .NetworkSettings.Networks}}{{.IPAddress}} {{end}}";
        let table = docker(
            lab,
            &["inspect", "--format", format]
                .into_iter()
                .chain(ids.lines())
                .collect::<Vec<_>>(),
        )?;
        let rows: Vec<Vec<&str>> = table
            .lines()
            .map(|row| row.trim_start_matches('/').split_whitespace().collect())
            .collect();
        let found = lab.record.nodes.iter().filter_map(|(node, place)| {
            let name = container(lab, node);
            let row = rows
                .iter()
                .find(|row| row.first() == Some(&name.as_str()))?;
            // A container that is off the network has no address, and is running all the same.
            let address = |port: u16| row.get(2).map(|ip| socket(ip, port));
            let endpoint = Endpoint {
                address: address(place.port).unwrap_or_default(),
                metrics: place.metrics_port.and_then(address),
                pid: Some(row.get(1)?.parse().ok().filter(|&pid| pid != 0)?),
                container: Some(name),
                host: None,
            };
            Some((node.clone(), endpoint))
        });
        Ok(found.collect())
    }

    fn logs(&self, lab: &Lab, nodes: &[Name], tail: Option<usize>) -> Result<Vec<String>> {
        tool::parallel(nodes, WIDTH, |node| {
            let output = tool::run(logs(lab, node, tail).stdin(Stdio::null()), None)?;
            Ok(String::from_utf8_lossy(&output.stderr).into_owned())
        })
    }

    fn follow(&self, lab: &Lab, node: &Name, tail: Option<usize>) -> Result<Command> {
        let mut command = logs(lab, node, tail);
        command.arg("--follow").stderr(std::io::stdout());
        Ok(command)
    }
}

/// The `uid:gid` for a container that must read this user's private files. It is never root's.
pub fn user() -> String {
    match geteuid() {
        uid if uid.is_root() => format!("{NOBODY}:{NOBODY}"),
        uid => format!("{}:{}", uid.as_raw(), getegid().as_raw()),
    }
}

/// Makes `path`, and all below it, the property of [`user`].
pub fn hand_over(path: &Path) -> Result<()> {
    if geteuid().is_root() {
        // A running daemon may rename its state file meanwhile.
        lchown(path, Some(NOBODY), Some(NOBODY))
            .or_else(|error| if path.exists() { Err(error) } else { Ok(()) })
            .with_context(|| format!("cannot give {} to the container's user", path.display()))?;
        if !path.is_symlink() {
            fs::read_dir(path)
                .into_iter()
                .flatten()
                .flatten()
                .try_for_each(|entry| hand_over(&entry.path()))?;
        }
    }
    Ok(())
}

fn import_image(lab: &Lab) -> Result<()> {
    let root = lab.directory.join("image.tar");
    Binary::running()?.write_root(&root)?;
    let (labelled, path, image) = (
        format!("LABEL {}", mark(lab)),
        root.to_string_lossy(),
        image(lab),
    );
    let changes = IMAGE_SETTINGS
        .into_iter()
        .chain([labelled.as_str()])
        .flat_map(|change| ["--change", change]);
    let imported = docker(
        lab,
        &["import"]
            .into_iter()
            .chain(changes)
            .chain([&*path, &image])
            .collect::<Vec<_>>(),
    );
    fs::remove_file(&root)?;
    imported.map(drop)
}

fn create(lab: &Lab, node: &Name) -> Result<()> {
    let directory = lab.node_directory(node);
    // `--mount` takes one CSV record.
    let source =
        |path: &Path| format!("\"source={}\"", path.to_string_lossy().replace('"', "\"\""));
    let mut command = command(lab);
    command.args([
        "create",
        "--pull",
        "never",
        "--name",
        &container(lab, node),
        "--user",
        &user(),
    ]);
    command.args([
        "--label",
        &mark(lab),
        "--label",
        &format!("dedn.lab={}", lab.name),
    ]);
    command.args(["--label", &format!("dedn.node={node}")]);
    command.args([
        "--network",
        &lab.full_name(),
        "--network-alias",
        &label(node),
    ]);
    // The name of a neighbour that is down fails at once, and is asked of no server outside.
    command.args(["--dns", "127.0.0.1", "--dns-search", "."]);
    command.args([
        "--read-only",
        "--cap-drop",
        "ALL",
        "--security-opt",
        "no-new-privileges",
    ]);
    command.args([
        "--mount",
        &format!("type=bind,{},target={MOUNT},readonly", source(&directory)),
    ]);
    if !lab.record.settings.transient {
        command.args([
            "--mount",
            &format!(
                "type=bind,{},target={MOUNT}/{STATE}",
                source(&directory.join(STATE))
            ),
        ]);
    }
    command
        .args([&image(lab), "node", &format!("{MOUNT}/{CONFIG}")])
        .args(&lab.record.settings.log_arguments);
    tool::run(&mut command, None).map(drop)
}

fn logs(lab: &Lab, node: &Name, tail: Option<usize>) -> Command {
    let mut command = Command::new("docker");
    command.args([
        "logs",
        "--tail",
        &tail.map_or("all".into(), |lines| lines.to_string()),
        &container(lab, node),
    ]);
    command
}

fn container(lab: &Lab, node: &Name) -> String {
    format!("{}-{}", lab.full_name(), label(node))
}

fn image(lab: &Lab) -> String {
    format!("dedn-lab:{}", lab.record.id)
}

/// The label on all that the lab makes.
fn mark(lab: &Lab) -> String {
    format!("dedn.id={}", lab.record.id)
}

fn filter(lab: &Lab) -> String {
    format!("label={}", mark(lab))
}

/// The ids of the lab's objects of one kind.
fn list(lab: &Lab, kind: &str) -> Result<Vec<String>> {
    let filter = filter(lab);
    let all = (kind == "container").then_some("--all");
    let arguments: Vec<&str> = [kind, "ls", "--quiet", "--filter", &filter]
        .into_iter()
        .chain(all)
        .collect();
    Ok(docker(lab, &arguments)?.lines().map(Into::into).collect())
}

/// Does `action` to every object, [`JOINING`] at a time. Given them all, `docker` would do 50.
fn each(lab: &Lab, action: &[&str], objects: &[String]) -> Result<()> {
    tool::parallel(objects, JOINING, |object| {
        tool::run(command(lab).args(action).arg(object), None)
    })
    .map(drop)
}

fn docker(lab: &Lab, arguments: &[&str]) -> Result<String> {
    tool::run(command(lab).args(arguments), None).map(tool::text)
}

fn command(lab: &Lab) -> Command {
    let mut command = Command::new("docker");
    // The engine goes on with a request whose client was interrupted. Out of reach of Ctrl-C, the
    // client lives to tell when it is done.
    command.stdin(lab.share_lock()).process_group(0);
    command
}
