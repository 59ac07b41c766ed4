//! Capacity that a plan on shortest paths leaves idle, beside links that hold it back.

use std::collections::{HashMap, HashSet};

use crate::{Link, Outcome};

/// A link is idle under this share of its capacity.
const IDLE_LOAD: f64 = 0.5;

/// The number of bottlenecks for which a detour is sought. The less important ones would gain
/// little from one.
const TRIED: usize = 20;

impl Outcome {
    /// The dearest bottleneck that samples could go round on idle links, if any.
    pub fn avoidable_bottleneck(&self) -> Option<&Link> {
        let mut idle: HashMap<&str, Vec<&str>> = HashMap::new();
        for link in &self.links {
            if link.load < IDLE_LOAD * link.capacity && !link.is_out_of_service() {
                idle.entry(&link.from).or_default().push(&link.to);
            }
        }
        let has_detour = |link: &&Link| {
            let (mut reached, mut frontier) = (HashSet::new(), vec![link.from.as_str()]);
            while let Some(node) = frontier.pop() {
                let onward = idle.get(node).into_iter().flatten().copied();
                frontier.extend(onward.filter(|&next| reached.insert(next)));
            }
            reached.contains(link.to.as_str())
        };
        self.bottlenecks().into_iter().take(TRIED).find(has_detour)
    }
}
