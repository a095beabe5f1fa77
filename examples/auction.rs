//! An auction is closed on one side of a partition while a bid is made on the other.
//!
//! `cargo run --example auction`

use hamsaz::{Cluster, Replicated};
use hamsaz_objects::reordered::AuctionSite;

const AUCTION: u32 = 7;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("{}", AuctionSite::plan());
    let [seller, early, late] = Cluster::local(AuctionSite::default()).await?;
    let opening = seller.open(AUCTION).await?;
    for (site, user) in [(&early, 1), (&late, 2)] {
        site.register(user).await?;
        site.outcome(opening.id()).await?;
    }
    seller.outcome(early.bid(AUCTION, 1, 100).await?.id()).await?;

    late.control().disconnect().await;
    let bid = late.bid(AUCTION, 2, 150).await?;
    let close = seller.close(AUCTION).await?;
    println!(
        "cut off, both calls are answered; the seller sees the winner {:?}",
        close.tentative()
    );

    late.control().reconnect().await;
    bid.settled().await?;
    println!("settled, the bid comes before the close; the winner is {:?}", close.settled().await?);
    Ok(())
}
