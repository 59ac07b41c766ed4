//! Paths and host names among a lab's containers, on which the exports and the observer must agree.

use dedn_runtime::image::CONFIG_MOUNT;

/// The path at which a container sees `file` of its own directory.
pub(super) fn mounted(file: &str) -> String {
    format!("{CONFIG_MOUNT}/{file}")
}

/// The name of a workload's Service. A pod resolves its own host name, `WORKLOAD-0`, to itself. Without
/// the suffix, a node named `rack` could therefore never reach one named `rack-0`.
pub(super) fn kubernetes_service(workload: &str) -> String {
    format!("{workload}-grpc")
}
