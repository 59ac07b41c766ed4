//! The indices of hosts and wires, by which each refers to the other.

index_vec::define_index_type! {
    /// A host's place in the world.
    pub(crate) struct HostId = usize;
    DEBUG_FORMAT = "{}";
}

index_vec::define_index_type! {
    /// A wire's place in the world.
    pub(crate) struct WireId = usize;
    DEBUG_FORMAT = "{}";
}
