//! The payload of a model's state file, in each of its versions.

use dedn_model::Assumptions;
use dedn_proto::current::LearnerState;
use dedn_protocol::{AccountId, Model, Trainer};
use serde::{Deserialize, Serialize};

use super::model_id::ModelId;
use crate::clock::{AgeClock, wall_seconds};
use crate::envelope::{Payload, seal_cbor};
use crate::store::describe_terms;

/// A model, and its place in its log.
#[derive(Clone)]
pub(super) struct SavedModel {
    pub model: Model,
    /// Names the model's accounts and its log.
    pub account: AccountId,
    /// That of the last sample.
    pub offset: u64,
    /// When the model last changed, and how far the system's clock was ahead of the one by which it ages.
    /// A model of an earlier release has neither.
    pub clock: Option<(f64, f64)>,
}

impl SavedModel {
    pub fn skew(&self) -> f64 {
        self.clock.map_or(0.0, |(_, skew)| skew)
    }

    pub fn age_clock(&self) -> AgeClock {
        AgeClock::resume(self.skew())
    }
}

/// What a state file holds, to a learner that looks for its own model.
pub(super) enum Contents {
    Own(Box<SavedModel>),
    /// The same learner's model, with this other label.
    Relabelled(String),
    /// Another model, in words.
    Foreign(String),
}

/// The names and the order of these fields are the file format.
#[derive(Serialize, Deserialize)]
struct StoredModel {
    /// A [`description`].
    identity: String,
    model: Model,
    /// It is 0 in a file from before accounts and logs.
    #[serde(default)]
    id: u64,
    #[serde(default)]
    offset: u64,
    /// Version 3 has added this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    clock: Option<(f64, f64)>,
}

/// An id, as state files hold it.
fn description(id: &ModelId) -> String {
    let (kind, node, terms) = (&id.kind, &id.node, describe_terms(&id.terms));
    format!(
        "{kind} at {node}, on {terms}, seed {}, model '{}'",
        id.seed, id.label
    )
}

/// The id that `text` describes, if it is `wanted` under any label. A description cannot be taken apart
/// by itself, because names may hold any text.
fn read_id(text: &str, wanted: &ModelId) -> Option<ModelId> {
    let unlabelled = description(&wanted.labelled(""));
    let label = text.strip_prefix(unlabelled.strip_suffix('\'')?)?;
    Some(wanted.labelled(label.strip_suffix('\'')?))
}

/// What a file that is described by `text` holds, unless that is the `wanted` model.
fn other_model(text: &str, wanted: &ModelId) -> Option<Contents> {
    match read_id(text, wanted) {
        Some(id) if id == *wanted => None,
        Some(id) => Some(Contents::Relabelled(id.label)),
        None => Some(Contents::Foreign(text.into())),
    }
}

pub(super) fn encode(id: &ModelId, saved: SavedModel) -> Vec<u8> {
    seal_cbor(&StoredModel {
        identity: description(id),
        model: saved.model,
        id: saved.account,
        offset: saved.offset,
        clock: saved.clock,
    })
}

/// An error continues a sentence that starts with the file's name.
pub(super) fn decode(
    payload: Payload<'_>,
    id: &ModelId,
    assumptions: &Assumptions,
) -> Result<Contents, String> {
    const IMPOSSIBLE: &str = "is damaged: its sums are impossible";
    let dimension = assumptions.dimension();
    let mut file = if let Payload::Protobuf(_) = payload {
        let state: LearnerState = payload.protobuf()?;
        if let Some(other) = other_model(&state.model, id) {
            return Ok(other);
        }
        let trainer = Trainer::from_state(state, dimension).ok_or(IMPOSSIBLE)?;
        StoredModel {
            identity: description(id),
            model: trainer.into_model(assumptions, wall_seconds()),
            id: 0,
            offset: 0,
            clock: None,
        }
    } else {
        payload.cbor()?
    };
    if let Some(other) = other_model(&file.identity, id) {
        return Ok(other);
    }
    if !file.model.is_sound(dimension) || file.offset > u64::MAX / 2 {
        return Err(IMPOSSIBLE.into());
    }
    if file.id == 0 {
        // The file stays as it is until there is more to save, so each start must find the same.
        file.offset = file.model.samples();
        file.id = dedn_model::fingerprint(&[&file.identity, &file.offset.to_string()]).max(1);
    }
    Ok(Contents::Own(Box::new(SavedModel {
        model: file.model,
        account: file.id,
        offset: file.offset,
        clock: file.clock.filter(|(time, skew)| (time + skew).is_finite()),
    })))
}

#[cfg(test)]
mod tests {
    use dedn_model::Terms;
    use dedn_protocol::Name;

    use super::*;

    fn id(kind: &str) -> ModelId {
        ModelId {
            node: Name::new("solo").unwrap(),
            kind: Name::new(kind).unwrap(),
            terms: Terms::named(&["x".into()], false),
            seed: 0,
            label: String::new(),
        }
    }

    #[test]
    fn a_released_file_is_written_again_with_the_same_payload() {
        let bytes =
            include_bytes!("../../../../tests/fixtures/state-4a51fe1/learner-y-9fa6f596.state");
        let payload = Payload::unseal(bytes).unwrap();
        let Ok(Contents::Own(saved)) = decode(payload, &id("y"), &Assumptions::new(1, false))
        else {
            panic!("the model was not found");
        };
        let written = encode(&id("y"), *saved);
        assert_eq!(Payload::unseal(&written), Ok(payload));
    }

    #[test]
    fn a_name_that_looks_like_part_of_a_description_confuses_nothing() {
        let wanted = id("y, model 'a");
        let found = |other: &ModelId| other_model(&description(other), &wanted);
        assert!(found(&wanted).is_none());
        assert!(
            matches!(found(&wanted.labelled("it's")), Some(Contents::Relabelled(label)) if label == "it's")
        );
        assert!(matches!(
            found(&id("y, model 'b")),
            Some(Contents::Foreign(_))
        ));
    }
}
