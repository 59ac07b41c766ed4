//! From edges as published to one link for each pair of nodes.

use std::collections::{BTreeMap, HashMap};

use dedn_input::text::quoted;
use dedn_protocol::{MAX_RATE, MIN_RATE};

use super::{
    Capacities, Imported, count,
    graph::{Attributes, Edge, Flaw, Graph, Node},
    names,
};
use crate::{MAX_LINKS, MAX_NODES, Network, Roles, roles::rounded};

/// The edges between each pair of different nodes, and whether each runs from the second to the first.
type Bundles<'a> = BTreeMap<[usize; 2], Vec<(&'a Edge, bool)>>;

/// The links and positions, with no roles yet.
pub(super) fn merge(graph: Graph, roles: &Roles, capacities: Capacities) -> Result<Imported, Flaw> {
    let Graph {
        mut nodes,
        edges,
        edges_only,
        bad_speed,
        mut notes,
    } = graph;
    if let Some(flaw) = bad_speed.filter(|_| capacities != Capacities::Drawn) {
        return Err(flaw);
    }
    let declared = nodes.len();
    let bundles = bundle(&mut nodes, &edges)?;
    let mut linked = vec![false; nodes.len()];
    bundles
        .keys()
        .flatten()
        .for_each(|&node| linked[node] = true);
    let kept: Vec<usize> = (0..nodes.len()).filter(|&node| linked[node]).collect();
    if bundles.is_empty() {
        return Err(Flaw(
            None,
            "there is no link between two different nodes".into(),
        ));
    } else if kept.len() > MAX_NODES || bundles.len() > MAX_LINKS {
        return Err(Flaw(
            None,
            format!("the graph is over the limit of {MAX_NODES} nodes and {MAX_LINKS} links"),
        ));
    }

    let names = names::assign(
        &kept.iter().map(|&node| &nodes[node]).collect::<Vec<_>>(),
        &mut notes,
    );
    let names: HashMap<_, _> = kept.iter().copied().zip(names).collect();
    let placed = kept
        .iter()
        .filter_map(|node| Some((names[node].clone(), nodes[*node].attributes.position()?)));
    let positions: BTreeMap<_, _> = placed.collect();

    let loops = edges.len() - bundles.values().map(Vec::len).sum::<usize>();
    let changes = [
        (
            if edges_only {
                0
            } else {
                nodes.len() - declared
            },
            "added",
            "node",
            " that only edges name",
        ),
        (loops, "dropped", "self-loop", ""),
        (
            edges.len() - loops - bundles.len(),
            "merged",
            "edge",
            " with others between the same nodes",
        ),
        (
            nodes.len() - kept.len(),
            "left out",
            "node",
            " with no link",
        ),
        (
            if positions.is_empty() {
                0
            } else {
                kept.len() - positions.len()
            },
            "found no coordinates for",
            "node",
            "",
        ),
        (
            edges.iter().filter(|edge| edge.directed).count(),
            "made two-way links of",
            "directed edge",
            "",
        ),
    ];
    for (number, verb, noun, rest) in changes.into_iter().filter(|change| change.0 > 0) {
        notes.push(format!("{verb} {}{rest}", count(number, noun)));
    }

    let mut links = roles.links(
        bundles
            .keys()
            .map(|pair| pair.map(|node| names[&node].clone())),
    );
    match from_speeds(&bundles, roles, capacities, &mut notes)? {
        Some(capacities) => links
            .iter_mut()
            .zip(capacities)
            .for_each(|(link, capacity)| link.capacity = capacity),
        None => notes.push(format!(
            "drew capacities from {} to {} samples a second",
            roles.capacity[0], roles.capacity[1]
        )),
    }
    Ok(Imported {
        network: Network::bare(links, positions),
        notes,
    })
}

/// Adds any node that only an edge names, so that no link is lost.
fn bundle<'a>(nodes: &mut Vec<Node>, edges: &'a [Edge]) -> Result<Bundles<'a>, Flaw> {
    let mut index = HashMap::new();
    for (at, node) in nodes.iter().enumerate() {
        if index.insert(node.id.clone(), at).is_some() {
            return Err(Flaw(
                node.line,
                format!("two nodes have the id {}", quoted(&node.id)),
            ));
        }
    }
    let mut bundles = Bundles::new();
    for edge in edges {
        let [a, b] = edge.ends.each_ref().map(|id| {
            *index.entry(id.clone()).or_insert_with(|| {
                nodes.push(Node {
                    id: id.clone(),
                    attributes: Attributes::default(),
                    line: None,
                });
                nodes.len() - 1
            })
        });
        if a != b {
            bundles
                .entry([a.min(b), a.max(b)])
                .or_default()
                .push((edge, a > b));
        }
    }
    Ok(bundles)
}

/// Each link's capacities, unless they are to be drawn. Parallel edges add up.
fn from_speeds(
    bundles: &Bundles,
    roles: &Roles,
    capacities: Capacities,
    notes: &mut Vec<String>,
) -> Result<Option<Vec<[f64; 2]>>, Flaw> {
    let mut known: Vec<f64> = bundles
        .values()
        .flatten()
        .filter_map(|(edge, _)| edge.speed)
        .collect();
    let total: usize = bundles.values().map(Vec::len).sum();
    known.sort_by(f64::total_cmp);
    let median = match (known.get(known.len() / 2), capacities) {
        (None, Capacities::Drawn) => return Ok(None),
        (Some(_), Capacities::Drawn) => {
            notes.push(format!(
                "did not use the speeds of {}; --link-speeds does",
                count(known.len(), "edge")
            ));
            return Ok(None);
        }
        (None, _) => {
            notes.push("found no link speeds".to_owned());
            return Ok(None);
        }
        (Some(&median), _) => median,
    };
    if known.len() < total {
        notes.push(format!(
            "assumed the median speed, {median:e}, for {} with none",
            count(total - known.len(), "edge")
        ));
    }
    let scale = match capacities {
        Capacities::BitsPerSample(bits) if bits > 0.0 && bits.is_finite() => 1.0 / bits,
        Capacities::BitsPerSample(bits) => {
            return Err(Flaw(None, format!("a sample cannot have {bits} bits")));
        }
        _ => 0.5 * (roles.capacity[0] + roles.capacity[1]) / median,
    };
    notes.push(format!(
        "set capacities by speed: the median, {median:e}, gives {} samples a second",
        rounded(median * scale)
    ));
    let link = |edges: &Vec<(&Edge, bool)>| {
        let [there, back] = [false, true].map(|way| {
            let carrying = edges
                .iter()
                .filter(|(edge, reversed)| !edge.directed || *reversed == way);
            carrying
                .map(|(edge, _)| edge.speed.unwrap_or(median))
                .sum::<f64>()
        });
        // A direction that no edge has takes the other's speed.
        [there, back].map(|speed| {
            rounded(scale * if speed > 0.0 { speed } else { there + back })
                .clamp(MIN_RATE, MAX_RATE)
        })
    };
    Ok(Some(bundles.values().map(link).collect()))
}
