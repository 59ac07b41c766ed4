//! A learner's side of parcels: taking their rows and summaries, and answering their questions.

use std::collections::BTreeMap;

use dedn_model::{Assumptions, fingerprint};
use dedn_proto::current::{SummaryPiece, SummaryWish};

use super::model::{Learning, Model, Taken};
use super::receipts::Receipt;
use crate::batch::{Contents, Parcel, StreamMessage, StreamSummary, codec};
use crate::delivery::{Acknowledgement, MAX_RANGES, Room};
use crate::limits::MAX_COUNTER;
use crate::name::Name;
use crate::numbers::{Numbers, length};
use crate::violation::{Violation, require};

/// The numbers that are settled for a model at one moment, by source and series.
#[doc(hidden)]
#[derive(Clone, Debug, Default)]
pub struct Holdings(BTreeMap<(Name, u64), Numbers>);

/// The first pieces of a summary.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PartialSummary {
    /// The series, and the summary's id and size.
    identity: (u64, u64, u64),
    bytes: Vec<u8>,
}

impl Model {
    /// `message` without the rows of a parcel that have come before. A log then holds each row once.
    #[doc(hidden)]
    pub fn new_part(&mut self, message: StreamMessage) -> StreamMessage {
        let StreamMessage::Parcel(mut parcel) = message else {
            return message;
        };
        let source = &parcel.address.stream.source;
        let receipt = self.receipts.0.entry(source.clone()).or_default();
        let settled =
            &(receipt.hear_of(parcel.provenance.series, source, &mut self.regression)).settled;
        if settled.count(parcel.assignments[0].settles.clone()) > 0 {
            parcel.contents = parcel.contents.select(|number| !settled.contains(number));
        }
        StreamMessage::Parcel(parcel)
    }

    pub(super) fn take_parcel(
        &mut self,
        parcel: &Parcel,
        learning: Learning<'_>,
    ) -> Result<Taken, Violation> {
        let (source, assignment) = (&parcel.address.stream.source, &parcel.assignments[0]);
        let mut has_traits = false;
        let summary = match &parcel.contents {
            Contents::Piece(piece) if piece.is_traits => {
                let traits = codec::decode_traits(&piece.bytes, learning.terms)?;
                self.traits
                    .insert(source.clone(), (fingerprint(&[&piece.bytes]), traits));
                has_traits = true;
                None
            }
            Contents::Piece(piece) => self.add_piece(parcel, piece, learning.terms.dimension())?,
            Contents::Nothing | Contents::Rows { .. } => None,
        };
        let receipt = self.receipts.0.entry(source.clone()).or_default();
        let series = receipt.hear_of(parcel.provenance.series, source, &mut self.regression);
        series.follow_sums(parcel.sums_from);

        let numbers = parcel.contents.numbers().iter().copied().enumerate();
        let new = Vec::from_iter(numbers.filter(|&(_, number)| !series.settled.contains(number)));
        let settles = &assignment.settles;
        let newly_settled = length(settles) - series.settled.count(settles.clone());
        series.settle(settles.clone());
        series.follows_batch &= new.is_empty();
        receipt.ledger.note_parcel(parcel);
        // Word of a loss may come twice, or after some of its rows.
        let mut unexplained = newly_settled - new.len() as u64;
        for (total, told) in [
            (&mut receipt.expired, assignment.expired),
            (&mut receipt.unfit, assignment.unfit),
        ] {
            let lost = told.min(unexplained);
            (*total, unexplained) = ((*total + lost).min(MAX_COUNTER - 1), unexplained - lost);
        }

        let mut taken = Taken {
            is_news: newly_settled > 0,
            has_traits,
            ..Taken::default()
        };
        if let Contents::Rows { rows, .. } = &parcel.contents {
            taken.learnt =
                self.learn_rows(source, parcel.provenance, (rows, new.into_iter()), learning);
        }
        if let Some(summary) = summary {
            taken.has_summary = self.take_summary(parcel, summary, learning);
        }
        Ok(taken)
    }

    /// Gives the summary once it is whole. One that lacks a piece is dropped, and its source sends another.
    fn add_piece(
        &mut self,
        parcel: &Parcel,
        piece: &SummaryPiece,
        dimension: usize,
    ) -> Result<Option<StreamSummary>, Violation> {
        let end = piece.offset.saturating_add(piece.bytes.len() as u64);
        require(
            end <= piece.size && piece.size <= codec::most_summary_bytes(dimension) as u64,
            "an impossible piece of a summary",
        )?;
        let source = &parcel.address.stream.source;
        let identity = (parcel.provenance.series, piece.id, piece.size);
        let begun = self
            .partial
            .remove(source)
            .filter(|each| each.identity == identity);
        let mut bytes = begun.map(|each| each.bytes).unwrap_or_default();
        if bytes.len() as u64 == piece.offset {
            bytes.extend_from_slice(&piece.bytes);
        }
        if bytes.len() as u64 == piece.size {
            return codec::decode_summary(&bytes, dimension).map(Some);
        }
        self.partial
            .insert(source.clone(), PartialSummary { identity, bytes });
        Ok(None)
    }

