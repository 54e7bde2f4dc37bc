//! What `--help` ends with. A line over 80 columns would be broken where a shell cannot take it.

pub const MAIN: &str = "\
Examples:
  Try it with no node:
    hypergate demo
  Serve a node:
    hypergate keys add alice --keys-file keys.toml
    hypergate serve --keys-file keys.toml --node-dir ~/hl/data \\
      --node-info http://localhost:3001/info";

pub const SERVE: &str = "\
Every flag is also a variable (HYPERGATE_NODE_DIR) and a key of the --config file (node-dir).

Examples:
  Next to a node:
    hypergate serve --keys-file keys.toml --node-dir ~/hl/data \\
      --node-info http://localhost:3001/info
  With a config file, and open to other machines over TLS:
    hypergate serve --config hypergate.toml --listen 0.0.0.0:8443 \\
      --tls-cert fullchain.pem --tls-key privkey.pem
  With orders, and all that a node cannot answer, passed on to Hyperliquid:
    hypergate serve --config hypergate.toml \\
      --upstream https://api.hyperliquid.xyz";

pub const PUBLISH: &str = "\
Examples:
  Next to each node:
    hypergate publish --nats nats://nats:4222 --node-dir ~/hl/data \\
      --node-info http://localhost:3001/info
  On any number of other machines:
    hypergate serve --nats nats://nats:4222 --keys-file keys.toml";

pub const DEMO: &str = "\
Examples:
  A market of mainnet's size:
    hypergate demo --mainnet
  With metrics:
    hypergate demo -- --admin-listen 127.0.0.1:9180";

pub const KEYS: &str = "\
Examples:
  hypergate keys add alice --keys-file keys.toml
  hypergate keys add dashboard --read-only --keys-file keys.toml
  hypergate keys add trial --coins BTC,ETH --expires 14d --keys-file keys.toml
  hypergate keys set trial --unset expires --nats nats://nats:4222
  hypergate keys list --config hypergate.toml
  hypergate keys revoke alice --config hypergate.toml";

pub const COMPLETIONS: &str = "\
Examples:
  hypergate completions bash > /etc/bash_completion.d/hypergate
  hypergate completions zsh > ~/.zfunc/_hypergate
  hypergate completions fish > ~/.config/fish/completions/hypergate.fish";
