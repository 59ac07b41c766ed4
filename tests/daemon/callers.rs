//! Two daemons of which only one can call the other, as when it is behind NAT.

use std::time::Instant;

use dedn_proto::Status;

use super::{Solo, stop};
use crate::harness::result::{list, node, text};
use crate::harness::{Proxy, Running, Sandbox, eventually, free_port, grpc};

fn unused_address() -> String {
    format!("127.0.0.1:{}", free_port())
}

/// A daemon with a source of the type that has its own name, and a learner of its neighbour's.
struct End {
    name: &'static str,
    address: String,
}

impl End {
    fn new(name: &'static str) -> Self {
        Self {
            name,
            address: unused_address(),
        }
    }

    /// `link` has the keys of its `neighbour`.
    fn start(&self, sandbox: &Sandbox, neighbour: &Self, link: &str) -> Running {
        let (Self { name, address }, other) = (self, neighbour.name);
        let config = format!(
            "version = 1\nname = '{name}'\nlisten = '{address}'\nstate = '{name}'
constants = {{ dimension = 2, tuning.steps = 1, tuning.rounds = 1 }}\ntimers.max_hold = 0
neighbour = [{{ name = '{other}', {link} }}]\nlearner = [{{ type = '{other}' }}]
[source]\ncovariance = 1\nstreams.{name} = {{ rate = 500, noise_variance = 1, truth = [1, 2] }}"
        );
        sandbox.write(&format!("{name}.toml"), config);
        let mut daemon = sandbox.spawn(&format!("node {name}.toml"));
        daemon.await_log("listening");
        daemon
    }

    #[track_caller]
    fn status_when(&self, what: &str, holds: impl Fn(&Status) -> bool) -> Status {
        eventually(what, || {
            grpc::status(&self.address, self.name, None)
                .ok()
                .filter(&holds)
        })
    }

    #[track_caller]
    fn await_samples(&self) {
        self.status_when("samples", |status| status.links[0].received > 0);
    }
}

#[test]
fn a_site_that_no_one_can_call_sends_receives_and_is_watched() {
    for (site, is_declared) in [("a", false), ("z", false), ("z", true)] {
        let (sandbox, site, hub) = (Sandbox::new(), End::new(site), End::new("hub"));
        let (closed, caller) = (unused_address(), format!("caller = '{}'", site.name));
        let (to_hub, to_site) = match is_declared {
            true => (format!("{caller}, address = '{}'", hub.address), caller),
            false => (
                format!("address = '{}'", hub.address),
                format!("address = '{closed}'"),
            ),
        };
        let _hub = hub.start(&sandbox, &site, &format!("capacity = 50, {to_site}"));
        let daemon = site.start(&sandbox, &hub, &format!("capacity = 50, {to_hub}"));
        hub.await_samples();
        site.await_samples();

        let name = site.name;
        sandbox.write(
            "observer.toml",
            format!(
                "version = 1\nlinks = [['hub', '{name}']]\nnodes = {{ hub = '{}', {name} = '{closed}' }}",
                hub.address
            ),
        );
        let watch = || sandbox.json("observe observer.toml --once --wait 150");
        let result = watch();
        let seen = node(&result, name);
        assert_eq!([&seen["state"], &seen["reported_by"]], ["up", "hub"]);
        assert_eq!(text(&result["state"]), "steady");
        assert_eq!(list(&result["parts"]).len(), 1);

        stop(daemon);
        assert_eq!(node(&watch(), name)["state"], "down");
    }
}

#[test]
fn a_daemon_that_keeps_restarting_stays_within_its_bandwidth() {
    const BANDWIDTH: f64 = 2400.0;
    const FULL_BUDGET: f64 = 6000.0;
    let (sandbox, site, hub) = (Sandbox::new(), End::new("site"), End::new("hub"));
    let _hub = hub.start(&sandbox, &site, "capacity = 0, caller = 'site'");
    let (proxy, began) = (Proxy::to(&hub.address), Instant::now());
    let link = format!(
        "capacity = '19.2 kbit/s', caller = 'site', address = '{}'",
        proxy.address
    );
    for _ in 0..5 {
        let before = proxy.bytes_sent();
        let _killed_at_the_end = site.start(&sandbox, &hub, &link);
        let status = site.status_when("samples", |status| status.links[0].sent >= 60);
        assert!(status.warnings.is_empty(), "{:?}", status.warnings);
        eventually("their bytes", || {
            (proxy.bytes_sent() >= before + 60 * 16).then_some(())
        });
        let allowed = FULL_BUDGET + BANDWIDTH * began.elapsed().as_secs_f64();
        assert!((proxy.bytes_sent() as f64) < allowed);
    }
}

#[test]
fn saved_budgets_are_read() {
    let solo = Solo::new(
        "state = 'state'\nconstants.dimension = 1\ntimers.grace = 0.01
neighbour = [{ name = 'hub', capacity = '1 kB/day', caller = 'hub' }]",
    );
    solo.copy_fixture("budgets-v3");
    let before = std::fs::read(solo.sandbox.path("state/budgets.state")).unwrap();
    let log = stop(solo.start());
    assert!(!log.contains("budgets"), "{log}");
    // A file that could not be read would have been left as it was.
    assert_ne!(
        std::fs::read(solo.sandbox.path("state/budgets.state")).unwrap(),
        before
    );
}
