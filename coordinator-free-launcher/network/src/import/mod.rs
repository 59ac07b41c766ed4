//! Published topologies as networks.

mod edge_list;
mod entities;
mod gml;
mod graph;
mod graphml;
mod json;
mod merge;
mod names;

use std::{fs, path::Path};

use dedn_input::{InputError, text};
use encoding_rs::{Encoding, UTF_8};

use self::graph::{Flaw, Graph};
use crate::{Network, Roles, assign_roles};

/// Where an imported link's capacity comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Capacities {
    /// It is drawn from [`Roles::capacity`].
    #[default]
    Drawn,
    /// It is in proportion to the link's speed, with the median link at the middle of [`Roles::capacity`].
    Scaled,
    /// It is the link's speed, divided by this many bits a sample.
    BitsPerSample(f64),
}

/// An imported topology.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Imported {
    /// The result.
    pub network: Network,
    /// What was changed or assumed, one sentence each.
    pub notes: Vec<String>,
}

/// Reads GraphML, GML, node-link JSON or an edge list, and draws roles on it. A `.toml` network file
/// keeps its links and capacities. Sources and learners are cut to the size of the largest connected part.
pub fn import(path: &Path, roles: &Roles, capacities: Capacities) -> Result<Imported, InputError> {
    roles
        .check()
        .map_err(|error| InputError::new(path, error))?;
    let extension = path
        .extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    let Imported { network, mut notes } = if extension == "toml" {
        Imported {
            network: Network::read(path)?,
            notes: vec!["kept the links and capacities".to_owned()],
        }
    } else {
        let merged = parse(&read(path)?, &extension)
            .and_then(|graph| merge::merge(graph, roles, capacities));
        merged.map_err(|Flaw(line, cause)| {
            line.into_iter()
                .fold(InputError::new(path, cause), InputError::at_line)
        })?
    };
    let parts = network.parts();
    let room = parts.first().map_or(0, Vec::len);
    if parts.len() > 1 {
        notes.push(format!(
            "the links form {} separate parts; all roles are in the largest, of {room} nodes",
            parts.len()
        ));
    }
    let roles = Roles {
        sources: roles.sources.min(room),
        learners: roles.learners.min(room),
        ..*roles
    };
    let (sources, learners) = (
        count(roles.sources, "source"),
        count(roles.learners, "learner"),
    );
    notes.push(format!(
        "drew {sources} and {learners} with seed {}",
        roles.seed
    ));
    Ok(Imported {
        network: assign_roles(&network, &roles).map_err(|error| InputError::new(path, error))?,
        notes,
    })
}

/// Heeds an XML declaration of a legacy encoding, unless the file has since been saved as Unicode.
fn read(path: &Path) -> Result<String, InputError> {
    let declared = || {
        let size = fs::metadata(path).ok().filter(fs::Metadata::is_file)?.len();
        let bytes = (size <= text::MAX_FILE_BYTES)
            .then(|| fs::read(path))?
            .ok()?;
        let declaration = bytes
            .utf8_chunks()
            .next()?
            .valid()
            .strip_prefix("<?xml")?
            .split_once("?>")?
            .0;
        let label = declaration
            .split_once("encoding")?
            .1
            .split(['"', '\''])
            .nth(1)?;
        let encoding = Encoding::for_label(label.as_bytes())
            .filter(|named| named.output_encoding() != UTF_8)?;
        str::from_utf8(&bytes)
            .is_err()
            .then(|| encoding.decode(&bytes).0.into_owned())
    };
    declared().map_or_else(|| text::read(path), Ok)
}

/// The content tells the format, since files are often published as `.txt` or `.xml`.
fn parse(text: &str, extension: &str) -> Result<Graph, Flaw> {
    let start = text.trim_start();
    let opens_graph = |(at, _)| text[at + "graph".len()..].trim_start().starts_with('[');
    if ["<?xml", "<graphml", "<!"]
        .iter()
        .any(|tag| start.starts_with(tag))
        || ["graphml", "xml"].contains(&extension)
    {
        graphml::parse(text)
    } else if start.starts_with('{') || extension == "json" {
        json::parse(text)
    } else if text.match_indices("graph").any(opens_graph) || extension == "gml" {
        gml::parse(text)
    } else {
        edge_list::parse(text)
    }
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
