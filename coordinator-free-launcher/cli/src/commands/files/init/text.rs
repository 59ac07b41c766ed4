//! The text of a first network file.

use std::{collections::BTreeSet, path::Path};

use anyhow::{Context, Result};

use super::columns::{Choice, Table};

const HUB: &str = "hub";
const LAB: &str = "lab";

/// Made-up rates, in samples a second, at which a first run learns from a thousand rows or so.
const STREAM_RATE: usize = 500;
const SHARED_CAPACITY: usize = 600;

/// With more features a learner cannot pool partially.
const MOST_POOLED_FEATURES: usize = 255;

/// A network in which each of `tables` is a site's file. Its paths are relative to `directory`.
pub fn network(tables: &[Table], choice: &Choice, directory: &Path) -> Result<String> {
    let features = list(choice.features.iter().map(|name| quoted(name)));
    let mut text = format!(
        "\
# A first network, from `dedn init`. Check it with `dedn check FILE`, and try it with `dedn run FILE`.

version = 1
features = {features} # the columns to predict from
intercept = true # each model has a constant term
horizon = 2 # the seconds of data that a plan is for, and that `dedn run` streams
algorithm = \"joint-admm\" # uses every route that the links offer

# Sources. Each sends the rows of its file once, at up to `rate` a second for each column to predict.
# Their statistics are estimated from the files.
"
    );
    let sites = site_names(tables);
    for (table, site) in tables.iter().zip(&sites) {
        text += &source(table, site, choice, directory)?;
    }
    text += "\n# Learners. Each fits a linear model of one column, and needs no prior.\n";
    for label in &choice.labels {
        text += &format!(
            "\n[[learner]]\nnode = \"{LAB}\"\ntype = {}\n",
            quoted(label)
        );
        text += "summaries = true # its model takes in every row, however few of them the links carry\n";
        if tables.len() > 1 && choice.features.len() <= MOST_POOLED_FEATURES {
            text += "pooling = \"partial\" # real sites differ, so each gets a model of its own beside the common one\n";
        }
    }
    text += "\n# Links, with their capacities in samples a second. These are made up: put your own in their place.\n";
    let types = choice.labels.len();
    for site in &sites {
        text += &link(site, HUB, types * STREAM_RATE);
    }
    Ok(text + &link(HUB, LAB, types * SHARED_CAPACITY))
}

fn source(table: &Table, site: &str, choice: &Choice, directory: &Path) -> Result<String> {
    let path = std::path::absolute(&table.path)?;
    let path = path.strip_prefix(directory).unwrap_or(&path);
    let path = path
        .to_str()
        .with_context(|| format!("the path {} is not Unicode", path.display()))?;
    let mut text = format!(
        "\n[[source]]\nnode = {}\ndata = {}\n",
        quoted(site),
        quoted(path)
    );
    let markers = table.markers(choice);
    if !markers.is_empty() {
        let markers = serde_json::to_string(&markers)?;
        text += &format!("missing = {markers} # these seem to stand for no value\n");
    }
    if let Some(tag) = table.tag(choice) {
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

/// Each file's name without its extension, and with a number if another node has that name.
fn site_names(tables: &[Table]) -> Vec<String> {
    let mut taken = BTreeSet::from([HUB, LAB].map(String::from));
    let name = |table: &Table| {
        let stem = table.path.file_stem().unwrap_or_default().to_string_lossy();
        let (mut name, mut number) = (stem.trim().to_owned(), 1);
        while !taken.insert(name.clone()) {
            number += 1;
            name = format!("{}-{number}", stem.trim());
        }
        name
    };
    tables.iter().map(name).collect()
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
