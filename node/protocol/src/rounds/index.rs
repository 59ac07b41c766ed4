//! Indices into the tables that the rounds work on. Each table has an index type of its own.

index_vec::define_index_type! {
    /// An index into the trees that pass this node.
    pub(super) struct TreeIndex = u32;
}

index_vec::define_index_type! {
    /// An index into one tree's paths through this node, which are sorted by learner.
    pub(super) struct PathIndex = u32;
}

index_vec::define_index_type! {
    /// An index into one tree's branches at this node.
    pub(super) struct BranchIndex = u32;
}

index_vec::define_index_type! {
    /// An index into the links on which this node sends samples.
    pub(super) struct LinkIndex = u32;
}

index_vec::define_index_type! {
    /// An index into the trees that cross one link in one direction, which are sorted by source,
    /// type and id. Both ends work out the same slots, so a message names its tree by one.
    pub(super) struct Slot = u32;
}

index_vec::define_index_type! {
    /// An index into the learners at this node.
    pub(super) struct LearnerIndex = u32;
}

index_vec::define_index_type! {
    /// An index into the trees that reach one learner.
    pub(super) struct IncomingIndex = u32;
}

index_vec::define_index_type! {
    /// An index into the streams that start at this node.
    pub(super) struct SourceIndex = u32;
}
