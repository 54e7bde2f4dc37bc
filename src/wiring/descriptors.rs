//! Shares out the process's file descriptors, so that clients can never take those that the node's files need.

use rustix::process::{Resource, getrlimit};

use crate::server::MAX_ADMIN_SOCKETS;

/// For the node's files as the hour turns, replays, snapshots, and calls to the node and the upstream.
const RESERVE: usize = 96;
const MAX_HTTP_SOCKETS: usize = 4_096;
/// A gateway with too few descriptors for its reserve still takes this many sockets.
const LEAST_SOCKETS: usize = 32;

/// How many sockets clients may have.
#[derive(Debug, PartialEq, Eq)]
pub struct Sockets {
    pub http: usize,
    pub websocket: usize,
}

/// Call it once the threads and listeners have their descriptors.
pub fn share_out(max_connections: usize, upstream_sockets: usize) -> Sockets {
    let limit = getrlimit(Resource::Nofile).current.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX);
    let open = std::fs::read_dir("/dev/fd").map_or(0, Iterator::count);
    let sockets = split(limit.saturating_sub(open + RESERVE + MAX_ADMIN_SOCKETS + upstream_sockets), max_connections);
    if sockets.websocket < max_connections {
        tracing::warn!(
            "the limit of {limit} open files leaves room for {} of the {max_connections} connections: raise it with \
             `ulimit -n`, or lower --max-connections",
            sockets.websocket
        );
    }
    sockets
}

fn split(free: usize, max_connections: usize) -> Sockets {
    let free = free.max(LEAST_SOCKETS);
    let http = (free / 4).min(MAX_HTTP_SOCKETS / 8).max(free.saturating_sub(max_connections)).min(MAX_HTTP_SOCKETS);
    Sockets { http, websocket: max_connections.min(free - http) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_two_kinds_together_fit_in_what_is_free() {
        assert_eq!(split(1_000_000, 20_000), Sockets { http: 4_096, websocket: 20_000 });
        assert_eq!(split(20_000, 20_000), Sockets { http: 512, websocket: 19_488 });
        assert_eq!(split(800, 20_000), Sockets { http: 200, websocket: 600 });
        assert_eq!(split(800, 100), Sockets { http: 700, websocket: 100 });
        assert_eq!(split(0, 100), Sockets { http: 8, websocket: 24 });
    }
}
