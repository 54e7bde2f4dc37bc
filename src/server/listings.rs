//! Tells the book thread what the node's files do not: which coins are listed, and the prices of those that are idle.

use std::sync::Arc;

use hypergate_channels::protocol::Subscription;
use hypergate_core::Coin;

use super::gateway::Gateway;
use crate::fairness::Share;
use crate::upstream::Listing;

impl Gateway {
    /// For a request that the books found invalid. Returns whether its coins are listed, so that it may be tried again.
    pub(super) async fn list_coins(&self, coins: Vec<Coin>, share: &Arc<Share>) -> bool {
        let Some(engine) = self.engine.clone().filter(|_| !coins.is_empty()) else { return false };
        let (directory, asker) = (self.backends.directory.clone(), share.clone());
        let list = async move {
            for coin in &coins {
                if directory.find_coin(coin, &asker).await != Listing::Listed {
                    return false;
                }
            }
            engine.list(coins);
            true
        };
        self.resources.workers.call(share, list).await
    }

    /// Call it before the books serve a subscription or a query.
    pub(super) async fn complete_mids(&self, request: &Subscription, share: &Arc<Share>) {
        let Some(mids) = self.backends.mids.clone().filter(|_| request.kind() == "allMids") else { return };
        let Ok(dex) = request.optional::<String>("dex") else { return };
        let asker = share.clone();
        self.resources.workers.call(share, async move { mids.follow(&dex.unwrap_or_default(), &asker).await }).await;
    }
}
