//! What the report shows of one plan.

use dedn_model::Estimate;
use dedn_network::Network;
use minijinja::{Value, context};

use super::RenderError;
use super::chart::{Chart, Scale, Series};
use super::map::Map;
use crate::Outcome;
use crate::{Checkpoint, Model};

/// Browsers are slow with longer tables, and `result.json` has everything.
const MOST_ROWS: usize = 2000;
const MOST_BOTTLENECKS: usize = 20;
const MOST_NOTES: usize = 20;

/// Learners in one chart of errors, and such charts in a report.
const CURVES: usize = 8;
const MOST_CHARTS: usize = 8;

pub fn plan_view(
    name: Option<&str>,
    network: &Network,
    outcome: &Outcome,
    bound: Option<f64>,
) -> Result<Value, RenderError> {
    let map = Map::new(network, outcome);
    let (mut streams, mut rates) = (Vec::new(), Vec::new());
    for paths in outcome
        .rates
        .chunk_by(|a, b| a.source == b.source && a.r#type == b.r#type)
    {
        if rates.len() >= MOST_ROWS {
            break;
        }
        rates.extend(paths.iter().take(MOST_ROWS).map(|rate| {
            context! {
                stream => streams.len(), source => &rate.source, learner => &rate.learner, kind => &rate.r#type,
                rate => rate.rate, path => rate.path.join(" → "),
            }
        }));
        let rate = paths.iter().map(|path| path.rate).fold(0.0, f64::max);
        streams.push(context! { source => &paths[0].source, kind => &paths[0].r#type, rate, tree => map.tree(paths) });
    }
    let bottlenecks = outcome.bottlenecks().into_iter().take(MOST_BOTTLENECKS).map(|link| {
        context! { sender => &link.from, receiver => &link.to, capacity => link.capacity, price => link.price }
    });
    let models = outcome.models.iter().take(MOST_ROWS).map(|model| {
        context! {
            learner => &model.learner, kind => &model.r#type, learnt => model.learnt, dropped => model.dropped,
            error => model.error, spread => model.variance.iter().sum::<f64>().sqrt(),
        }
    });
    Ok(context! {
            name, bound, streams, rates,
            state => outcome.state.to_string(),
            algorithm => &outcome.algorithm,
            unicast => outcome.unicast,
            seed => outcome.seed,
            utility => outcome.utility,
            utility_error => outcome.utility_error,
            max_load => outcome.max_load,
            rounds => outcome.rounds,
            messages => outcome.messages,
            seconds => outcome.seconds,
            nodes => network.nodes().len(),
            links => network.links.len(),
            sources => network.sources.len(),
            learners => network.learners.len(),
            paths => outcome.rates.len(),
            flowing => outcome.rates.iter().filter(|rate| rate.rate > 0.0).count(),
            fastest => outcome.rates.iter().map(|rate| rate.rate).fold(f64::MIN_POSITIVE, f64::max),
            notes => notes(outcome),
            map => map.view(),
            bottlenecks => bottlenecks.collect::<Vec<_>>(),
            models => models.collect::<Vec<_>>(),
            convergence => convergence(outcome, bound).map(|chart| chart.svg()).transpose()?.map(Value::from_safe_string),
    charts => error_charts(outcome)?,
        })
}

fn notes(outcome: &Outcome) -> Vec<String> {
    let down = outcome
        .nodes
        .iter()
        .filter(|node| node.state != "up")
        .map(|node| format!("{} is down", node.name));
    let parts = (outcome.parts.len() > 1)
        .then(|| format!("the network is in {} parts", outcome.parts.len()));
    let notes = outcome
        .hint
        .iter()
        .cloned()
        .chain(parts)
        .chain(outcome.warnings.iter().cloned())
        .chain(down);
    notes
        .chain(outcome.waiting.iter().map(ToString::to_string))
        .take(MOST_NOTES)
        .collect()
}

fn exact(mean: f64) -> Estimate {
    Estimate { mean, error: 0.0 }
}

fn error_charts(outcome: &Outcome) -> Result<Vec<Value>, RenderError> {
    let mut charts: Vec<(&str, Chart)> = Vec::new();
    // Where no true model is known, a learner still knows how far from it to expect to be.
    let learning = outcome
        .models
        .iter()
        .filter(|model| !model.history.is_empty());
    let (known, unknown): (Vec<&Model>, Vec<&Model>) =
        learning.partition(|model| model.error.is_some());
    charts.extend(known.chunks(CURVES).take(MOST_CHARTS).map(|models| {
        (
            "Error against the true model",
            learning_curves(models, "relative error", |point| point.error),
        )
    }));
    charts.extend(unknown.chunks(CURVES).take(MOST_CHARTS).map(|models| {
        let spread = |point: &Checkpoint| Some(point.total_variance.sqrt());
        (
            "Error that each learner expects",
            learning_curves(models, "posterior spread", spread),
        )
    }));
    charts
        .into_iter()
        .map(|(title, chart)| Ok(context! { title, svg => Value::from_safe_string(chart.svg()?) }))
        .collect()
}

fn convergence(outcome: &Outcome, bound: Option<f64>) -> Option<Chart> {
    let steps = Some(outcome.convergence.len() as f64).filter(|&steps| steps > 0.0)?;
    let utilities = outcome
        .convergence
        .iter()
        .copied()
        .chain(outcome.utility)
        .map(exact);
    let mut series = vec![Series {
        name: "utility".into(),
        colour: 1,
        points: (0..).map(f64::from).zip(utilities).collect(),
    }];
    series.extend(bound.map(|bound| Series {
        name: "upper bound".into(),
        colour: 6,
        points: vec![(0.0, exact(bound)), (steps, exact(bound))],
    }));
    Some(Chart {
        size: (320, 240),
        marked: false,
        x_label: "step".into(),
        y_label: "utility".into(),
        scale: Scale::Linear,
        series,
    })
}

fn learning_curves(
    models: &[&Model],
    y_label: &str,
    error: fn(&Checkpoint) -> Option<f64>,
) -> Chart {
    let series = models.iter().zip(1..).map(|(model, colour)| Series {
        name: format!("{} ({})", model.learner, model.r#type),
        colour,
        points: model
            .history
            .iter()
            .filter_map(|point| Some((point.seconds, exact(error(point)?))))
            .collect(),
    });
    let x_label = "seconds since the first sample".into();
    Chart {
        size: (1200, 280),
        marked: true,
        x_label,
        y_label: y_label.into(),
        scale: Scale::Linear,
        series: series.collect(),
    }
}
