//! What leaves on a link, and when.
//!
//! Notices and receipts never wait. All else needs room in the link's budget and in its window. Small messages go
//! first, and samples wait for their batch.

use std::time::Duration;

use dedn_proto::current::{Frame, Shipment};
use prost::Message;

use super::link::Link;
use crate::batch::FULL_BATCH_BYTES;
use crate::flow::Queue;
use crate::setup::Setup;

/// A frame for a released daemon is closed at this size.
const FULL_FRAME_BYTES: usize = 128 << 10;
/// A frame of up to this size need not wait for a full packet's credit, nor for samples that fill the window.
const SMALL_BYTES: usize = 256;
/// Packed rows take about this many times less than they do in memory.
const PACKING: usize = 8;

/// What a link sends from.
pub(crate) struct Supplies<'a> {
    pub setup: &'a Setup,
    pub samples: &'a mut Queue,
    /// The node keeps its epoch's messages back.
    pub muted: bool,
    pub now: Duration,
}

impl Link {
    /// The next frame to hand to the connection.
    pub(super) fn take_frame(&mut self, supplies: &mut Supplies<'_>) -> Option<Frame> {
        if !self.session.as_ref()?.emulator.is_active() {
            return self.next_frame(supplies).map(|(frame, _)| frame);
        }
        while let Some((frame, bytes)) = self.next_frame(supplies) {
            self.session
                .as_mut()?
                .emulator
                .push(frame, bytes, supplies.now);
        }
        self.session.as_mut()?.emulator.pop(supplies.now)
    }

    /// A frame, with the bytes that it takes.
    fn next_frame(&mut self, supplies: &mut Supplies<'_>) -> Option<(Frame, u64)> {
        let (now, carries_samples) = (supplies.now, self.session.as_ref()?.carries_samples());
        let contents = match carries_samples {
            true => self
                .next_padding(now)
                .or_else(|| self.next_contents(supplies)),
            false => self.next_for_released(supplies),
        };
        let session = self.session.as_mut()?;
        let (has_contents, mut frame) = (contents.is_some(), contents.unwrap_or_default());
        let has_notices = session.add_notices(&mut frame, supplies.setup, self.gauge.capacity);
        let must_ask = std::mem::take(&mut session.request_due)
            || session.window.needs_request()
            || !frame.padding.is_empty();
        let owes_receipts = session.receipts.is_some_and(|(_, due)| due <= now);
        if !(has_contents || has_notices || must_ask || owes_receipts) {
            return None;
        }
        session.liveness.spoke |= !frame.messages.is_empty() || has_contents;
        frame.receipts = session.receipts.take().map_or(0, |(count, _)| count);
        if carries_samples && (has_contents || must_ask) {
            let bytes = self.transport.sending(frame.encoded_len());
            frame.set_request(session.window.note_sent(bytes, must_ask, now));
        }
        let bytes = self.note_sent(frame.encoded_len(), now);
        if !has_contents {
            self.gauge.note_sent(bytes, 0);
        }
        Some((frame, bytes))
    }

    fn next_for_released(&mut self, supplies: &Supplies<'_>) -> Option<Frame> {
        let session = self.session.as_mut()?;
        let is_due = session.has_messages(supplies.muted, supplies.now)
            && self.budget.credit(supplies.now) >= 0.0;
        let mut frame = is_due.then(Frame::default)?;
        session.fill(&mut frame, supplies.muted, FULL_FRAME_BYTES);
        Some(frame)
    }

    /// The next samples for a neighbour that takes them on a connection of their own.
    pub(super) fn take_shipment(&mut self, samples: &mut Queue, now: Duration) -> Option<Shipment> {
        if self
            .session
            .as_ref()
            .is_some_and(|session| session.carries_samples())
            || self.shipment_time(samples, now)? > now
        {
            return None;
        }
        let shipment = self.pop_shipment(samples, FULL_BATCH_BYTES, now)?;
        let bytes = self.transport.sending(shipment.encoded_len());
        self.budget.spend(bytes, now);
        if let Some(session) = &mut self.session {
            session.emulator.occupy(bytes, now);
        }
        Some(shipment)
    }

    /// When [`Self::take_shipment`] next has something.
    fn shipment_time(&self, samples: &Queue, now: Duration) -> Option<Duration> {
        let (time, emulator) = (
            self.samples_time(samples)?,
            self.session.as_ref().map(|session| &session.emulator),
        );
        if emulator.is_some_and(|emulator| emulator.is_stalled()) {
            return None;
        }
        let free_at = emulator.map_or(now, |emulator| emulator.free_at);
        Some(
            time.max(free_at)
                .max(self.budget.time_for(self.budget.quantum(), now)),
        )
    }

    /// When the samples that wait have waited long enough, if any do.
    fn samples_time(&self, samples: &Queue) -> Option<Duration> {
        let waiting = self
            .session
            .as_ref()
            .filter(|session| !session.is_draining && !samples.is_pressing());
        (!samples.is_empty()).then(|| waiting.map_or(Duration::ZERO, |session| session.samples_at))
    }

    fn pop_shipment(
        &mut self,
        samples: &mut Queue,
        room: usize,
        now: Duration,
    ) -> Option<Shipment> {
        let (taken, is_pressing, spacing) = (samples.taken, samples.is_pressing(), self.spacing());
        let shipment = samples.pop_shipment(room)?;
        let rows = samples.taken - taken;
        self.rows_sent.add(rows, self.rate_period(), now);
        if let Some(session) = &mut self.session {
            // The rows that an urgent question is for must not then wait for a whole batch.
            if !session.is_draining && (rows > 0 || !is_pressing) {
                session.samples_at = now + spacing;
            }
            (session.is_draining, session.message_bytes) = (!samples.is_empty(), 0);
        }
        Some(shipment)
    }

