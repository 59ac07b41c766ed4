//! Writing a network file in the layout that a person would give it.

use std::fmt::{self, Write};

use dedn_input::current::SourceConfig;
use dedn_input::{Capacity, Mean};
use dedn_model::{Covariance, Pooling};

use crate::NETWORK_VERSION;
use crate::current::{Learner, Network};

impl Network {
    /// The text of the file. Every number reads back exactly.
    pub fn to_toml(&self) -> String {
        let mut text = String::new();
        self.write(&mut text).expect("a string takes any write");
        text
    }

    fn write(&self, out: &mut String) -> fmt::Result {
        writeln!(out, "version = {NETWORK_VERSION}")?;
        optional(out, "dimension", self.dimension)?;
        optional(
            out,
            "features",
            (!self.features.is_empty()).then(|| list(&self.features, |name| string(name))),
        )?;
        optional(out, "intercept", self.intercept.then_some(true))?;
        optional(
            out,
            "terms",
            (!self.terms.is_empty()).then(|| list(&self.terms, |term| string(term))),
        )?;
        writeln!(out, "horizon = {}", number(&self.horizon))?;
        optional(
            out,
            "algorithm",
            self.algorithm.map(|each| string(each.name())),
        )?;
        optional(out, "routes", self.routes)?;
        if !self.columns.is_empty() {
            writeln!(out, "\n[columns]")?;
        }
        for (name, column) in &self.columns {
            writeln!(out, "{} = {}", key(name), inline(column))?;
        }
        for link in &self.links {
            let [config, back_config] = self.link_config(link);
            let both = [
                config.capacity(link.capacity[0]),
                back_config.capacity(link.capacity[1]),
            ];
            let capacity = if both[0] == both[1] {
                capacity(&both[0])
            } else {
                list(&both, capacity)
            };
            writeln!(
                out,
                "\n[[link]]\nbetween = {}\ncapacity = {capacity}",
                list(&link.between, |name| string(name))
            )?;
            optional(out, "caller", config.caller.as_deref().map(string))?;
            optional(out, "batch", config.batch.as_ref().map(number))?;
            optional(out, "timeout", config.timeout.as_ref().map(number))?;
            optional(out, "emulate", config.emulate.as_ref().map(inline))?;
        }
        for (node, source) in &self.sources {
            writeln!(out, "\n[[source]]\nnode = {}", string(node))?;
            write_source(out, source)?;
        }
        for Learner { node, config } in &self.learners {
            writeln!(
                out,
                "\n[[learner]]\nnode = {}\ntype = {}",
                string(node),
                string(&config.r#type)
            )?;
            optional(out, "prior_mean", config.prior_mean.as_ref().map(mean))?;
            optional(
                out,
                "prior_covariance",
                config.prior_covariance.as_ref().map(covariance),
            )?;
            optional(out, "model", config.model.as_deref().map(string))?;
            if config.pooling == Pooling::Partial {
                writeln!(out, "pooling = \"partial\"")?;
            }
            optional(out, "half_life", config.half_life.as_ref().map(number))?;
            optional(out, "keep", config.keep)?;
            optional(out, "summaries", config.summaries.then_some(true))?;
            optional(out, "shrink", config.shrink)?;
        }
        write_table(
            out,
            "truth",
            self.truth
                .iter()
                .map(|(name, truth)| (name.as_str(), &truth[..])),
        )?;
        write_table(
            out,
            "positions",
            self.positions
                .iter()
                .map(|(name, at)| (name.as_str(), &at[..])),
        )
    }
}

fn write_source(out: &mut String, source: &SourceConfig) -> fmt::Result {
    optional(out, "live", source.live.then_some(true))?;
    optional(out, "leaf", source.leaf.then_some(true))?;
    optional(
        out,
        "data",
        source
            .data
            .as_ref()
            .map(|path| string(&path.to_string_lossy())),
    )?;
    optional(
        out,
        "missing",
        (!source.missing.is_empty()).then(|| list(&source.missing, inline)),
    )?;
    optional(out, "tag", source.tag.as_deref().map(string))?;
    optional(
        out,
        "fields",
        (!source.fields.is_empty()).then(|| inline(&source.fields)),
    )?;
    optional(
        out,
        "where",
        (!source.r#where.is_empty()).then(|| inline(&source.r#where)),
    )?;
    optional(out, "pivot", source.pivot.as_ref().map(inline))?;
    optional(out, "join", source.join.as_ref().map(number))?;
    optional(out, "jq", source.jq.as_deref().map(string))?;
    optional(out, "mqtt", source.mqtt.as_ref().map(inline))?;
    optional(out, "retain", source.retain.as_ref().map(inline))?;
    optional(
        out,
        "covariance",
        source.covariance.as_ref().map(covariance),
    )?;
    source.streams.iter().try_for_each(|(name, stream)| {
        write!(
            out,
            "streams.{} = {{ rate = {}",
            key(name),
            number(&stream.rate)
        )?;
        stream
            .noise_variance
            .iter()
            .try_for_each(|noise| write!(out, ", noise_variance = {}", number(noise)))?;
        stream
            .column
            .iter()
            .try_for_each(|column| write!(out, ", column = {}", string(column)))?;
        writeln!(out, " }}")
    })
}

fn write_table<'a>(
    out: &mut String,
    title: &str,
    rows: impl Iterator<Item = (&'a str, &'a [f64])>,
) -> fmt::Result {
    rows.enumerate().try_for_each(|(index, (name, values))| {
        if index == 0 {
            writeln!(out, "\n[{title}]")?;
        }
        writeln!(out, "{} = {}", key(name), list(values, number))
    })
}

fn optional(out: &mut String, key: &str, value: Option<impl fmt::Display>) -> fmt::Result {
    value.map_or(Ok(()), |value| writeln!(out, "{key} = {value}"))
}

/// The shortest text that reads back as `value`.
fn number(value: &f64) -> String {
    let text = format!("{value:?}").replace("NaN", "nan");
    text.strip_suffix(".0")
        .filter(|whole| *whole != "-0")
        .unwrap_or(&text)
        .to_owned()
}

fn string(text: &str) -> String {
    toml::Value::from(text).to_string()
}

/// A value as its own serialisation writes it, on one line.
fn inline(value: &impl serde::Serialize) -> String {
    // Only a path that is not Unicode has no TOML form, and a file's paths came from TOML.
    toml::Value::try_from(value).map_or_else(|_| "{}".into(), |value| value.to_string())
}

fn key(name: &str) -> String {
    match name
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    {
        true => name.to_owned(),
        // A JSON string is a TOML string too, and always of one line.
        false => serde_json::Value::from(name).to_string(),
    }
}

fn list<T>(items: &[T], item: impl Fn(&T) -> String) -> String {
    format!(
        "[{}]",
        items.iter().map(item).collect::<Vec<_>>().join(", ")
    )
}

fn capacity(capacity: &Capacity) -> String {
    match capacity {
        Capacity::Samples(rate) => number(rate),
        Capacity::Bytes(bandwidth) => inline(bandwidth),
    }
}

fn mean(mean: &Mean) -> String {
    match mean {
        Mean::Scalar(value) => number(value),
        Mean::List(values) => list(values, number),
    }
}

fn covariance(covariance: &Covariance) -> String {
    match covariance {
        Covariance::Scalar(variance) => number(variance),
        Covariance::Diagonal(variances) => list(variances, number),
        Covariance::Full(rows) => {
            format!(
                "[\n{}]",
                rows.iter()
                    .map(|row| format!("  {},\n", list(row, number)))
                    .collect::<String>()
            )
        }
    }
}
