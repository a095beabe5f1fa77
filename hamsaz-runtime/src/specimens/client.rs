//! One of each message between a client and a node, with a different number in each field.

use super::tally;
use crate::node::followers::Side;
use crate::node::policy::Choice;
use crate::node::request::{Admin, CallRequest, Failure, Found, Proposal, Reply, Request};
use crate::node::tokens::SessionFields;
use crate::node::vitals::{Fitness, Pulse};
use crate::node::{Member, ObjectInfo, Status, TypeStatus};
use crate::object::Rejection;
use crate::protocol::ids::{Frontier, ObjectId, ReplicaId};
use crate::protocol::ledger::Creation;
use crate::protocol::op::{Path, Route};
use crate::protocol::reordering::{CallId, Fate};
use crate::protocol::retries::RetryId;
use crate::protocol::update::Applied;
use crate::remote::wire::{Greeting, Question, Reception, ToClient, ToNode, Welcome};
use std::time::Duration;

const OBJECT: ObjectId = ObjectId(2);
const CALL: CallId = CallId { origin: ReplicaId(3), number: 4 };
const PULSE: Pulse =
    Pulse { cluster: Some(6), log_index: 300, own_seq: 5, fitness: Fitness::Unfit };

fn session() -> SessionFields {
    let frontier = Frontier { log_index: 300, vector: vec![(ReplicaId(3), 8)] };
    SessionFields { cluster: Some(6), frontier }
}

pub fn greeting() -> Greeting {
    Greeting { cluster: "specimen".into(), seen: session() }
}

pub fn reception() -> Reception {
    Ok(Welcome { node: ReplicaId(1), pulse: PULSE })
}

pub fn to_node() -> Vec<ToNode> {
    let call = |route, after| {
        let arguments = vec![42].into();
        Request::Call(CallRequest { object: OBJECT, update: 4, arguments, route, after }.into())
    };
    let parts = vec![(4, vec![42].into())];
    let (name, type_name, state) = ("a".into(), "Tally".into(), vec![5].into());
    let requests = [
        call(Route::Local, None),
        call(Route::Logged, Some(session())),
        call(Route::Ordered(Some(RetryId::Ticket { since: 3, nonce: 9 })), None),
        Request::Propose(
            Proposal { object: OBJECT, parts, is_batch: true, requires: vec![CALL] }.into(),
        ),
        Request::Fate(OBJECT, CALL),
        Request::Flush([(ReplicaId(3), 8)].into()),
        Request::Latest,
        Request::Reach(session()),
        Request::LogIndex,
        Request::Session,
        Request::Objects,
        Request::LookUp("a".into()),
        Request::Create(Creation { name, type_name, version: tally::VERSION, state }.into()),
    ];
    let admin = [
        Admin::Status,
        Admin::SetPolicy(OBJECT, Choice::Blocking(Some(vec![("take".into(), 5)]))),
        Admin::SetPolicy(OBJECT, Choice::Strong),
        Admin::Upgrade,
        Admin::AddNode(ReplicaId(4), "localhost:4".into()),
        Admin::RemoveNode(ReplicaId(3)),
        Admin::ReplaceNode { old: ReplicaId(3), new: ReplicaId(4), address: "localhost:4".into() },
        Admin::Backup,
        Admin::Salvage,
    ];
    let questions = (requests.into_iter().chain(admin.map(Request::Admin)).map(Question::Request))
        .chain([Question::Follow(OBJECT), Question::Fetch(OBJECT, Some(Request::Latest))]);
    let ask = |question| ToNode::Ask { id: 7, timeout: Duration::from_millis(1500), question };
    questions
        .map(ask)
        .chain([ToNode::Resume(vec![OBJECT]), ToNode::Unfollow(vec![OBJECT])])
        .collect()
}

fn status() -> Status {
    let pending_upgrade = Some("why".into());
    Status {
        id: 1,
        leader: Some(2),
        log_index: 300,
        backlog_bytes: 4,
        policy: "policy".into(),
        calls_awaiting_permits: 5,
        unsettled_calls: 12,
        types: vec![TypeStatus { name: "T".into(), version: Some(6), objects: 7, pending_upgrade }],
        members: vec![Member {
            id: 2,
            address: "localhost:2".into(),
            votes: true,
            reachable: false,
            has_newer_code: true,
            permits: 8,
            lag: Some(9),
            compared_at: Some(10),
        }],
        problems: vec!["problem".into()],
        alarms: vec!["alarm".into()],
        clients: 11,
    }
}

pub fn to_client() -> Vec<ToClient> {
    let replies = [
        Reply::Done,
        Reply::Judged(Ok(vec![1].into()), Path::Recall),
        Reply::Judged(Err(Rejection::Invariant("i".into())), Path::Ordered),
        Reply::Tentative(CALL, vec![1].into(), Path::Free),
        Reply::Fate(Fate::Unsettled),
        Reply::Fate(Fate::Forgotten),
        Reply::LogIndex(300),
        Reply::Session(session()),
        Reply::Objects(vec![ObjectInfo { name: "a".into(), type_name: "Tally".into() }]),
        Reply::Found(Some(Found { id: OBJECT, type_name: "Tally".into() })),
        Reply::Status(status().into()),
        Reply::Snapshot(vec![1, 2, 3].into()),
    ];
    let failures = [
        Failure::Refused("a".into()),
        Failure::Unavailable("b".into()),
        Failure::Unknown("c".into()),
        Failure::TooOld,
    ];
    let answers = replies.map(Ok).into_iter().chain(failures.map(Err));
    let news = [
        ToClient::Pulse(PULSE),
        ToClient::State(OBJECT, Side::Live, tally::signature().into(), vec![5].into()),
        ToClient::Steps(OBJECT, Side::Settled, vec![Applied::Undone(2), Applied::Undoable(1)]),
    ];
    answers.map(|answer| ToClient::Answer(7, answer)).chain(news).collect()
}
