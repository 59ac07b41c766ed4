//! Whatever happens to real processes, each part comes to hold the plan of a fresh start.

use dedn_proto::Phase;
use rustix::process::Signal;
use serde_json::Value;

use crate::harness::{
    RING, Sandbox, eventually, free_port, grpc, is_alive,
    result::{assert_plan, learnt, link, list, node, pid, plan, text},
    signal, tool, until,
};

/// A lab of [`RING`].
struct Ring {
    sandbox: Sandbox,
    tls: bool,
}

impl Ring {
    fn up(tls: bool, flags: &str) -> Self {
        let sandbox = Sandbox::with(RING);
        // These faults come so fast that the links would be held back as flapping.
        sandbox.ok(&format!(
            "up net.toml --name lab --max-hold 0.1 {flags} {}",
            if tls { "--tls" } else { "" }
        ));
        Self { sandbox, tls }
    }

    #[track_caller]
    fn assert_whole(&self) -> Value {
        let result = self.sandbox.steady("lab");
        assert_plan(&self.sandbox, &result, "net.toml");
        result
    }

    #[track_caller]
    fn assert_without(&self, gone: &str) {
        self.sandbox.edited("rest.toml", |network| {
            network
                .links
                .retain(|link| link.between.iter().all(|end| end.as_str() != gone));
            network.sources.remove(gone);
            network
                .learners
                .retain(|learner| learner.node.as_str() != gone);
        });
        let result = self.sandbox.steady("lab");
        assert_eq!(node(&result, gone)["state"], "down");
        assert_plan(&self.sandbox, &result, "rest.toml");
    }

    /// Starts new plans until `victim` is caught in the rounds of one, and kills it there.
    fn kill_while_planning(&self, victim: &str) {
        let result = self.sandbox.steady("lab");
        let operator = self
            .tls
            .then(|| grpc::credentials(&self.sandbox.path("home/labs/lab/operator")));
        let status = || {
            grpc::status(
                text(&node(&result, victim)["address"]),
                victim,
                operator.as_ref(),
            )
            .unwrap()
        };
        let mut actions = ["cut", "heal"].into_iter().cycle();
        until("a plan under way", || {
            let before = status().epoch;
            let _fault = self
                .sandbox
                .spawn(&format!("fault lab {} north west", actions.next().unwrap()));
            let seen = eventually("a new plan", || {
                Some(status()).filter(|s| s.epoch > before && s.phase() >= Phase::Planning)
            });
            seen.phase() == Phase::Planning
        });
        signal(pid(&result, victim), Signal::KILL);
        until("its end", || !is_alive(pid(&result, victim)));
        self.sandbox.ok("fault lab heal north west");
    }
}

fn kills(tls: bool) {
    let ring = Ring::up(tls, "");
    for victim in ["relay", "north", "east"] {
        for planning in [false, true] {
            match planning {
                true => ring.kill_while_planning(victim),
                false => drop(ring.sandbox.ok(&format!("fault lab kill {victim}"))),
            }
            ring.assert_without(victim);
            ring.sandbox.ok(&format!("fault lab start {victim}"));
            let counted = learnt(&ring.assert_whole(), "east");
            until("more samples", || {
                learnt(&ring.sandbox.json("status lab"), "east") > counted
            });
        }
    }
}

fn freeze(tls: bool) {
    let ring = Ring::up(tls, "--timeout 3");
    let relay = pid(&ring.assert_whole(), "relay");
    signal(relay, Signal::STOP);
    ring.assert_without("relay");
    signal(relay, Signal::CONT);
    until("the relay's return", || {
        list(&ring.sandbox.steady("lab")["parts"][0]["nodes"]).len() == 5
    });
    assert_eq!(pid(&ring.assert_whole(), "relay"), relay);
}

