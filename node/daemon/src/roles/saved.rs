//! Restoring a learner's model from its file and its log.

use std::path::Path;

use dedn_input::InputError;
use dedn_input::current::{LearnerConfig, NodeConfig};
use dedn_model::Assumptions;
use dedn_proto::current::SubscribeRequest;
use dedn_protocol::{Belief, Columns, Model, Rows};

use super::model_file::{self, Contents, SavedModel};
use super::model_id::ModelId;
use crate::clock::unique_number;
use crate::log::{self, Cursor, Extent, LogRecord};
use crate::segments::Segments;
use crate::store::{self, StateFile, Unfit};

/// The samples that a learner keeps unless it is told, and the most bytes that those may take.
const USUAL_KEEP: u64 = 10_000;
const USUAL_KEEP_BYTES: u64 = 16 << 20;

/// A model as it was when its daemon last ran, or else a new one.
pub(super) struct Restored {
    pub state: SavedModel,
    /// `None` where nothing is to be saved.
    pub file: Option<StateFile>,
    /// The offset in that file, if it exists.
    pub saved_offset: Option<u64>,
    /// Those of the learner's other saved models.
    pub other_labels: Vec<String>,
    /// A sentence for each file that was passed over.
    pub warnings: Vec<String>,
}

impl Restored {
    pub fn segments(&self) -> Option<Segments> {
        let path = self.file.as_ref()?.path();
        Some(Segments {
            directory: path.parent()?.into(),
            stem: format!(
                "{}-{:016x}",
                path.file_stem()?.display(),
                self.state.account
            ),
            format: log::FORMAT,
        })
    }
}

/// How many samples `learner` keeps.
pub(super) fn keep(config: &NodeConfig, learner: &LearnerConfig) -> u64 {
    let row_bytes = Rows::row_bytes(&config.constants.terms());
    let usual = USUAL_KEEP.min(USUAL_KEEP_BYTES / row_bytes as u64);
    learner.keep.unwrap_or(usual)
}

/// Restores the model with this `id` from `directory`. It changes no file.
pub(super) fn restore(
    directory: Option<&Path>,
    id: &ModelId,
    assumptions: &Assumptions,
) -> Restored {
    let mut other_labels = Vec::new();
    let found = StateFile::find(directory, &store::stem("learner", &id.kind), |payload| {
        match model_file::decode(payload, id, assumptions)? {
            Contents::Own(saved) => Ok(*saved),
            Contents::Relabelled(label) => {
                other_labels.push(label);
                Err(Unfit::Superseded)
            }
            Contents::Foreign(other) => {
                Err(Unfit::Foreign(format!("is of another model ({other:?})")))
            }
        }
    });
    let mut restored = Restored {
        saved_offset: found.saved.as_ref().map(|saved| saved.offset),
        state: found.saved.unwrap_or_else(|| SavedModel {
            model: Model::default(),
            account: unique_number(),
            offset: 0,
            clock: None,
        }),
        file: found.file,
        other_labels,
        warnings: found.warnings,
    };
    if let Some(segments) = restored.segments() {
        let SavedModel {
            model,
            offset,
            clock,
            ..
        } = &mut restored.state;
        let learn = |record: &LogRecord| {
            if record.restarted {
                model.note_restart();
            }
            *clock = Some((record.time, clock.map_or(0.0, |(_, skew)| skew)));
            // The model took each of these once, and one that it now refuses shows in its accounts.
            let _ = model.take(&record.message, &id.terms, assumptions, record.time);
        };
        *offset = log::replay(&segments, &id.terms, *offset, learn, &mut restored.warnings);
    }
    restored
}

/// As [`restore`], for a reader beside the daemon. Gives `None` if the learner has had nothing.
fn restore_to_read(
    config: &NodeConfig,
    learner: &LearnerConfig,
    directory: &Path,
) -> Result<Option<(Restored, Assumptions)>, InputError> {
    let assumptions = learner
        .assumptions(&config.constants)
        .map_err(|problem| InputError::new(directory, problem))?;
    let restored = restore(Some(directory), &ModelId::of(config, learner), &assumptions);
    if restored.state.model != Model::default() {
        return Ok(Some((restored, assumptions)));
    }
    match restored.warnings.first() {
        Some(warning) => Err(InputError::new(directory, warning)),
        None => Ok(None),
    }
}

/// What `learner` of the node with `config` believed when it last saved into `directory`, as of now.
/// Gives `None` if it has saved nothing. It changes no file.
pub fn saved_belief(
    config: &NodeConfig,
    learner: &LearnerConfig,
    directory: &Path,
) -> Result<Option<Belief>, InputError> {
    let kind = &learner.r#type;
    let columns = Columns::of(&config.constants.terms(), kind);
    let restored = restore_to_read(config, learner, directory)?;
    Ok(restored.map(|(Restored { state, .. }, assumptions)| {
        let now = state.age_clock().now();
        Belief::new(kind, &columns, state.model, &assumptions, now)
    }))
}

/// As [`saved_belief`], for the samples that it has kept.
pub fn saved_samples(
    config: &NodeConfig,
    learner: &LearnerConfig,
    directory: &Path,
    request: &SubscribeRequest,
) -> Result<Option<Cursor>, InputError> {
    let Some((restored, _)) = restore_to_read(config, learner, directory)? else {
        return Ok(None);
    };
    let extent = Extent {
        id: restored.state.account,
        keep: keep(config, learner),
        end: restored.state.offset,
    };
    let open = |segments| Cursor::new(segments, extent, config.constants.terms(), request);
    let cursor = restored.segments().map(open).transpose();
    cursor.map_err(|cause| InputError::new(directory, cause))
}
