//! Edits to the encodings of what the nodes of a [`Diamond`] send each other.

use super::diamond::{DELIVERY, Diamond, LIVE, Message, Part, RECORDED};

/// An input is the setting, and then edits. Each is the number of messages to let pass (two bytes), of which
/// steps do not count if it is odd; a place; a length; and so many bytes, which replace those of the next
/// message's encoding at that place, or are added to it.
pub fn seeds() -> Vec<Vec<u8>> {
    let edits = |setting: u8, skip: u16| {
        let [low, high] = skip.to_le_bytes();
        vec![
            setting, low, high, 5, 1, 3, 8, 0, 255, 4, 0x28, 0xff, 0xff, 0x7f,
        ]
    };
    let sources = [0, RECORDED | 1, LIVE, LIVE | 5];
    let of_delivery = [Part::Any]
        .into_iter()
        .chain(Part::OF_DELIVERY)
        .flat_map(|part| {
            sources.into_iter().flat_map(move |source| {
                [0, 3, 9].map(|skip| edits(DELIVERY | source | part.bits(), skip))
            })
        });
    (0..8)
        .flat_map(|setting| {
            [0, 1, 9, 20, 40, 60, 90, 150, 230, 400].map(|skip| edits(setting, skip))
        })
        .chain(of_delivery)
        .collect()
}

pub fn run(bytes: &[u8]) {
    let [setting, edits @ ..] = bytes else { return };
    let (mut diamond, mut edits, mut passed) = (Diamond::new(*setting), edits, 0);
    // Questions and summaries come seconds apart.
    let (part, scale) = (
        Part::of(*setting),
        if setting & DELIVERY == 0 { 1 } else { 8 },
    );
    diamond.run(8 * scale, &mut |message| {
        let [low, high, place, length, rest @ ..] = edits else {
            return;
        };
        if !part.is_in(&message)
            || low % 2 == 1 && part != Part::Leaf && matches!(message, Message::Step(_))
        {
            return;
        }
        passed += 1;
        if passed > u16::from_le_bytes([*low, *high]) / 2 {
            let new;
            (new, edits) = rest.split_at(rest.len().min(usize::from(*length)));
            passed = 0;
            edit(message, part, usize::from(*place), new);
        }
    });
    diamond.assert_sound();
    diamond.reconnect();
    diamond.run(3 * scale, &mut |_| {});
    diamond.assert_sound();
    diamond.assert_planned();
}

fn spliced(mut bytes: Vec<u8>, place: usize, new: &[u8]) -> Vec<u8> {
    // The last place stands for the end, however long the message is.
    let start = if place == usize::from(u8::MAX) {
        bytes.len()
    } else {
        place.min(bytes.len())
    };
    bytes.splice(
        start..bytes.len().min(start + new.len()),
        new.iter().copied(),
    );
    bytes
}

/// An edit that leaves no message is not made, since the codec would refuse it.
fn edit_encoding<M: prost::Message + Default>(message: &mut M, place: usize, new: &[u8]) {
    if let Ok(edited) = M::decode(&*spliced(message.encode_to_vec(), place, new)) {
        *message = edited;
    }
}

fn edit(message: Message<'_>, part: Part, place: usize, new: &[u8]) {
    match message {
        Message::Step(body) => {
            let mut whole = dedn_proto::current::Message {
                body: Some(body.clone()),
            };
            edit_encoding(&mut whole, place, new);
            if let Some(edited) = whole.body {
                *body = edited;
            }
        }
        Message::Frame(frame) => edit_encoding(frame, place, new),
        Message::Batch(batch) => edit_encoding(batch, place, new),
        Message::Acknowledgement(acknowledgement) => edit_encoding(acknowledgement, place, new),
        Message::Parcel(parcel) => {
            match (part, parcel.assignments.first_mut(), &mut parcel.piece) {
                (Part::Assignment, Some(assignment), _) => edit_encoding(assignment, place, new),
                (Part::Piece, _, Some(piece)) => edit_encoding(piece, place, new),
                // A summary of one feature is one piece.
                (Part::Summary, _, Some(piece)) => {
                    let bytes = spliced(piece.bytes.to_vec(), place, new);
                    piece.size = bytes.len() as u64;
                    piece.bytes = bytes.into();
                }
                _ => edit_encoding(parcel, place, new),
            }
        }
    }
}
