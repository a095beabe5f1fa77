//! The outbox: it sends a mail for each event of any tenant.

use crate::api::PREFIX;
use crate::tenant::{Notice, Tenant};
use anyhow::Result;
use hamsaz::{Cause, Delivery, Error, Node};
use serde_json::json;
use std::fs::File;
use std::io::Write;
use std::time::Duration;

const BATCH_EVENTS: usize = 100;
const PAUSE: Duration = Duration::from_millis(250);

/// Every node runs this, and the one that leads sends the mail. A new leader takes the consumer over,
/// which ends the earlier reader.
pub async fn run(node: Node, mut mailbox: File) {
    loop {
        let leads = node.status().await.is_ok_and(|status| status.leader == Some(status.id));
        if leads && let Err(why) = send_all(&node, &mut mailbox).await {
            tracing::info!("the mailer has stopped at this node: {why}");
        }
        tokio::time::sleep(PAUSE).await;
    }
}

async fn send_all(node: &Node, mailbox: &mut File) -> Result<()> {
    let mut consumer = node.events_of::<Tenant>("mailer").await?;
    loop {
        let events = match consumer.next_batch(BATCH_EVENTS).await {
            Err(lost @ Error::Argument { cause: Cause::EventsLost, .. }) => {
                tracing::error!("some mail will never be sent: {lost}");
                continue;
            }
            events => events?,
        };
        for event in &events {
            send(mailbox, event)?;
        }
        if let Some(last) = events.last() {
            last.ack().await?;
        }
    }
}

/// A file stands in for a mail service. After a crash an event can come again, so a real service
/// would get the id as its idempotency key.
fn send(mailbox: &mut File, event: &Delivery<Notice>) -> Result<()> {
    let tenant = event.object().strip_prefix(PREFIX);
    let mail = json!({ "id": event.id(), "tenant": tenant, "notice": event.value() });
    Ok(mailbox.write_all(format!("{mail}\n").as_bytes())?)
}
