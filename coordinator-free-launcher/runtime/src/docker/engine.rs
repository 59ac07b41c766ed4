//! Requests to the Docker engine about one group's objects, through the `docker` command.

use std::{
    collections::BTreeMap,
    fs,
    os::unix::process::CommandExt,
    path::Path,
    process::{Command, Stdio},
};

use anyhow::{Context, Result};
use dedn_protocol::Name;

use crate::{
    directory::{CONFIG, STATE},
    group::Group,
    image::{self, CONFIG_MOUNT},
    interface::STOP_TIMEOUT,
    label::label,
    parallel, tool,
};

/// How many containers join or leave the network at once. An engine before 28.1 can lose count of
/// those that do so together, and then refuses to remove the empty network until it is restarted.
pub(super) const MEMBERSHIP_CHANGES: usize = 1;

/// Marks a container that may call outside.
const OUTWARD_LABEL: &str = "dedn.outward";

/// A kind of thing that the engine makes for a group.
#[derive(Clone, Copy)]
pub(super) enum Object {
    Container,
    Image,
    Network,
}

pub(super) struct RunningContainer {
    pub pid: u32,
    /// A container that is off the network has no address, and is running all the same.
    pub ip: Option<String>,
}

/// Fails unless the engine answers.
pub(super) fn check() -> Result<()> {
    let mut command = Command::new("docker");
    command
        .args(["version", "--format", "{{.Server.Os}}"])
        .stdin(Stdio::null());
    tool::run(&mut command, None)
        .context("Docker cannot be used (`--runtime processes` needs none)")?;
    Ok(())
}

pub(super) struct Engine<'a> {
    group: &'a Group,
}

impl<'a> Engine<'a> {
    pub fn new(group: &'a Group) -> Self {
        Self { group }
    }

    /// The ids of the group's objects of one kind.
    pub fn list(&self, object: Object) -> Result<Vec<String>> {
        let request: &[&str] = match object {
            Object::Container => &["container", "ls", "--all"],
            Object::Image => &["image", "ls"],
            Object::Network => &["network", "ls"],
        };
        self.lines(&[request, &["--quiet", "--filter", &self.filter()]].concat())
    }

    /// The names of the group's containers, running or not.
    pub fn container_names(&self) -> Result<Vec<String>> {
        let filter = self.filter();
        self.lines(&["ps", "--all", "--filter", &filter, "--format", "{{.Names}}"])
    }

    /// The group's running containers, by name.
    pub fn running_containers(&self) -> Result<BTreeMap<String, RunningContainer>> {
        const FORMAT: &str =
            "{{.Name}} {{.State.Pid}} {{range .NetworkSettings.Networks}}{{.IPAddress}} {{end}}";
        let ids = match self.lines(&["ps", "--quiet", "--filter", &self.filter()]) {
            Ok(ids) => ids,
            Err(error) => {
                // If the engine is out of reach altogether, that is the better explanation.
                check()?;
                return Err(error);
            }
        };
        if ids.is_empty() {
            return Ok(BTreeMap::new());
        }
        let mut inspect = self.command();
        inspect.args(["inspect", "--format", FORMAT]).args(ids);
        let table = tool::stdout(&mut inspect, None)?;
        let containers = table.lines().filter_map(|row| {
            let mut cells = row.trim_start_matches('/').split_whitespace();
            let name = cells.next()?.to_owned();
            // A container that has stopped since it was listed has process 0.
            let pid = cells.next()?.parse().ok().filter(|&pid| pid != 0)?;
            let ip = cells.next().map(str::to_owned);
            Some((name, RunningContainer { pid, ip }))
        });
        Ok(containers.collect())
    }

    /// Makes the group's image from the running program.
    pub fn import_image(&self) -> Result<()> {
        let root = self.group.scratch.join("image.tar");
        image::write_root(&root)?;
        let mut command = self.command();
        command.arg("import");
        for instruction in image::INSTRUCTIONS {
            command.args(["--change", instruction]);
        }
        command
            .args(["--change", &format!("LABEL {}", self.id_label())])
            .arg(&root)
            .arg(self.image_name());
        let imported = tool::run(&mut command, None);
        fs::remove_file(&root)?;
        imported?;
        Ok(())
    }

    /// Makes the group's network, and a second one if a daemon must call outside, unless they exist.
    pub fn create_networks(&self) -> Result<()> {
        let filter = self.filter();
        let existing = self.lines(&[
            "network",
            "ls",
            "--filter",
            &filter,
            "--format",
            "{{.Name}}",
        ])?;
        let mut wanted = vec![(self.group.full_name(), "--internal")];
        if !self.group.outward.is_empty() {
            wanted.push((self.outside_network(), "--internal=false"));
        }
        for (name, reach) in wanted.iter().filter(|(name, _)| !existing.contains(name)) {
            self.run(&[
                "network",
                "create",
                reach,
                "--label",
                &self.id_label(),
                name,
            ])?;
        }
        Ok(())
    }

    /// Removes the containers of those of `nodes` that were made with another reach than they now need.
    pub fn remove_misfits(&self, nodes: &[Name]) -> Result<()> {
        let format = format!("{{{{.Names}}}} {{{{.Label \"{OUTWARD_LABEL}\"}}}}");
        let rows = self.lines(&[
            "ps",
            "--all",
            "--filter",
            &self.filter(),
            "--format",
            &format,
        ])?;
        let misfits = nodes.iter().filter_map(|node| {
            let name = self.container_name(node);
            let other_reach = if self.group.outward.contains(node) {
                ""
            } else {
                "true"
            };
            let is_it = |row: &String| row.trim() == format!("{name} {other_reach}").trim();
            rows.iter().any(is_it).then_some(name)
        });
        self.run_on_each(&["rm", "--force", "--volumes"], &Vec::from_iter(misfits))
    }

