//! Another unit of time, in which the rates are of the size that the paper's steps suit.
//!
//! Dividing every rate and capacity by a number, and multiplying the horizon by it, leaves the samples of each plan as
//! they were, and so its utility. The number is a power of two, so nothing is rounded.

use dedn_network::current::Network;
use dedn_proto::current::Status;
use dedn_protocol::current::Setup;

use crate::{Central, Error, Method, Request};

/// On one link, `dfw` reaches a capacity of 5 and falls a quarter short of 8. It diverges at 1.
const SUITED_RATE: f64 = 5.0;

/// The number that brings the fastest path of a plan for throughput to between 2.5 and 5.
pub(crate) fn unit(network: &Network, request: &Request) -> Result<f64, Error> {
    let for_throughput = Request {
        method: Method::Central(Central::Maxtp),
        ..*request
    };
    let rates = crate::plan::plan(network, &for_throughput, &mut |_, _| {})?.rates;
    let fastest = rates.iter().map(|rate| rate.rate).fold(0.0, f64::max);
    // The solver's own error must not decide between two powers.
    let power = (fastest / SUITED_RATE * (1.0 - 1e-6)).log2().ceil();
    Ok(if power.is_finite() { power.exp2() } else { 1.0 })
}

pub(crate) fn shrink(setups: &mut [Setup], unit: f64) {
    for setup in setups.iter_mut().filter(|_| unit != 1.0) {
        setup.constants.horizon *= unit;
        setup
            .neighbours
            .values_mut()
            .for_each(|capacity| *capacity /= unit);
        for offer in setup
            .source
            .iter_mut()
            .flat_map(|source| source.streams.values_mut())
        {
            offer.rate /= unit;
        }
        for assumptions in setup
            .learners
            .values_mut()
            .filter(|assumptions| assumptions.half_life.is_some())
        {
            let half_life = &mut std::sync::Arc::make_mut(assumptions).half_life;
            *half_life = half_life.map(|seconds| seconds * unit);
        }
        // The capacities in samples are known by now, and one in bytes would set them anew.
        setup
            .links
            .values_mut()
            .for_each(|options| options.bandwidth = None);
    }
}

/// Brings what the nodes report back to samples a second.
pub(crate) fn restore(statuses: &mut [Status], unit: f64) {
    for status in statuses {
        for link in &mut status.links {
            (link.capacity, link.load) = (link.capacity * unit, link.load * unit);
            (link.untrimmed_load, link.price) = (link.untrimmed_load * unit, link.price / unit);
        }
        for stream in &mut status.streams {
            (stream.limit, stream.rate, stream.untrimmed_rate) = (
                stream.limit * unit,
                stream.rate * unit,
                stream.untrimmed_rate * unit,
            );
        }
        for path in status
            .learners
            .iter_mut()
            .flat_map(|learner| &mut learner.paths)
        {
            (path.rate, path.untrimmed_rate) = (path.rate * unit, path.untrimmed_rate * unit);
        }
    }
}