    fn next_padding(&mut self, now: Duration) -> Option<Frame> {
        self.gauge
            .padding_at()
            .filter(|&time| time <= now && self.is_up())?;
        let bytes = self.gauge.take_padding(self.session.as_ref()?.window.sent);
        Some(Frame {
            padding: vec![0; bytes],
            ..Frame::default()
        })
    }

    /// The credit that samples, or the parts of a frame, wait for.
    fn credit_needed(&self, samples: &Queue) -> f64 {
        let left = self
            .session
            .as_ref()
            .map_or(0, |session| session.writer.bytes_left());
        let bytes = if left > 0 { left } else { samples.bytes() };
        self.budget
            .quantum()
            .min(self.transport.sending(bytes) as f64)
    }

    /// The next messages and samples, or the next part of some that were too large.
    fn next_contents(&mut self, supplies: &mut Supplies<'_>) -> Option<Frame> {
        let (muted, now) = (supplies.muted, supplies.now);
        let (credit, needed) = (
            self.budget.credit(now),
            self.credit_needed(supplies.samples),
        );
        let has_samples = self
            .samples_time(supplies.samples)
            .is_some_and(|time| time <= now);
        let most = (self.part_bytes() as usize)
            .min(credit as usize)
            .max(SMALL_BYTES);
        let session = self.session.as_mut()?;
        let (has_parts, has_messages) = (
            session.writer.bytes_left() > 0,
            session.has_messages(muted, now),
        );
        if !(has_parts || has_messages || has_samples) {
            return None;
        }
        session.window.was_full |= session.window.is_full();
        let is_open = !session.window.is_full() && credit >= needed;
        if has_parts {
            let part = is_open.then(|| session.writer.next_part(most));
            session.is_sending_samples &= session.writer.bytes_left() > 0;
            return part;
        }
        // Where both wait for the budget, planning and samples each get half of it.
        let is_turn_of_samples =
            has_samples && credit < needed && session.message_bytes as f64 >= needed;
        let may_slip_by = has_messages
            && credit >= 0.0
            && !session.window.is_full_for_all()
            && !is_turn_of_samples;
        if !(is_open || may_slip_by) {
            return None;
        }
        let mut frame = Frame::default();
        session.fill(
            &mut frame,
            muted,
            if is_open { most / 2 } else { SMALL_BYTES / 2 },
        );
        let taken = supplies.samples.taken;
        // Within a budget, rows gather before they leave, and so belong to the period that ends with them. Elsewhere
        // they begin the next, which is what a link that proves slow is judged by.
        let has_budget = self.options.bandwidth.is_some();
        if is_open && has_samples {
            if !has_budget {
                self.gauge.review(now);
            }
            frame.shipment = self.pop_shipment(
                supplies.samples,
                (PACKING * most).min(FULL_BATCH_BYTES),
                now,
            );
        }
        let rows = supplies.samples.taken - taken;
        let frame = self.finish_contents(frame, rows, is_open.then_some(most), supplies.setup);
        if has_budget && rows > 0 {
            self.gauge.review(now);
        }
        frame
    }

    /// Gives a frame with this many `rows` its compact form. It leaves now if it is small. Otherwise it, or its first
    /// part, leaves if the link has `room`.
    fn finish_contents(
        &mut self,
        mut frame: Frame,
        rows: u64,
        room: Option<usize>,
        setup: &Setup,
    ) -> Option<Frame> {
        let session = self.session.as_mut()?;
        session.writer.shorten(&mut frame, || setup.terms());
        let (size, most) = (frame.encoded_len(), room.unwrap_or(SMALL_BYTES));
        if frame.shipment.is_none() {
            session.message_bytes += self.transport.sending(size);
        }
        if frame.shipment.is_some() || frame.messages.is_empty() {
            let for_rows = size.saturating_sub(bytes_not_for_rows(&frame));
            let parts = for_rows.div_ceil(most).max(1);
            self.gauge.note_sent(
                self.transport.sending(for_rows / parts) * parts as u64,
                rows,
            );
        }
        if size <= most {
            return Some(frame);
        }
        session.is_sending_samples = frame.shipment.is_some();
        session.writer.keep(&frame);
        room.map(|most| session.writer.next_part(most))
    }

    /// When time alone next lets something leave, or brings a check of the neighbour.
    pub(super) fn next_wake(&self, samples: &Queue, now: Duration) -> Option<Duration> {
        let session = self.session.as_ref()?;
        let is_waiting = session.has_messages(false, now)
            || session.writer.bytes_left() > 0
            || !samples.is_empty();
        let credits = [0.0, self.credit_needed(samples), self.budget.quantum()]
            .map(|bytes| is_waiting.then(|| self.budget.time_for(bytes, now)));
        let others = [
            session.receipts.map(|(_, due)| due),
            session.acknowledgements_at,
            session.emulator.next_at(),
            self.gauge.padding_at(),
            self.samples_time(samples),
            self.shipment_time(samples, now),
        ];
        let later = credits
            .into_iter()
            .chain(others)
            .flatten()
            .filter(|&time| time > now);
        Some(later.fold(session.liveness.next_check(), Duration::min))
    }
}

/// Those of planning and of summaries. They pass now and then, and say nothing of what a row takes.
fn bytes_not_for_rows(frame: &Frame) -> usize {
    let parcels = frame.shipment.iter().flat_map(|shipment| &shipment.parcels);
    let pieces = parcels.filter_map(|parcel| Some(parcel.piece.as_ref()?.bytes.len()));
    pieces
        .chain(frame.messages.iter().map(Message::encoded_len))
        .sum()
}
