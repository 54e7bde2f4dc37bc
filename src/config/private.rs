//! The settings of `/private/ws`.

use clap::{Args, value_parser};

use crate::server::private::IpRange;

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "The private stream")]
pub struct PrivateSettings {
    /// Serve /private/ws, where an account's streams open only to its owner's signature
    #[arg(long)]
    pub private: bool,

    /// Take signatures made for testnet there, in place of mainnet's
    #[arg(long)]
    pub testnet: bool,

    /// Refuse requests that name an account on /ws and /info, so that only signed ones are served
    #[arg(long)]
    pub signed_accounts_only: bool,

    /// A proxy whose X-Forwarded-For is believed: an IP address or a network. Repeat the flag, or use commas
    #[arg(long, value_name = "CIDR", value_delimiter = ',')]
    pub trusted_proxy: Vec<IpRange>,

    /// Private connections of one IP address
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = value_parser!(u32).range(1..))]
    pub max_connections_per_ip: u32,

    /// Private subscriptions of one IP address
    #[arg(long, value_name = "N", default_value_t = 1_000, value_parser = value_parser!(u32).range(1..))]
    pub max_subscriptions_per_ip: u32,

    /// Private messages a second from one IP address. Five seconds' worth may come at once
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = value_parser!(u32).range(1..))]
    pub max_messages_per_second_per_ip: u32,

    /// Private posts of one IP address that await their answer
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = value_parser!(u32).range(1..))]
    pub max_pending_posts_per_ip: u32,
}
