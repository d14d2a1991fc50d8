//! The limits of distribution. `docs/limits.md` lists them for users.

/// Other nodes to which one node has a link.
pub const MAX_PEERS: usize = 10_000;

/// Messages that one node may have waiting in one channel of another.
pub const MAX_UNTAKEN: usize = 256;

/// Bytes of such messages, past which no more are sent.
pub const MAX_UNTAKEN_BYTES: usize = 4 << 20;

/// Bytes in a message between nodes, whatever the server allows.
pub const MAX_REMOTE_BYTES: usize = 64 << 20;

/// Bytes in the name of a channel that is served or connected. It is part of a subject.
pub const MAX_REMOTE_NAME_BYTES: usize = 256;

/// Different parts in the types of those channels, with every declared type written out.
pub const MAX_REMOTE_TYPE_PARTS: usize = 100_000;

/// Maps and sets that a message nests, each in a key or member of the one before. Each level reads its keys again.
pub const MAX_REMOTE_KEY_DEPTH: usize = 32;
