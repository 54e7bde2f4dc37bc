use hypergate_websocket::Close;

use super::intake::PrivateIntake;
use super::session::PrivateSession;
use super::state::Visitor;
use crate::server::posts::Posts;

/// Makes the checks that stand in front of a connection's ordinary parts.
pub fn guard(
    Visitor { access, quota, place }: Visitor,
    posts: Posts,
) -> Result<(PrivateIntake, PrivateSession), Close> {
    let _place = place.ok_or(Close::TOO_MANY_CONNECTIONS)?;
    let session = PrivateSession::new(posts.outbox.clone(), access.clone(), quota.subscriptions.clone());
    let posts = Posts { places: quota.posts.clone(), ..posts };
    Ok((PrivateIntake { posts, access, quota, _place }, session))
}
