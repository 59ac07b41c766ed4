//! The last call of each publisher, so that one that is repeated after an error is taken only once.

use std::collections::VecDeque;

use dedn_proto::current::{Call, Published};

/// Far more publishers than one source has at a time.
const PUBLISHERS: usize = 1024;

#[derive(Default)]
pub(super) struct Calls {
    /// The latest comes last.
    calls: VecDeque<Call>,
}

impl Calls {
    /// The reply that this call has had, if it has come before. One that a later call has overtaken
    /// has no one waiting for its reply.
    pub fn answer_to(&self, publisher: u64, call: u64) -> Option<Vec<Published>> {
        let last = self
            .calls
            .iter()
            .rfind(|last| last.publisher == publisher)?;
        (1..=last.call)
            .contains(&call)
            .then(|| last.streams.clone())
    }

    pub fn add(&mut self, call: Call) {
        self.calls.retain(|last| last.publisher != call.publisher);
        self.calls.push_back(call);
        if self.calls.len() > PUBLISHERS {
            self.calls.pop_front();
        }
    }

    /// The oldest first.
    pub fn all(&self) -> Vec<Call> {
        self.calls.iter().cloned().collect()
    }
}
