//! A model, as state files hold it.
//!
//! The names and the order of these fields are the file format. They stay as they are, whatever becomes
//! of the types that they are converted from.

use std::collections::BTreeMap;

use dedn_model::Regression;
use serde::{Deserialize, Serialize};

use super::series::SeriesReceipt;
use super::{model, receipts};
use crate::accounts::account;
use crate::ledger::{self, Ledger};
use crate::name::Name;
use crate::numbers::Numbers;

fn convert_values<A, B: From<A>>(map: BTreeMap<Name, A>) -> BTreeMap<Name, B> {
    let entries = map.into_iter();
    entries.map(|(name, value)| (name, value.into())).collect()
}

#[derive(Serialize, Deserialize)]
pub(super) struct Model {
    regression: Regression,
    receipts: BTreeMap<Name, Receipt>,
    #[serde(default)]
    accounts: BTreeMap<Name, Account>,
    // Version 3 has added the rest.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    traits: BTreeMap<Name, Traits>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    ranges: Vec<[f64; 2]>,
}

impl From<model::Model> for Model {
    fn from(model: model::Model) -> Self {
        Self {
            regression: model.regression,
            receipts: convert_values(model.receipts.0),
            accounts: convert_values(model.accounts),
            traits: convert_values(model.traits),
            ranges: model.ranges,
        }
    }
}

