//! The node's status as Prometheus metrics.

use axum::http::{StatusCode, header::CONTENT_TYPE};
use axum::{Router, routing::get};
use dedn_proto::current::{Account, Description, LinkState, Phase, Status};
use prometheus::{CounterVec, GaugeVec, Opts, Registry, TEXT_FORMAT, TextEncoder};
use tokio::net::TcpListener;

use crate::event::{Event, Mailbox};
use crate::threads::in_background;

/// A metric's name after `dedn_`, its help, and how to read it. Names that end in `_total` are counters.
type Metric<T> = (&'static str, &'static str, fn(&T) -> f64);

fn family<T>(
    registry: &Registry,
    label: &str,
    items: &[T],
    name_of: fn(&T) -> &str,
    metrics: &[Metric<T>],
) -> prometheus::Result<()> {
    let width = usize::from(!label.is_empty());
    for &(name, help, read) in metrics {
        let options = Opts::new(name, help).namespace("dedn");
        if name.ends_with("_total") {
            let counters = CounterVec::new(options, &[label][..width])?;
            for item in items {
                counters
                    .with_label_values(&[name_of(item)][..width])
                    .inc_by(read(item));
            }
            registry.register(Box::new(counters))?;
        } else {
            let gauges = GaugeVec::new(options, &[label][..width])?;
            for item in items {
                gauges
                    .with_label_values(&[name_of(item)][..width])
                    .set(read(item));
            }
            registry.register(Box::new(gauges))?;
        }
    }
    Ok(())
}

/// The sum of one field over a model's sources.
fn total(model: &Description, field: fn(&Account) -> u64) -> f64 {
    model
        .accounts
        .values()
        .map(|account| field(account) as f64)
        .sum()
}

