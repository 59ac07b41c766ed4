//! Whether data is arriving: what sources, brokers and links really carry, beside the plan.

use std::collections::HashSet;

use super::{Table, unless_zero};
use crate::{Link, Outcome, State, Stream, figure};

/// A live source is silent after this many seconds without a row, and this many of the gaps that its rate declares.
const SILENCE: f64 = 10.0;
const SILENT_GAPS: f64 = 3.0;

/// What a stream is doing.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Activity {
    Sending,
    Finished,
    /// The plan has no use for it.
    Unused,
    NoRowYet,
    Silent,
    /// It has rows, and no route to a learner.
    CutOff,
}

impl Activity {
    fn of(stream: &Stream, reached: &HashSet<(&str, &str)>) -> Self {
        let is_reached = reached.contains(&(stream.source.as_str(), stream.r#type.as_str()));
        let is_silent = stream.silent_seconds > Some(SILENCE.max(SILENT_GAPS / stream.limit));
        match (stream.state.as_deref(), stream.intake) {
            (Some("finished" | "exhausted"), _) => Self::Finished,
            (_, Some(intake))
                if intake.sent == 0
                    && intake.waiting == 0
                    && intake.thinned == 0
                    && intake.unreached == 0 =>
            {
                Self::NoRowYet
            }
            _ if !is_reached => Self::CutOff,
            _ if is_silent => Self::Silent,
            _ if stream.rate <= 0.0 => Self::Unused,
            _ => Self::Sending,
        }
    }

    fn is_trouble(self) -> bool {
        matches!(self, Self::NoRowYet | Self::Silent | Self::CutOff)
    }

    fn words(self) -> &'static str {
        match self {
            Self::Sending => "sending",
            Self::Finished => "finished",
            Self::Unused => "not in the plan",
            Self::NoRowYet => "no row yet",
            Self::Silent => "silent",
            Self::CutOff => "reaches no learner",
        }
    }
}

fn activities(outcome: &Outcome) -> Vec<(&Stream, Activity)> {
    let reached = HashSet::from_iter(
        outcome
            .rates
            .iter()
            .map(|rate| (rate.source.as_str(), rate.r#type.as_str())),
    );
    outcome
        .streams
        .iter()
        .map(|stream| (stream, Activity::of(stream, &reached)))
        .collect()
}

/// With whether it tells of trouble.
pub(super) fn headline(outcome: &Outcome) -> (String, bool) {
    if outcome.state == State::Down {
        return ("no node answers".into(), true);
    }
    let activities = activities(outcome);
    let count = |wanted| {
        activities
            .iter()
            .filter(|&&(_, activity)| activity == wanted)
            .count()
    };
    let has_rows = outcome
        .models
        .iter()
        .any(|model| model.learnt > 0 || model.covered > Some(0));
    let (sending, all) = (count(Activity::Sending), activities.len());
    let mut parts = vec![match sending {
        _ if !has_rows => "no sample has arrived".into(),
        0 if count(Activity::Finished) > 0 && count(Activity::Silent) == 0 => {
            "the streams have finished".into()
        }
        0 => "no data is arriving".into(),
        _ => format!(
            "data is arriving from {sending} of {all} stream{}",
            if all == 1 { "" } else { "s" }
        ),
    }];
    let troubles = [
        (count(Activity::Silent), "silent"),
        (count(Activity::NoRowYet), "with no row yet"),
        (count(Activity::CutOff), "reaching no learner"),
    ];
    parts.extend(
        troubles
            .iter()
            .filter(|(count, _)| *count > 0 && all > 1)
            .map(|(count, what)| format!("{count} {what}")),
    );
    let down = outcome.nodes.iter().filter(|node| node.is_down()).count();
    parts.extend(
        (down > 0).then(|| format!("{down} node{} down", if down == 1 { "" } else { "s" })),
    );
    let is_troubled =
        !has_rows || down > 0 || activities.iter().any(|(_, activity)| activity.is_trouble());
    (parts.join("; "), is_troubled)
}

pub(super) fn sources(outcome: &Outcome) -> Table {
    let row = |(stream, activity): (&Stream, Activity)| {
        let intake = stream.intake.unwrap_or_default();
        let own = |count: fn(crate::Intake) -> u64, other: Option<u64>| {
            stream.intake.map(count).or(other).unwrap_or(0)
        };
        let cells = [
            stream.source.clone(),
            stream.r#type.clone(),
            activity.words().into(),
            stream
                .silent_seconds
                .filter(|_| activity != Activity::NoRowYet)
                .map(ago)
                .unwrap_or_default(),
            stream
                .arrival_rate
                .map(|rate| figure(rate, 3))
                .unwrap_or_default(),
            figure(stream.rate, 3),
            own(|intake| intake.sent, stream.emitted).to_string(),
            unless_zero(stream.rows.unwrap_or(0)),
            unless_zero(intake.waiting),
            unless_zero(on_the_way(stream, activity)),
            unless_zero(own(|intake| intake.skipped, stream.skipped)),
            unless_zero(own(|intake| intake.thinned, stream.thinned)),
            unless_zero(intake.unreached),
        ];
        (cells, activity.is_trouble())
    };
    let headings = [
        "source",
        "type",
        "state",
        ">last row",
        ">rows/s",
        ">planned/s",
        ">sent",
        ">usable in file",
        ">waiting",
        ">on the way",
        ">skipped",
        ">too fast",
        ">no learner",
    ];
    Table::new(headings, activities(outcome).into_iter().map(row))
}

/// The rows that have left a source whose feed has paused, and that some learner has yet to acknowledge. While rows
/// flow there are always some.
fn on_the_way(stream: &Stream, activity: Activity) -> u64 {
    match (stream.intake, stream.unacknowledged) {
        (Some(intake), Some(rows)) if activity != Activity::Sending => {
            rows.saturating_sub(intake.waiting)
        }
        _ => 0,
    }
}

pub(super) fn brokers(outcome: &Outcome) -> Table {
    let rows = outcome.brokers.iter().map(|broker| {
        let state = if broker.subscribed {
            "subscribed"
        } else {
            "down"
        };
        let cells = [
            broker.url.clone(),
            broker.source.clone(),
            state.into(),
            broker.taken.to_string(),
            unless_zero(broker.bad),
            unless_zero(broker.repeated),
        ];
        (cells, !broker.subscribed || broker.bad > 0)
    });
    Table::new(
        ["broker", "source", "state", ">taken", ">bad", ">repeated"],
        rows,
    )
}

/// Those that are down, in the plan, metered, or that have carried samples. Metered ones come first, and then the busiest.
pub(super) fn links(outcome: &Outcome) -> Table {
    let is_shown = |link: &&Link| {
        link.is_out_of_service()
            || link.load > 0.0
            || link.sent > Some(0)
            || link.bandwidth.is_some()
    };
    let mut links = Vec::from_iter(outcome.links.iter().filter(is_shown));
    links.sort_by(|a, b| {
        b.delivered_rate
            .unwrap_or(0.0)
            .total_cmp(&a.delivered_rate.unwrap_or(0.0))
            .then(b.load.total_cmp(&a.load))
    });
    links.sort_by_key(|link| link.bandwidth.is_none());

    let row = |link: &Link| {
        let budget = link
            .bandwidth
            .zip(link.byte_rate)
            .filter(|&(bandwidth, _)| bandwidth > 0.0);
        let cells = [
            format!("{} > {}", link.from, link.to),
            link.state
                .clone()
                .filter(|_| link.is_out_of_service())
                .unwrap_or_default(),
            link.delivered_rate
                .map(|rate| figure(rate, 3))
                .unwrap_or_default(),
            figure(link.load, 3),
            figure(link.capacity, 3),
            link.bytes
                .map(|bytes| size(bytes as f64))
                .unwrap_or_default(),
            budget
                .map(|(bandwidth, rate)| {
                    format!("{:.0}% of {}/s", 100.0 * rate / bandwidth, size(bandwidth))
                })
                .unwrap_or_default(),
        ];
        (cells, link.is_out_of_service())
    };
    Table::new(
        [
            "link",
            "state",
            ">samples/s",
            ">planned/s",
            ">capacity/s",
            ">all bytes",
            ">budget in use",
        ],
        links.into_iter().map(row),
    )
}

fn ago(seconds: f64) -> String {
    let units = [(86_400.0, "days"), (3600.0, "h"), (60.0, "min")];
    let (length, unit) = units
        .into_iter()
        .find(|(length, _)| seconds >= 2.0 * length)
        .unwrap_or((1.0, "s"));
    format!("{:.0} {unit} ago", seconds / length)
}

fn size(bytes: f64) -> String {
    let (scale, unit) = [(1e9, "GB"), (1e6, "MB"), (1e3, "kB")]
        .into_iter()
        .find(|&(scale, _)| bytes >= scale)
        .unwrap_or((1.0, "B"));
    format!("{} {unit}", figure(bytes / scale, 3))
}
