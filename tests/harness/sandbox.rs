//! A directory in which a test runs `dedn`, with labs of its own.

use std::{
    cell::Cell,
    env, fs,
    os::unix::fs::{PermissionsExt, symlink},
    path::{Path, PathBuf},
    process::{Command, Output, Stdio},
    sync::mpsc,
    thread,
    time::Duration,
};

use dedn_network::{Network, current};
use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;

use super::{Running, signal, source_file};

/// It only ends a test that has already failed.
const DEADLINE: Duration = Duration::from_secs(600);

/// Commands are given as one line, which is split as a shell would. Every lab is purged at the end.
pub struct Sandbox {
    directory: TempDir,
    /// A command that runs `dedn` in its turn, such as `ip netns exec NAME`.
    pub wrapper: String,
    /// Unless this is set, `ssh` is a stub that fails, so that no mistake can reach a real server.
    pub real_ssh: Cell<bool>,
    stubs: TempDir,
}

impl Sandbox {
    pub fn new() -> Self {
        let [directory, stubs] = [(); 2].map(|()| {
            tempfile::Builder::new()
                .prefix("dedn-test-")
                .tempdir()
                .unwrap()
        });
        symlink(
            Path::new("/bin/false").canonicalize().unwrap(),
            stubs.path().join("ssh"),
        )
        .unwrap();
        Self {
            directory,
            wrapper: String::new(),
            real_ssh: Cell::new(false),
            stubs,
        }
    }

    /// A sandbox that holds `network` as `net.toml`.
    pub fn with(network: &str) -> Self {
        let sandbox = Self::new();
        sandbox.write("net.toml", network);
        sandbox
    }

    /// A sandbox that holds the network at `path` as `net.toml`.
    pub fn with_file(path: &Path) -> Self {
        Self::with(&current::Network::read(path).unwrap().to_toml())
    }

    /// A sandbox whose `net.toml` is the README's example.
    pub fn example() -> Self {
        Self::with_file(&source_file("deploy/examples/abilene.toml"))
    }

    /// The same without its `algorithm`, so that plans keep to shortest paths.
    pub fn example_on_shortest_paths() -> Self {
        let sandbox = Self::example();
        sandbox.write(
            "net.toml",
            sandbox
                .read("net.toml")
                .replace("algorithm = \"joint-admm\"\n", ""),
        );
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        path
    }

    /// Puts a shell `script` in the place of a `program`, for the commands of this sandbox.
    pub fn stub(&self, program: &str, script: &str) -> PathBuf {
        let (text, path) = (
            self.write(&format!("{program}.sh"), format!("#!/bin/sh\n{script}\n")),
            self.stubs.path().join(program),
        );
        fs::set_permissions(&text, fs::Permissions::from_mode(0o755)).unwrap();
        // Another process copies it. A file that this one had open could be busy in a child of another test.
        super::tool(&format!(
            "cp --remove-destination {} {}",
            text.display(),
            path.display()
        ));
        path
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    /// Writes `net.toml`, as `edit` changes it, to the file `name`.
    pub fn edited(&self, name: &str, edit: impl FnOnce(&mut Network)) {
        let mut network = Network::read(&self.path("net.toml")).unwrap();
        edit(&mut network);
        self.write(name, network.to_toml());
    }

    pub fn command(&self, line: &str) -> Command {
        let mut words = shlex::split(&self.wrapper).unwrap();
        words.push(env!("CARGO_BIN_EXE_dedn").into());
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).args(shlex::split(line).unwrap());
        command
            .current_dir(self.directory.path())
            .env("DEDN_HOME", self.path("home"))
            .stdin(Stdio::null());
        if !self.real_ssh.get() {
            command.env(
                "PATH",
                format!(
                    "{}:{}",
                    self.stubs.path().display(),
                    env::var("PATH").unwrap_or_default()
                ),
            );
        }
        command
    }

