//! Where predictions come from: a learner's daemon, or the model that it saved.

use anyhow::{Context, Result, bail};
use dedn_model::Terms;
use dedn_proto::current::{
    PredictAtReply, PredictAtRequest, PredictRequest, data_client::DataClient,
    models_client::ModelsClient,
};
use dedn_protocol::{Belief, Name};
use tonic::{Code, Status, transport::Channel};

use super::client;
use crate::{error::Usage, lab::Lab, reporter::Reporter};

pub(super) enum PredictionBackend {
    Daemon(Channel),
    Saved { belief: Box<Belief>, terms: Terms },
}

impl PredictionBackend {
    /// For the learner of `kind` at `node`. Its saved model is used only if none of the lab's daemons runs.
    pub async fn open(
        lab: &Lab,
        node: &Name,
        kind: &Name,
        reporter: &dyn Reporter,
    ) -> Result<Self> {
        if lab.is_up() {
            match client::channel(lab, node).await {
                Ok(channel) => return Ok(Self::Daemon(channel)),
                Err(error) if !lab.liveness()?.running.is_empty() => return Err(error),
                Err(_) => {}
            }
        }
        let name = lab.name();
        let Some(belief) = lab.saved_belief(node, kind)? else {
            bail!(Usage::new(format!(
                "lab {name} is down, and {node} has saved no model; `dedn up NETWORK --name {name}` starts it again"
            )));
        };
        reporter.note(&format!(
            "lab {name} is down, so these come from the model that {node} saved"
        ));
        for doubt in &belief.description().doubts {
            reporter.warn(doubt);
        }
        Ok(Self::Saved {
            belief: Box::new(belief),
            terms: lab.outline()?.constants().terms(),
        })
    }

    /// Predicts the readings of `source`, or else of a site never seen.
    pub async fn predict(
        &self,
        source: Option<&Name>,
        request: PredictRequest,
    ) -> Result<PredictAtReply> {
        match self {
            Self::Daemon(channel) => ask(channel.clone(), source, request).await,
            Self::Saved { belief, terms } => {
                let source = source.map_or("", Name::as_str);
                Ok(belief.predict_rows(source, terms, &request.rows, request.level))
            }
        }
    }
}

async fn ask(
    channel: Channel,
    source: Option<&Name>,
    request: PredictRequest,
) -> Result<PredictAtReply> {
    let Some(source) = source else {
        // A daemon of any release has this method.
        let reply = client::reply(DataClient::new(channel).predict(request)).await?;
        return Ok(PredictAtReply {
            reply: Some(reply),
            heard: false,
        });
    };
    let at_source = PredictAtRequest {
        request: Some(request),
        source: source.to_string(),
    };
    let call = async {
        let answer = ModelsClient::new(channel).predict_at(at_source).await;
        answer.map_err(|status| match status.code() {
            Code::Unimplemented => Status::unimplemented("its daemon is too old for --source"),
            _ => status,
        })
    };
    client::reply(call)
        .await
        .with_context(|| format!("cannot predict for {source}"))
}
