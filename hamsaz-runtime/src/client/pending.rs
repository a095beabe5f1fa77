//! One request of a client, and what may be done about it when a node fails.

use crate::format::client::{Admin, Answer, ClientRequest, Consistency, Failure, Request};
use crate::format::ids::{LogIndex, ObjectId};
use crate::format::log::RetryId;
use crate::planted::planted;
use crate::view::copies::Opened;
use crate::view::shown::ReadState;
use std::sync::Arc;
use std::time::Instant;
use tokio::sync::{OwnedSemaphorePermit, oneshot};

/// An object, and its state at the moment of an answer.
pub type FetchedState = (Arc<Opened>, Arc<ReadState>);

pub enum Responder {
    WithAnswer(oneshot::Sender<Answer>),
    WithState(ObjectId, oneshot::Sender<Result<FetchedState, Failure>>),
}

pub struct Pending {
    pub request: ClientRequest,
    pub deadline: Instant,
    pub responder: Responder,
    /// Whether the present node has been asked, and has yet to answer.
    pub is_sent: bool,
    /// Whether an earlier attempt may have had its effect.
    is_in_doubt: bool,
    /// Whether it is a call whose ticket this client draws.
    takes_ticket: bool,
    _capacity: OwnedSemaphorePermit,
}

impl Pending {
    /// A call that may be retried elsewhere must be ordered from its first attempt, so unless
    /// `local_calls` are allowed, each is.
    pub fn new(
        request: ClientRequest,
        deadline: Instant,
        responder: Responder,
        capacity: OwnedSemaphorePermit,
        local_calls: bool,
    ) -> Self {
        let takes_ticket = match &request {
            ClientRequest::Request(Request::Call(call)) => match call.consistency {
                Consistency::Local | Consistency::Logged => !local_calls,
                Consistency::Ordered(ref retry) => retry.is_none(),
            },
            ClientRequest::Request(Request::Atomic(call)) => call.retry.is_none(),
            _ => false,
        };
        Self {
            request,
            deadline,
            responder,
            is_sent: false,
            is_in_doubt: false,
            takes_ticket,
            _capacity: capacity,
        }
    }

    /// Whether no attempt under its ticket has counted, so that it may have a fresh one.
    pub fn may_take_ticket(&self) -> bool {
        self.takes_ticket && (!self.is_in_doubt || planted!(NoTicketKept))
    }

    pub fn stamp(&mut self, since: LogIndex, nonce: u128) {
        let ticket = Some(RetryId::Ticket { since, nonce });
        match &mut self.request {
            ClientRequest::Request(Request::Call(call)) => {
                call.consistency = Consistency::Ordered(ticket)
            }
            ClientRequest::Request(Request::Atomic(call)) => call.retry = ticket,
            _ => {}
        }
    }

    /// Whether a node may apply it outside the log. A second attempt would then be a second call.
    pub fn is_local(&self) -> bool {
        match &self.request {
            ClientRequest::Request(Request::Call(call)) => {
                !self.takes_ticket
                    && matches!(call.consistency, Consistency::Local | Consistency::Logged)
            }
            ClientRequest::Request(Request::Propose(_)) => true,
            _ => false,
        }
    }

    fn has_effect(&self) -> bool {
        match &self.request {
            ClientRequest::Request(
                Request::Call(_)
                | Request::Propose(_)
                | Request::Atomic(_)
                | Request::Create(_)
                | Request::Upload(_)
                | Request::Delete(_)
                | Request::ChangeFeed(_),
            ) => true,
            ClientRequest::Request(Request::Admin(it)) => {
                !matches!(it, Admin::Status | Admin::Backup | Admin::Salvage)
            }
            _ => false,
        }
    }

    /// Gives up on the present attempt. True if there may be another.
    pub fn lose_attempt(&mut self) -> bool {
        self.is_in_doubt |= std::mem::take(&mut self.is_sent) && self.has_effect();
        !(self.is_in_doubt && self.is_local())
    }

    pub fn is_abandoned(&self) -> bool {
        match &self.responder {
            Responder::WithAnswer(sender) => sender.is_closed(),
            Responder::WithState(_, sender) => sender.is_closed(),
        }
    }

    pub fn fail(self, failure: Failure) {
        let failure = match failure {
            Failure::Refused(cause, why) | Failure::Unavailable(cause, why) if self.is_in_doubt => {
                Failure::Unknown(cause, why)
            }
            failure => failure,
        };
        match self.responder {
            Responder::WithAnswer(sender) => drop(sender.send(Err(failure))),
            Responder::WithState(_, sender) => drop(sender.send(Err(failure))),
        }
    }
}