fn rolling_restart(tls: bool) {
    let ring = Ring::up(tls, "--save-interval 86400");
    let before = eventually("samples", || {
        Some(ring.sandbox.steady("lab")).filter(|result| learnt(result, "west") > 50)
    });
    for name in list(&before["nodes"])
        .iter()
        .map(|node| text(&node["name"]))
    {
        signal(pid(&before, name), Signal::TERM);
        until("its end", || {
            ring.sandbox.json("status")["labs"][0]["running"] == 4
        });
        ring.sandbox.ok(&format!("fault lab start {name}"));
    }
    let after = ring.assert_whole();
    assert!(
        ["east", "west"]
            .iter()
            .all(|learner| learnt(&after, learner) >= learnt(&before, learner))
    );
}

#[test]
fn a_relay_a_source_and_a_learner_are_killed_while_planning_and_streaming() {
    kills(false);
}

#[test]
fn a_relay_a_source_and_a_learner_are_killed_under_tls() {
    kills(true);
}

#[test]
fn a_frozen_node_is_left_out_until_it_thaws() {
    freeze(false);
}

#[test]
fn a_frozen_node_is_left_out_under_tls() {
    freeze(true);
}

#[test]
fn every_node_restarts_in_turn() {
    rolling_restart(false);
}

#[test]
fn every_node_restarts_in_turn_under_tls() {
    rolling_restart(true);
}

#[test]
fn a_killed_learner_resumes_what_it_saved() {
    let ring = Ring::up(false, "--stream 1 --save-interval 0.1");
    let finished = |result: &Value| {
        list(&result["streams"])
            .iter()
            .all(|stream| stream["state"] == "finished")
    };
    let arrived = |result: &Value| {
        let sent: u64 = ["relay", "south"]
            .iter()
            .map(|from| link(result, from, "east")["sent"].as_u64().unwrap())
            .sum();
        sent > 0 && learnt(result, "east") == sent
    };
    let before = eventually("the end", || {
        Some(ring.sandbox.steady("lab")).filter(|result| finished(result) && arrived(result))
    });
    // A copy of the state that holds every sample shows that the last save has been made.
    until("the last save", || {
        let copy = Sandbox::with(RING);
        tool(&format!(
            "cp -r {} {}",
            ring.sandbox.path("home/labs/lab/nodes/east").display(),
            copy.path("east").display()
        ));
        let mut config = dedn_input::NodeConfig::read(&copy.path("east/node.toml")).unwrap();
        let address = format!("127.0.0.1:{}", free_port());
        (config.listen, config.neighbours) = (Some(address.clone()), Vec::new());
        copy.write("copy.toml", config.to_toml());
        let _daemon = copy.spawn("node copy.toml");
        eventually("its status", || grpc::status(&address, "east", None).ok()).learners[0].samples
            == learnt(&before, "east")
    });
    ring.sandbox.ok("fault lab kill east");
    ring.sandbox.ok("fault lab start east");
    let after = ring.assert_whole();
    for field in ["samples", "mean", "variance"] {
        assert_eq!(after["models"][0][field], before["models"][0][field]);
    }
}

#[test]
fn cuts_make_parts_that_plan_for_themselves() {
    let ring = Ring::up(false, "");
    let first = plan(&ring.assert_whole());
    let cuts = ["east south", "west north", "relay west"];
    cuts.iter()
        .for_each(|ends| drop(ring.sandbox.ok(&format!("fault lab cut {ends}"))));
    // A restart keeps a cut.
    ring.sandbox.ok("fault lab kill west");
    ring.sandbox.ok("fault lab start west");
    ring.sandbox.edited("parts.toml", |network| {
        network
            .links
            .retain(|link| !cuts.contains(&link.between.join(" ").as_str()))
    });
    let parted = ring.sandbox.steady("lab");
    assert_eq!(list(&parted["parts"]).len(), 2);
    assert_plan(&ring.sandbox, &parted, "parts.toml");

    cuts.iter()
        .for_each(|ends| drop(ring.sandbox.ok(&format!("fault lab heal {ends}"))));
    assert_eq!(plan(&ring.sandbox.steady("lab")), first);
    ring.sandbox
        .fails("fault lab cut north south", 2, "no link between");
}
