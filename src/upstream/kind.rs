//! The upstreams whose ways differ from the plain protocol's.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum UpstreamKind {
    /// Allows few sockets, and drops one that asks for an unknown coin
    Hyperliquid,
    /// Takes its key in a header on HTTP, may not acknowledge, and may swap two blocks
    Goldrush,
    /// Any other, such as another hypergate
    #[default]
    Other,
}

/// Hyperliquid's limit for one address is 10 sockets, and 30 new ones a minute.
const HYPERLIQUID_SOCKETS: u32 = 10;
const HYPERLIQUID_DIALS_PER_SOCKET: u32 = 3;
const USUAL_SOCKETS: u32 = 100;

impl UpstreamKind {
    pub(super) fn of_host(host: &str) -> Self {
        let host = format!(".{}", host.trim_end_matches('.').to_ascii_lowercase());
        if host.ends_with(".hyperliquid.xyz") || host.ends_with(".hyperliquid-testnet.xyz") {
            Self::Hyperliquid
        } else if host.ends_with(".goldrushdata.com") {
            Self::Goldrush
        } else {
            Self::Other
        }
    }

    pub fn default_max_sockets(self) -> u32 {
        if self == Self::Hyperliquid { HYPERLIQUID_SOCKETS } else { USUAL_SOCKETS }
    }

    /// It follows the sockets, so gateways that divide those between them divide this too.
    pub fn dials_per_minute(self, max_sockets: u32) -> Option<u32> {
        (self == Self::Hyperliquid).then(|| max_sockets.saturating_mul(HYPERLIQUID_DIALS_PER_SOCKET))
    }

    pub(super) fn drops_on_unknown_coins(self) -> bool {
        self == Self::Hyperliquid
    }

    pub(super) fn takes_bearer(self) -> bool {
        self == Self::Goldrush
    }

    pub(super) fn acknowledges(self) -> bool {
        self != Self::Goldrush
    }

    pub(super) fn swaps_blocks(self) -> bool {
        self == Self::Goldrush
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_host_gives_the_kind() {
        for (host, kind) in [
            ("api.hyperliquid.xyz", UpstreamKind::Hyperliquid),
            ("API.Hyperliquid-Testnet.xyz.", UpstreamKind::Hyperliquid),
            ("hypercore.goldrushdata.com", UpstreamKind::Goldrush),
            ("nothyperliquid.xyz", UpstreamKind::Other),
            ("api.hyperliquid.xyz.example", UpstreamKind::Other),
            ("127.0.0.1", UpstreamKind::Other),
        ] {
            assert_eq!(UpstreamKind::of_host(host), kind, "{host}");
        }
    }

    #[test]
    fn hyperliquid_gets_10_sockets_and_30_new_ones_a_minute() {
        let limits =
            |kind: UpstreamKind| (kind.default_max_sockets(), kind.dials_per_minute(kind.default_max_sockets()));
        assert_eq!([UpstreamKind::Hyperliquid, UpstreamKind::Other].map(limits), [(10, Some(30)), (100, None)]);
    }
}
