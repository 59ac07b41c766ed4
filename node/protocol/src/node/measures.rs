//! Planning by what is measured: what a node asks of the plan, where that is less than it declares.

use std::time::Duration;

use dedn_model::WORTHLESS;

use super::Node;
use crate::links::Port;
use crate::setup::Setup;

impl Node {
    /// Looks for streams and leaves that hold more of the plan than they use.
    pub(super) fn review_demand(&mut self, now: Duration) {
        if self.phase() >= dedn_proto::current::Phase::Steady {
            for (kind, outbox) in self
                .flows
                .outboxes
                .iter_mut()
                .filter(|(_, outbox)| outbox.is_live())
            {
                outbox.review_demand(self.plan.streams.get(&self.setup.stream(kind)), now);
            }
        }
        let withdrawn = self.leaves.values_mut().map(|leaf| leaf.review(now));
        if withdrawn.fold(false, |any, one| any | one) | self.revise_offers(now) {
            self.note_change(now);
        }
    }

    /// Brings the source that is planned with up to date, and returns whether it has changed.
    ///
    /// A sensor that sticks is worth nothing. One that keeps sticking and recovering stays in the plan as it was.
    pub(super) fn revise_offers(&mut self, now: Duration) -> bool {
        let mut source = self.setup.source.clone();
        self.stickings
            .retain(|kind, _| self.setup.offer(kind).is_some());
        for (kind, offer) in source.iter_mut().flat_map(|source| &mut source.streams) {
            let Some(outbox) = self
                .flows
                .outboxes
                .get_mut(kind)
                .filter(|outbox| outbox.is_live())
            else {
                continue;
            };
            outbox.demand.limit = offer.rate;
            offer.rate = outbox.demand.lowered_rate().unwrap_or(offer.rate);
            let before = self
                .planned
                .offer(kind)
                .map_or(WORTHLESS, |planned| planned.noise_variance);
            let has_stuck = offer.noise_variance >= WORTHLESS && before < WORTHLESS;
            if !self
                .stickings
                .entry(kind.clone())
                .or_default()
                .allows(has_stuck, now)
                && has_stuck
            {
                offer.noise_variance = before;
            }
        }
        std::mem::replace(&mut self.planned.source, source) != self.planned.source
    }

    /// Takes up a link's new capacity, if it is no longer what it was `before`.
    pub(super) fn follow_capacity(&mut self, port: Port, before: f64, now: Duration) {
        let link = &self.links[port];
        if link.gauge.capacity == before {
            return;
        }
        if link.gauge.capacity < before && link.gauge.slow_bandwidth().is_some() {
            // They would take long to drain, and their sources send them again.
            self.flows.abandon_parcels(port);
        }
        self.plan.confine(&self.setup, &self.links);
        self.flows.follow(&self.plan, &self.setup, now);
        self.note_change(now);
    }

    /// What this node plans with, and then what its stand-ins do, each as the setup of an ordinary node.
    #[doc(hidden)]
    pub fn planned_setups(&self) -> Vec<Setup> {
        let mut own = self.planned.clone();
        own.neighbours = self
            .links
            .iter()
            .map(|(port, link)| (link.name.clone(), self.links.capacity(port)))
            .collect();
        (own.links, own.is_leaf) = (Default::default(), false);
        let stand_ins = self
            .leaves
            .values()
            .filter_map(|leaf| leaf.setup().cloned());
        [own].into_iter().chain(stand_ins).collect()
    }

    /// What a person should know of links and sources that are not as they are declared.
    #[doc(hidden)]
    pub fn measurement_warnings(&self, now: Duration) -> Vec<String> {
        let mut warnings = Vec::new();
        for (port, link) in self.links.iter() {
            let name = &link.name;
            if let Some(bandwidth) = link.gauge.slow_bandwidth() {
                let [kilobits, real, declared] = [
                    bandwidth / 125.0,
                    link.gauge.capacity,
                    link.gauge.declared_capacity(),
                ]
                .map(rounded);
                warnings.push(format!("the link to {name:?} is slower than its `capacity`: it delivers {kilobits} kbit/s. The plan takes it for {real} samples a second, and not {declared}, until it recovers"));
            }
            if let Some(absence) = self
                .leaves
                .get(&port)
                .and_then(|leaf| leaf.withdrawn_for(now))
            {
                warnings.push(format!("the leaf {name:?} has been out of reach for {}, so others have its share of the plan until it is back", in_words(absence)));
            }
        }
        for (kind, outbox) in self
            .flows
            .outboxes
            .iter()
            .filter(|(_, outbox)| outbox.is_live())
        {
            let demand = &outbox.demand;
            let outcome = match demand.lowered_rate() {
                Some(_) => "Others have the rest of its share of the plan until more come",
                None if demand.is_silent(now) => "Check its sensor and its feed",
                None => continue,
            };
            warnings.push(match demand.rate(now) {
                0.0 => format!(
                    "the source of {kind:?} is silent: it has had no row for {}. {outcome}",
                    in_words(demand.silence(now))
                ),
                rate => format!(
                    "the source of {kind:?} gets {} rows a second, and its `rate` is {}. {outcome}",
                    rounded(rate),
                    rounded(demand.limit)
                ),
            });
        }
        warnings
    }
}

/// To three significant digits.
fn rounded(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

fn in_words(time: Duration) -> String {
    match time.as_secs() {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..7200 => format!("{} minutes", seconds / 60),
        seconds => format!("{} hours", seconds / 3600),
    }
}
