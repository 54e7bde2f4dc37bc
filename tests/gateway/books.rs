//! `l2Book` and `l4Book` against the simulator's model.

use hypergate_simulator::Layout;

use crate::harness::{Gateway, Mirror, Node};

#[tokio::test]
async fn clients_that_join_under_way_miss_nothing() {
    for layout in Layout::ALL {
        let mut node = Node::start(layout).await;
        let gateway = Gateway::start(&node, &[]).await;
        let mut joined = Vec::new();
        for _ in 0..8 {
            node.run(10);
            let mut client = gateway.client().await;
            joined.push((Mirror::join(&mut client, "BTC").await, client));
        }
        let (height, book) = node.settle("BTC");
        for (mut mirror, mut client) in joined {
            assert_eq!(mirror.reach(&mut client, height).await, &book);
            assert_eq!(mirror.snapshots, 1);
        }
        assert_eq!(node.simulated.snapshots_written(), 1);
    }
}
