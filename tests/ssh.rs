//! The ssh runtime, against real `sshd`s in network namespaces that reach nothing but each other.

use std::{fs, os::unix::fs::PermissionsExt, process::Command};

use crate::harness::{
    RING, Running, Sandbox, feed, is_alive,
    result::{assert_plan, learnt, list, node, number, pid, text},
    source_file, tool,
};
use crate::mqtt::{self, broker::Broker};

const ADDRESSES: [&str; 3] = ["10.77.0.1", "fd77::2", "10.77.0.3"];

/// The launcher's namespace, which holds the bridge, and three hosts.
struct Namespaces([String; 4]);

impl Namespaces {
    fn new(sandbox: &Sandbox) -> Self {
        let stem = sandbox
            .path("")
            .file_name()
            .unwrap()
            .to_string_lossy()
            .into_owned();
        let namespaces = Self([0, 1, 2, 3].map(|index| format!("{stem}-{index}")));
        let hub = &namespaces.0[0];
        for (index, name) in namespaces.0.iter().enumerate() {
            tool(&format!("ip netns add {name}"));
            if index == 0 {
                tool(&format!("ip -n {hub} link add eth0 type bridge"));
            } else {
                tool(&format!(
                    "ip -n {hub} link add port{index} master eth0 up type veth peer eth0 netns {name}"
                ));
            }
            let last = if index == 0 { 9 } else { index };
            for command in [
                "link set lo up",
                "link set eth0 up",
                &format!("address add 10.77.0.{last}/24 dev eth0"),
                &format!("address add fd77::{last}/64 dev eth0 nodad"),
            ] {
                tool(&format!("ip -n {name} {command}"));
            }
        }
        namespaces
    }
}

impl Drop for Namespaces {
    fn drop(&mut self) {
        for name in &self.0 {
            let _ = Command::new("ip").args(["netns", "delete", name]).output();
        }
    }
}

/// Fields drop in this order, so labs are purged while their hosts still answer.
struct Hosts {
    sandbox: Sandbox,
    servers: Vec<Running>,
    namespaces: Namespaces,
}

impl Hosts {
    /// Each host has its own `/run`. The third looks as if systemd ran it, with a stand-in for `systemctl`.
    fn new() -> Self {
        let mut sandbox = Sandbox::with(RING);
        let namespaces = Namespaces::new(&sandbox);
        sandbox.wrapper = format!("ip netns exec {}", namespaces.0[0]);
        sandbox.real_ssh.set(true);
        let root = sandbox.path("").display().to_string();
        for key in ["host", "user"] {
            tool(&format!(
                "ssh-keygen -q -t ed25519 -N '' -f {root}{key}-key"
            ));
        }
        sandbox.write("known", format!("* {}", sandbox.read("host-key.pub")));
        sandbox.write(
            "bin/systemctl",
            fs::read(source_file("tests/fixtures/systemctl")).unwrap(),
        );
        fs::set_permissions(
            sandbox.path("bin/systemctl"),
            fs::Permissions::from_mode(0o755),
        )
        .unwrap();
        let config = format!(
            "HostKey {root}host-key\nAuthorizedKeysFile {root}user-key.pub\nPermitRootLogin prohibit-password\nPasswordAuthentication no\n\
             StrictModes no\nPidFile none\nSetEnv HOME={root} PATH={root}bin:/usr/bin:/bin\n"
        );
        sandbox.write("sshd.conf", config);
        fs::create_dir(sandbox.path("units")).unwrap();
        let serve = |index: usize| {
            let systemd = format!(
                "mkdir -p /run/systemd/system && mount --bind {root}units /etc/systemd/system &&"
            );
            let systemd = if index == 3 { &systemd } else { "" };
            let script = format!(
                "mount -t tmpfs none /run && mkdir /run/sshd && {systemd} exec $(command -v sshd) -D -e -f {root}sshd.conf"
            );
            let mut server = Running::spawn(Command::new("ip").args([
                "netns",
                "exec",
                &namespaces.0[index],
                "unshare",
                "--mount",
                "sh",
                "-c",
                &script,
            ]));
            server.await_log("Server listening on ::");
            server
        };
        Self {
            servers: (1..=3).map(serve).collect(),
            sandbox,
            namespaces,
        }
    }

    /// Writes `hosts.toml`, with `extras[i]` as more lines for host `i`.
    fn inventory(&self, extras: [&str; 3]) {
        let mut text = String::from(
            "version = 1\nssh_options = ['-F', 'none', '-i', 'user-key', '-o', 'UserKnownHostsFile=known']\n",
        );
        for (index, (address, extra)) in ADDRESSES.iter().zip(extras).enumerate() {
            let directory = self.sandbox.path(&format!("host {index}"));
            text +=
                &format!("[[host]]\nssh = 'root@{address}'\ndirectory = {directory:?}\n{extra}\n");
        }
        self.sandbox.write("hosts.toml", text);
    }

    /// The files on host `index` that are named `name`.
    fn find(&self, index: usize, name: &str) -> Vec<String> {
        let found = tool(&format!(
            "find {} -path '*/host {index}/*' -name {name}",
            self.sandbox.path("").display()
        ));
        found.lines().map(Into::into).collect()
    }
}