    /// Lets `command` run `dedn` and import it in Python: those installed in the directory that `DEDN_INSTALLED` names, or
    /// else this tree's.
    pub fn with_python_client<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        let programs = env::var_os("DEDN_INSTALLED").map_or_else(
            || {
                command
                    .env("PYTHONPATH", source_file("python"))
                    .env("PYTHONDONTWRITEBYTECODE", "1");
                Path::new(env!("CARGO_BIN_EXE_dedn")).with_file_name("")
            },
            PathBuf::from,
        );
        let path = format!(
            "{}:{}:/usr/sbin",
            programs.display(),
            env::var("PATH").unwrap()
        );
        command
            .env("PATH", path)
            .env("DEDN_HOME", self.path("home"))
    }

    pub fn spawn(&self, line: &str) -> Running {
        Running::spawn(&mut self.command(line))
    }

    /// The standard output of a command that must succeed.
    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        String::from_utf8(self.exits(line, 0).stdout).unwrap()
    }

    /// As [`Self::ok`], with `--json` added.
    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json"))).unwrap()
    }

    /// All that a command prints, however it ends.
    pub fn said(&self, line: &str) -> String {
        let output = self.command(line).output().unwrap();
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
    }

    /// A file or a directory of a node of the lab `t`.
    pub fn node_path(&self, node: &str, name: &str) -> PathBuf {
        self.path(&format!("home/labs/t/nodes/{node}/{name}"))
    }

    /// Checks that a command exits with `status`, and that its standard error holds `words`.
    #[track_caller]
    pub fn fails(&self, line: &str, status: i32, words: &str) {
        let said = String::from_utf8(self.exits(line, status).stderr).unwrap();
        assert!(
            said.contains(words),
            "`dedn {line}` did not say {words:?}:\n{said}"
        );
    }

    #[track_caller]
    fn exits(&self, line: &str, status: i32) -> Output {
        let output = self
            .output(line)
            .unwrap_or_else(|| panic!("`dedn {line}` did not end"));
        assert_eq!(
            output.status.code(),
            Some(status),
            "`dedn {line}`:\n{}",
            String::from_utf8_lossy(&output.stderr)
        );
        output
    }

    /// None for a command that had to be killed.
    fn output(&self, line: &str) -> Option<Output> {
        let child = self
            .command(line)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let (pid, (sender, receiver)) = (child.id(), mpsc::channel());
        thread::spawn(move || drop(sender.send(child.wait_with_output().unwrap())));
        receiver
            .recv_timeout(DEADLINE)
            .inspect_err(|_| signal(pid, Signal::KILL))
            .ok()
    }

    /// The exit status of a command whose output and errors nobody reads.
    pub fn status_unread(&self, line: &str) -> Option<i32> {
        let (_, pipe) = std::io::pipe().unwrap();
        let child = self
            .command(line)
            .stdout(pipe.try_clone().unwrap())
            .stderr(pipe)
            .spawn()
            .unwrap();
        Running::adopt(child).wait().code()
    }

    /// A lab's result once it is steady.
    #[track_caller]
    pub fn steady(&self, lab: &str) -> Value {
        self.json(&format!("status {lab} --wait 150"))
    }

    pub fn labs(&self) -> Vec<String> {
        let entries = fs::read_dir(self.path("home/labs"))
            .into_iter()
            .flatten()
            .flatten();
        entries
            .map(|entry| entry.file_name().into_string().unwrap())
            .collect()
    }

    /// The daemons whose configuration is in this sandbox, as the kernel sees them.
    pub fn daemons(&self) -> Vec<u32> {
        let mark = format!("\0node\0{}", self.directory.path().display());
        let pids = fs::read_dir("/proc")
            .unwrap()
            .flatten()
            .filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        pids.filter(|pid| {
            fs::read_to_string(format!("/proc/{pid}/cmdline"))
                .is_ok_and(|line| line.contains(&mark))
        })
        .collect()
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        for lab in self.labs() {
            self.output(&format!("down --purge {lab}"));
        }
    }
}
