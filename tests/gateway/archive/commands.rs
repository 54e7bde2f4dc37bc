//! `archive import`, `list` and `export`.

use std::fs;
use std::io::Write;

use flate2::write::GzEncoder;
use hypergate_simulator::Stream;

use super::{Site, fills, without_users};
use crate::harness::Node;
use crate::harness::script::{cancel, order};

#[tokio::test]
async fn files_are_imported_once_and_export_again_exactly() {
    let (site, blocks) = Site::imported(260).await;
    assert_eq!(site.stored_fills(&blocks), without_users(&fills(&blocks)));
    let list = site.command(&["list"]).unwrap();
    assert!(list.contains(&format!("books at {} to {}", blocks[0].height - 1, site.node.height())), "{list}");
    assert!(site.objects("tables/orders").len() < site.objects("blocks/statuses").len(), "no tables were merged");

    assert_eq!(site.import().unwrap(), list);
    site.command(&["verify"]).unwrap();
}

#[tokio::test]
async fn streaming_files_import_as_the_others_do() {
    let mut site = Site::unwritten(hypergate_simulator::Layout::Streaming).await;
    let blocks = site.node.run(60);
    let (height, _) = site.node.settle("BTC");
    site.import().unwrap();
    assert_eq!(site.stored_fills(&blocks), without_users(&fills(&blocks)));

    let statuses: Vec<_> = blocks.iter().flat_map(|block| Node::events(block, Stream::OrderStatuses)).collect();
    assert_eq!(site.exported_events("orders", &blocks), statuses);
    assert!(site.export(&["--table", "orders"])[0].ends_with(",cloid,hash,builder,event"));
    let list = site.command(&["list"]).unwrap();
    let last: u64 =
        list.split_once(&format!("books at {} to ", blocks[0].height - 1)).unwrap().1.trim().parse().unwrap();
    // Nothing shows that the files' last block is whole.
    assert!((height..site.node.height()).contains(&last), "{list}");
    site.command(&["verify"]).unwrap();
}

#[tokio::test]
async fn compressed_fills_import_with_no_books_beside_them() {
    let mut site = Site::new(hypergate_simulator::Layout::ByBlock).await;
    let blocks = site.node.run(40);
    let mut file = GzEncoder::new(Vec::new(), Default::default());
    blocks.iter().for_each(|block| file.write_all(&block.lines(Stream::Fills, site.node.layout)).unwrap());
    let (day, file) = (site.path("old/node_fills_by_block/hourly/20260101"), file.finish().unwrap());
    fs::create_dir_all(&day).unwrap();
    let import = || site.command(&["import", "--node-dir", &site.path("old")]);

    fs::write(format!("{day}/9.gz"), &file[..file.len() / 2]).unwrap();
    assert!(import().unwrap_err().contains("9.gz"));
    fs::write(format!("{day}/9.gz"), &file).unwrap();
    import().unwrap();
    assert_eq!(site.stored_fills(&blocks), without_users(&fills(&blocks)));
}

#[tokio::test]
async fn a_books_export_leads_to_the_nodes_book() {
    let (site, _) = Site::imported(60).await;
    let mut resting = std::collections::BTreeSet::new();
    let lines = site.export(&["--table", "l4", "--coin", "BTC"]);
    assert_eq!(lines[0], "time,block_height,coin,is_snapshot,change,side,px,sz,oid,user,insert_before");
    for fields in lines[1..].iter().map(|line| Vec::from_iter(line.split(','))) {
        let oid: u64 = fields[8].parse().unwrap();
        assert!(match fields[4] {
            "new" => resting.insert(oid),
            "remove" => resting.remove(&oid),
            _ => resting.contains(&oid),
        });
    }
    let book = site.node.simulated.market().resting("BTC").concat();
    assert_eq!(resting, book.iter().map(|entry| entry[1]["oid"].as_u64().unwrap()).collect());

    let tardis = site.export(&["--table", "l2", "--format", "tardis"]);
    assert_eq!(tardis[0], "exchange,symbol,timestamp,local_timestamp,is_snapshot,side,price,amount");
    assert!(tardis.iter().any(|line| line.starts_with("hyperliquid,BTC,") && line.contains(",false,ask,")));
    let refusal = site.command(&["export", "--table", "fills", "--format", "tardis", "--out", &site.path("out")]);
    assert!(refusal.unwrap_err().contains("tardis is for l2"));
    assert_eq!(fs::read_to_string(site.path("out")).unwrap().lines().count(), tardis.len());
}

#[tokio::test]
async fn text_in_a_csv_stays_text() {
    let mut site = Site::new(hypergate_simulator::Layout::ByBlock).await;
    let block = site.node.step_until(|block| block.event_count(Stream::Fills) > 0);
    let line = String::from_utf8(block.lines(Stream::Fills, site.node.layout).to_vec()).unwrap();
    let day = site.path("old/node_fills_by_block/hourly/20260101");
    fs::create_dir_all(&day).unwrap();
    fs::write(format!("{day}/0"), line.replace(r#""coin":""#, r#""coin":"=1+1,"#)).unwrap();
    site.command(&["import", "--node-dir", &site.path("old")]).unwrap();
    assert!(site.export(&["--table", "fills"])[1].contains(",\"'=1+1,"));
}

#[tokio::test]
async fn a_range_is_named_by_height_or_by_milliseconds_and_a_format_by_its_file() {
    let (site, blocks) = Site::imported(60).await;
    let (height, time) = (blocks[30].height.to_string(), blocks[30].time_ms.to_string());
    let lines = site.export(&["--table", "fills", "--to", &height]);
    assert_eq!(lines.len(), 1 + fills(&blocks[..=30]).len());
    site.command(&["export", "--table", "fills", "--to", &time, "--out", &site.path("fills.csv")]).unwrap();
    assert_eq!(Vec::from_iter(fs::read_to_string(site.path("fills.csv")).unwrap().lines()), lines);

    let later = blocks[40].height.to_string();
    let reversed =
        site.command(&["export", "--table", "fills", "--from", &later, "--to", &height, "--out", "/dev/null"]);
    assert!(reversed.unwrap_err().contains("is not before --to"));
}

#[tokio::test]
async fn a_snapshot_that_is_imported_later_shows_a_block_that_does_not_fit() {
    let mut site = Site::unwritten(hypergate_simulator::Layout::ByBlock).await;
    site.node.run(5);
    let misfit = site.play(cancel(order(1, "B", "9.0", "1.0"))).height;
    site.node.run(5);
    site.command(&["import", "--node-dir", &site.path("data")]).unwrap();
    let list = site.import().unwrap();
    assert!(list.contains(&format!(" to {}\ngap: block {misfit} did not fit", misfit - 1)), "{list}");
}
