//! From edges' speeds in bits a second to links' capacities in samples a second.

use dedn_protocol::{MAX_RATE, MIN_RATE};

use super::{error::TopologyError, graph::Edge, wording::count};
use crate::{Roles, roles::rounded};

/// Where an imported link's capacity comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Capacities {
    /// It is drawn from [`Roles::capacity`].
    #[default]
    Drawn,
    /// It is in proportion to the link's speed, with the median link at the middle of
    /// [`Roles::capacity`].
    Scaled,
    /// It is the link's speed, divided by this many bits a sample.
    BitsPerSample(f64),
}

/// One of the edges that make up a link.
pub(super) struct LinkEdge<'a> {
    pub edge: &'a Edge,
    /// It runs from the link's second end to its first.
    pub reversed: bool,
}

/// The capacities of each of `links`, there and back. `None` means that they are to be drawn.
pub(super) fn from_speeds(
    links: &[Vec<LinkEdge>],
    roles: &Roles,
    capacities: Capacities,
    notes: &mut Vec<String>,
) -> Result<Option<Vec<[f64; 2]>>, TopologyError> {
    let edges = || links.iter().flatten().map(|each| each.edge);
    let mut speeds: Vec<f64> = edges().filter_map(|edge| edge.speed).collect();
    if capacities == Capacities::Drawn {
        if !speeds.is_empty() {
            let edges = count(speeds.len(), "edge");
            notes.push(format!(
                "did not use the speeds of {edges}; --link-speeds does"
            ));
        }
        return Ok(None);
    }
    if speeds.is_empty() {
        notes.push("found no link speeds".to_owned());
        return Ok(None);
    }
    speeds.sort_by(f64::total_cmp);
    let median = speeds[speeds.len() / 2];
    let without_speed = edges().count() - speeds.len();
    if without_speed > 0 {
        let edges = count(without_speed, "edge");
        notes.push(format!(
            "assumed the median speed, {median:e}, for {edges} with none"
        ));
    }
    let samples_a_bit = match capacities {
        Capacities::BitsPerSample(bits) if bits > 0.0 && bits.is_finite() => 1.0 / bits,
        Capacities::BitsPerSample(bits) => {
            return Err(TopologyError::new(format!(
                "a sample cannot have {bits} bits"
            )));
        }
        _ => 0.5 * (roles.capacity[0] + roles.capacity[1]) / median,
    };
    notes.push(format!(
        "set capacities by speed: the median, {median:e}, gives {} samples a second",
        rounded(median * samples_a_bit)
    ));
    let capacity = |speed: f64| rounded(samples_a_bit * speed).clamp(MIN_RATE, MAX_RATE);
    Ok(Some(
        links
            .iter()
            .map(|edges| link_speeds(edges, median).map(capacity))
            .collect(),
    ))
}

/// There and back. Parallel edges add up, and a direction that no edge has takes the other's speed.
fn link_speeds(edges: &[LinkEdge], default_speed: f64) -> [f64; 2] {
    let [there, back] = [false, true].map(|reversed| {
        let carrying = edges
            .iter()
            .filter(|each| !each.edge.directed || each.reversed == reversed);
        carrying
            .map(|each| each.edge.speed.unwrap_or(default_speed))
            .sum::<f64>()
    });
    [there, back].map(|speed| if speed > 0.0 { speed } else { there + back })
}
