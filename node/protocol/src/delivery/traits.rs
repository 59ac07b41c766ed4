//! Keeping a stream's learners supplied with its latest [`Traits`].
//!
//! Each answer says which the learner has. They are small and seldom change, so they go whole, with a question, and
//! go again only once an answer shows that they were lost.

use dedn_model::{Traits, fingerprint};
use dedn_proto::current::SummaryPiece;
use prost::bytes::Bytes;

use super::drafts::Drafts;
use super::receiver::Receiver;
use super::{Acknowledgement, Conditions, Outbox};
use crate::batch::codec;
use crate::name::TreeId;

/// A stream's traits as they are sent, with their fingerprint.
pub(super) struct EncodedTraits(Bytes, u64);

/// What one learner has of them.
#[derive(Default)]
pub(super) struct TraitsNeed {
    held: u64,
    /// The tree and the serial of a parcel that has them, and has not been answered.
    sent: Option<(TreeId, u64)>,
}

impl TraitsNeed {
    pub fn awaits_answer_by(&self, tree: TreeId) -> bool {
        self.sent.is_some_and(|(by, _)| by == tree)
    }

    pub fn answered(&mut self, answer: &Acknowledgement) {
        self.held = answer.traits;
        self.sent
            .take_if(|&mut (tree, serial)| tree == answer.address.tree && serial <= answer.serial);
    }

    /// Gives up on a parcel whose tree is no longer `in_use`.
    pub fn replan(&mut self, in_use: impl Fn(TreeId) -> bool) {
        self.sent.take_if(|(tree, _)| !in_use(*tree));
    }
}

impl Outbox {
    pub fn set_traits(&mut self, traits: &Traits) {
        let bytes = codec::encode_traits(traits);
        let fingerprint = fingerprint(&[&bytes]);
        if self
            .traits
            .as_ref()
            .is_none_or(|known| known.1 != fingerprint)
        {
            self.traits = Some(EncodedTraits(bytes.into(), fingerprint));
            self.wake();
        }
    }

    pub(super) fn lacks_traits(&self, receiver: &Receiver) -> bool {
        self.traits
            .as_ref()
            .is_some_and(|traits| traits.1 != receiver.traits.held)
    }

    /// The learners that are due them by one tree share a parcel.
    pub(super) fn send_traits(&mut self, conditions: &Conditions, drafts: &mut Drafts) {
        let Some(EncodedTraits(bytes, fingerprint)) = &self.traits else {
            return;
        };
        for &(tree, _) in &self.trees {
            let serial = drafts.next_serial();
            let due = self.receivers.values_mut().filter(|receiver| {
                let need = &receiver.traits;
                need.held != *fingerprint
                    && need.sent.is_none()
                    && receiver.has_answered
                    && receiver.main_tree() == Some(tree)
            });
            let assignments = due.map(|receiver| {
                receiver.traits.sent = Some((tree, serial));
                receiver.probe(tree, serial, conditions)
            });
            if let Some(draft) = drafts.add_bare(tree, assignments.collect()) {
                draft.piece = Some(SummaryPiece {
                    bytes: bytes.clone(),
                    is_traits: true,
                    ..SummaryPiece::default()
                });
            }
        }
    }
}
