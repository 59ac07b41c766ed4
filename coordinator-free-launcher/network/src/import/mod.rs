//! Published topologies as networks.

mod budget;
mod capacities;
mod containerlab;
mod dot;
mod edge_list;
mod entities;
mod error;
mod format;
mod gml;
mod graph;
mod graphml;
mod inet;
mod json;
mod lines;
mod merge;
mod names;
mod python;
mod rocketfuel;
mod sndlib;
mod speed;
mod wording;
mod xml;
mod yaml;

use std::{fs, path::Path};

use dedn_input::{InputError, text};
use encoding_rs::{Encoding, UTF_8};

pub use self::capacities::Capacities;
use self::error::TopologyError;
pub use self::merge::Imported;
use self::wording::count;
use crate::Roles;
use crate::current::{Network, assign_roles};

/// Reads a topology and draws roles on it. The formats are GraphML, GML, node-link JSON, DOT,
/// SNDlib, containerlab, Rocketfuel's weights, Inet and edge lists. A `.toml` network file keeps
/// its links and capacities. Sources and learners are cut to the size of the largest connected part.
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
            network: read_network(path)?,
            notes: vec!["kept the links and capacities".to_owned()],
        }
    } else {
        format::parse(&read(path)?, &extension)
            .and_then(|graph| merge::merge(graph, roles, capacities))
            .map_err(|error| error.in_file(path))?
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
    let sources = count(roles.sources, "source");
    let learners = count(roles.learners, "learner");
    notes.push(format!(
        "drew {sources} and {learners} with seed {}",
        roles.seed
    ));
    Ok(Imported {
        network: assign_roles(&network, &roles).map_err(|error| InputError::new(path, error))?,
        notes,
    })
}

/// TOML that says nothing of links is of another kind, so what is wrong in it is beside the point.
fn read_network(path: &Path) -> Result<Network, InputError> {
    Network::read(path).map_err(|error| {
        // A pipe can be read only once.
        if path.is_file() && text::read(path).is_ok_and(|text| !text.contains("between")) {
            TopologyError::unrecognised(None, "this is not a network file: it has no links")
                .in_file(path)
        } else {
            error
        }
    })
}

fn read(path: &Path) -> Result<String, InputError> {
    match read_as_declared(path) {
        Some(text) => Ok(text),
        None => text::read(path),
    }
}

/// The text of an XML or DOT file that declares a legacy encoding. Any other file gives `None`, and so
/// does one that cannot be read, so that [`text::read`] says why.
fn read_as_declared(path: &Path) -> Option<String> {
    let metadata = fs::metadata(path).ok()?;
    // A pipe can be read only once.
    if !metadata.is_file() || metadata.len() > text::MAX_FILE_BYTES {
        return None;
    }
    let bytes = fs::read(path).ok()?;
    let encoding = declared_encoding(&bytes).or_else(|| dot_charset(&bytes))?;
    // An editor that saves a file as UTF-8 leaves its old declaration in place.
    if encoding.output_encoding() == UTF_8 || str::from_utf8(&bytes).is_ok() {
        return None;
    }
    let (text, ..) = encoding.decode(&bytes);
    Some(text.into_owned())
}

/// The encoding that a DOT graph's `charset` names. Graphviz spells Latin-1 in more ways than the web does.
fn dot_charset(bytes: &[u8]) -> Option<&'static Encoding> {
    let text = String::from_utf8_lossy(bytes);
    let value = text
        .split_once("charset")?
        .1
        .trim_start_matches(['"', ' '])
        .strip_prefix('=')?
        .trim_start_matches(['"', ' ']);
    let label = value
        .split(|c: char| !c.is_ascii_alphanumeric() && !"-_".contains(c))
        .next()?
        .to_ascii_lowercase();
    Encoding::for_label(
        label
            .replace("latin-1", "latin1")
            .replace("big-5", "big5")
            .as_bytes(),
    )
}

/// The encoding that `<?xml ... encoding="..."?>` names at the start of a file.
fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = bytes.utf8_chunks().next()?.valid();
    let (declaration, _) = start.strip_prefix("<?xml")?.split_once("?>")?;
    let (_, after_key) = declaration.split_once("encoding")?;
    let label = after_key.split(['"', '\'']).nth(1)?;
    Encoding::for_label(label.as_bytes())
}
