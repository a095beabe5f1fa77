//! One node of the shop. It takes commands from its terminal.

mod stock;

use hamsaz::{Config, Node};
use std::error::Error;
use std::{env, io};
use stock::{Stock, StockHandle};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let settings = env::args().nth(1).ok_or("usage: shop node-1.toml")?;
    let stock = Node::start(Config::from_file(settings)?, Stock::default()).await?;
    // The node has threads of its own, so this one may block.
    for line in io::stdin().lines() {
        match obey(&stock, &line?).await {
            Ok(answer) => println!("{answer}"),
            Err(error) => println!("{error}"),
        }
    }
    stock.control().shutdown().await;
    Ok(())
}

async fn obey(stock: &StockHandle, command: &str) -> Result<String, Box<dyn Error>> {
    match command.split_whitespace().collect::<Vec<_>>()[..] {
        ["restock", n] => stock.restock(n.parse()?).await?,
        ["sell", n] => stock.sell(n.parse()?).await?,
        ["units"] => {}
        ["status"] => return Ok(stock.control().status().await?.to_string()),
        _ => return Err("the commands are: restock N, sell N, units, status".into()),
    }
    Ok(format!("{} units", stock.read().units()))
}
