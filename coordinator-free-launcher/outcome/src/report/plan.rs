//! What the report shows of one plan.

use dedn_model::Estimate;
use minijinja::{Value, context};

use super::atlas::Atlas;
use super::chart::{Chart, PAGE_WIDTH, Scale, Series};
use super::error::RenderError;
use super::map::Map;
use super::marks::Colour;
use crate::traffic::{Demand, trees};
use crate::{Checkpoint, Model, Outcome, Rate};

/// Browsers are slow with longer tables, and `result.json` has everything.
const MOST_ROWS: usize = 2000;

/// The longest that these lists get. Each puts what matters most first, and more entries would push
/// the rest of the page off the screen.
const MOST_BOTTLENECKS: usize = 20;
const MOST_NOTES: usize = 20;

/// The learners in one chart of errors: few enough to tell their colours apart.
const CURVES_IN_A_CHART: usize = 8;

/// The charts of errors of each kind. The table of models goes on where they stop.
const MOST_CHARTS: usize = 8;

/// The sizes of charts, in pixels. The chart of convergence is in the column beside the map.
const CONVERGENCE_SIZE: (u32, u32) = (320, 240);
const ERROR_CHART_SIZE: (u32, u32) = (PAGE_WIDTH, 280);

/// The values for `plan.html`.
pub(super) fn view(
    name: Option<&str>,
    atlas: &Atlas,
    outcome: &Outcome,
    bound: Option<f64>,
) -> Result<Value, RenderError> {
    let map = Map::new(atlas, outcome);
    let (streams, rates) = streams_and_rates(outcome, &map);
    let convergence = match convergence_chart(outcome, bound) {
        Some(chart) => Some(Value::from_safe_string(chart.svg()?)),
        None => None,
    };
    // The template divides by this, so it is never 0.
    let fastest = outcome
        .rates
        .iter()
        .map(|rate| rate.rate)
        .fold(f64::MIN_POSITIVE, f64::max);
    Ok(context! {
        name, bound, streams, rates, fastest, convergence,
        state => outcome.state.to_string(),
        algorithm => &outcome.algorithm,
        unicast => outcome.unicast,
        has_routes => outcome.has_routes(),
        seed => outcome.seed,
        utility => outcome.utility,
        utility_error => outcome.utility_error,
        max_load => outcome.max_load,
        round => outcome.round,
        rounds => outcome.rounds,
        messages => outcome.messages,
        seconds => outcome.seconds,
        nodes => map.node_count(),
        links => atlas.links.len(),
        sources => atlas.offers.len(),
        learners => atlas.learns.values().map(Vec::len).sum::<usize>(),
        gain => outcome.gain.map(|gain| context! { factor => gain.factor }),
        paths => outcome.rates.len(),
        routes => outcome.rates.iter().map(|rate| rate.routes.len().max(1)).sum::<usize>(),
        flowing => outcome.rates.iter().filter(|rate| rate.rate > 0.0).count(),
        notes => notes(outcome),
        overview => Value::from(minijinja::value::Serde(outcome.overview())),
        waiting => abridged(outcome.waiting.iter().map(ToString::to_string).collect()),
        map => map.view(),
        bottlenecks => bottlenecks(outcome),
        models => super::models::view(outcome),
        charts => error_charts(outcome)?,
    })
}

/// The choices in the menu of streams, and a row of the table of rates for each route. A row names
/// its stream by its place among the streams.
fn streams_and_rates(outcome: &Outcome, map: &Map) -> (Vec<Value>, Vec<Value>) {
    let mut streams = Vec::new();
    let mut rates = Vec::new();
    for paths in outcome.rates.chunk_by(Rate::is_of_same_stream) {
        if rates.len() >= MOST_ROWS {
            break;
        }
        for path in paths.iter().take(MOST_ROWS) {
            rates.extend(path.all_routes().iter().map(|route| {
                context! {
                    stream => streams.len(),
                    source => &path.source,
                    learner => &path.learner,
                    kind => &path.r#type,
                    tree => route.tree,
                    rate => route.rate,
                    path => route.path.join(" → "),
                }
            }));
        }
        let trees = trees(paths);
        let each = trees.iter().map(|(number, routes)| {
            let demand = Demand::of([routes]);
            context! { number, rate => demand.source, tree => map.tree(&demand) }
        });
        let demand = Demand::of(trees.values());
        streams.push(context! {
            source => &paths[0].source,
            kind => &paths[0].r#type,
            rate => demand.source,
            tree => map.tree(&demand),
            trees => Vec::from_iter(each.filter(|_| trees.len() > 1)),
        });
    }
    (streams, rates)
}

