//! The kinds of graph that can be generated: the paper's six families, and two more.

use std::{fmt, str::FromStr};

use dedn_input::text::{quoted, suggestion};

use crate::{DrawError, MAX_LINKS, MAX_NODES};

/// The paper's real networks, which people ask for as if they were families.
const BACKBONES: [&str; 4] = ["abilene", "geant", "dtelekom", "dt"];

/// A family of graphs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Family {
    /// Each pair is linked with the same probability.
    ErdosRenyi,
    /// A tree, filled level by level.
    BalancedTree,
    /// Nodes whose numbers differ in one bit are linked.
    Hypercube,
    /// One hub.
    Star,
    /// A square lattice, filled row by row.
    Grid,
    /// Kleinberg's: a grid, with long links whose chance falls as the square of their length.
    SmallWorld,
    /// One cycle.
    Ring,
    /// New nodes link to old ones in proportion to their degree.
    BarabasiAlbert,
}

impl Family {
    /// All of them, the paper's six first.
    pub const ALL: [Self; 8] = [
        Self::ErdosRenyi,
        Self::BalancedTree,
        Self::Hypercube,
        Self::Star,
        Self::Grid,
        Self::SmallWorld,
        Self::Ring,
        Self::BarabasiAlbert,
    ];

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        self.names()[0]
    }

    /// The name, and then the others that are accepted for it.
    fn names(self) -> &'static [&'static str] {
        match self {
            Self::ErdosRenyi => &["erdos-renyi", "er", "erdős-rényi", "erdos"],
            Self::BalancedTree => &["balanced-tree", "bt", "tree"],
            Self::Hypercube => &["hypercube", "hc"],
            Self::Star => &["star"],
            Self::Grid => &["grid", "grid-2d"],
            Self::SmallWorld => &["small-world", "sw", "kleinberg"],
            Self::Ring => &["ring", "cycle"],
            Self::BarabasiAlbert => &["barabasi-albert", "ba", "barabási-albert"],
        }
    }
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Family {
    type Err = DrawError;

    fn from_str(text: &str) -> Result<Self, DrawError> {
        let name = text.to_lowercase().replace(['_', ' ', '–'], "-");
        let mut all = Self::ALL.into_iter();
        if let Some(family) = all.find(|family| family.names().contains(&name.as_str())) {
            return Ok(family);
        }
        let cause = if BACKBONES.contains(&name.as_str()) {
            format!("{name} is a real backbone: give its topology file to `dedn import`")
        } else {
            let names = Self::ALL.map(Self::name);
            format!(
                "{} is not one of {}{}",
                quoted(text),
                names.join(", "),
                suggestion(text, names)
            )
        };
        Err(DrawError(cause))
    }
}

/// A family and a size. `Family::into` gives the paper's size.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Kind {
    /// The family.
    pub family: Family,
    /// The number of nodes.
    pub nodes: usize,
    /// Its meaning and its default depend on the family. The families not listed have no degree.
    ///
    /// - Erdős-Rényi: the mean degree. 9.9 is the paper's p = 0.1 on 100 nodes.
    /// - Balanced tree: the children of a node, 4.
    /// - Small world: the long links drawn from each node, 1.
    /// - Barabási-Albert: the links of each new node, 2.
    pub degree: Option<f64>,
}

impl From<Family> for Kind {
    fn from(family: Family) -> Self {
        // The tree has five full levels, and the hypercube seven dimensions.
        let nodes = match family {
            Family::BalancedTree => 341,
            Family::Hypercube => 128,
            _ => 100,
        };
        Self {
            family,
            nodes,
            degree: None,
        }
    }
}

impl Kind {
    /// The degree or its default, once it and the size are known to be in range.
    pub(crate) fn checked_degree(self) -> Result<f64, DrawError> {
        let Self {
            family,
            nodes,
            degree,
        } = self;
        if !(2..=MAX_NODES).contains(&nodes) {
            return Err(DrawError(format!(
                "the number of nodes is {nodes}, but must be from 2 to {MAX_NODES}"
            )));
        }
        let degree = match (family, degree) {
            (Family::ErdosRenyi, None) => 9.9,
            (Family::BalancedTree, None) => 4.0,
            (Family::BarabasiAlbert, None) => 2.0,
            (_, None) => 1.0,
            (Family::Hypercube | Family::Star | Family::Grid | Family::Ring, Some(_)) => {
                return Err(DrawError(format!("a {family} has no degree to set")));
            }
            (_, Some(degree)) if !(1.0..nodes as f64).contains(&degree) => {
                return Err(DrawError(format!(
                    "the degree is {degree}, but must be from 1 to {}",
                    nodes - 1
                )));
            }
            (_, Some(degree)) if degree.fract() != 0.0 && family != Family::ErdosRenyi => {
                return Err(DrawError(format!(
                    "the degree of a {family} must be a whole number"
                )));
            }
            (_, Some(degree)) => degree,
        };
        // An estimate, which refuses a graph that is far too large before any of it is made.
        let links_a_node = match family {
            Family::ErdosRenyi => degree / 2.0,
            Family::Hypercube => f64::from(nodes.ilog2()) / 2.0,
            Family::SmallWorld => degree + 2.0,
            Family::BarabasiAlbert => degree,
            _ => 1.0,
        };
        if links_a_node * nodes as f64 > MAX_LINKS as f64 {
            return Err(too_many_links());
        }
        Ok(degree)
    }
}

pub(crate) fn too_many_links() -> DrawError {
    DrawError(format!(
        "this graph would pass the limit of {MAX_LINKS} links"
    ))
}
