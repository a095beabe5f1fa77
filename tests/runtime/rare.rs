//! `#[rare]` gives the other updates permits, with no call of `set_policy`.

use hamsaz::sim::Script;
use hamsaz::{CallOptions, Cluster, Path, Policy, Replicated, replicated};
use std::collections::BTreeSet;

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Poll {
    is_closed: bool,
    voters: BTreeSet<u8>,
}

#[replicated]
impl Poll {
    #[guard(!self.is_closed)]
    pub fn vote(&mut self, voter: u8) {
        self.voters.insert(voter);
    }

    #[rare]
    pub fn close(&mut self) -> usize {
        self.is_closed = true;
        self.voters.len()
    }
}

fn path_of_vote(cluster: &mut Script<Poll>, node: u64) -> Path {
    let vote = cluster.call(node, Poll::calls().vote(node as u8));
    let path = cluster.path(vote);
    cluster.settle();
    path
}

#[test]
fn votes_are_local_after_the_first_and_a_cut_off_voter_holds_up_only_the_close() {
    let mut cluster = Script::new(Poll::default(), 3);
    for expected in [Path::Ordered, Path::Permit] {
        assert_eq!([1, 2, 3].map(|node| path_of_vote(&mut cluster, node)), [expected; 3]);
    }
    cluster.cut(3, [1, 2]);
    cluster.run(30);
    let votes = [1, 3].map(|node| cluster.call(node, Poll::calls().vote(9)));
    assert_eq!(votes.map(|vote| cluster.path(vote)), [Path::Permit; 2]);
    let close = cluster.call(1, Poll::calls().close());
    cluster.run(30);
    assert_eq!(cluster.outcome(close), "waiting");
    cluster.settle();
    assert_eq!(cluster.path(close), Path::Recall);
    let late = cluster.call(3, Poll::calls().vote(10));
    assert_eq!(cluster.answer(late), "rejected");
}

#[test]
fn a_policy_that_an_operator_chose_outlasts_the_marks_and_a_restart() {
    for votes_first in [false, true] {
        let mut cluster = Script::new(Poll::default(), 3);
        if votes_first {
            path_of_vote(&mut cluster, 1);
        }
        cluster.set_policy(&Policy::non_blocking());
        cluster.settle();
        cluster.crash(2);
        cluster.restart(2);
        cluster.settle();
        let paths = [1, 1, 2, 2].map(|node| path_of_vote(&mut cluster, node));
        assert_eq!(paths, [Path::Ordered; 4]);
    }
}

#[tokio::test]
async fn the_close_counts_the_votes_that_were_made_locally() {
    let [a, b, _c] = Cluster::local(Poll::default()).await.unwrap();
    let control = a.control();
    let mut voters = 0;
    loop {
        let vote = control.call_with_path(Poll::calls().vote(voters), CallOptions::new());
        let (result, path) = vote.await;
        result.unwrap();
        voters += 1;
        if path == Some(Path::Permit) {
            break;
        }
    }
    assert_eq!(b.close().await.unwrap(), usize::from(voters));
}
