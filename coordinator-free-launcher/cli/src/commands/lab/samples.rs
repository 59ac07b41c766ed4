//! `dedn samples`.

use std::io::{self, Write};

use anyhow::Result;
use dedn_input::text::csv_text;
use dedn_lab::data::{Sample, SampleQuery, SampleReader};
use serde::{Serializer, ser::SerializeMap};

use crate::{output, terminal::Terminal};

/// Print the samples that a learner has kept, oldest first
///
/// It prints CSV: each sample's offset, its source, its tag if any source has one, its features, and
/// its label. A warning tells of samples that are no longer kept. A learner that is not running
/// answers from what it saved.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  dedn samples live lab > samples.csv\n  dedn samples live lab --after 5000 --follow --json"
)]
pub struct Samples {
    /// The lab's name
    lab: String,
    /// A node with a learner
    learner: String,
    /// Which learner, where the node has several
    #[arg(long = "type", value_name = "TYPE")]
    kind: Option<String>,
    /// Go on with each new sample, across restarts of the learner or the lab
    #[arg(long, short)]
    follow: bool,
    /// Start after the sample with this offset. The first has 1
    #[arg(long, value_name = "N")]
    after: Option<u64>,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
}

impl Samples {
    pub async fn run(self) -> Result<()> {
        let mut query = SampleQuery::default();
        query.node = &self.learner;
        query.r#type = self.kind.as_deref();
        query.after = self.after;
        query.follow = self.follow;
        let mut reader = SampleReader::open(&self.lab, query)?;
        let columns = Columns::of(&reader);
        // The header waits for the first answer, so that a refusal prints nothing.
        let mut batch = reader.next_batch(&Terminal).await?;
        if !self.json {
            output::print_csv([columns.header()])?;
        }
        while let Some(samples) = batch {
            if self.json {
                columns.print_json(&samples)?;
            } else {
                output::print_csv(samples.into_iter().map(|sample| columns.cells(sample)))?;
            }
            batch = reader.next_batch(&Terminal).await?;
        }
        Ok(())
    }
}

struct Columns {
    has_tags: bool,
    /// The names of the features and of the label.
    values: Vec<String>,
    /// For each feature, the names of its levels if they have any.
    levels: Vec<Vec<String>>,
}

impl Columns {
    /// A name that is taken gets a `_` after it, or a reader would find the wrong column under it.
    fn of(reader: &SampleReader) -> Self {
        let mut values: Vec<String> = Vec::new();
        let names = reader.features.iter().map(String::as_str);
        for name in names.chain([reader.r#type.as_str()]) {
            let mut name = name.to_owned();
            while ["offset", "source", "tag"].contains(&&*name) || values.contains(&name) {
                name.push('_');
            }
            values.push(name);
        }
        Self {
            has_tags: reader.has_tags,
            levels: reader.levels.clone(),
            values,
        }
    }

    fn header(&self) -> Vec<String> {
        let mut names = vec!["offset".into(), "source".into()];
        names.extend(self.has_tags.then(|| "tag".into()));
        names.extend(self.values.iter().map(|name| csv_text(name)));
        names
    }

    fn cells(&self, sample: Sample) -> Vec<String> {
        let mut cells = vec![sample.offset.to_string(), csv_text(&sample.source)];
        cells.extend(self.has_tags.then(|| csv_text(&sample.tag)));
        let values = sample.features.iter().chain([&sample.label]);
        let cell = |(place, &value): (usize, &f64)| {
            self.level(place, value)
                .map_or_else(|| format!("{value:?}"), csv_text)
        };
        cells.extend(values.enumerate().map(cell));
        cells
    }

    /// The name that `value` has in the column at `place`, if that is a category.
    fn level(&self, place: usize, value: f64) -> Option<&str> {
        let name = self.levels.get(place)?.get(value as usize)?;
        (value >= 0.0).then_some(name)
    }

    fn print_json(&self, samples: &[Sample]) -> Result<()> {
        let mut text = Vec::new();
        for sample in samples {
            let mut line = serde_json::Serializer::new(&mut text);
            let mut object = line.serialize_map(None)?;
            object.serialize_entry("offset", &sample.offset)?;
            object.serialize_entry("source", &sample.source)?;
            if self.has_tags || !sample.tag.is_empty() {
                object.serialize_entry("tag", &sample.tag)?;
            }
            let values = sample.features.iter().chain([&sample.label]);
            for (place, (name, &value)) in self.values.iter().zip(values).enumerate() {
                match self.level(place, value) {
                    Some(level) => object.serialize_entry(name, level)?,
                    None => object.serialize_entry(name, &value)?,
                }
            }
            object.end()?;
            text.push(b'\n');
        }
        Ok(io::stdout().write_all(&text)?)
    }
}
