//! A learner's state file: whose it is, and reading it in either version.

use std::path::Path;

use dedn_input::InputError;
use dedn_input::current::{LearnerConfig, NodeConfig};
use dedn_model::Assumptions;
use dedn_proto::LearnerState;
use dedn_protocol::{Belief, Columns, Model, Name, Trainer};
use serde::{Deserialize, Serialize};

use crate::clock::wall_seconds;
use crate::envelope::Payload;
use crate::store::{self, Found, StateFile};

/// The payload of version 2.
#[derive(Serialize, Deserialize)]
pub(super) struct SavedModel {
    pub identity: String,
    pub model: Model,
}

/// The features, as saved state names them.
pub(super) fn features(config: &NodeConfig) -> String {
    let constants = &config.constants;
    if constants.features.is_empty() {
        return format!("{} features", constants.dimension());
    }
    let intercept = if constants.intercept {
        " and an intercept"
    } else {
        ""
    };
    format!("[{}]{intercept}", constants.features.join(", "))
}

/// What saved state must be of, to be resumed by this learner. Under another seed a recorded file is
/// replayed in another order, and its rows would count again.
pub(super) fn identity(config: &NodeConfig, learner: &LearnerConfig) -> String {
    let model = learner.model.as_deref().unwrap_or_default();
    format!(
        "{} at {}, on {}, seed {}, model '{model}'",
        learner.r#type,
        config.name,
        features(config),
        config.constants.seed
    )
}

/// Looks in `directory` for the model with `identity`.
pub(super) fn find(
    directory: Option<&Path>,
    kind: &Name,
    identity: &str,
    assumptions: &Assumptions,
) -> Found<Model> {
    const IMPOSSIBLE: &str = "is damaged: its sums are impossible";
    let dimension = assumptions.dimension();
    let check = |found: &str| {
        if found == identity {
            Ok(())
        } else {
            Err(format!("is of another model ({found:?})"))
        }
    };
    StateFile::find(directory, &store::stem("learner", kind), |payload| {
        let model = if let Payload::Protobuf(_) = payload {
            let state: LearnerState = payload.protobuf()?;
            check(&state.model)?;
            let trainer = Trainer::from_state(state, dimension).ok_or(IMPOSSIBLE)?;
            trainer.into_model(assumptions, wall_seconds())
        } else {
            let saved: SavedModel = payload.cbor()?;
            check(&saved.identity)?;
            saved.model
        };
        if model.is_sound(dimension) {
            Ok(model)
        } else {
            Err(IMPOSSIBLE.into())
        }
    })
}

/// What `learner` of the node with `config` believed when it last saved into `directory`, as of now.
/// Gives `None` if it has saved nothing. It changes no file.
pub fn saved_belief(
    config: &NodeConfig,
    learner: &LearnerConfig,
    directory: &Path,
) -> Result<Option<Belief>, InputError> {
    let kind = &learner.r#type;
    let assumptions = learner
        .assumptions(&config.constants)
        .map_err(|problem| InputError::new(directory, problem))?;
    let found = find(
        Some(directory),
        kind,
        &identity(config, learner),
        &assumptions,
    );
    let columns = Columns::new(config.constants.coefficient_names(), kind);
    match (found.saved, found.warnings.first()) {
        (Some(model), _) => Ok(Some(Belief::new(
            kind,
            &columns,
            model,
            &assumptions,
            wall_seconds(),
        ))),
        (None, Some(warning)) => Err(InputError::new(directory, warning)),
        (None, None) => Ok(None),
    }
}
