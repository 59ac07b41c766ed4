//! Reading and checking the links of a network file.

use std::collections::{HashMap, HashSet};
use std::fmt;

use dedn_input::Capacity;
use dedn_input::current::{ConstantsConfig, EmulateConfig, LinkConfig};
use dedn_input::document::{InvalidValue, check_leaf, check_rate};
use dedn_protocol::Name;
use serde::Deserialize;
use serde::de::{self, Deserializer, IgnoredAny, SeqAccess, Visitor};

use crate::current::Network;
use crate::{Link, MAX_LINKS};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LinkEntry {
    between: Vec<Name>,
    #[serde(deserialize_with = "both_ways")]
    capacity: [Capacity; 2],
    caller: Option<Name>,
    batch: Option<f64>,
    timeout: Option<f64>,
    emulate: Option<Box<EmulateConfig>>,
}

const CAPACITIES: &str = "`capacity` must be a number, or a list of two: [there, back]. Each may be a text such as \"9.6 kbit/s\"";

/// Reads one capacity or two. An untagged enum would hide what is wrong with a text.
struct BothWays;

fn both_ways<'de, D: Deserializer<'de>>(deserializer: D) -> Result<[Capacity; 2], D::Error> {
    deserializer.deserialize_any(BothWays)
}

impl<'de> Visitor<'de> for BothWays {
    type Value = [Capacity; 2];

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number, a text such as \"9.6 kbit/s\", or a list of two: [there, back]")
    }

    fn visit_f64<E>(self, rate: f64) -> Result<Self::Value, E> {
        Ok([rate; 2].map(Capacity::Samples))
    }

    fn visit_i64<E: de::Error>(self, rate: i64) -> Result<Self::Value, E> {
        self.visit_f64(rate as f64)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        let capacity: Capacity = text.parse().map_err(E::custom)?;
        Ok([capacity.clone(), capacity])
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
        match (
            list.next_element()?,
            list.next_element()?,
            list.next_element::<IgnoredAny>()?,
        ) {
            (Some(there), Some(back), None) => Ok([there, back]),
            _ => Err(de::Error::custom(CAPACITIES)),
        }
    }
}

/// Gives `network`, whose constants have been checked, the links of `entries`.
pub(crate) fn add_all(entries: Vec<LinkEntry>, network: &mut Network) -> Result<(), InvalidValue> {
    if entries.is_empty() {
        return Err(InvalidValue::new(
            "there is no [[link]], and nodes exist only by being named in one",
        ));
    } else if entries.len() > MAX_LINKS {
        return Err(InvalidValue::new(format!(
            "there are {} links, and the limit is {MAX_LINKS}",
            entries.len()
        )));
    }
    let (constants, mut pairs) = (network.constants(), HashSet::with_capacity(entries.len()));
    for (index, entry) in entries.into_iter().enumerate() {
        let checked = entry.check(&mut pairs, &constants);
        let (link, configs) = checked.map_err(|problem| problem.under(index).under("link"))?;
        if configs != <[LinkConfig; 2]>::default() {
            network.link_configs.insert(link.between.clone(), configs);
        }
        network.links.push(link);
    }
    Ok(())
}

impl LinkEntry {
    fn check(
        self,
        pairs: &mut HashSet<(Name, Name)>,
        constants: &ConstantsConfig,
    ) -> Result<(Link, [LinkConfig; 2]), InvalidValue> {
        let [a, b]: [Name; 2] = self.between.try_into().map_err(|names: Vec<Name>| {
            InvalidValue::with(
                "between",
                format!("must name two nodes, but has length {}", names.len()),
            )
        })?;
        if a == b {
            return Err(InvalidValue::with(
                "between",
                format!("joins {a:?} to itself"),
            ));
        } else if !pairs.insert(((&a).min(&b).clone(), (&a).max(&b).clone())) {
            let cause = format!(
                "repeats the link between {a:?} and {b:?}; one link has `capacity = [there, back]`"
            );
            return Err(InvalidValue::with("between", cause));
        }
        let mut config = LinkConfig::default();
        (config.caller, config.batch, config.timeout) = (self.caller, self.batch, self.timeout);
        config.emulate = self.emulate.map(|emulate| *emulate);
        config.check([&a, &b])?;
        let [(there, first), (back, second)] = self.capacity.map(|capacity| {
            let mut config = config.clone();
            (config.set_capacity(capacity, constants), config)
        });
        check_rate("capacity", there).and(check_rate("capacity", back))?;
        Ok((
            Link {
                between: [a, b],
                capacity: [there, back],
            },
            [first, second],
        ))
    }
}

/// Checks that each of `leaves`, which come with their places among the sources, can be one.
pub(crate) fn check_leaves(
    network: &Network,
    leaves: &[(usize, Name)],
) -> Result<(), InvalidValue> {
    let mut neighbours: HashMap<&Name, Vec<(&Name, bool)>> =
        leaves.iter().map(|(_, node)| (node, Vec::new())).collect();
    for link in network.links.iter().filter(|_| !leaves.is_empty()) {
        let ([a, b], [config, _]) = (&link.between, network.link_config(link));
        for (node, other) in [(a, b), (b, a)] {
            let other_calls =
                config.caller.as_ref() == Some(other) || neighbours.contains_key(other);
            neighbours
                .entry(node)
                .and_modify(|all| all.push((other, other_calls)));
        }
    }
    let learners: HashSet<&Name> = network
        .learners
        .iter()
        .map(|learner| &learner.node)
        .collect();
    leaves.iter().try_for_each(|(index, node)| {
        check_leaf(&neighbours[node], learners.contains(node))
            .map_err(|problem| problem.under(*index).under("source"))
    })
}
