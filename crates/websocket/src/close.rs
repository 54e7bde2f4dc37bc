//! Every reason for which the gateway ends a connection. docs/reliability.md lists them for users.

use bytes::Bytes;

use crate::frame::{Opcode, seal, unsealed};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Close {
    pub code: u16,
    pub reason: &'static str,
}

impl Close {
    pub const NORMAL: Self = Self { code: 1000, reason: "" };
    pub const INACTIVE: Self = Self { code: 1000, reason: "Inactive" };
    pub const GOING_AWAY: Self = Self { code: 1001, reason: "Server is shutting down" };
    pub const PROTOCOL_ERROR: Self = Self { code: 1002, reason: "Protocol error" };
    pub const INVALID_TEXT: Self = Self { code: 1007, reason: "Invalid text" };
    pub const TOO_BIG: Self = Self { code: 1009, reason: "Message too big" };
    pub const SLOW_READER: Self = Self { code: 4001, reason: "Slow reader" };
    pub const OUT_OF_MEMORY: Self = Self { code: 4002, reason: "Largest backlog of an overloaded server" };
    pub const TOO_MANY_REQUESTS: Self = Self { code: 4003, reason: "Too many requests" };
    pub const KEY_REVOKED: Self = Self { code: 4004, reason: "Key revoked" };
    pub const KEY_MADE_READ_ONLY: Self = Self { code: 4004, reason: "Key made read-only" };
    pub const ENTITLEMENTS_CHANGED: Self = Self { code: 4004, reason: "Entitlements changed" };
    pub const FEED_LOST: Self = Self { code: 4005, reason: "Feed lost" };
    pub const REPLAY_ENDED: Self = Self { code: 1000, reason: "Replay ended" };
    pub const REPLAY_FAILED: Self = Self { code: 4006, reason: "Replay failed" };
    pub const TOO_MANY_CONNECTIONS: Self = Self { code: 4007, reason: "Too many connections" };

    pub const OVER_SHARE: Self = Self { code: 4008, reason: "Over its key's share" };
    pub const KEY_EXPIRED: Self = Self { code: 4009, reason: "Key expired" };
    pub const TOKEN_EXPIRED: Self = Self { code: 4009, reason: "Token expired" };
    pub const OVER_QUOTA: Self = Self { code: 4010, reason: "Daily quota used up" };
    pub const CLOSED_BY_OPERATOR: Self = Self { code: 4011, reason: "Closed by the operator" };

    pub fn frame(self) -> Bytes {
        let mut buffer = unsealed(2 + self.reason.len());
        buffer.extend_from_slice(&self.code.to_be_bytes());
        buffer.extend_from_slice(self.reason.as_bytes());
        seal(buffer, Opcode::Close, false)
    }
}
