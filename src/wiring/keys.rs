//! Where keys and their usage are kept.

use std::sync::Arc;

use anyhow::{Result, anyhow, ensure};
use hypergate_sources::nats::Bucket;

use super::sources::nats_access;
use crate::auth::{Defaults, KeyOptions, KeyStore, Keys, KeysFile};
use crate::config::{NatsSettings, ServeSettings};
use crate::usage::{Ledger, UsageStore};

/// Call it within the runtime.
pub fn keys(settings: &ServeSettings) -> Result<Keys> {
    settings.key.iter().try_for_each(|secret| secret.check().map_err(|cause| anyhow!("--key is wrong: {cause}")))?;
    let admin_token = &settings.operations.admin_token;
    for (flag, secret) in [("--admin-token", admin_token), ("--token-secret", &settings.token_secret)] {
        let is_blank = |text: &str| text.is_empty() || text.trim() != text;
        ensure!(
            !secret.as_ref().is_some_and(|it| is_blank(it.expose())),
            "{flag} is empty, or has white space around it"
        );
    }
    let store = store(settings)?;
    let may_get_keys = matches!(store, Some(KeyStore::Nats(_))) || store.is_some() && admin_token.is_some();
    let max_connections = settings.limits.max_connections_per_key as usize;
    let keys = Keys::new(KeyOptions {
        fixed: &settings.key,
        store,
        allows_anyone: settings.no_auth,
        token_secret: settings.token_secret.clone(),
        defaults: Defaults { dialect: settings.dialect, on_gap: settings.on_gap, max_connections },
    })?;
    ensure!(
        keys.count() > 0 || may_get_keys,
        "no key is set: give --key, add one to --keys-file with `hypergate keys add`, or let anyone in with --no-auth"
    );
    Ok(keys)
}

/// A gateway that has all it needs in `--key` or `--no-auth` asks NATS for no more rights than those to read blocks.
fn store(settings: &ServeSettings) -> Result<Option<KeyStore>> {
    let has_admin_api = settings.operations.admin_token.is_some();
    match settings.keys_file.clone().map(KeysFile) {
        Some(file) => {
            if has_admin_api && file.is_unmade() {
                file.edit(|_| Ok(()))?;
            }
            Ok(Some(KeyStore::File(file)))
        }
        None if has_admin_api || settings.key.is_empty() && !settings.no_auth => nats_keys(&settings.nats),
        None => Ok(None),
    }
}

/// `None` without `--nats`.
pub fn nats_keys(settings: &NatsSettings) -> Result<Option<KeyStore>> {
    Ok(bucket(settings, "keys")?.map(KeyStore::Nats))
}

/// Usage goes where the keys are, unless `--usage-dir` says otherwise.
pub fn usage(settings: &ServeSettings, keys: &Keys) -> Result<Ledger> {
    Ok(Ledger::new(match (&settings.usage_dir, &keys.store) {
        (Some(folder), _) => Some(UsageStore::Folder(folder.clone())),
        (None, Some(KeyStore::File(file))) => Some(UsageStore::Folder(file.beside("usage"))),
        (None, Some(KeyStore::Nats(_))) => bucket(&settings.nats, "usage")?.map(UsageStore::Nats),
        (None, None) => None,
    }))
}

fn bucket(settings: &NatsSettings, suffix: &str) -> Result<Option<Arc<Bucket>>> {
    Ok(nats_access(settings)?.map(|access| Arc::new(Bucket::new(access, suffix))))
}
