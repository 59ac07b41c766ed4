//! The preview with which an epoch begins, and the earlier plan that may take its place.

use super::reuse::PastPlan;
use super::{Attempt, Context, Milestone};
use crate::rounds::Rounds;
use crate::routing::{Routes, Trees};

/// How far an epoch has come with its preview.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Preview {
    /// It has none, or has gone on to the real plan.
    Absent,
    /// Its rounds are the next, or have begun.
    Planning,
    /// It is going in force.
    Switching,
    /// An earlier plan is going in force in its place.
    Replaced,
}

impl Attempt {
    /// The rounds, unless they are those of a preview.
    pub(super) fn real_rounds(&self) -> Option<&Rounds> {
        self.rounds().filter(|_| self.preview != Preview::Planning)
    }

    /// Puts the preview in force, or else the earlier plan that has the id `reuse`.
    pub(super) fn end_preview(&mut self, context: &mut Context<'_>, reuse: u64) {
        let (Some(rounds), Some(inputs)) = (self.rounds.take(), self.inputs.take()) else {
            return;
        };
        let memory = &mut *context.memory;
        let plan = if reuse == 0 {
            (self.preview, self.holds_preview) = (Preview::Switching, true);
            let mut plan = rounds.plan(&self.routes);
            plan.borrow_utilities(&memory.settled);
            plan
        } else {
            (self.preview, self.plan_id) = (Preview::Replaced, reuse);
            (self.routes, self.trees) = (Routes::new(context.setup), Trees::default());
            memory.settled = memory.past_plans.reuse(reuse, &inputs);
            memory.settled.clone()
        };
        self.milestones.push_back(Milestone::Switch(plan));
    }

    /// Keeps the real plan that the epoch has ended with, if it has made one, for later epochs to use again.
    pub(super) fn remember_plan(&mut self, context: &mut Context<'_>) {
        if let Some(inputs) = self.inputs_in_force.take() {
            let past = PastPlan {
                id: self.plan_id,
                inputs,
                plan: context.memory.settled.clone(),
            };
            context.memory.past_plans.remember(past, context.setup);
        }
    }
}
