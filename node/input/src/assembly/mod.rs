//! From what a source reads to its rows: joining parts, and watching for what would spoil a model in silence.

mod devices;
mod join;
mod watch;

use std::collections::VecDeque;
use std::time::Duration;

use crate::schema::{Row, Schema};
pub(crate) use devices::TOPIC;
use join::Joiner;
use watch::Watch;

/// Takes the rows of a file, a pipe or a broker in order, and gives those that a source is to have.
#[doc(hidden)]
pub struct Assembler {
    joiner: Option<Joiner>,
    watch: Watch,
    ready: VecDeque<Row>,
}

impl Assembler {
    /// For rows that were read by `schema`.
    pub fn new(schema: &Schema) -> Self {
        Self {
            joiner: schema.join.map(Joiner::new),
            watch: Watch::new(schema),
            ready: VecDeque::new(),
        }
    }

    /// Takes a row that has come at `now`. Those of a file have no time.
    pub fn push(&mut self, row: Row, now: Option<Duration>) {
        if !self.watch.note_part(&row) {
            return;
        }
        match &mut self.joiner {
            Some(joiner) => joiner.push(row, now, &mut self.ready),
            None => self.ready.push_back(row),
        }
    }

    /// When parts that wait are next to be given up on.
    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.joiner.as_ref()?.deadline()
    }

    /// Makes rows of the parts whose time is over at `now`.
    pub fn expire(&mut self, now: Duration) {
        if let Some(joiner) = &mut self.joiner {
            joiner.expire(now, &mut self.ready);
        }
    }

    /// The next row. It may lack some values.
    pub fn pop(&mut self) -> Option<Row> {
        self.ready
            .pop_front()
            .inspect(|row| self.watch.note_row(row))
    }

    /// A sentence for each thing that is wrong with the rows so far.
    pub fn doubts(&mut self) -> Vec<String> {
        let mut doubts = self.watch.doubts();
        doubts.extend(self.joiner.as_ref().and_then(Joiner::doubt));
        doubts
    }
}
