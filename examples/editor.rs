//! Two people edit one text offline, and then reconnect.
//!
//! `cargo run --example editor`

use hamsaz::Cluster;
use hamsaz_objects::reordered::{TreeEditor, TreeEditorHandle};

type Failure = Box<dyn std::error::Error>;

/// Types a text after a letter. Its letters get the ids from `first` on.
async fn type_text(
    editor: &TreeEditorHandle,
    after: Option<u64>,
    first: u64,
    text: &str,
) -> Result<(), Failure> {
    let mut anchor = after;
    for (id, letter) in (first..).zip(text.chars()) {
        editor.insert_after(anchor.replace(id), id, letter).await?;
    }
    Ok(())
}

#[tokio::main]
async fn main() -> Result<(), Failure> {
    let [left, right] = Cluster::local(TreeEditor::default()).await?;
    type_text(&left, None, 0, "a cat").await?;
    left.flush().await?;
    println!("both have:   {}", right.latest().await?.text());

    left.control().disconnect().await;
    type_text(&left, Some(4), 100, " sat down").await?;
    type_text(&right, Some(1), 200, "dog").await?;
    let mut deletions = Vec::new();
    for id in 2..=4 {
        deletions.push(right.delete(id).await?);
    }
    println!("cut off:     {} | {}", left.read().text(), right.read().text());

    // The letter that the left one typed after is gone on the right, so its typing must go first.
    left.control().reconnect().await;
    for deletion in deletions {
        deletion.settled().await?;
        left.outcome(deletion.id()).await?;
    }
    println!("reconnected: {} | {}", left.read().text(), right.read().text());
    Ok(())
}
