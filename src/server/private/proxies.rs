//! Finds a client's IP address behind the proxies that the operator trusts.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

use hyper::HeaderMap;

/// An address, or a network such as `10.0.0.0/8`.
#[derive(Clone, Copy, Debug)]
pub struct IpRange {
    base: Ipv6Addr,
    host_bits: u32,
}

impl IpRange {
    fn contains(&self, address: IpAddr) -> bool {
        (self.base.to_bits() ^ widened(address).to_bits()).unbounded_shr(self.host_bits) == 0
    }
}

impl FromStr for IpRange {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let read = |text: &str| {
            let (base, prefix) = text.split_once('/').map_or((text, None), |(base, prefix)| (base, Some(prefix)));
            let base: IpAddr = base.parse().ok()?;
            let width: u32 = if base.is_ipv4() { 32 } else { 128 };
            let host_bits = prefix.map_or(Some(0), |prefix| width.checked_sub(prefix.parse().ok()?))?;
            Some(Self { base: widened(base), host_bits })
        };
        read(text.trim()).ok_or("expected an IP address, or a network such as 10.0.0.0/8")
    }
}

fn widened(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}

/// Each proxy appends its own peer to `X-Forwarded-For`, so the list is true from the right for as long as its
/// writers are trusted.
pub fn client_address(peer: IpAddr, headers: &HeaderMap, trusted: &[IpRange]) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").into_iter().rev();
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b',')).map_while(hop);
    let mut client = peer;
    while trusted.iter().any(|range| range.contains(client))
        && let Some(earlier) = hops.next()
    {
        client = earlier;
    }
    client.to_canonical()
}

/// Some proxies add the port.
fn hop(text: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(text).ok()?.trim();
    text.parse().ok().or_else(|| Some(text.parse::<SocketAddr>().ok()?.ip()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_forwarded_address_is_believed_only_from_a_trusted_proxy() {
        let trusted = ["10.0.0.0/8", "fd00::1"].map(|range| range.parse().unwrap());
        let cases: [(&str, &[&str], &str); 8] = [
            ("192.0.2.1", &["192.0.2.7"], "192.0.2.1"),
            ("10.1.2.3", &[], "10.1.2.3"),
            ("10.1.2.3", &["192.0.2.9, 192.0.2.7"], "192.0.2.7"),
            ("10.1.2.3", &["192.0.2.9", "192.0.2.7:4711, 10.0.0.1"], "192.0.2.7"),
            ("10.1.2.3", &["192.0.2.9, unknown"], "10.1.2.3"),
            ("::ffff:10.1.2.3", &["::ffff:192.0.2.7"], "192.0.2.7"),
            ("fd00::1", &["[2001:db8::5]:80"], "2001:db8::5"),
            ("fd00::2", &["192.0.2.7"], "fd00::2"),
        ];
        for (peer, lines, client) in cases {
            let lines = lines.iter().map(|line| ("x-forwarded-for".parse().unwrap(), line.parse().unwrap()));
            assert_eq!(client_address(peer.parse().unwrap(), &lines.collect(), &trusted).to_string(), client);
        }
    }

    #[test]
    fn a_range_is_read_strictly() {
        for wrong in ["", "proxy", "10.0.0.0/33", "10.0.0.0/", "10.0.0.0/-1", "::/129"] {
            assert!(wrong.parse::<IpRange>().is_err(), "{wrong}");
        }
        let contains =
            |range: &str, address: &str| range.parse::<IpRange>().unwrap().contains(address.parse().unwrap());
        assert!(contains("::/0", "2001:db8::1") && contains("0.0.0.0/0", "192.0.2.1"));
        assert!(!contains("0.0.0.0/0", "2001:db8::1") && !contains("10.0.0.0/8", "11.0.0.0"));
    }
}
