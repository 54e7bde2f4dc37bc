//! The settings of `/private/ws`.

use anyhow::{Result, ensure};
use clap::{Args, value_parser};

use crate::server::private::{IpLimits, IpRange, Network, PrivateOptions};

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "The private stream")]
pub struct PrivateSettings {
    /// Serve /private/ws, where an account's streams open only to its owner's signature
    #[arg(long)]
    private: bool,

    /// Take signatures made for testnet there, in place of mainnet's
    #[arg(long)]
    testnet: bool,

    /// Refuse requests that name an account on /ws and /info, so that only signed ones are served
    #[arg(long)]
    signed_accounts_only: bool,

    /// A proxy whose X-Forwarded-For is believed: an IP address or a network. Repeat the flag, or use commas
    #[arg(long, value_name = "CIDR", value_delimiter = ',')]
    trusted_proxy: Vec<IpRange>,

    /// Private connections of one IP address
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = value_parser!(u32).range(1..))]
    max_connections_per_ip: u32,

    /// Private subscriptions of one IP address
    #[arg(long, value_name = "N", default_value_t = 1_000, value_parser = value_parser!(u32).range(1..))]
    max_subscriptions_per_ip: u32,

    /// Private messages a second from one IP address. Five seconds' worth may come at once
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = value_parser!(u32).range(1..))]
    max_messages_per_second_per_ip: u32,

    /// Private posts of one IP address that await their answer
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = value_parser!(u32).range(1..))]
    max_pending_posts_per_ip: u32,
}

impl PrivateSettings {
    /// `None` if the stream is off.
    pub fn options(&self) -> Result<Option<PrivateOptions>> {
        ensure!(self.private || !self.signed_accounts_only, "--signed-accounts-only needs --private");
        Ok(self.private.then(|| PrivateOptions {
            network: if self.testnet { Network::Testnet } else { Network::Mainnet },
            limits: IpLimits {
                connections: self.max_connections_per_ip as usize,
                subscriptions: self.max_subscriptions_per_ip as usize,
                pending_posts: self.max_pending_posts_per_ip as usize,
                messages_per_second: self.max_messages_per_second_per_ip,
            },
            trusted_proxies: self.trusted_proxy.clone(),
            is_exclusive: self.signed_accounts_only,
        }))
    }
}
