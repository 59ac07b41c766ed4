//! Worlds whose sources stream, and the means to feed and watch them. Most have one source, `s`.

use dedn_protocol::{Emulation, LinkOptions, SupplyKind, samples_in};

use super::*;
use crate::samples::{Learner, Role, Source};

/// The source `s` of the type `t` with this declared `rate`, and a learner at each end of the `links`
/// that is named `a` or `b`. The learners take summaries, or not.
pub(super) fn start(
    links: &[(&str, &str, f64)],
    rate: f64,
    feeds: Feeds,
    summaries: bool,
) -> World {
    let ends = links.iter().map(|&(_, end, _)| (end, "t"));
    let learners = Vec::from_iter(ends.filter(|(end, _)| ["a", "b"].contains(end)));
    let setups = with_parcels(network(links, &[("s", "t", rate)], &learners));
    let accounts = setups
        .iter()
        .flat_map(|setup| setup.accounts.values().copied());
    let samples = Samples {
        feeds,
        summarised: accounts.filter(|_| summaries).collect(),
        ..Samples::default()
    };
    planned(&setups, 0).with_samples(samples)
}

/// Starts `setups` as daemons with the usual timers, and with no plan yet.
pub(super) fn launch(setups: Vec<Setup>, feeds: Feeds) -> World {
    World::new(with_parcels(setups), 0).with_samples(Samples {
        feeds,
        ..Samples::default()
    })
}

pub(super) fn setup_of<'a>(setups: &'a mut [Setup], node: &str) -> &'a mut Setup {
    setups
        .iter_mut()
        .find(|setup| *setup.name == *node)
        .unwrap()
}

/// Gives both directions of a link these `options`.
pub(super) fn set_link(setups: &mut [Setup], a: &str, b: &str, options: LinkOptions) {
    for (node, other) in [(a, b), (b, a)] {
        let setup = setup_of(setups, node);
        setup.links.insert(name(other), options);
        if let Some(bandwidth) = options.bandwidth {
            let row_bytes = 8 * (setup.constants.dimension + 1);
            setup
                .neighbours
                .insert(name(other), samples_in(bandwidth, row_bytes));
        }
    }
}

/// A link that really has this `bandwidth` in bytes a second, and this `delay` in seconds each way.
pub(super) fn emulated(bandwidth: f64, delay: f64) -> LinkOptions {
    let emulation = Emulation {
        bandwidth: Some(bandwidth),
        delay: Duration::from_secs_f64(delay),
        is_stalled: false,
    };
    LinkOptions {
        emulation,
        ..LinkOptions::default()
    }
}

pub(super) fn live(rate: f64) -> Feeds {
    Feeds::All(SupplyKind::Live, rate)
}

impl World {
    pub(super) fn status(&self, node: &str) -> Status {
        self.hosts[host(self, node)]
            .node
            .as_ref()
            .unwrap()
            .current_status(self.time())
    }

    pub(super) fn warnings(&self, node: &str) -> String {
        let node = self.hosts[host(self, node)].node.as_ref().unwrap();
        node.measurement_warnings(self.time()).join("\n")
    }

    pub(super) fn is_steady(&self) -> bool {
        self.nodes().all(|node| node.phase() == Phase::Steady)
    }

    /// The planned rate from `source` to the learner at `node`.
    pub(super) fn rate(&self, source: &str, node: &str) -> f64 {
        let paths = paths(&[self.status(node)]);
        paths
            .iter()
            .find(|path| path.source == source)
            .map_or(0.0, |path| path.rate)
    }

    /// The end at `from` of its wire to `to`.
    pub(super) fn end(&self, from: &str, to: &str) -> End {
        let mut ends = self.hosts[host(self, from)].ends.iter().copied();
        ends.find(|end| *self.host_at(end.other()).setup.name == *to)
            .unwrap()
    }

    /// The bytes of the frames that have crossed a link, both ways, with TCP's acknowledgements.
    pub(super) fn bytes_between(&self, a: &str, b: &str) -> u64 {
        let sockets = End::both(self.end(a, b).wire).map(|end| self.socket(end));
        sockets
            .iter()
            .map(|socket| socket.bytes_sent + 52 * socket.frames_sent)
            .sum()
    }

    /// Makes a link drop all in silence, or work again.
    pub(super) fn silence(&mut self, a: &str, b: &str, is_silent: bool) {
        let ends = Vec::from(End::both(self.end(a, b).wire));
        self.inflict(if is_silent {
            Fault::Cut(ends)
        } else {
            Fault::Heal(ends)
        });
    }

    pub(super) fn reconfigure_with(&mut self, node: &str, edit: impl FnOnce(&mut Setup)) {
        let host = host(self, node);
        let mut setup = Box::new(self.hosts[host].setup.clone());
        edit(&mut setup);
        self.inflict(Fault::Reconfigure { host, setup });
    }

    /// Runs until `holds`, which must be within `limit` seconds, and gives the seconds that it took.
    #[track_caller]
    pub(super) fn until(&mut self, limit: u64, holds: impl Fn(&Self) -> bool) -> f64 {
        let start = self.time();
        while !holds(self) {
            assert!(
                self.time() - start < Duration::from_secs(limit),
                "not within {limit} s"
            );
            self.run_for(Duration::from_millis(250));
            assert_eq!(self.failure, None);
        }
        (self.time() - start).as_secs_f64()
    }

    pub(super) fn rows_of(&self, source: &str) -> u64 {
        self.samples.as_ref().unwrap().sources[&Role::new(host(self, source), &name("t"))].rows
    }

    /// Gives each of `sources` its rows a second, for these `seconds`.
    pub(super) fn feed(&mut self, sources: &[(&str, u64)], seconds: u64) {
        for _ in 0..seconds {
            sources
                .iter()
                .for_each(|&(source, rows)| self.burst_at(source, rows));
            self.seconds(1);
        }
    }
    pub(super) fn learner(&self, node: &str) -> &Learner {
        &self.samples.as_ref().unwrap().learners[&Role::new(host(self, node), &name("t"))]
    }

    pub(super) fn samples_at(&self, node: &str) -> u64 {
        self.learner(node).learnt_from("s")
    }

    pub(super) fn stream(&self) -> &Source {
        &self.samples.as_ref().unwrap().sources[&Role::new(host(self, "s"), &name("t"))]
    }

    /// The samples that have left the source.
    pub(super) fn carried(&self) -> u64 {
        self.samples.as_ref().unwrap().sent[&self.hosts[host(self, "s")].ends[0]]
    }

    pub(super) fn burst(&mut self, rows: u64) {
        self.burst_at("s", rows);
    }

    pub(super) fn burst_at(&mut self, source: &str, rows: u64) {
        let (source, now) = (host(self, source), self.time());
        let sources = &mut self.samples.as_mut().unwrap().sources;
        let stream = sources.get_mut(&Role::new(source, &name("t"))).unwrap();
        let node = self.hosts[source].node.as_mut().unwrap();
        stream.take_in(node, &name("t"), rows, now, &mut self.rng);
        self.request_poll(source);
    }

    pub(super) fn seconds(&mut self, seconds: u64) {
        self.run_for(Duration::from_secs(seconds));
        assert_eq!(self.failure, None);
    }

    /// Kills a node, and starts it again after these seconds.
    pub(super) fn restart(&mut self, node: &str, seconds: u64) {
        let host = host(self, node);
        self.inflict(Fault::Crash { host, reset: true });
        self.seconds(seconds);
        self.inflict(Fault::Start(host));
    }
}
