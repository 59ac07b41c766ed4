//! The Compose files, and the image that they run.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use serde_json::Value;

use crate::harness::{
    RING, Sandbox, eventually, free_port, http_get,
    result::{assert_plan, learnt, plan},
    signal, source_file, tool, until,
};

const EXPORT: &str = "--format compose --files deploy/compose --build . --insecure --serve 7480";

/// A Compose project, which is removed with its image when this is dropped.
pub struct Project {
    compose: String,
    pub name: String,
    /// Where the root file publishes its live page.
    page_port: u16,
}

impl Project {
    pub fn new(sandbox: &Sandbox, file: &Path) -> Self {
        let directory = sandbox
            .path("")
            .file_name()
            .unwrap()
            .to_string_lossy()
            .to_lowercase();
        let plugin = Command::new("docker")
            .args(["compose", "version"])
            .output()
            .is_ok_and(|output| output.status.success());
        let page_port = free_port();
        let compose = format!(
            "env DEDN_PORT={page_port} {} -p {directory} -f {}",
            if plugin {
                "docker compose"
            } else {
                "docker-compose"
            },
            file.display()
        );
        Self {
            compose,
            name: directory,
            page_port,
        }
    }

    /// Has every service run an image of the program under test, in place of one built from source.
    pub fn use_test_image(&mut self, sandbox: &Sandbox) {
        sandbox.ok("export net.toml --format compose --out out");
        assert_pulls_nothing(&sandbox.path("out/image/Dockerfile"));
        tool(&format!(
            "docker build --tag {} {}",
            self.name,
            sandbox.path("out/image").display()
        ));
        let services = self.compose("config --services");
        let images = services
            .lines()
            .map(|service| format!("  \"{service}\": {{ image: {} }}\n", self.name));
        let images = sandbox.write(
            "images.yml",
            format!("services:\n{}", images.collect::<String>()),
        );
        self.compose += &format!(" -f {}", images.display());
    }

    pub fn compose(&self, arguments: &str) -> String {
        tool(&format!("{} {arguments}", self.compose))
    }

    /// Starts it, and builds from `dockerfile` if there is one. It first makes sure that every image
    /// named is here, because Compose would ask a registry for one that is not.
    pub fn up(&self, dockerfile: Option<&Path>) {
        dockerfile.into_iter().for_each(assert_pulls_nothing);
        for (key, image) in self
            .compose("config")
            .lines()
            .filter_map(|line| line.trim().split_once(": "))
        {
            if key == "image" || (key == "BUILDER" && dockerfile.is_some()) {
                tool(&format!("docker image inspect {image}"));
            }
        }
        self.compose(if dockerfile.is_some() {
            "up --detach"
        } else {
            "up --detach --no-build"
        });
    }

    pub fn observe(&self) -> Value {
        let observe =
            "exec -T observer dedn observe /etc/dedn/observer.toml --once --wait 150 --json";
        eventually("every node", || {
            let result: Value = serde_json::from_str(&self.compose(observe)).unwrap();
            result["nodes"]
                .as_array()?
                .iter()
                .all(|node| node["state"] == "up")
                .then_some(result)
        })
    }

    fn list(&self, kind: &str) -> String {
        tool(&format!(
            "docker {kind} --quiet --filter label=com.docker.compose.project={}",
            self.name
        ))
    }

    /// The root file must plan, stream, do without its observer, and go down.
    fn assert_runs_the_example(&self, sandbox: &Sandbox) {
        let first = self.observe();
        assert_plan(sandbox, &first, "net.toml");
        until("the observer's table", || {
            self.compose("logs observer").contains("new-york")
        });
        until("11 healthy nodes", || {
            self.list("ps --filter health=healthy").lines().count() == 11
        });
        let page = format!("127.0.0.1:{}", self.page_port);
        assert!(
            self.compose("logs observer")
                .contains(&format!("live page: http://{page}/"))
        );
        assert_eq!(
            self.compose(&format!("port observer {}", self.page_port))
                .trim(),
            page
        );
        until("the live page", || {
            http_get(&page, "/view", "localhost").contains("offers ozone")
        });
        self.compose("stop observer");
        self.compose("start observer");
        let later = eventually("samples", || {
            Some(self.observe()).filter(|now| learnt(now, "chicago") > learnt(&first, "chicago"))
        });
        assert_eq!(
            (plan(&later), &later["parts"]),
            (plan(&first), &first["parts"])
        );
        assert_eq!(
            later["warnings"].as_array().map_or(0, Vec::len),
            0,
            "{}",
            later["warnings"]
        );
        self.compose("down --volumes");
        assert_eq!(
            ["ps --all", "network ls", "volume ls"]
                .map(|kind| self.list(kind))
                .concat(),
            ""
        );
    }
}

