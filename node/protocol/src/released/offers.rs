//! Live streams as release 4a51fe1 had them, with no log: a row is sent or thinned as it is offered.

use std::time::Duration;

use dedn_proto::current::Published;

use crate::batch::Row;
use crate::flow::{Marked, SupplyKind};
use crate::limits::MAX_TAG_BYTES;
use crate::name::Name;
use crate::node::Node;

/// A live stream may burst for one horizon, or for these seconds if that is longer. Publishers send
/// rows in batches, and few of those are more frequent.
const LEAST_BURST: f64 = 1.0;

/// A row that is offered to a live stream.
#[derive(Clone, Copy, Debug)]
pub struct LiveRow<'a> {
    /// The intercept included.
    pub features: &'a [f64],
    /// `None` if the row has no label of the stream's type.
    pub label: Option<f64>,
    /// It may be empty.
    pub tag: &'a str,
}

impl Node {
    /// Offers rows to a live stream. Gives `None` if there is no such stream.
    pub fn offer_rows(
        &mut self,
        kind: &Name,
        rows: &[LiveRow<'_>],
        now: Duration,
    ) -> Option<Published> {
        let (full, is_reached) = (self.full_batch(), self.reaches_a_learner(kind));
        let constants = &self.setup.constants;
        let emitter = self
            .flows
            .emitters
            .get_mut(kind)
            .filter(|emitter| emitter.supply.kind == SupplyKind::Live)?;
        let usable: Vec<(&LiveRow<'_>, f64)> = rows
            .iter()
            .filter(|row| row.features.len() == constants.dimension)
            .filter(|row| row.tag.len() <= MAX_TAG_BYTES)
            .filter_map(|row| Some((row, row.label?)))
            .collect();
        let chosen = emitter.admit(usable.len(), constants.horizon.max(LEAST_BURST), now);
        let thinned = (usable.len() - chosen.len()) as u64;
        let published = Published {
            r#type: kind.to_string(),
            sent: chosen.len() as u64,
            thinned,
            unreached: if is_reached { 0 } else { thinned },
            skipped: (rows.len() - usable.len()) as u64,
            rate: emitter.rate(),
            cut_off: !is_reached,
        };
        emitter.supply.skipped += published.skipped;

        let (first, terms) = (emitter.supply.next, self.setup.terms());
        let row_of = |sequence: u64| usable[chosen[(sequence - first) as usize]];
        let samples: Vec<Marked> = chosen.iter().map(|_| emitter.next_sample()).collect();
        for samples in samples.chunks(full) {
            let mut order = self.fresh_order(kind, samples, None)?;
            order.fill_rows(|sequence, rows| {
                let (row, label) = row_of(sequence);
                rows.push(Row {
                    features: terms.features_of(row.features),
                    label,
                    tag: row.tag,
                });
            });
            self.emit(order);
        }
        Some(published)
    }

    /// How many rows [`Node::offer_rows`] would send of a live stream now, or `None` if the plan in
    /// force gives the stream no rate.
    pub fn room(&mut self, kind: &Name, now: Duration) -> Option<usize> {
        let emitter = self
            .flows
            .emitters
            .get_mut(kind)
            .filter(|emitter| emitter.rate() > 0.0)?;
        Some(emitter.room(self.setup.constants.horizon.max(LEAST_BURST), now))
    }
}
