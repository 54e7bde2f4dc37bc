//! `hypergate publish`.

use anyhow::Result;
use tokio_util::sync::CancellationToken;

use super::process::listen;
use crate::config::PublishSettings;
use crate::wiring;

pub async fn run(settings: &PublishSettings, shutdown: CancellationToken) -> Result<()> {
    let admin = settings.admin_listen.map(|address| listen(address, "--admin-listen")).transpose()?;
    wiring::publish(settings, admin, shutdown).await
}
