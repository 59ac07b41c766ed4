//! Which samples of a stream have been here.

use dedn_proto::Position;

/// Series remembered for each stream. A source has a new one only when its data set is replaced.
const MAX_SERIES: usize = 16;

/// Sequence numbers only rise, so one number stands for all that have passed. A sample that is
/// overtaken while a route changes is lost, which is the price of constant memory.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Ledger(pub Vec<Position>);

impl Ledger {
    pub fn unseen(&self, series: u64) -> u64 {
        self.0
            .iter()
            .find(|position| position.series == series)
            .map_or(0, |position| position.next)
    }

    /// Notes that all before `next` have been seen, and returns what was unseen until now.
    pub fn advance(&mut self, series: u64, next: u64) -> u64 {
        let unseen = self.unseen(series);
        self.0.retain(|position| position.series != series);
        self.0.push(Position {
            series,
            next: next.max(unseen),
        });
        if self.0.len() > MAX_SERIES {
            self.0.remove(0);
        }
        unseen
    }
}
