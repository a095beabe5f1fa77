//! One question of a client, and what may be done about it when a node fails.

use super::wire::Question;
use crate::node::objects::Opened;
use crate::node::request::{Admin, Answer, Failure, Request};
use crate::node::view::Picture;
use crate::protocol::ids::{LogIndex, ObjectId};
use crate::protocol::op::Route;
use crate::protocol::retries::RetryId;
use std::sync::Arc;
use std::time::Instant;
use tokio::sync::{OwnedSemaphorePermit, oneshot};

/// An object, and its state at the moment of an answer.
pub type Sight = (Arc<Opened>, Arc<Picture>);

pub enum Asker {
    OfAnswer(oneshot::Sender<Answer>),
    OfSight(ObjectId, oneshot::Sender<Result<Sight, Failure>>),
}

pub struct Pending {
    pub question: Question,
    pub deadline: Instant,
    pub asker: Asker,
    /// Whether the present node has been asked, and has yet to answer.
    pub is_sent: bool,
    /// Whether an earlier attempt may have had its effect.
    is_in_doubt: bool,
    /// Whether it is a call whose ticket this client draws.
    takes_ticket: bool,
    _room: OwnedSemaphorePermit,
}

impl Pending {
    /// A call that may be retried elsewhere must be ordered from its first attempt, so unless
    /// `local_calls` are allowed, each is.
    pub fn new(
        (question, deadline): (Question, Instant),
        asker: Asker,
        room: OwnedSemaphorePermit,
        local_calls: bool,
    ) -> Self {
        let takes_ticket = match &question {
            Question::Request(Request::Call(call)) => match call.route {
                Route::Local | Route::Logged => !local_calls,
                Route::Ordered(ref retry) => retry.is_none(),
            },
            _ => false,
        };
        Self {
            question,
            deadline,
            asker,
            is_sent: false,
            is_in_doubt: false,
            takes_ticket,
            _room: room,
        }
    }

    /// Whether no attempt under its ticket has counted, so that it may have a fresh one.
    pub fn may_take_ticket(&self) -> bool {
        self.takes_ticket && !self.is_in_doubt
    }

    pub fn stamp(&mut self, since: LogIndex, nonce: u128) {
        if let Question::Request(Request::Call(call)) = &mut self.question {
            call.route = Route::Ordered(Some(RetryId::Ticket { since, nonce }));
        }
    }

    /// Whether a node may apply it outside the log. A second attempt would then be a second call.
    pub fn is_local(&self) -> bool {
        match &self.question {
            Question::Request(Request::Call(call)) => {
                !self.takes_ticket && matches!(call.route, Route::Local | Route::Logged)
            }
            Question::Request(Request::Propose(_)) => true,
            _ => false,
        }
    }

    fn has_effect(&self) -> bool {
        match &self.question {
            Question::Request(Request::Call(_) | Request::Propose(_) | Request::Create(_)) => true,
            Question::Request(Request::Admin(it)) => {
                !matches!(it, Admin::Status | Admin::Backup | Admin::Salvage)
            }
            _ => false,
        }
    }

    /// Gives up on the present attempt, and says whether there may be another.
    pub fn lose_attempt(&mut self) -> bool {
        self.is_in_doubt |= std::mem::take(&mut self.is_sent) && self.has_effect();
        !(self.is_in_doubt && self.is_local())
    }

    pub fn is_abandoned(&self) -> bool {
        match &self.asker {
            Asker::OfAnswer(sender) => sender.is_closed(),
            Asker::OfSight(_, sender) => sender.is_closed(),
        }
    }

    pub fn fail(self, failure: Failure) {
        let failure = match failure {
            Failure::Refused(why) | Failure::Unavailable(why) if self.is_in_doubt => {
                Failure::Unknown(why)
            }
            failure => failure,
        };
        match self.asker {
            Asker::OfAnswer(sender) => drop(sender.send(Err(failure))),
            Asker::OfSight(_, sender) => drop(sender.send(Err(failure))),
        }
    }
}
