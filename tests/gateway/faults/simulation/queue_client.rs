//! A maker who follows the places of its orders, and comes and goes between the gateways.

use fastrand::Rng;
use hypergate_channels::status::OnGap;
use serde_json::{Value, json};

use super::deployment::Connects;
use super::shared::Shared;
use crate::faults::stage::{COINS, Model};
use crate::harness::Places;

/// What one connection has been told.
#[derive(Default)]
struct Maker {
    places: Places,
    /// That of the last message of places.
    height: Option<u64>,
    /// The coins that have been stale since the last snapshot.
    stale: Vec<Value>,
}

pub async fn run(mut rng: Rng, shared: &Shared<'_, impl Connects>) {
    let mut reached = 0;
    while reached < shared.goal.get() {
        let now = shared.model.ago(0);
        let resting: Vec<_> = COINS.into_iter().flat_map(|coin| now.queue(coin)).flatten().collect();
        let user = &rng.choice(resting).unwrap().user;
        let mut connection = shared.connect(OnGap::Keep, &mut rng).await;
        connection.subscribe(json!({"type": "feedStatus"})).await;
        connection.subscribe(json!({"type": "queuePosition", "user": user})).await;

        let (stay, mut maker) = (rng.usize(5..60), Maker::default());
        for _ in (0..).take_while(|&turn| turn < stay || shared.ending.is_cancelled()) {
            let message = match connection.next().await {
                Ok(message) => message,
                Err(code) => {
                    shared.note_close(code, false);
                    break;
                }
            };
            if let Some(height) = maker.take(&message) {
                shared.tally.add("places checked", maker.check(user, height, &shared.model));
                reached = height;
            }
            shared.tally.add("snapshots of places", (message["data"]["isSnapshot"] == true).into());
            if reached >= shared.goal.get() {
                break;
            }
        }
    }
}

impl Maker {
    /// Gives the block as of which the message says that the places are right, if any.
    fn take(&mut self, message: &Value) -> Option<u64> {
        let (data, channel) = (&message["data"], message["channel"].as_str().unwrap());
        assert_ne!(channel, "error", "{message}");
        let height = data["block_height"].as_u64();
        if data["isSnapshot"] == true {
            self.stale.clear();
        } else if channel == "queuePosition" {
            assert!(self.height.is_some() && self.height < height, "places came out of order: {message}");
        }
        self.stale.extend(data["stale"].as_array().into_iter().flatten().cloned());
        if channel == "queuePosition" {
            self.places.take(data);
            self.height = height;
        }
        height.filter(|&height| self.height.is_some_and(|own| own <= height))
    }

    /// Gives how many it has compared.
    fn check(&self, user: &str, height: u64, model: &Model) -> usize {
        let (moment, mut expected) = (model.at(height), Places::default());
        let sound = COINS.into_iter().filter(|&coin| !self.stale.contains(&coin.into()));
        sound.for_each(|coin| expected.add_book(user, coin, moment.queue(coin)));
        let own: Vec<_> = self.places.0.values().filter(|place| !self.stale.contains(&place["coin"])).collect();
        assert_eq!(own, Vec::from_iter(expected.0.values()), "the places at block {height} are wrong");
        own.len()
    }
}
