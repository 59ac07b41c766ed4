//! The text of a first network file.

use std::path::Path;

use anyhow::{Context, Result};
use dedn_input::current::TimeFormat;

use super::columns::Choice;
use super::sites::Site;

pub const HUB: &str = "hub";
pub const LAB: &str = "lab";

/// Made-up rates, in samples a second, at which a first run learns from a thousand rows or so.
const STREAM_RATE: usize = 500;
const SHARED_CAPACITY: usize = 600;

/// With more terms a learner cannot pool partially.
const MOST_POOLED_TERMS: usize = 256;

/// A network with a source for each of `sites`. Its paths are relative to `directory`.
pub fn network(sites: &[Site], choice: &Choice, directory: &Path) -> Result<String> {
    let features = list(choice.features.iter().map(|name| quoted(name)));
    let terms = terms(choice);
    let mut text = format!(
        "\
# A first network, from `dedn init`. Check it with `dedn check FILE`, and try it with `dedn run FILE`.

version = 1
features = {features} # the columns to predict from
intercept = true # each model has a constant term
horizon = 2 # the seconds of data that a plan is for, and that `dedn run` streams
algorithm = \"joint-admm\" # uses every route that the links offer
{terms}
# Sources. Each sends the rows of its file once, at up to `rate` a second for each column to predict.
# Their statistics are estimated from the files.
"
    );
    for site in sites {
        text += &source(site, choice, directory)?;
    }
    text += "\n# Learners. Each fits a model of one column, and needs no prior.\n";
    for label in &choice.labels {
        text += &format!(
            "\n[[learner]]\nnode = \"{LAB}\"\ntype = {}\n",
            quoted(label)
        );
        text += "summaries = true # its model takes in every row, however few of them the links carry\n";
        if sites.len() > 1 && choice.constants().dimension() <= MOST_POOLED_TERMS {
            text += "pooling = \"partial\" # real sites differ, so each gets a model of its own beside the common one\n";
        }
    }
    text += "\n# Links, with their capacities in samples a second. These are made up: put your own in their place.\n";
    let types = choice.labels.len();
    for site in sites {
        text += &link(&site.node, HUB, types * STREAM_RATE);
    }
    Ok(text + &link(HUB, LAB, types * SHARED_CAPACITY))
}

/// The `terms` and the `[columns]`, if there are any.
fn terms(choice: &Choice) -> String {
    let mut text = String::new();
    if !choice.terms.is_empty() {
        let lines = String::from_iter(
            choice
                .terms
                .iter()
                .map(|term| format!("  {},\n", quoted(term))),
        );
        text += &format!("terms = [ # what the models fit\n{lines}]\n");
    }
    if !choice.columns.is_empty() {
        text += "\n[columns]\n";
    }
    for (name, column) in &choice.columns {
        let setting = match &column.time {
            TimeFormat::Given(format) => format!("time = {}", quoted(format)),
            _ if column.levels.is_empty() => "time = true".into(),
            _ => format!("levels = {}", list(column.level_names().map(quoted))),
        };
        text += &format!("{} = {{ {setting} }}\n", key(name));
    }
    text
}

fn source(site: &Site, choice: &Choice, directory: &Path) -> Result<String> {
    let path = std::path::absolute(&site.path)?;
    let path = path.strip_prefix(directory).unwrap_or(&path);
    let path = path
        .to_str()
        .with_context(|| format!("the path {} is not Unicode", path.display()))?;
    let mut text = format!(
        "\n[[source]]\nnode = {}\ndata = {}\n",
        quoted(&site.node),
        quoted(path)
    );
    if let Some((column, value)) = &site.selection {
        text += &format!("where = {{ {} = {} }}\n", key(column), quoted(value));
    }
    if let Some(pivot) = &site.survey.pivot {
        text += &format!(
            "pivot = {{ name = {}, value = {} }} # each row holds one reading\n",
            quoted(&pivot.name),
            quoted(&pivot.value)
        );
    }
    let markers = site.markers(choice);
    if !markers.is_empty() {
        let markers = serde_json::to_string(&markers)?;
        text += &format!("missing = {markers} # these seem to stand for no value\n");
    }
    if let Some(tag) = site.tag(choice) {
        text += &format!("tag = {} # travels with each sample\n", quoted(tag));
    }
    for label in &choice.labels {
        text += &format!("streams.{} = {{ rate = {STREAM_RATE} }}\n", key(label));
    }
    Ok(text)
}

fn link(from: &str, to: &str, capacity: usize) -> String {
    format!(
        "\n[[link]]\nbetween = [{}, {}]\ncapacity = {capacity}\n",
        quoted(from),
        quoted(to)
    )
}

fn list(items: impl Iterator<Item = String>) -> String {
    format!("[{}]", items.collect::<Vec<_>>().join(", "))
}

/// A JSON string is a TOML string too.
fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

fn key(name: &str) -> String {
    let is_bare = name
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    if is_bare { name.into() } else { quoted(name) }
}
