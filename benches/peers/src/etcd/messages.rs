//! The fields of etcd's v3 API that the benchmark uses, numbered as in its `rpc.proto`.

use prost::Message;

#[derive(Message)]
pub struct Nothing {}

#[derive(Message)]
pub struct Header {
    #[prost(uint64, tag = "2")]
    pub member_id: u64,
    #[prost(int64, tag = "3")]
    pub revision: i64,
}

#[derive(Message)]
pub struct StatusResponse {
    #[prost(message, required, tag = "1")]
    pub header: Header,
    #[prost(uint64, tag = "4")]
    pub leader: u64,
}

#[derive(Message)]
pub struct PutRequest {
    #[prost(bytes, tag = "1")]
    pub key: Vec<u8>,
    #[prost(bytes, tag = "2")]
    pub value: Vec<u8>,
}

/// The value of `Compare::target` for the revision of a key's last change.
pub const MOD_REVISION: i32 = 2;

/// With no `result`, it tests for equality.
#[derive(Message)]
pub struct Compare {
    #[prost(int32, tag = "2")]
    pub target: i32,
    #[prost(bytes, tag = "3")]
    pub key: Vec<u8>,
    #[prost(int64, required, tag = "6")]
    pub mod_revision: i64,
}

#[derive(Message)]
pub struct RequestOp {
    #[prost(message, required, tag = "2")]
    pub put: PutRequest,
}

#[derive(Message)]
pub struct TxnRequest {
    #[prost(message, required, tag = "1")]
    pub compare: Compare,
    #[prost(message, required, tag = "2")]
    pub success: RequestOp,
}

#[derive(Message)]
pub struct TxnResponse {
    #[prost(message, required, tag = "1")]
    pub header: Header,
    #[prost(bool, tag = "2")]
    pub succeeded: bool,
}