impl Drop for Project {
    fn drop(&mut self) {
        let (compose, name) = (&self.compose, &self.name);
        let script = format!(
            "{compose} down --volumes --rmi local --timeout 1; docker image rm {name}
            docker image prune --all --force --filter label=dedn.builder={name}-builder"
        );
        let _ = Command::new("sh").args(["-c", &script]).output();
    }
}

#[test]
fn the_root_file_is_what_export_writes() {
    let sandbox = Sandbox::example();
    sandbox.ok(&format!("export net.toml {EXPORT} --out out"));
    let dockerfile = fs::read_to_string(source_file("deploy/Dockerfile")).unwrap();
    let builder = dockerfile
        .lines()
        .find_map(|line| line.strip_prefix("ARG BUILDER="))
        .unwrap();
    assert!(
        sandbox
            .read("out/docker-compose.yml")
            .contains(&format!(":-{builder}}}"))
    );
    let advice = format!("run `dedn export deploy/examples/abilene.toml {EXPORT} --out .`");
    for path in ["docker-compose.yml", "deploy/compose"] {
        assert_eq!(
            tree(&source_file(path)),
            tree(&sandbox.path("out").join(path)),
            "{advice}"
        );
    }
}

/// The text of each file at or under `path`, by its path from there.
fn tree(path: &Path) -> BTreeMap<PathBuf, String> {
    if path.is_file() {
        return [(PathBuf::new(), fs::read_to_string(path).unwrap())].into();
    }
    let below = |entry: fs::DirEntry| {
        tree(&entry.path())
            .into_iter()
            .map(move |(rest, text)| (Path::new(&entry.file_name()).join(rest), text))
    };
    fs::read_dir(path)
        .unwrap()
        .map(Result::unwrap)
        .flat_map(below)
        .collect()
}

/// Fails unless a build of `dockerfile` starts from nothing, or from a builder that the test names.
fn assert_pulls_nothing(dockerfile: &Path) {
    for line in fs::read_to_string(dockerfile).unwrap().lines() {
        let pulls = line.starts_with("FROM")
            && !["FROM scratch", "FROM ${BUILDER} AS build"].contains(&line);
        assert!(!pulls && !line.starts_with("# syntax"), "{line}");
    }
}

#[test]
#[ignore = "needs Docker and Compose"]
fn the_root_file_runs_the_example() {
    let sandbox = Sandbox::example();
    let mut project = Project::new(&sandbox, &source_file("docker-compose.yml"));
    project.use_test_image(&sandbox);
    project.up(None);
    project.assert_runs_the_example(&sandbox);
}

#[test]
#[ignore = "needs Docker, Compose and a Debian toolchain, and the time for a release build"]
fn long_the_root_file_builds_its_image_from_source() {
    let sandbox = Sandbox::example();
    let mut project = Project::new(&sandbox, &source_file("docker-compose.yml"));
    let name = &project.name;
    tool(&format!(
        "{} {name}-builder",
        source_file("deploy/local-builder.sh").display()
    ));
    project.compose = format!("env DEDN_BUILDER={name}-builder {}", project.compose);
    project.up(Some(&source_file("deploy/Dockerfile")));
    let container = project.compose("ps -q denver");
    let image = tool(&format!(
        "docker inspect --format {{{{.Image}}}} {container}"
    ));
    let facts = tool(&format!(
        "docker image inspect --format '{{{{.Config.User}}}} {{{{.Size}}}}' {image}"
    ));
    println!("user and bytes: {facts}");
    assert!(facts.starts_with("65532:65532 "));
    project.assert_runs_the_example(&sandbox);
}

