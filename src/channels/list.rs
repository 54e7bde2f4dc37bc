//! Joins the channels into one [`Topic`](super::Topic) and one [`Channels`](super::Channels).

macro_rules! channels {
    ($($name:ident: $channel:ty,)+) => {
        use crate::domain::{Stamp, Stream};
        use crate::fanout::Subscriber;
        use crate::protocol::{Dialect, Invalid, Subscription};

        /// A subscription to any channel. See [`Channel`] for the methods.
        #[derive(Clone, PartialEq, Eq, Hash)]
        pub enum Topic {
            $($name(<$channel as Channel>::Topic),)+
        }

        impl Topic {
            /// `None` if no channel has that type.
            pub fn parse(subscription: &mut Subscription, dialect: Dialect) -> Option<Result<Self, Invalid>> {
                $(if <$channel>::claims(subscription) {
                    return Some(<$channel>::parse(subscription, dialect).map(Self::$name));
                })+
                None
            }

            pub fn needs(&self) -> Option<Stream> {
                match self { $(Self::$name(_) => <$channel>::NEEDS,)+ }
            }

            pub fn replays(&self) -> Option<Stream> {
                match self { $(Self::$name(_) => <$channel>::REPLAYS,)+ }
            }

            pub fn replaces(&self, earlier: &Self) -> bool {
                match (self, earlier) {
                    $((Self::$name(topic), Self::$name(earlier)) => <$channel>::replaces(topic, earlier),)+
                    _ => false,
                }
            }

            pub fn weight(&self) -> usize {
                match self { $(Self::$name(topic) => <$channel>::weight(topic),)+ }
            }

            pub fn history_request(&self, now: Stamp) -> Option<serde_json::Value> {
                match self { $(Self::$name(topic) => <$channel>::history_request(topic, now),)+ }
            }
        }

        /// Every channel's state. See [`Channel`] for the methods.
        #[derive(Default)]
        #[expect(non_snake_case, reason = "the fields are named as the variants of `Topic`")]
        pub struct Channels {
            $($name: $channel,)+
        }

        impl Channels {
            /// Whether an `/info` request of this type is for [`answer`](Self::answer).
            pub fn answers(kind: &str) -> bool {
                $(<$channel>::QUERIES.contains(&kind))||+
            }

            pub fn check(&self, topic: &Topic, cx: &Context) -> Result<(), Invalid> {
                match topic { $(Topic::$name(topic) => self.$name.check(topic, cx),)+ }
            }

            pub fn join(&mut self, topic: &Topic, Joiner { who, past, replaced }: Joiner<Topic>, cx: &mut Context) {
                match topic {
                    $(Topic::$name(topic) => {
                        let replaced = if let Some(Topic::$name(replaced)) = replaced { Some(replaced) } else { None };
                        self.$name.join(topic, Joiner { who, past, replaced }, cx);
                    })+
                }
            }

            pub fn leave(&mut self, topic: &Topic, who: Subscriber, cx: &Context) {
                match topic { $(Topic::$name(topic) => self.$name.leave(topic, who, cx),)+ }
            }

            pub fn publish(&mut self, event: &Event, cx: &mut Context) {
                $(self.$name.publish(event, cx);)+
            }

            pub fn catch_up(&mut self, cx: &mut Context) -> bool {
                $(self.$name.catch_up(cx))|+
            }

            pub fn answer(&mut self, request: &mut Subscription, dialect: Dialect, cx: &Context) -> Result<Answer, Invalid> {
                $(if <$channel>::QUERIES.contains(&request.kind()) {
                    return self.$name.answer(request, dialect, cx);
                })+
                Err(Invalid::Subscription)
            }
        }
    };
}
pub(super) use channels;
