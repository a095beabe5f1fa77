//! The callers of etcd. Each has a key to itself, so no compare-and-swap ever fails.

use super::grpc::Channel;
use super::messages::{Compare, MOD_REVISION, Nothing, PutRequest, RequestOp};
use super::messages::{TxnRequest, TxnResponse};
use crate::load::Target;
use crate::tally::Answer;
use anyhow::{Result, ensure};
use std::sync::atomic::{AtomicI64, Ordering};

#[derive(Clone, Copy)]
pub enum Write {
    Put,
    CompareAndSwap,
}

pub struct Writers {
    write: Write,
    channels: Vec<Channel>,
    /// The revision of each caller's last write, which spares it a read before each swap.
    revisions: Vec<AtomicI64>,
}

impl Writers {
    pub fn new(write: Write, channels: Vec<Channel>, callers: u32) -> Self {
        Self { write, channels, revisions: (0..callers).map(|_| AtomicI64::new(0)).collect() }
    }
}

impl Target for Writers {
    async fn call(&self, caller: u32) -> Result<Answer> {
        let channel = &self.channels[caller as usize % self.channels.len()];
        let put = PutRequest { key: caller.to_be_bytes().into(), value: vec![1] };
        match self.write {
            Write::Put => {
                let Nothing {} = channel.call("/etcdserverpb.KV/Put", put).await?;
            }
            Write::CompareAndSwap => {
                let revision = &self.revisions[caller as usize];
                let mod_revision = revision.load(Ordering::Relaxed);
                let compare = Compare { target: MOD_REVISION, key: put.key.clone(), mod_revision };
                let request = TxnRequest { compare, success: RequestOp { put } };
                let response: TxnResponse = channel.call("/etcdserverpb.KV/Txn", request).await?;
                ensure!(response.succeeded, "a swap failed on a key with one writer");
                revision.store(response.header.revision, Ordering::Relaxed);
            }
        }
        Ok(Answer { method: 0, is_local: false, is_rejected: false })
    }
}
