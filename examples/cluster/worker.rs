//! One node in a process of its own. It takes orders on its input, a line each, and answers each
//! with a line that begins with the order's number. It ends with its input.

use super::till::{Till, TillHandle};
use hamsaz::{CallOptions, Config, Error, Node, Policy, Replicated};
use std::path::Path;
use std::{io, thread};
use tokio::sync::mpsc;

type Failure = Box<dyn std::error::Error + Send + Sync>;

#[tokio::main(flavor = "current_thread")]
pub async fn serve(config: &Path) -> Result<(), Failure> {
    let till = Node::start(Config::from_file(config)?, Till::default()).await?;
    let (sender, mut orders) = mpsc::channel(1024);
    thread::spawn(move || {
        io::stdin().lines().map_while(Result::ok).try_for_each(|line| sender.blocking_send(line))
    });
    let control = till.control();
    loop {
        let order = tokio::select! {
            stopped = control.stopped() => return Err(stopped.into()),
            order = orders.recv() => order,
        };
        let Some(order) = order else { break };
        let till = till.clone();
        tokio::spawn(async move {
            let (number, order) = order.split_once(' ').unwrap_or_default();
            match obey(&till, number, order).await {
                Ok(answer) => println!("{number} {answer}"),
                Err(why) => println!("{number} failed: {why}"),
            }
        });
    }
    control.shutdown().await;
    Ok(())
}

async fn obey(till: &TillHandle, number: &str, order: &str) -> Result<String, Failure> {
    let control = till.control();
    let receipt = number.parse()?;
    Ok(match *order.split(' ').collect::<Vec<_>>() {
        ["pay_in", n] => verdict(till.pay_in(receipt, n.parse()?).await),
        ["pay_in_logged", n] => {
            let call = Till::calls().pay_in(receipt, n.parse()?);
            verdict(control.call(call, CallOptions::new().wait_for_log()).await)
        }
        ["pay_out", n] => verdict(till.pay_out(receipt, n.parse()?).await),
        ["leader"] => control.status().await?.leader.ok_or("there is none")?.to_string(),
        ["status"] => control.status().await?.to_string().replace('\n', ""),
        ["upgrade"] => control.upgrade().await.map(|()| "done")?.into(),
        ["grant_permits"] => control.set_policy(Policy::migrating()).await.map(|()| "done")?.into(),
        ["flush"] => till.flush().await.map(|()| "done")?.into(),
        ["replace", old, new, address] => {
            control.replace_node(old.parse()?, new.parse()?, address).await.map(|()| "done")?.into()
        }
        ["books"] => {
            let books = till.latest().await?;
            let receipts =
                books.receipts.iter().map(|(receipt, amount)| format!(" {receipt}={amount}"));
            books.balance.to_string() + &receipts.collect::<String>()
        }
        _ => return Err("no such order".into()),
    })
}

fn verdict(result: Result<(), Error>) -> String {
    match result {
        Ok(()) => "accepted",
        Err(Error::Unknown { .. }) => "unknown",
        Err(_) => "refused",
    }
    .into()
}
