//! The node's `/info`, behind an allow-list and a budget.

use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use hyper::Uri;
use tokio::time::timeout;

use super::asker::{Asker, Purpose};
use super::error::{Error, judge};
use super::node_lag::NodeLag;
use super::query::Query;
use crate::fairness::{Budget, FairSemaphore};
use crate::http::JsonClient;

/// The types that a node answers, all of which only read.
const ALLOWED: &str = "activeAssetData allBorrowLendReserveStates allPerpMetas approvedBuilders borrowLendReserveState \
    borrowLendUserState clearinghouseState delegations delegatorSummary exchangeStatus extraAgents frontendOpenOrders \
    gossipPriorityAuctionStatus leadingVaults liquidatable marginTable maxBuilderFee maxMarketOrderNtls meta \
    openOrders outcomeMeta outcomeTemplates perpAnnotation perpCategories perpConciseAnnotations \
    perpDeployAuctionStatus perpDexLimits perpDexStatus perpDexs perpsAtOpenInterestCap settledOutcome \
    spotClearinghouseState spotDeployState spotMeta spotPairDeployAuctionStatus subAccounts subAccounts2 \
    userAbstraction userDexAbstraction userFees userRateLimit userRole userToMultiSigSigners userVaultEquities \
    validatorL1Votes vaultSummaries webData2";

pub(super) const MAX_UNDER_WAY: usize = 4;
/// How long a query may wait for its turn.
const MAX_WAIT: Duration = Duration::from_secs(2);

pub struct NodeInfo {
    client: JsonClient,
    timeout: Duration,
    lag: NodeLag,
    /// Requests and subscriptions have half of the budget each, so that neither can starve the other.
    lanes: [Lane; 2],
}

struct Lane {
    budget: Budget,
    /// Only a query that has a place waits for the budget, so the keys take turns at that too.
    places: FairSemaphore,
}

impl NodeInfo {
    pub fn new(url: Uri, queries_per_second: u32, timeout: Duration, max_lag: Duration) -> Self {
        let half = queries_per_second / 2;
        let budgets = [Budget::new(half, Duration::from_secs(1)), Budget::paced(half)];
        let lanes = budgets.map(|budget| Lane { budget, places: FairSemaphore::new(MAX_UNDER_WAY) });
        Self { client: JsonClient::new(url), timeout, lag: NodeLag::new(max_lag), lanes }
    }

    pub(super) fn timeout(&self) -> Duration {
        self.timeout
    }

    pub(super) async fn is_lagging(&self) -> bool {
        self.lag.check(&self.client).await.is_some()
    }

    /// As of the last check.
    pub(super) fn was_lagging(&self) -> bool {
        self.lag.last_known().is_some()
    }

    pub(super) async fn ask(&self, query: &Query, Asker { share, purpose }: Asker<'_>) -> Result<Bytes, Error> {
        if !ALLOWED.split(' ').any(|kind| kind == query.kind()) {
            return Err(Error::Unsupported(query.kind().into()));
        }
        if query.names_user()
            && let Some(lag) = self.lag.check(&self.client).await
        {
            return Err(Error::Lagging(lag.as_secs()));
        }
        let lane = &self.lanes[usize::from(purpose != Purpose::Request)];
        let turn = async {
            let place = lane.places.acquire(share).await;
            lane.budget.spend(1).await;
            place
        };
        let Ok(_place) = timeout(MAX_WAIT, turn).await else {
            share.note_shortage("the node's queries", "some are refused");
            return Err(Error::OverBudget("the node's budget is spent: see --node-queries-per-second"));
        };
        share.node_queries.fetch_add(1, Ordering::Relaxed);
        judge("the node", self.client.post(query.json().to_owned(), self.timeout).await, str::to_owned)
    }
}