#[rustfmt::skip]
fn render(status: &Status, models: &[Description]) -> prometheus::Result<String> {
    let registry = Registry::new();
    family(&registry, "", std::slice::from_ref(status), |_| "", &[
        ("steady", "Whether the plan of the current epoch is in force.", |s| f64::from(s.phase() == Phase::Steady)),
        ("diverged", "Whether the current epoch has diverged.", |s| f64::from(s.phase() == Phase::Diverged)),
        ("plan_round", "Rounds seen in the current epoch.", |s| s.round.into()),
        ("plan_duration_seconds", "Time that the current epoch took, or has taken so far.", |s| s.seconds),
        ("warnings", "Standing warnings, such as a state file that cannot be saved.", |s| s.warnings.len() as f64),
    ])?;
    family(&registry, "", status.counters.as_slice(), |_| "", &[
        ("epochs_total", "Epochs joined.", |c| c.epochs as f64),
        ("frames_sent_total", "Frames sent, heartbeats included.", |c| c.frames_sent as f64),
        ("frames_received_total", "Frames received, heartbeats included.", |c| c.frames_received as f64),
        ("stale_messages_total", "Messages of an overtaken epoch.", |c| c.stale as f64),
        ("malformed_messages_total", "Frames and batches refused.", |c| c.malformed as f64),
        ("refused_callers_total", "Callers turned away at the handshake.", |c| c.refused as f64),
        ("duplicate_samples_total", "Samples that had been here before.", |c| c.duplicates as f64),
        ("stray_samples_total", "Samples that no plan here expected.", |c| c.strays as f64),
    ])?;
    family(&registry, "neighbour", &status.links, |link| &link.neighbour, &[
        ("link_up", "Whether the link is in use.", |l| f64::from(l.state() == LinkState::Up)),
        ("link_capacity", "Capacity towards the neighbour, in samples a second.", |l| l.capacity),
        ("link_load", "Planned load towards the neighbour, in samples a second.", |l| l.load),
        ("link_price", "Utility gained for each unit of capacity added.", |l| l.price),
        ("link_sent_bytes_total", "IP bytes sent, with an allowance for TLS and TCP.", |l| l.bytes as f64),
        ("link_delivered_rate", "Samples a second that the link has carried of late.", |l| l.delivered_rate),
        ("link_queued_samples", "Samples that wait to be sent.", |l| l.queued as f64),
        ("link_sent_samples_total", "Samples sent.", |l| l.sent as f64),
        ("link_dropped_samples_total", "Samples lost to a full queue or a dead link.", |l| l.dropped as f64),
        ("link_received_samples_total", "Samples received.", |l| l.received as f64),
    ])?;
    family(&registry, "type", &status.streams, |stream| &stream.r#type, &[
        ("stream_rate", "Planned rate at the source, in samples a second.", |s| s.rate),
        ("stream_emitted_samples_total", "Samples sent by the source.", |s| s.emitted as f64),
        ("stream_thinned_samples_total", "Samples not sent, to keep to the plan.", |s| s.thinned as f64),
        ("stream_skipped_rows_total", "Rows that lacked a needed value.", |s| s.skipped as f64),
        ("stream_arrival_rate", "Live rows a second that have come of late.", |s| s.arrival_rate.unwrap_or(f64::NAN)),
        ("stream_silent_seconds", "Time since the last live row.", |s| s.silent_seconds.unwrap_or(f64::NAN)),
        ("stream_waiting_rows", "Live rows that wait for a plan, or for room in it.", |s| s.intake.unwrap_or_default().waiting as f64),
        ("stream_unacknowledged_rows", "The most rows that one learner within reach has yet to acknowledge.", |s| s.unacknowledged as f64),
        ("stream_unreached_rows_total", "Live rows that the log dropped before they could be sent to any learner.", |s| s.intake.unwrap_or_default().unreached as f64),
    ])?;
    family(&registry, "", status.broker.as_slice(), |_| "", &[
        ("broker_subscribed", "Whether the source's MQTT subscription stands.", |b| f64::from(b.subscribed)),
        ("broker_taken_messages_total", "Messages that gave a row.", |b| b.messages.unwrap_or_default().taken as f64),
        ("broker_bad_messages_total", "Messages that could not be read.", |b| b.messages.unwrap_or_default().bad as f64),
        ("broker_repeated_messages_total", "Messages that had come before.", |b| b.messages.unwrap_or_default().repeated as f64),
        ("broker_lost_sessions_total", "Times that the broker had forgotten the session.", |b| b.messages.unwrap_or_default().lost_sessions as f64),
    ])?;
    family(&registry, "type", &status.learners, |learner| &learner.r#type, &[
        ("learner_rate", "Planned rate from all sources, in samples a second.", |l| l.paths.iter().map(|p| p.rate).sum()),
        ("learner_samples", "Samples in the model.", |l| l.samples as f64),
        ("learner_covered_rows", "Rows that the model stands for, those of summaries included.", |l| l.covered as f64),
        ("learner_queued_samples", "Samples that wait to be learnt.", |l| l.queued as f64),
        ("learner_dropped_samples_total", "Samples lost because the learner was too slow.", |l| l.dropped as f64),
    ])?;
    family(&registry, "type", models, |model| &model.r#type, &[
        ("learner_doubts", "Reasons not to trust the model, which `dedn status` gives in words.", |m| m.doubts.len() as f64),
        ("learner_prediction_error", "Root mean square error on samples not yet learnt.", |m| m.prediction_error.unwrap_or(f64::NAN)),
        ("learner_due_samples", "Samples that the plans have meant the model to get.", |m| total(m, |a| a.due)),
        ("learner_lost_samples", "Those of them that it lacks. `dedn status` gives the causes.", |m| total(m, |a| a.due - a.learnt)),
    ])?;
    let options = Opts::new("source_prediction_error", "Root mean square error on one source's samples not yet learnt.");
    let errors = GaugeVec::new(options.namespace("dedn"), &["type", "source"])?;
    for model in models {
        for (source, &error) in &model.prediction_errors {
            errors.with_label_values(&[&model.r#type, source]).set(error);
        }
    }
    registry.register(Box::new(errors))?;
    TextEncoder::new().encode_to_string(&registry.gather())
}

pub(crate) async fn serve(mailbox: Mailbox, listener: TcpListener) {
    let scrape = async move || {
        let (mut status, learners) = mailbox.ask(Event::Status).await;
        let mut models = Vec::new();
        for (learner, _) in learners {
            let describe = move || (learner.belief().description().clone(), learner.warnings());
            let (model, warnings) = in_background(describe).await;
            models.push(model);
            status.warnings.extend(warnings);
        }
        render(&status, &models)
            .map(|text| ([(CONTENT_TYPE, TEXT_FORMAT)], text))
            .map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
    };
    let _ = axum::serve(listener, Router::new().route("/metrics", get(scrape))).await;
}
