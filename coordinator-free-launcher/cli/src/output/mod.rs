//! A result on standard output, and in a directory.

mod models;
mod rates;
mod tables;

use std::{
    io::{self, BufWriter, Write},
    path::Path,
};

use dedn_lab::write_for_user;
use dedn_network::current::Network;
use dedn_outcome::{Outcome, State, figure};
use dedn_study::Problem;

use tables::of_overview;
pub use tables::table;

/// The most entries of a list. The JSON document has them all.
const ITEMS: usize = 8;

/// A trim that removed less infeasibility than this is not mentioned.
const NOTABLE_INFEASIBILITY: f64 = 1e-4;

/// A smaller factor may be the error of its estimate.
const NOTABLE_GAIN: f64 = 1.1;

/// With more paths, the upper bound's linear program would hold up a report for minutes.
const BOUNDED_PATHS: usize = 2000;

/// The rows of each table in brief: for sources, for links, and for models with their sites. The details have up to the last.
const BRIEF_ROWS: [usize; 3] = [8, 4, 12];
const MOST_ROWS: usize = 200;

/// How to print a result.
#[derive(Clone, Copy, clap::Args)]
pub struct Style {
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
    /// Also print the plan's paths, trees and bottlenecks, and every coefficient
    #[arg(long, conflicts_with = "json")]
    pub details: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Extent {
    Brief,
    Whole,
}

/// Prints `outcome` as one JSON document, or as tables that say whether data is arriving, how good the models are, and
/// what is wrong. The plan comes after those.
pub fn print(outcome: &Outcome, style: Style) -> anyhow::Result<()> {
    if style.json {
        return print_json(outcome);
    }
    let extent = if style.details {
        Extent::Whole
    } else {
        Extent::Brief
    };
    let [sources, links, models] = if style.details {
        [MOST_ROWS; 3]
    } else {
        BRIEF_ROWS
    };
    let overview = outcome.overview();
    let is_moving = outcome.links.iter().any(|link| link.sent > Some(0))
        || outcome.streams.iter().any(|stream| stream.intake.is_some());
    let mut sections = vec![
        overview.headline,
        of_overview(overview.sources, sources),
        of_overview(overview.brokers, sources),
        if is_moving || style.details {
            of_overview(overview.links, links)
        } else {
            String::new()
        },
        of_overview(overview.models, models),
        models::coefficients(outcome, extent),
        of_overview(overview.losses, sources),
        trouble(outcome),
        summary(outcome, extent),
    ];
    if style.details {
        sections.extend([rates::paths(outcome), rates::bottlenecks(outcome)]);
    }
    sections.push(gain(outcome));
    let sections: Vec<String> = sections
        .into_iter()
        .filter(|section| !section.is_empty())
        .collect();
    Ok(writeln!(io::stdout(), "{}", sections.join("\n\n"))?)
}

/// Says so where a plan on shortest paths has full links beside idle ones.
pub fn suggest_routes(outcome: &Outcome) {
    if outcome.state == State::Steady
        && !outcome.has_routes()
        && let Some(link) = outcome.avoidable_bottleneck()
    {
        note!(
            "note: the link {} > {} is full while a way round it is idle; `--algorithm joint-admm` uses such routes too",
            link.from,
            link.to
        );
    }
}

/// Prints one JSON document.
pub fn print_json(document: &impl serde::Serialize) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    serde_json::to_writer_pretty(&mut out, document).map_err(io::Error::from)?;
    writeln!(out)?;
    Ok(out.flush()?)
}

/// Prints rows of CSV.
pub fn print_csv(rows: impl IntoIterator<Item = Vec<String>>) -> anyhow::Result<()> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    for row in rows {
        writer.write_record(row)?;
    }
    Ok(io::stdout().write_all(&writer.into_inner()?)?)
}

/// Writes `result.json` and `report.html` into `dir`, which is made if need be.
pub fn write_out(dir: &Path, outcome: &Outcome, network: &Network) -> anyhow::Result<()> {
    let json = serde_json::to_string_pretty(outcome)? + "\n";
    write_for_user(&dir.join("result.json"), json)?;
    let report = dedn_outcome::report(network, outcome, upper_bound(outcome, network))?;
    write_for_user(&dir.join("report.html"), report)
}

/// Says where [`write_out`] has written.
pub fn note_written(dir: &Path) {
    let [result, report] = ["result.json", "report.html"].map(|file| dir.join(file));
    note!("wrote {} and {}", result.display(), report.display());
}

/// The bound to show beside the utility of `outcome`, if it has one and the bound is quick to find.
fn upper_bound(outcome: &Outcome, network: &Network) -> Option<f64> {
    if outcome.utility.is_none() || outcome.rates.len() > BOUNDED_PATHS {
        return None;
    }
    // After a fault the shortest paths are not the file's, and may well carry more.
    let is_up = |link: &dedn_outcome::Link| link.state.as_ref().is_none_or(|state| state == "up");
    if !outcome.has_routes() && !outcome.links.iter().all(is_up) {
        return None;
    }
    let solve = || {
        let problem = Problem::new(network)?;
        anyhow::Ok(match outcome.has_routes() {
            true => problem.any_route_bound(outcome.seed)?,
            false => problem.upper_bound(outcome.seed)?,
        })
    };
    match solve() {
        Ok(bound) => Some(bound),
        Err(error) => {
            note!("warning: the report has no upper bound: {error:#}");
            None
        }
    }
}