    /// Returns whether the summary has replaced the rows that it covers.
    fn take_summary(
        &mut self,
        parcel: &Parcel,
        summary: StreamSummary,
        learning: Learning<'_>,
    ) -> bool {
        let (source, provenance) = (&parcel.address.stream.source, parcel.provenance);
        if !self
            .regression
            .has_room_for(source, learning.terms.dimension())
        {
            return false;
        }
        let receipt = self.receipts.0.entry(source.clone()).or_default();
        let series = receipt.hear_of(provenance.series, source, &mut self.regression);
        let (part, before) = (series.part, series.covered);
        if !series.accept(&summary) {
            return false;
        }
        receipt.covered = (receipt.covered + (summary.rows - before)).min(MAX_COUNTER - 1);
        self.regression.replace_part(
            learning.assumptions,
            (source, part),
            provenance.noise_variance,
            summary.contents,
            learning.now,
        );
        true
    }

    /// What is settled now. Once the model is on disk as it is now, [`Self::answer`] is to be given this.
    #[doc(hidden)]
    pub fn holdings(&self) -> Holdings {
        let mut holdings = Holdings::default();
        for (source, receipt) in &self.receipts.0 {
            for series in &receipt.series {
                (holdings.0).insert((source.clone(), series.series), series.settled.clone());
            }
            // A model of an earlier release has only a ledger.
            for (series, next) in receipt
                .ledger
                .positions()
                .filter(|_| receipt.series.is_empty())
            {
                holdings
                    .0
                    .insert((source.clone(), series), (0..next).into());
            }
        }
        holdings
    }

    /// The answer to the question in a `message` that has just been taken, if it has one. `saved` is what a
    /// crash would leave, or `None` where nothing is saved. Summaries are asked for under the `summarised`
    /// assumptions, if any.
    #[doc(hidden)]
    pub fn answer(
        &self,
        message: &StreamMessage,
        saved: Option<&Holdings>,
        summarised: Option<&Assumptions>,
    ) -> Option<Acknowledgement> {
        let StreamMessage::Parcel(parcel) = message else {
            return None;
        };
        let (source, series) = (message.source(), parcel.provenance.series);
        let (assignment, receipt) = (&parcel.assignments[0], self.receipts.0.get(source)?);
        let (question, receipt) = (assignment.question?, receipt.of_series(series)?);

        let mut received = Numbers::from_iter(receipt.settled.within(question.floor..MAX_COUNTER));
        let mut unsaved = saved.map_or_else(Numbers::default, |_| received.clone());
        let on_disk = saved.and_then(|saved| saved.0.get(&(source.clone(), series)));
        for range in on_disk.into_iter().flat_map(Numbers::ranges) {
            unsaved.remove(range);
        }
        let first_left_out = |numbers: &Numbers| Some(numbers.ranges().nth(MAX_RANGES)?.start);
        let cuts = first_left_out(&received)
            .into_iter()
            .chain(first_left_out(&unsaved));
        let until = cuts.min().unwrap_or(MAX_COUNTER);
        received.remove(until..u64::MAX);
        unsaved.remove(until..u64::MAX);

        let wish = summarised.filter(|assumptions| {
            receipt.takes_summaries()
                && self
                    .regression
                    .has_room_for(source, assumptions.dimension())
        });
        Some(Acknowledgement {
            address: parcel.address.clone(),
            series,
            account: assignment.account,
            serial: question.serial,
            received,
            unsaved,
            bounds: question.floor..until,
            wish: wish.map(|assumptions| SummaryWish {
                covered: receipt.covered,
                summarised_to: receipt.summarised.end().max(receipt.sums_from),
                half_life: assumptions.half_life,
            }),
            traits: self
                .traits
                .get(source)
                .map_or(0, |(fingerprint, _)| *fingerprint),
            room: Room::UNLIMITED,
            hops: 0,
        })
    }

    /// A sentence for each source whose summaries it cannot take, or whose summary has cost it rows.
    #[doc(hidden)]
    pub fn summary_warnings(&self, dimension: usize) -> Vec<String> {
        let warning = |(source, receipt): (&Name, &Receipt)| {
            if !self.regression.has_room_for(source, dimension) {
                Some(format!(
                    "it has too many sources to keep {source:?} apart, and so takes no summaries from it. Use fewer features, or share the sources among several types"
                ))
            } else if !receipt.series.last()?.takes_summaries() {
                Some(format!(
                    "it takes no summaries from {source:?}, because it cannot tell which of its rows they would replace. Give the learner a new `model`"
                ))
            } else if receipt.series.last()?.has_lost_rows {
                Some(format!(
                    "{source:?} has gone back to an earlier state, as after a power cut or a restore. The rows that it has forgotten are not in its summaries, and have left the model. Publish them again if you have them"
                ))
            } else {
                None
            }
        };
        self.receipts.0.iter().filter_map(warning).collect()
    }
}
