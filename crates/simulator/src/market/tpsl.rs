//! Take-profit and stop-loss orders that belong to a parent order or to a position.

use serde_json::json;

use super::Market;
use super::desk::Desk;
use super::order_log::is_final;
use crate::action::{ActionResult, OrderRequest};
use crate::block::Block;
use crate::order::Order;
use crate::trader::Trader;

const MAX_CHILDREN: usize = 2;

impl Market {
    /// The first order is the parent of the others. They stand or fall together, with one error.
    pub(super) fn place_parent(
        &mut self,
        trader: Trader,
        requests: &[OrderRequest],
        block: &mut Block,
    ) -> Vec<ActionResult> {
        let Some((parent, children)) = requests.split_first() else { return Vec::new() };
        let placed = self.on_asset(parent.asset, block, |desk| {
            let fits =
                |child: &OrderRequest| child.is_tpsl() && child.asset == parent.asset && child.is_buy != parent.is_buy;
            if children.len() > MAX_CHILDREN || !children.iter().all(fits) {
                return Err("A parent takes up to two reduce-only triggers on its own asset and the other side.".into());
            }
            let order = desk.draft(trader, parent, false)?;
            let drafts = children.iter().map(|child| desk.draft(trader, child, false)).collect::<Result<_, _>>()?;
            let status = desk.place_with_children(order, drafts)?;
            let waiting =
                if desk.coin.children.contains_key(&order.oid) { "waitingForFill" } else { "waitingForTrigger" };
            Ok([vec![status], vec![json!(waiting); children.len()]].concat())
        });
        placed.map_or_else(|error| vec![Err(error)], |statuses| statuses.into_iter().map(Ok).collect())
    }

    pub(super) fn place_position_tpsl(
        &mut self,
        trader: Trader,
        request: &OrderRequest,
        block: &mut Block,
    ) -> ActionResult {
        self.on_asset(request.asset, block, |desk| {
            if !request.is_tpsl() {
                return Err("A position's TP/SL must be a reduce-only trigger.".into());
            }
            let order = desk.draft(trader, request, true)?;
            desk.place(order).map(|_| json!("waitingForTrigger"))
        })
    }
}

impl Desk<'_> {
    pub fn place_with_children(&mut self, parent: Order, mut children: Vec<Order>) -> ActionResult {
        if !children.is_empty() {
            children.iter_mut().for_each(|child| child.parent_oid = Some(parent.oid));
            self.coin.children.insert(parent.oid, children);
        }
        self.place(parent).inspect_err(|_| drop(self.coin.children.remove(&parent.oid)))
    }

    /// A parent that fills places its children, and one that ends otherwise takes them with it.
    /// A child that fills cancels its sibling.
    pub fn update_family(&mut self, order: &Order, status: &str) {
        if !is_final(status) {
            return;
        }
        let children = self.coin.children.remove(&order.oid).unwrap_or_default();
        if status != "filled" {
            return;
        }
        children.into_iter().for_each(|child| self.add_trigger(child));
        if order.parent_oid.is_some()
            && let Some(index) = self.coin.untriggered.iter().position(|other| other.parent_oid == order.parent_oid)
        {
            let sibling = self.coin.untriggered.swap_remove(index);
            self.status(&sibling, "siblingFilledCanceled");
        }
    }
}
