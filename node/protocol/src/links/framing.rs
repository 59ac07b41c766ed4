//! The form of a frame's contents in a session: compact, and in parts if they are large.
//!
//! Each part is a frame of its own. So a long transfer shows life all the while, and is paced like any other.

use dedn_model::Terms;
use dedn_proto::current::{Acknowledgement, Frame, Parcel};
use prost::Message;
use prost::bytes::Bytes;

use super::MAX_FRAME_BYTES;
use crate::batch::Rows;
use crate::batch::codec::compact::{self, Slots};
use crate::violation::{Violation, require};

/// The most that the parts of one frame, or its unpacked rows, may take.
const MAX_CONTENTS_BYTES: usize = 2 * MAX_FRAME_BYTES;

fn parcels(frame: &mut Frame) -> impl Iterator<Item = &mut Parcel> {
    frame
        .shipment
        .iter_mut()
        .flat_map(|shipment| &mut shipment.parcels)
}

/// The sender's side.
#[derive(Default)]
pub(super) struct FrameWriter {
    parcels: Slots<Parcel>,
    acknowledgements: Slots<Acknowledgement>,
    /// What is left of a frame that leaves in parts.
    rest: Bytes,
}

impl FrameWriter {
    pub fn shorten(&mut self, frame: &mut Frame, terms: impl Fn() -> Terms) {
        for parcel in parcels(frame) {
            compact::pack_rows(parcel, Rows::width(&terms()));
            self.parcels.shorten(parcel);
        }

        frame
            .acknowledgements
            .iter_mut()
            .for_each(|each| self.acknowledgements.shorten(each));
    }

    /// Keeps a frame, to be sent in parts before any other.
    pub fn keep(&mut self, frame: &Frame) {
        self.rest = frame.encode_to_vec().into();
    }

    pub fn bytes_left(&self) -> usize {
        self.rest.len()
    }

    pub fn next_part(&mut self, most_bytes: usize) -> Frame {
        let part = self.rest.split_to(most_bytes.min(self.rest.len()));
        Frame {
            part,
            is_last_part: self.rest.is_empty(),
            ..Frame::default()
        }
    }
}

/// The receiver's side.
#[doc(hidden)]
#[derive(Default)]
pub struct FrameReader {
    parcels: Slots<Parcel>,
    acknowledgements: Slots<Acknowledgement>,
    parts: Vec<u8>,
}

impl FrameReader {
    /// Gives a frame its contents in their plain form, and those of the frame whose last part it holds. Every frame
    /// of a session must pass here, in order.
    pub fn restore(
        &mut self,
        frame: &mut Frame,
        terms: impl Fn() -> Terms,
    ) -> Result<(), Violation> {
        require(
            self.parts.len() + frame.part.len() <= MAX_CONTENTS_BYTES,
            "an oversized frame",
        )?;
        self.parts
            .extend_from_slice(&std::mem::take(&mut frame.part));
        if frame.is_last_part {
            let whole = Frame::decode(Bytes::from(std::mem::take(&mut self.parts)));
            let mut whole = whole.map_err(|_| Violation("parts that make no frame"))?;
            frame.messages.append(&mut whole.messages);
            (frame.acknowledgements, frame.shipment) = (whole.acknowledgements, whole.shipment);
        }
        let mut room = MAX_CONTENTS_BYTES;
        for parcel in parcels(frame) {
            self.parcels.restore(parcel)?;
            compact::unpack_rows(parcel, Rows::width(&terms()), &mut room)?;
        }
        frame
            .acknowledgements
            .iter_mut()
            .try_for_each(|each| self.acknowledgements.restore(each))
    }
}
