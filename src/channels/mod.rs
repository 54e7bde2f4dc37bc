//! What clients can subscribe to. A channel is one file, and one line in the list below.

mod accounts;
pub mod books;
mod channel;
mod coins;
mod list;
mod trading;
mod watchers;

use self::accounts::histories;
use self::accounts::recorded::Recorded;
pub use self::channel::{Answer, Channel, Context, Event, Fills, Joiner, Orders, Past, Resume};

/// About what a replay holds while it reads.
const REPLAY_BYTES: usize = 4 << 20;

// The first to claim a subscription gets it, and an event reaches them in this order.
list::channels! {
    Bbo: books::bbo::Bbo,
    L2Book: books::l2_book::L2Book,
    L2BookDiff: books::l2_book_diff::L2BookDiff,
    L2BookDiff2: books::l2_book_diff2::L2BookDiff2,
    L4Book: books::l4_book::L4Book,
    L4BookUpdates: books::l4_book_updates::L4BookUpdates,
    TriggerBook: books::trigger_book::TriggerBook,
    AllMids: books::all_mids::AllMids,

    Trades: trading::trades::Trades,
    Candle: trading::candle::Candles,
    AllFills: trading::all_fills::AllFills,
    LiquidationFills: trading::liquidation_fills::LiquidationFills,
    BuilderFills: trading::builder_fills::BuilderFills,

    WalletFills: accounts::wallets::WalletFills,
    WalletOrders: accounts::wallets::WalletOrders,
    WalletLedger: accounts::wallets::WalletLedger,
    BuilderLiquidations: accounts::builder_liquidations::BuilderLiquidations,
    OrderUpdates: accounts::order_updates::OrderUpdates,
    UserEvents: accounts::user_events::UserEvents,
    TwapStates: accounts::twap_states::TwapStates,
    UserFills: Recorded<histories::Fills>,
    UserFundings: Recorded<histories::Fundings>,
    UserLedger: Recorded<histories::Ledger>,
    UserTwapSliceFills: Recorded<histories::TwapSliceFills>,
    UserTwapHistory: Recorded<histories::TwapHistory>,
    UserHistoricalOrders: Recorded<histories::Orders>,
}