fn short_list(items: impl Iterator<Item = String>, separator: &str) -> String {
    let mut items = items.fuse();
    let mut shown: Vec<String> = items.by_ref().take(ITEMS).collect();
    match items.count() {
        0 => {}
        rest => shown.push(format!("... and {rest} more")),
    }
    shown.join(separator)
}

fn summary(outcome: &Outcome, extent: Extent) -> String {
    if outcome.state == State::Down {
        return if outcome.models.is_empty() {
            "down"
        } else {
            "down; these models are as they were last saved"
        }
        .into();
    }
    let mode = if outcome.unicast { ", unicast" } else { "" };
    let mut text = format!(
        "{}: {}{mode}, seed {}",
        outcome.state, outcome.algorithm, outcome.seed
    );
    match (outcome.round, outcome.rounds, outcome.messages) {
        (Some(round), Some(rounds), _) => text += &format!(", round {round} of {rounds}"),
        (None, Some(rounds), Some(messages)) => {
            text += &format!(", {rounds} rounds, {messages} messages")
        }
        _ => {}
    }
    text += &format!(", {:.2} s\n", outcome.seconds);
    if let (Some(seconds), Some(bytes)) = (outcome.network_seconds, outcome.bytes) {
        text += &format!(
            "on these links it takes {} s and {} kB\n",
            figure(seconds, 3),
            figure(bytes as f64 / 1e3, 3)
        );
    }
    if let (Some(utility), Some(error)) = (outcome.utility, outcome.utility_error) {
        text += &format!("utility {} ± {}, ", figure(utility, 5), figure(error, 2));
    }
    let flowing = outcome.rates.iter().filter(|rate| rate.rate > 0.0).count();
    text += &format!(
        "{flowing} of {} paths in use, fullest link planned at {:.1}%",
        outcome.rates.len(),
        100.0 * outcome.max_load
    );
    if extent == Extent::Brief {
        return text + "; --details has the rest";
    }
    if let [first, .., _] = outcome.commits[..] {
        text += &format!(
            "\n{} plans were put in force, the first at turn {} with a utility of {}",
            outcome.commits.len(),
            first.turn,
            figure(first.utility, 4)
        );
    }
    if let Some(untrimmed) = outcome
        .untrimmed
        .filter(|untrimmed| untrimmed.infeasibility >= NOTABLE_INFEASIBILITY)
    {
        let infeasibility = figure(untrimmed.infeasibility, 2);
        let load = 100.0 * untrimmed.max_load;
        text +=
            &format!("\nbefore the trim: infeasibility {infeasibility}, fullest link {load:.1}%");
    }
    text
}

fn gain(outcome: &Outcome) -> String {
    const OTHER: &str = "a plan for the most throughput, on the shortest paths,";
    let Some(gain) = outcome.gain else {
        return String::new();
    };
    if gain.factor < NOTABLE_GAIN {
        return format!("gain: none; {OTHER} would learn about as much here, or more");
    }
    let factor = figure(gain.factor, 2);
    let mut text = format!("gain: {OTHER} would need {factor} times as long to learn as much");
    if let Some(errors) = gain.errors {
        let [ours, theirs] = errors.map(|error| figure(100.0 * error, 2));
        text += &format!(
            "\n      after one horizon, its models would be {theirs}% off on average, and these {ours}%"
        );
    }
    text
}

fn trouble(outcome: &Outcome) -> String {
    let down = outcome
        .nodes
        .iter()
        .filter(|node| node.state != "up")
        .map(|node| node.name.clone());
    let reported = outcome.nodes.iter().filter_map(|node| {
        Some(format!(
            "{} (through {})",
            node.name,
            node.reported_by.as_ref()?
        ))
    });
    let broken = outcome.links.iter().filter_map(|link| {
        let state = link.state.as_ref().filter(|state| *state != "up")?;
        Some(format!("{} > {} ({state})", link.from, link.to))
    });
    let parts = (outcome.parts.iter().filter(|_| outcome.parts.len() > 1)).map(|part| {
        format!(
            "part, {}: {}",
            part.state,
            short_list(part.nodes.iter().cloned(), ", ")
        )
    });
    let labelled = |label: &str, list: String| {
        if list.is_empty() {
            list
        } else {
            format!("{label}: {list}")
        }
    };
    let lines = [
        labelled("hint", outcome.hint.clone().unwrap_or_default()),
        labelled("nodes down", short_list(down, ", ")),
        labelled(
            "nodes known only through a neighbour",
            short_list(reported, ", "),
        ),
        labelled("links out of use", short_list(broken, ", ")),
        short_list(parts, "\n"),
        short_list(outcome.waiting.iter().map(ToString::to_string), "\n"),
        short_list(
            outcome
                .warnings
                .iter()
                .map(|warning| format!("warning: {warning}")),
            "\n",
        ),
    ];
    lines
        .into_iter()
        .filter(|line| !line.is_empty())
        .collect::<Vec<_>>()
        .join("\n")
}
