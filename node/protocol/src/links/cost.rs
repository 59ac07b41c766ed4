//! What a frame takes at the IP level, with gRPC, HTTP/2, TLS and TCP around it.

/// The headers of IPv4 and of TCP with timestamps. That is also all of a bare acknowledgement.
const PACKET_HEADER: u64 = 52;
/// What TCP carries in a packet of 1,500 bytes.
const SEGMENT: u64 = 1448;
const GRPC_HEADER: u64 = 5;
/// HTTP/2 and TLS both cut a message into records of this size, and each adds its own bytes to a record.
const RECORD: u64 = 16 << 10;
const HTTP2_HEADER: u64 = 9;
const TLS_HEADER: u64 = 22;

/// A frame of this size fills a packet.
pub(super) const FULL_SEGMENT: u64 = 1400;
/// About the share of that packet that is left for rows.
pub(super) const FULL_SEGMENT_SHARE: f64 = 0.9;

/// What one end sends to open a session, and to close it: without TLS, and with it.
const HANDSHAKES: [u64; 2] = [800, 2000];
/// What a call takes that no one answers.
pub(super) const FAILED_CALL: u64 = 180;

/// The protocols beneath a node's frames.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Transport {
    pub is_encrypted: bool,
}

impl Transport {
    fn in_stream(self, message: u64) -> u64 {
        let header = HTTP2_HEADER + if self.is_encrypted { TLS_HEADER } else { 0 };
        message + GRPC_HEADER + (message + GRPC_HEADER).div_ceil(RECORD) * header
    }

    /// What it takes to send a `message` of this many bytes.
    pub fn sending(self, message: usize) -> u64 {
        let bytes = self.in_stream(message as u64);
        bytes + bytes.div_ceil(SEGMENT) * PACKET_HEADER
    }

    /// What its receiver sends back. TCP acknowledges every second packet, and the last.
    pub fn acknowledging(self, message: usize) -> u64 {
        self.in_stream(message as u64).div_ceil(2 * SEGMENT) * PACKET_HEADER
    }

    /// What a frame spares its sender that leaves before TCP has acknowledged the last one to come.
    pub fn spared(self) -> u64 {
        PACKET_HEADER
    }

    pub fn handshake(self) -> u64 {
        HANDSHAKES[usize::from(self.is_encrypted)]
    }
}
