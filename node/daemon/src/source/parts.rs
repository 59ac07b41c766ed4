//! Making rows of a broker's messages, so that the parts which wait for `join` outlast the daemon.
//!
//! The broker will not send a part again once it is acknowledged. So each record of the log says how the parts have
//! changed, and a new assembler is first given those that waited in the last.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use dedn_input::current::Schema;
use dedn_input::{Assembler, Part};
use dedn_proto::current::RowPart;

use super::messages::FeedLayout;

/// By serial number.
pub(super) type StoredParts = BTreeMap<u64, RowPart>;

#[derive(Default)]
pub(super) struct Assembly {
    /// With the layout that its rows are read by. There is none before the first call of [`Self::assembler`].
    current: Option<(Arc<FeedLayout>, Assembler)>,
    /// Until then, the parts that the log has.
    restored: StoredParts,
    /// The serials that the log still has of an earlier assembler.
    outdated: Vec<u64>,
}

impl Assembly {
    /// The one for `layout`. The parts that it takes over wait anew from `now`. Those of other fields become rows
    /// without values, and so count as skipped.
    pub fn assembler(&mut self, layout: &Arc<FeedLayout>, now: Duration) -> &mut Assembler {
        let is_current = self
            .current
            .as_ref()
            .is_some_and(|(known, _)| Arc::ptr_eq(known, layout));
        let mut inherited = StoredParts::new();
        if !is_current {
            inherited = self.all();
            (self.current, self.restored) = Default::default();
            self.outdated.extend(inherited.keys());
        }
        let schema = &layout.schema;
        let (_, assembler) = self
            .current
            .get_or_insert_with(|| (layout.clone(), Assembler::new(schema)));
        for stored in inherited.into_values() {
            assembler.push(part_of(stored, schema).into_row(schema), Some(now));
        }
        assembler
    }

    pub fn all(&self) -> StoredParts {
        let Some((layout, assembler)) = &self.current else {
            return self.restored.clone();
        };
        assembler
            .parts()
            .map(|(serial, part)| (serial, stored(part, &layout.schema)))
            .collect()
    }

    /// What has changed since the last call.
    pub fn take_changes(&mut self) -> StoredParts {
        let mut changes = StoredParts::from_iter(
            self.outdated
                .drain(..)
                .map(|serial| (serial, RowPart::default())),
        );
        if let Some((layout, assembler)) = &mut self.current {
            for (serial, part) in assembler.take_changes() {
                changes.insert(
                    serial,
                    part.map(|part| stored(part, &layout.schema))
                        .unwrap_or_default(),
                );
            }
        }
        changes
    }

    /// Takes up what [`Self::all`] or [`Self::take_changes`] has given.
    pub fn restore(&mut self, parts: &StoredParts) {
        for (&serial, part) in parts {
            match part.values.is_empty() {
                true => self.restored.remove(&serial),
                false => self.restored.insert(serial, part.clone()),
            };
        }
    }
}

fn stored(part: Part, schema: &Schema) -> RowPart {
    RowPart {
        fields: schema.fingerprint(),
        tag: part.tag,
        values: part
            .values
            .iter()
            .map(|value| value.unwrap_or(f64::NAN))
            .collect(),
    }
}

fn part_of(mut stored: RowPart, schema: &Schema) -> Part {
    if stored.fields != schema.fingerprint() {
        stored.values.clear();
    }
    Part {
        tag: stored.tag,
        values: stored
            .values
            .iter()
            .map(|&value| (!value.is_nan()).then_some(value))
            .collect(),
    }
}