#[test]
#[ignore = "needs root, sshd, ip and systemd-analyze"]
fn three_hosts_plan_under_tls_and_are_taken_down() {
    let mut hosts = Hosts::new();
    let (sandbox, up) = (
        &hosts.sandbox,
        "up net.toml --name field --inventory hosts.toml --max-hold 0.1",
    );

    // A check that fails on one host leaves all untouched.
    sandbox.write("arm", b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0\x02\0\x28\0");
    for (extra, words) in [
        ("port = 22", "host root@fd77::2: port 22"),
        ("binary = 'arm'", "is for Linux on arm"),
        ("ssh_options = ['-p', '23']", "host root@fd77::2"),
    ] {
        hosts.inventory(["", extra, ""]);
        sandbox.fails(up, 1, words);
        assert_eq!(hosts.find(0, "'*'"), [""; 0]);
    }

    hosts.inventory(["nodes = ['north']", "", ""]);
    let first = sandbox.json(up);
    assert_plan(sandbox, &first, "net.toml");
    assert_eq!(node(&first, "north")["host"], "root@10.77.0.1");
    for (index, count) in [1, 2, 2].into_iter().enumerate() {
        let keys = hosts.find(index, "key.pem");
        assert_eq!(
            (keys.len(), hosts.find(index, "node.toml").len()),
            (count, count)
        );
        assert!(
            keys.iter()
                .all(|key| fs::metadata(key).unwrap().permissions().mode() & 0o077 == 0)
        );
    }
    let units: Vec<_> = fs::read_dir(sandbox.path("units"))
        .unwrap()
        .flatten()
        .map(|unit| unit.path())
        .collect();
    let verdict = Command::new("systemd-analyze")
        .arg("verify")
        .args(&units)
        .output()
        .unwrap();
    assert!(
        units.len() == 2
            && verdict.status.success()
            && !String::from_utf8_lossy(&verdict.stderr).contains("dedn")
    );
    assert_eq!(sandbox.ok("logs field --tail 1").lines().count(), 5);

    // One runs detached and one under systemd. Only they are started again.
    sandbox.ok("fault field kill north");
    sandbox.ok("fault field kill relay");
    assert!(!is_alive(pid(&first, "north")) && !is_alive(pid(&first, "relay")));
    let again = sandbox.json(up);
    assert_plan(sandbox, &again, "net.toml");
    assert_eq!(pid(&again, "east"), pid(&first, "east"));

    // While no host answers, a fault is kept for later, and nothing is removed.
    sandbox.real_ssh.set(false);
    sandbox.fails(
        "fault field cut relay west",
        1,
        "keep their old configuration",
    );
    sandbox.write("renamed.toml", RING.replace("east", "orient"));
    sandbox.fails(
        "apply field renamed.toml",
        1,
        "nothing was changed, because east cannot be reached",
    );
    sandbox.real_ssh.set(true);
    assert_eq!(
        sandbox.ok("apply field net.toml"),
        "reloaded: relay, west\n"
    );
    sandbox.ok("fault field heal relay west");

    let inventory = sandbox.read("hosts.toml");
    let second = "ssh = 'root@fd77::2'";
    for (key, lines) in [
        (
            "ssh",
            "name = 'root@fd77::2'\nssh = 'root@10.77.0.2'".into(),
        ),
        ("port", format!("{second}\nport = 9000")),
        ("listen", format!("{second}\nlisten = 'fd77::2'")),
        ("service", format!("{second}\nservice = 'detached'")),
    ] {
        sandbox.write("hosts.toml", inventory.replace(second, &lines));
        sandbox.fails(
            "apply field net.toml --inventory hosts.toml",
            2,
            &format!("the `{key}` of host root@fd77::2"),
        );
    }

    // A node is not stopped for a move to a host that cannot take it.
    let unfit = format!(
        "{inventory}[[host]]\nname = 'new'\nssh = 'root@10.77.0.2'\nbinary = 'arm'\nnodes = ['south']\n"
    );
    sandbox.write("hosts.toml", unfit);
    sandbox.fails(
        "apply field net.toml --inventory hosts.toml",
        1,
        "nothing was changed: host new",
    );
    assert!(is_alive(pid(&again, "south")));

    sandbox.write(
        "narrow.toml",
        RING.replace("capacity = 200", "capacity = 90"),
    );
    hosts.inventory(["nodes = ['north', 'south']", "", ""]);
    sandbox.ok("apply field narrow.toml --inventory hosts.toml");
    let last = sandbox.steady("field");
    assert_plan(sandbox, &last, "narrow.toml");
    assert_eq!(node(&last, "south")["host"], "root@10.77.0.1");

    sandbox.ok("down field");
    assert!(
        list(&last["nodes"])
            .iter()
            .all(|node| !is_alive(pid(&last, text(&node["name"]))))
    );
    assert!(
        sandbox.daemons().is_empty() && sandbox.path("units").read_dir().unwrap().next().is_none()
    );
    assert_eq!(hosts.find(1, "key.pem"), [""; 0]);
    sandbox.write("ask.csv", "x1,x2,x3\n1,2,3\n");
    let saved = sandbox.json("predict field east ask.csv");
    assert!(number(&saved["samples"]) >= learnt(&last, "east").max(1) as f64);
    assert!(
        learnt(&sandbox.json(&format!("{up} --stream 0")), "east") >= learnt(&last, "east").max(1)
    );
    sandbox.ok("down field");

    // The first host is gone for good.
    hosts.servers.remove(0);
    let inventory = hosts.sandbox.read("hosts.toml");
    let mut parts = Vec::from_iter(inventory.split("[[host]]"));
    parts.remove(1);
    hosts.sandbox.write("hosts.toml", parts.join("[[host]]"));
    hosts.sandbox.ok(&format!("{up} --stream 0"));
    hosts.sandbox.ok("down field");
    hosts
        .sandbox
        .fails("down field --purge", 1, "host root@10.77.0.1");
    assert_eq!(
        [hosts.find(1, "'*'"), hosts.find(2, "'*'")].concat(),
        [""; 0]
    );
    hosts.sandbox.ok("down field --purge --force");
    assert_eq!(hosts.sandbox.labs(), [""; 0]);
}

#[test]
fn a_login_that_is_dropped_is_tried_again_and_one_that_is_refused_is_not() {
    for (said, tries) in [
        (
            "kex_exchange_identification: read: Connection reset by peer",
            3,
        ),
        ("Permission denied (publickey).", 1),
    ] {
        let sandbox = Sandbox::with(RING);
        sandbox.write("hosts.toml", "version = 1\nhost = [{ ssh = 'localhost' }]");
        // The third login works, and finds a host that the program cannot run on.
        let count = sandbox.path("count").display().to_string();
        sandbox.stub("ssh", &format!("echo >>{count}; [ $(wc -l <{count}) = 3 ] && echo 'system Plan9' && exit; echo '{said}' >&2; exit 255"));
        sandbox.fails(
            "up net.toml --inventory hosts.toml",
            1,
            if tries == 1 { said } else { "is Plan9" },
        );
        assert_eq!(sandbox.read("count").lines().count(), tries);
    }
}

#[test]
fn a_dry_run_checks_the_inventory_and_changes_nothing() {
    let sandbox = Sandbox::with(RING);
    let inventory = fs::read_to_string(source_file("tests/fixtures/inventory-v1.toml")).unwrap();
    sandbox.write("hosts.toml", &inventory);
    let up = "up net.toml --name field --inventory hosts.toml --dry-run";
    let table = sandbox.ok(up);
    assert!(
        table
            .lines()
            .any(|row| row.split_whitespace().take(3).eq(["north", "roof", "::1"])),
        "{table}"
    );
    for (old, new, words) in [
        ("\"north\"", "\"nort\"", "did you mean \"north\""),
        ("\"north\"", "\"north\", \"north\"", "already has a host"),
        ("# takes the rest", "\nnodes = []", "no host for \"east\""),
        ("ada@localhost", "-p", "must be a destination"),
        ("\"roof\"", "\"roof\\nreboot\"", "`name` cannot"),
        ("port", "prot", "hosts.toml:"),
        ("version = 1", "version = 2", "version"),
    ] {
        sandbox.write("hosts.toml", inventory.replace(old, new));
        sandbox.fails(up, 2, words);
    }
    assert_eq!(sandbox.labs(), [""; 0]);
}

#[test]
#[ignore = "needs root, sshd, ip and Mosquitto"]
fn a_source_on_another_host_subscribes_with_a_password_that_leaves_with_it() {
    let hosts = Hosts::new();
    let mut broker = Broker::on_every_address();
    broker.start_within(format!("ip netns exec {}", hosts.namespaces.0[0]));
    let (sandbox, url) = (&hosts.sandbox, format!("mqtt://10.77.0.9:{}", broker.port));
    sandbox.write("net.toml", mqtt::network(&url, &mqtt::login()));
    hosts.inventory(["nodes = ['site']", "nodes = ['lab']", ""]);
    sandbox.ok("up net.toml --name t --inventory hosts.toml --steps 2");
    mqtt::await_subscription(sandbox);
    broker.publish("roof/a/readings", "", &feed::json_lines(0..20));
    feed::accounted(sandbox, 20);
    assert_eq!(mqtt::files_with_password(&sandbox.path("host 0")).len(), 1);

    // What the configuration no longer names is removed at the next change.
    let password = &hosts.find(0, "'secret-*'")[0];
    fs::copy(password, format!("{password}0")).unwrap();
    sandbox.write(
        "net.toml",
        sandbox
            .read("net.toml")
            .replace("live = true", "live = true\nmissing = [-1]"),
    );
    sandbox.ok("apply t net.toml");
    assert_eq!(hosts.find(0, "'secret-*'"), [password.as_str()]);

    sandbox.ok("down t");
    assert_eq!(feed::kept(sandbox), Vec::from_iter(0..20));
    assert_eq!(hosts.find(0, "'secret-*'"), [""; 0]);
}