fn bottlenecks(outcome: &Outcome) -> Vec<Value> {
    let links = outcome.bottlenecks().into_iter().take(MOST_BOTTLENECKS);
    let rows = links.map(|link| {
        context! {
            sender => &link.from,
            receiver => &link.to,
            capacity => link.capacity,
            price => link.price,
        }
    });
    rows.collect()
}

/// Notes on what is wrong, the most serious first.
fn notes(outcome: &Outcome) -> Vec<String> {
    let mut notes = Vec::new();
    if let Some(hint) = &outcome.hint {
        notes.push(hint.clone());
    }
    if outcome.parts.len() > 1 {
        notes.push(format!("the network is in {} parts", outcome.parts.len()));
    }
    let down = outcome.nodes.iter().filter(|node| node.is_down());
    notes.extend(down.map(|node| format!("{} is down", node.name)));
    notes.extend_from_slice(&outcome.warnings);
    abridged(notes)
}

fn abridged(mut lines: Vec<String>) -> Vec<String> {
    if lines.len() > MOST_NOTES {
        let rest = lines.split_off(MOST_NOTES).len();
        lines.push(format!("... and {rest} more"));
    }
    lines
}

pub(super) fn exact(mean: f64) -> Estimate {
    Estimate { mean, error: 0.0 }
}

fn convergence_chart(outcome: &Outcome, bound: Option<f64>) -> Option<Chart> {
    if outcome.convergence.is_empty() {
        return None;
    }
    let utilities = outcome.convergence.iter().copied().chain(outcome.utility);
    let points = (0..).map(f64::from).zip(utilities.map(exact)).collect();
    let mut series = vec![Series::new("utility", Colour::BLUE, points)];
    if let Some(bound) = bound {
        let steps = outcome.convergence.len() as f64;
        let ends = vec![(0.0, exact(bound)), (steps, exact(bound))];
        series.push(Series::new("upper bound", Colour::LIGHT_ORANGE, ends));
    }
    let mut chart = Chart::new("step", "utility", Scale::Linear, series);
    chart.size = CONVERGENCE_SIZE;
    chart.marks_points = false;
    Some(chart)
}

fn error_charts(outcome: &Outcome) -> Result<Vec<Value>, RenderError> {
    let with_history = outcome
        .models
        .iter()
        .filter(|model| !model.history.is_empty());
    let (with_truth, without_truth): (Vec<&Model>, Vec<&Model>) =
        with_history.partition(|model| model.error.is_some());
    let mut charts = Vec::new();
    for models in with_truth.chunks(CURVES_IN_A_CHART).take(MOST_CHARTS) {
        let chart = learning_curves(models, "relative error", |point| point.error);
        charts.push(chart.view("Error against the true model")?);
    }
    // With no true model to compare with, the posterior still tells how large an error to expect.
    for models in without_truth.chunks(CURVES_IN_A_CHART).take(MOST_CHARTS) {
        let spread = |point: &Checkpoint| Some(point.total_variance.sqrt());
        let chart = learning_curves(models, "posterior spread", spread);
        charts.push(chart.view("Error that each learner expects")?);
    }
    Ok(charts)
}

fn learning_curves(
    models: &[&Model],
    y_label: &str,
    error: fn(&Checkpoint) -> Option<f64>,
) -> Chart {
    let series = models
        .iter()
        .zip((1..).map(Colour::nth))
        .map(|(model, colour)| {
            let name = format!("{} ({})", model.learner, model.r#type);
            let points = model
                .history
                .iter()
                .filter_map(|point| Some((point.seconds, exact(error(point)?))));
            Series::new(name, colour, points.collect())
        });
    let x_label = "seconds since the first sample";
    let mut chart = Chart::new(x_label, y_label, Scale::Linear, series.collect());
    chart.size = ERROR_CHART_SIZE;
    chart
}
