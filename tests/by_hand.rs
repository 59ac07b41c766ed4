//! Daemons that no launcher started.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
};

use dedn_network::Network;
use dedn_proto::Status;
use dedn_study::{Expected, Outcome, State};
use rustix::process::Signal;

use crate::harness::{
    RING, Running, Sandbox, eventually, free_port, grpc, result::assert_plan, until,
};

struct Hand {
    sandbox: Sandbox,
    ports: BTreeMap<String, u16>,
}

impl Hand {
    fn new() -> Self {
        let sandbox = Sandbox::with(RING);
        let nodes = Network::read(&sandbox.path("net.toml")).unwrap().nodes();
        Self {
            ports: nodes
                .iter()
                .map(|node| (node.to_string(), free_port()))
                .collect(),
            sandbox,
        }
    }

    fn address(&self, node: &str) -> String {
        format!("127.0.0.1:{}", self.ports[node])
    }

    /// Writes each node's configuration for the network in `file`.
    fn configure(&self, file: &str) -> Network {
        let network = Network::read(&self.sandbox.path(file)).unwrap();
        for mut config in network.split(0, Default::default(), Default::default()) {
            config.listen = Some(self.address(&config.name));
            // So short that nodes plan among themselves before the rest arrive.
            config.timers.grace = Some(0.01);
            config
                .neighbours
                .iter_mut()
                .for_each(|neighbour| neighbour.address = self.address(&neighbour.name));
            self.sandbox
                .write(&format!("{}.toml", config.name), config.to_toml());
        }
        network
    }

    /// Starts each node once the one before has a plan.
    fn start(&self, order: [&'static str; 5]) -> BTreeMap<&'static str, Running> {
        let start = |node: &'static str| {
            let daemon = self.sandbox.spawn(&format!("node {node}.toml"));
            until("health", || {
                self.sandbox
                    .command(&format!("health {node}.toml"))
                    .output()
                    .unwrap()
                    .status
                    .success()
            });
            (node, daemon)
        };
        order.into_iter().map(start).collect()
    }

    fn steady(&self, network: &Network, ready: impl Fn(&Outcome) -> bool) -> serde_json::Value {
        eventually("a steady plan", || {
            let statuses = self
                .ports
                .keys()
                .map(|node| grpc::status(&self.address(node), node, None).unwrap());
            let outcome = Outcome::from_statuses(
                &statuses.collect::<Vec<Status>>(),
                &Expected::new(network, 0),
            );
            (outcome.state == State::Steady && ready(&outcome))
                .then(|| serde_json::to_value(outcome).unwrap())
        })
    }
}

/// The far port of each TCP connection that a process holds.
fn far_ports(pid: u32) -> BTreeSet<u16> {
    let files = fs::read_dir(format!("/proc/{pid}/fd")).unwrap().flatten();
    let sockets: BTreeSet<String> = files
        .filter_map(|fd| Some(fs::read_link(fd.path()).ok()?.to_str()?.into()))
        .collect();
    let table = fs::read_to_string("/proc/net/tcp").unwrap();
    let rows = table
        .lines()
        .skip(1)
        .map(|row| row.split_whitespace().collect::<Vec<_>>());
    let own = rows.filter(|row| sockets.contains(&format!("socket:[{}]", row[9])));
    own.map(|row| u16::from_str_radix(row[2].rsplit(':').next().unwrap(), 16).unwrap())
        .collect()
}

#[test]
fn they_plan_in_any_order_and_call_their_neighbours_alone() {
    for order in [
        ["east", "north", "south", "west", "relay"],
        ["west", "south", "relay", "north", "east"],
    ] {
        let hand = Hand::new();
        let network = hand.configure("net.toml");
        let daemons = hand.start(order);
        assert_plan(&hand.sandbox, &hand.steady(&network, |_| true), "net.toml");

        let mut calls = BTreeSet::new();
        for (&caller, daemon) in &daemons {
            let far = far_ports(daemon.child.id());
            let called = hand.ports.iter().filter(|(_, port)| far.contains(port));
            calls.extend(called.map(|(callee, _)| BTreeSet::from([caller, callee.as_str()])));
        }
        let links = network
            .links
            .iter()
            .map(|link| link.between.iter().map(|end| end.as_str()).collect());
        assert_eq!(calls, links.collect());
    }
}

#[test]
fn a_hangup_brings_a_new_capacity_into_the_plan() {
    let hand = Hand::new();
    hand.configure("net.toml");
    let daemons = hand.start(["east", "north", "relay", "south", "west"]);
    hand.sandbox
        .edited("narrow.toml", |network| network.links[0].capacity[0] = 70.0);
    let network = hand.configure("narrow.toml");
    daemons["north"].signal(Signal::HUP);
    let result = hand.steady(&network, |outcome| {
        outcome.links.iter().any(|link| link.capacity == 70.0)
    });
    assert_plan(&hand.sandbox, &result, "narrow.toml");
}
