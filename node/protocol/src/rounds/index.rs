//! Places in the tables that the rounds run on. Each table has a type of its own.

index_vec::define_index_type! {
    /// Among the streams that pass this node.
    pub(super) struct StreamIndex = u32;
}

index_vec::define_index_type! {
    /// Among one stream's paths through this node, which are sorted by learner.
    pub(super) struct PathIndex = u32;
}

index_vec::define_index_type! {
    /// Among one stream's branches at this node.
    pub(super) struct BranchIndex = u32;
}

index_vec::define_index_type! {
    /// Among the links on which this node sends streams.
    pub(super) struct LinkIndex = u32;
}

index_vec::define_index_type! {
    /// Among the streams that cross one link in one direction, which are sorted by source and type.
    /// Both ends work out the same slots, so a message names its stream by one.
    pub(super) struct Slot = u32;
}

index_vec::define_index_type! {
    /// Among the learners at this node.
    pub(super) struct LearnerIndex = u32;
}

index_vec::define_index_type! {
    /// Among the sources that reach one learner, which are sorted by name.
    pub(super) struct SourceIndex = u32;
}
