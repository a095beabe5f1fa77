//! Two people edit one text offline, and then reconnect.
//!
//! `cargo run --example editor`

use hamsaz::types::{AnchoredList, Stamp};
use hamsaz::{Cluster, replicated};

type Failure = Box<dyn std::error::Error>;

#[replicated]
#[derive(Clone, Debug, Default)]
struct Document {
    letters: AnchoredList<char>,
}

#[replicated(order = resolve)]
impl Document {
    #[expect_free]
    pub fn insert_after(&mut self, anchor: Stamp, id: Stamp, letter: char) {
        self.letters.insert_after(anchor, id, letter);
    }

    #[expect_free]
    pub fn remove(&mut self, id: Stamp) {
        self.letters.remove(id);
    }

    pub fn text(&self) -> String {
        self.letters.values().collect()
    }
}

/// Types a text after the first `column` letters. `author` keeps its ids apart from those of others.
async fn type_text(
    document: &DocumentHandle,
    author: u64,
    column: usize,
    text: &str,
) -> Result<(), Failure> {
    let before = column.checked_sub(1).and_then(|index| document.read().letters.id_at(index));
    let mut anchor = before.unwrap_or(Stamp::MIN);
    for letter in text.chars() {
        let id = document.read().letters.unused_id(author);
        document.insert_after(anchor, id, letter).await?;
        anchor = id;
    }
    Ok(())
}

#[tokio::main]
async fn main() -> Result<(), Failure> {
    let [left, right] = Cluster::local(Document::default()).await?;
    type_text(&left, 1, 0, "a cat").await?;
    left.flush().await?;
    println!("both have:   {}", right.latest().await?.text());

    left.control().disconnect().await;
    type_text(&left, 1, 5, " sat down").await?;
    let cat: Vec<_> = right.read().letters.iter().skip(2).map(|(id, _)| id).collect();
    type_text(&right, 2, 2, "dog").await?;
    let mut removals = Vec::new();
    for id in cat {
        removals.push(right.remove(id).await?);
    }
    println!("cut off:     {} | {}", left.read().text(), right.read().text());

    // The letter that the left one typed after is gone on the right, and still marks the place.
    left.control().reconnect().await;
    for removal in removals {
        removal.settled().await?;
        left.outcome(removal.id()).await?;
    }
    println!("reconnected: {} | {}", left.read().text(), right.read().text());
    Ok(())
}
