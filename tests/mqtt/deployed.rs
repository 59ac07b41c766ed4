//! Subscriptions from containers, and in exports.

use serde_json::Value;

use super::broker::{Broker, PASSWORD};
use super::{await_subscription, files_with_password, login, network};
use crate::compose::Project;
use crate::containers::{lab_id, objects};
use crate::harness::feed::{accounted, json_lines, kept, line};
use crate::harness::result::{node, text};
use crate::harness::{Sandbox, eventually, tool};

/// A container that does nothing but give a broker a name on a network.
struct Stand(String);

impl Stand {
    fn on(network: &str, image: &str, name: &str) -> Self {
        let flags = format!("--pull never --detach --interactive --network-alias {name}");
        let id = tool(&format!(
            "docker run {flags} --network {network} {image} check /dev/stdin"
        ));
        Self(id.trim().into())
    }

    fn start(&self, broker: &mut Broker) {
        let pid = tool(&format!(
            "docker inspect --format {{{{.State.Pid}}}} {}",
            self.0
        ));
        broker.start_within(format!("nsenter --target {} --net", pid.trim()));
    }
}

impl Drop for Stand {
    fn drop(&mut self) {
        tool(&format!("docker rm --force --volumes {}", self.0));
    }
}

#[test]
#[ignore = "needs root, Docker and Mosquitto"]
fn a_container_that_gains_a_broker_can_reach_it() {
    let sandbox = Sandbox::with(&line("", ""));
    sandbox.ok("up net.toml --name t --runtime docker --steps 2");
    let id = lab_id(&sandbox);
    // The name is looked up only once it exists, so that no question goes to a server outside.
    let outside = format!("dedn-t-{id}-outside");
    tool(&format!(
        "docker network create --internal --label dedn.id={id} {outside}"
    ));
    {
        let stand = Stand::on(&outside, &format!("dedn-lab:{id}"), "broker");
        let mut broker = Broker::on_every_address();
        stand.start(&mut broker);
        sandbox.write(
            "net.toml",
            network(&format!("mqtt://broker:{}", broker.port), &login()),
        );
        assert!(sandbox.ok("apply t net.toml").contains("started: site"));
        let result = await_subscription(&sandbox);
        broker.publish("roof/a/readings", "", &json_lines(0..20));
        accounted(&sandbox, 20);
        assert_eq!(kept(&sandbox), Vec::from_iter(0..20));

        let reach = |name: &str| {
            let container = text(&node(&result, name)["container"]);
            let format = "'{{.HostConfig.ExtraHosts}} {{len .NetworkSettings.Networks}}'";
            tool(&format!("docker inspect --format {format} {container}"))
        };
        assert_eq!(
            [reach("site"), reach("hub")],
            ["[host.docker.internal:host-gateway] 2\n", "[] 1\n"]
        );
        sandbox.ok("fault t kill site");
    }
    sandbox.ok("down t --purge");
    assert_eq!(objects(&id), "");
}

#[test]
#[ignore = "needs root, Docker, Compose and Mosquitto"]
fn a_compose_export_reaches_its_broker_and_checks_the_name_that_the_user_gave() {
    let mut broker = Broker::on_every_address();
    let (url, authority) = (
        format!("mqtts://127.0.0.1:{}", broker.tls_port),
        broker.directory.path().join("authority.pem"),
    );
    let sandbox = Sandbox::with(&network(
        &url,
        &format!("{}, authority = {authority:?}", login()),
    ));
    let mut project = Project::new(&sandbox, &sandbox.path("out/docker-compose.yml"));
    project.use_test_image(&sandbox);
    // A container takes the place of the machine, under the name by which the source knows that.
    let text = sandbox.read("out/docker-compose.yml");
    let others = text
        .split_inclusive('\n')
        .filter(|line| !line.contains("extra_hosts"));
    sandbox.write("out/docker-compose.yml", String::from_iter(others));
    project.compose("up --no-start --no-build");
    let stand = Stand::on(
        &format!("{}_outside", project.name),
        &project.name,
        "host.docker.internal",
    );
    stand.start(&mut broker);
    project.up(None);
    let when = |what: &str, holds: &dyn Fn(&Value) -> bool| {
        eventually(what, || Some(project.observe()).filter(holds))
    };
    when("the subscription", &|result| {
        result["brokers"][0]["subscribed"] == true
    });
    broker.publish("roof/a/readings", "", &json_lines(0..20));
    when("the rows", &|result| result["models"][0]["learnt"] == 20);
    project.compose("kill site");
}

#[test]
fn every_export_hands_the_password_to_its_source_alone() {
    let sandbox = Sandbox::with(&network("mqtt://127.0.0.1:1883", &login()));
    for format in ["compose", "kubernetes", "systemd"] {
        let flags = if format == "systemd" {
            ""
        } else {
            "--image dedn"
        };
        sandbox.ok(&format!(
            "export net.toml --format {format} --out {format} --insecure {flags}"
        ));
        let [secret] = &files_with_password(&sandbox.path(format))[..] else {
            panic!("the password is not in just one file")
        };
        assert_eq!(
            sandbox.read(&format!("{format}/nodes/site/{secret}")),
            PASSWORD
        );
        let (file, entry, setting) = match format {
            "compose" => (
                "docker-compose.yml",
                "[lab, outside]".into(),
                "mqtt://host.docker.internal:1883".into(),
            ),
            "kubernetes" => (
                "dedn-site.yaml",
                format!("{secret}: \"Y29ycmVjdC1ob3JzZQ==\""),
                format!("\"{secret}\""),
            ),
            _ => (
                "dedn-site.service",
                format!("LoadCredential={secret}:/etc/dedn-site/{secret}"),
                format!("/run/credentials/dedn-site.service/{secret}"),
            ),
        };
        let text = sandbox.read(&format!("{format}/{file}"));
        assert_eq!(text.matches(&entry).count(), 1, "{text}");
        assert!(
            sandbox
                .read(&format!("{format}/nodes/site/node.toml"))
                .contains(&setting)
        );
    }
    assert!(
        !sandbox
            .read("kubernetes/dedn-hub.yaml")
            .contains("kind: Secret")
    );
    sandbox.fails(
        "export net.toml --format kubernetes --out kubernetes --image dedn",
        0,
        "in its own pod",
    );
}