    pub fn create_container(&self, node: &Name) -> Result<()> {
        let group = self.group;
        let directory = group.directory(node);
        let mut command = self.command();
        command
            .args(["create", "--pull", "never"])
            .args(["--name", &self.container_name(node)])
            .args(["--user", &image::container_user()])
            // Under `userns-remap` that user would be another, who cannot read the keys.
            .args(["--userns", "host"])
            .args(["--label", &self.id_label()])
            .args(["--label", &format!("dedn.lab={}", group.name)])
            .args(["--label", &format!("dedn.node={node}")])
            .args(["--network", &group.full_name()])
            .args(["--network-alias", &label(node)])
            .args(["--read-only", "--cap-drop", "ALL"])
            .args(["--security-opt", "no-new-privileges"])
            .args([
                "--log-driver",
                "json-file",
                "--log-opt",
                "max-size=5m",
                "--log-opt",
                "max-file=2",
            ])
            .args(bind_mount(&directory, CONFIG_MOUNT, "ro"));
        let is_outward = group.outward.contains(node);
        if is_outward {
            command
                .args(["--label", &format!("{OUTWARD_LABEL}=true")])
                .args(["--add-host", &format!("{}:host-gateway", image::HOST_NAME)]);
        } else {
            // Looking up a neighbour that is down then fails at once, and asks no server outside.
            command.args(["--dns", "127.0.0.1"]);
        }
        command.args(["--dns-search", "."]);
        if group.saves_state {
            let target = format!("{CONFIG_MOUNT}/{STATE}");
            command.args(bind_mount(&directory.join(STATE), &target, "rw"));
        }
        command
            .arg(self.image_name())
            .args(["node", &format!("{CONFIG_MOUNT}/{CONFIG}")])
            .args(&group.arguments);
        tool::run(&mut command, None)?;
        if is_outward {
            self.run(&[
                "network",
                "connect",
                &self.outside_network(),
                &self.container_name(node),
            ])?;
        }
        Ok(())
    }

    /// Sends SIGTERM to each container in turn, and SIGKILL to one that takes too long.
    pub fn stop_each(&self, containers: &[String]) -> Result<()> {
        let seconds = STOP_TIMEOUT.as_secs().to_string();
        self.run_on_each(&["stop", "-t", &seconds], containers)
    }

    /// Does `action` to every object, [`MEMBERSHIP_CHANGES`] at a time. Given them all at once,
    /// `docker` would work on 50 together.
    pub fn run_on_each(&self, action: &[&str], objects: &[String]) -> Result<()> {
        parallel::map(objects, MEMBERSHIP_CHANGES, |object| {
            tool::run(self.command().args(action).arg(object), None)
        })?;
        Ok(())
    }

    /// A command that prints a daemon's log, on standard error as the daemon did.
    pub fn logs_command(&self, node: &Name, tail: Option<usize>) -> Command {
        let tail = tail.map_or("all".into(), |lines| lines.to_string());
        let mut command = Command::new("docker");
        command.args(["logs", "--tail", &tail, &self.container_name(node)]);
        command
    }

    pub fn container_name(&self, node: &Name) -> String {
        format!("{}-{}", self.group.full_name(), label(node))
    }

    /// It sorts after the group's own, whose address is so the first that the engine lists.
    fn outside_network(&self) -> String {
        format!("{}-outside", self.group.full_name())
    }

    fn image_name(&self) -> String {
        format!("dedn-lab:{}", self.group.id)
    }

    /// The Docker label on every object of the group.
    fn id_label(&self) -> String {
        format!("dedn.id={}", self.group.id)
    }

    fn filter(&self) -> String {
        format!("label={}", self.id_label())
    }

    pub fn run(&self, arguments: &[&str]) -> Result<String> {
        tool::stdout(self.command().args(arguments), None)
    }

    fn lines(&self, arguments: &[&str]) -> Result<Vec<String>> {
        Ok(self.run(arguments)?.lines().map(Into::into).collect())
    }

    /// The engine finishes a request even if its client is interrupted. So the client is put out of
    /// reach of Ctrl-C, and holds the group's lock as its input until the request is done. Whoever
    /// clears the group next then finds all that the request made.
    fn command(&self) -> Command {
        let lock = self.group.lock.as_ref();
        let input = lock.and_then(|lock| lock.try_clone().ok());
        let mut command = Command::new("docker");
        command
            .stdin(input.map_or_else(Stdio::null, Stdio::from))
            .process_group(0);
        command
    }
}

/// The arguments that mount `source` with this `access`, `ro` or `rw`, where SELinux is enforced too.
fn bind_mount(source: &Path, target: &str, access: &str) -> Vec<String> {
    let source = source.to_string_lossy();
    if !source.contains(':') {
        // `z` gives the files a label that lets containers use them.
        return vec![format!("--volume={source}:{target}:{access},z")];
    }
    // Only `--mount`, whose value is one CSV record, takes such a path. It cannot label files.
    let (source, readonly) = (source.replace('"', "\"\""), access == "ro");
    vec![
        format!("--mount=type=bind,\"source={source}\",target={target},readonly={readonly}"),
        "--security-opt=label=disable".into(),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn selinux_lets_a_container_use_any_mount() {
        assert_eq!(
            bind_mount("/a b".as_ref(), "/etc", "ro"),
            ["--volume=/a b:/etc:ro,z"]
        );
        assert_eq!(
            bind_mount("/a:\"b".as_ref(), "/etc", "rw"),
            [
                r#"--mount=type=bind,"source=/a:""b",target=/etc,readonly=false"#,
                "--security-opt=label=disable"
            ]
        );
    }
}