impl From<Model> for model::Model {
    fn from(stored: Model) -> Self {
        Self {
            regression: stored.regression,
            receipts: receipts::Receipts(convert_values(stored.receipts)),
            accounts: convert_values(stored.accounts),
            traits: convert_values(stored.traits),
            ranges: stored.ranges,
            partial: BTreeMap::new(),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Traits {
    fingerprint: u64,
    rows: u64,
    ranges: Vec<[f64; 2]>,
    scores: Vec<Vec<f64>>,
    explains_drift: bool,
    has_drifted: bool,
}

impl From<(u64, dedn_model::Traits)> for Traits {
    fn from((fingerprint, traits): (u64, dedn_model::Traits)) -> Self {
        Self {
            fingerprint,
            rows: traits.rows,
            ranges: traits.ranges,
            scores: traits.scores,
            explains_drift: traits.explains_drift,
            has_drifted: traits.has_drifted,
        }
    }
}

impl From<Traits> for (u64, dedn_model::Traits) {
    fn from(stored: Traits) -> Self {
        let traits = dedn_model::Traits {
            rows: stored.rows,
            ranges: stored.ranges,
            scores: stored.scores,
            explains_drift: stored.explains_drift,
            has_drifted: stored.has_drifted,
        };
        (stored.fingerprint, traits)
    }
}

#[derive(Serialize, Deserialize)]
struct Receipt {
    samples: u64,
    ledger: Vec<Position>,
    /// Version 3 has added this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    parcels: Option<Parcels>,
}

#[derive(Serialize, Deserialize)]
struct Parcels {
    covered: u64,
    expired: u64,
    unfit: u64,
    series: Vec<Series>,
}

impl From<receipts::Receipt> for Receipt {
    fn from(receipt: receipts::Receipt) -> Self {
        Self {
            samples: receipt.samples,
            ledger: receipt.ledger.0.into_iter().map(Into::into).collect(),
            parcels: (!receipt.series.is_empty()).then(|| Parcels {
                covered: receipt.covered,
                expired: receipt.expired,
                unfit: receipt.unfit,
                series: receipt.series.into_iter().map(Into::into).collect(),
            }),
        }
    }
}

impl From<Receipt> for receipts::Receipt {
    fn from(stored: Receipt) -> Self {
        let parcels = stored.parcels.unwrap_or(Parcels {
            covered: stored.samples,
            expired: 0,
            unfit: 0,
            series: Vec::new(),
        });
        Self {
            samples: stored.samples,
            ledger: Ledger(stored.ledger.into_iter().map(Into::into).collect()),
            covered: parcels.covered,
            expired: parcels.expired,
            unfit: parcels.unfit,
            series: parcels.series.into_iter().map(Into::into).collect(),
        }
    }
}

/// A range is its first number, and the one after its last.
#[derive(Serialize, Deserialize)]
struct Series {
    series: u64,
    settled: Vec<(u64, u64)>,
    follows_batch: bool,
    summarised: Vec<(u64, u64)>,
    part: u64,
    sums_from: u64,
    span: (u64, u64),
    covered: u64,
    earlier_end: u64,
    is_mixed: bool,
    is_out_of_step: bool,
    #[serde(default)]
    forgotten: u64,
}

impl From<SeriesReceipt> for Series {
    fn from(receipt: SeriesReceipt) -> Self {
        Self {
            series: receipt.series,
            settled: receipt.settled.to_pairs(),
            follows_batch: receipt.follows_batch,
            summarised: receipt.summarised.to_pairs(),
            part: receipt.part,
            sums_from: receipt.sums_from,
            span: (receipt.span.start, receipt.span.end),
            covered: receipt.covered,
            earlier_end: receipt.earlier_end,
            is_mixed: receipt.is_mixed,
            is_out_of_step: receipt.is_out_of_step,
            forgotten: receipt.forgotten,
        }
    }
}

impl From<Series> for SeriesReceipt {
    fn from(stored: Series) -> Self {
        Self {
            series: stored.series,
            settled: Numbers::from_pairs(&stored.settled),
            follows_batch: stored.follows_batch,
            summarised: Numbers::from_pairs(&stored.summarised),
            part: stored.part,
            sums_from: stored.sums_from,
            span: stored.span.0..stored.span.1,
            covered: stored.covered,
            earlier_end: stored.earlier_end,
            is_mixed: stored.is_mixed,
            is_out_of_step: stored.is_out_of_step,
            forgotten: stored.forgotten,
            has_lost_rows: false,
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Position {
    series: u64,
    next: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    orders: Option<Orders>,
}

impl From<ledger::Position> for Position {
    fn from(position: ledger::Position) -> Self {
        Self {
            series: position.series,
            next: position.next,
            orders: position.orders.map(Into::into),
        }
    }
}

impl From<Position> for ledger::Position {
    fn from(stored: Position) -> Self {
        Self {
            series: stored.series,
            next: stored.next,
            orders: stored.orders.map(Into::into),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Orders {
    incarnation: u64,
    floor: u64,
    trees: Vec<(u64, u64)>,
}

impl From<ledger::Orders> for Orders {
    fn from(orders: ledger::Orders) -> Self {
        Self {
            incarnation: orders.incarnation,
            floor: orders.floor,
            trees: orders.trees,
        }
    }
}

impl From<Orders> for ledger::Orders {
    fn from(stored: Orders) -> Self {
        Self {
            incarnation: stored.incarnation,
            floor: stored.floor,
            trees: stored.trees,
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Account {
    due: u64,
    learnt: u64,
    congestion: u64,
    overload: u64,
    replan: u64,
    restart: u64,
    transit: u64,
    runs: Vec<Count>,
}

impl From<account::Account> for Account {
    fn from(account: account::Account) -> Self {
        Self {
            due: account.due,
            learnt: account.learnt,
            congestion: account.congestion,
            overload: account.overload,
            replan: account.replan,
            restart: account.restart,
            transit: account.transit,
            runs: account.counts.into_iter().map(Into::into).collect(),
        }
    }
}

impl From<Account> for account::Account {
    fn from(stored: Account) -> Self {
        Self {
            due: stored.due,
            learnt: stored.learnt,
            congestion: stored.congestion,
            overload: stored.overload,
            replan: stored.replan,
            restart: stored.restart,
            transit: stored.transit,
            counts: stored.runs.into_iter().map(Into::into).collect(),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Count {
    id: u64,
    heard: u64,
    interrupted: bool,
    gaps: Vec<Gap>,
}

impl From<account::Count> for Count {
    fn from(count: account::Count) -> Self {
        Self {
            id: count.id,
            heard: count.heard,
            interrupted: count.interrupted,
            gaps: count.gaps.into_iter().map(Into::into).collect(),
        }
    }
}

impl From<Count> for account::Count {
    fn from(stored: Count) -> Self {
        Self {
            id: stored.id,
            heard: stored.heard,
            interrupted: stored.interrupted,
            gaps: stored.gaps.into_iter().map(Into::into).collect(),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Gap {
    since: u64,
    due: u64,
    at_restart: bool,
}

impl From<account::Gap> for Gap {
    fn from(gap: account::Gap) -> Self {
        Self {
            since: gap.since,
            due: gap.due,
            at_restart: gap.at_restart,
        }
    }
}

impl From<Gap> for account::Gap {
    fn from(stored: Gap) -> Self {
        Self {
            since: stored.since,
            due: stored.due,
            at_restart: stored.at_restart,
        }
    }
}