#[test]
#[ignore = "needs Docker and Compose"]
fn an_export_builds_its_own_image_and_uses_tls() {
    let sandbox = Sandbox::with(
        &RING
            .replace("north", "${HOME}: \\\"é\\\" #")
            .replace("south", "observer")
            .replace("relay", "no"),
    );
    sandbox.ok("export net.toml --format compose --out out");
    assert!(
        fs::read_to_string(sandbox.path("out/nodes/east/node.toml"))
            .unwrap()
            .contains("[tls]")
    );
    let project = Project::new(&sandbox, &sandbox.path("out/docker-compose.yml"));
    project.up(Some(&sandbox.path("out/image/Dockerfile")));
    assert_plan(&sandbox, &project.observe(), "net.toml");

    // A reload leaves the restart policy in force.
    project.compose("kill -s SIGHUP east");
    let container = project.compose("ps -q east");
    let inspect = |field: &str| {
        tool(&format!(
            "docker inspect --format {{{{.{field}}}}} {container}"
        ))
        .trim()
        .to_owned()
    };
    signal(
        inspect("State.Pid").parse().unwrap(),
        rustix::process::Signal::KILL,
    );
    until("a restart", || inspect("RestartCount") == "1");

    // Only this policy holds after a clean stop of the engine too.
    assert_eq!(inspect("HostConfig.RestartPolicy.Name"), "always");
    assert_eq!(
        inspect("HostConfig.LogConfig.Config"),
        "map[max-file:2 max-size:5m]"
    );
}

#[test]
#[ignore = "needs Docker and Compose"]
fn a_container_reads_its_private_data_without_tls_too() {
    let sandbox = Sandbox::with(
        "version = 1\nfeatures = ['a']\nlink = [{ between = ['s', 'l'], capacity = 9 }]
        source = [{ node = 's', data = 'rows.csv', streams.t = { rate = 9 } }]
        learner = [{ node = 'l', type = 't', prior_covariance = 1 }]",
    );
    sandbox.write("rows.csv", "a,t\n1,2\n2,5\n3,5\n");
    sandbox.ok("export net.toml --format compose --out out --insecure");
    let project = Project::new(&sandbox, &sandbox.path("out/docker-compose.yml"));
    project.up(Some(&sandbox.path("out/image/Dockerfile")));
    until("the rows to be learnt", || {
        learnt(&project.observe(), "l") == 3
    });
}

/// A Docker engine of the test's own, in a network namespace that reaches nothing.
struct RemappedEngine(crate::harness::Running);

impl RemappedEngine {
    fn start(sandbox: &Sandbox) -> Self {
        let root = sandbox.path("engine").display().to_string();
        fs::set_permissions(
            sandbox.path(""),
            std::os::unix::fs::PermissionsExt::from_mode(0o711),
        )
        .unwrap();
        sandbox.write("engine/ids", "nobody:300000:65536\nnogroup:300000:65536\n");
        sandbox.write("engine/daemon.json", "{}");
        let script = format!(
            "mount -t tmpfs none /run && mount --bind {root}/ids /etc/subuid && mount --bind {root}/ids /etc/subgid && ip link set lo up &&
            exec dockerd --userns-remap nobody:nogroup --config-file {root}/daemon.json --data-root {root}/data --storage-driver vfs --iptables=false --ip6tables=false --host unix://{root}/socket"
        );
        let mut engine = crate::harness::Running::spawn(
            Command::new("unshare").args(["--mount", "--net", "sh", "-c", &script]),
        );
        engine.await_log("API listen on");
        Self(engine)
    }
}

impl Drop for RemappedEngine {
    fn drop(&mut self) {
        // It must stop its own containerd.
        self.0.signal(rustix::process::Signal::TERM);
        self.0.wait();
    }
}

#[test]
#[ignore = "needs root, dockerd and Compose"]
fn long_an_export_reads_its_keys_where_users_are_remapped() {
    let sandbox = Sandbox::with(RING);
    sandbox.ok("export net.toml --format compose --out out");
    let _engine = RemappedEngine::start(&sandbox);
    let mut project = Project::new(&sandbox, &sandbox.path("out/docker-compose.yml"));
    project.compose = format!(
        "env DOCKER_HOST=unix://{} {}",
        sandbox.path("engine/socket").display(),
        project.compose
    );
    project.up(Some(&sandbox.path("out/image/Dockerfile")));
    assert_plan(&sandbox, &project.observe(), "net.toml");
}
