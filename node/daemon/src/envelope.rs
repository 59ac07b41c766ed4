//! The bytes of a state file: the magic, the version, the CRC-32 of the payload, and the payload.

use prost::Message;
use serde::{Serialize, de::DeserializeOwned};

const MAGIC: &[u8; 8] = b"DEDNSTAT";

/// The payload of this version is a message of `state.proto`.
const PROTOBUF: u32 = 1;

/// The payload of this version is CBOR.
const CBOR: u32 = 2;

/// So is that of this version, with fields that an earlier release must not pass over.
const LATEST: u32 = 3;

/// The contents of a state file that is whole.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Payload<'a> {
    Protobuf(&'a [u8]),
    Cbor(&'a [u8]),
}

fn seal(version: u32, payload: &[u8]) -> Vec<u8> {
    let checksum = crc32fast::hash(payload);
    [
        MAGIC.as_slice(),
        &version.to_le_bytes(),
        &checksum.to_le_bytes(),
        payload,
    ]
    .concat()
}

pub(crate) fn seal_protobuf(message: &impl Message) -> Vec<u8> {
    seal(PROTOBUF, &message.encode_to_vec())
}

pub(crate) fn seal_cbor(value: &impl Serialize) -> Vec<u8> {
    let mut payload = Vec::new();
    ciborium::into_writer(value, &mut payload).expect("a vector takes any write");
    seal(LATEST, &payload)
}

/// Errors here continue a sentence that starts with the file's name.
impl<'a> Payload<'a> {
    pub fn unseal(bytes: &'a [u8]) -> Result<Self, String> {
        let rest = bytes
            .strip_prefix(MAGIC)
            .ok_or("is damaged: it does not begin as a state file does")?;
        let (header, payload) = rest
            .split_first_chunk::<8>()
            .ok_or("is damaged: it is cut short")?;
        let [version, checksum] =
            [0, 4].map(|at| u32::from_le_bytes(std::array::from_fn(|i| header[at + i])));
        let contents = match version {
            PROTOBUF => Self::Protobuf(payload),
            CBOR | LATEST => Self::Cbor(payload),
            _ => {
                return Err(format!(
                    "has format version {version}, and this release reads up to version {LATEST}"
                ));
            }
        };
        if checksum != crc32fast::hash(payload) {
            return Err("is damaged: its checksum is wrong".into());
        }
        Ok(contents)
    }

    pub fn protobuf<M: Message + Default>(self) -> Result<M, String> {
        match self {
            Self::Protobuf(bytes) => {
                M::decode(bytes).map_err(|error| format!("is damaged: {error}"))
            }
            Self::Cbor(_) => Err(format!(
                "has format version {CBOR} or later, and this release reads such files in version {PROTOBUF}"
            )),
        }
    }

    pub fn cbor<T: DeserializeOwned>(self) -> Result<T, String> {
        match self {
            Self::Cbor(bytes) => {
                ciborium::from_reader(bytes).map_err(|error| format!("is damaged: {error}"))
            }
            Self::Protobuf(_) => Err(format!(
                "has format version {PROTOBUF}, and this release reads such files from version {CBOR} on"
            )),
        }
    }
}
