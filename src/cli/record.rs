//! `hypergate record`.

use anyhow::Result;
use tokio_util::sync::CancellationToken;

use super::process::listen;
use crate::config::RecordSettings;
use crate::wiring;

pub async fn run(settings: &RecordSettings, shutdown: CancellationToken) -> Result<()> {
    let admin = settings.admin_listen.map(|address| listen(address, "--admin-listen")).transpose()?;
    wiring::record(settings, admin, shutdown).await
}
