//! Messages between neighbouring ranks, which a failure on any rank interrupts.
//!
//! A rank that waits for its neighbours also listens for an alarm, which a failing rank sends to all. They then agree
//! on the error, and discard the messages that were under way. So no global step is needed while all goes well.

use super::messages::largest_or_failure;
use crate::{Error, Result};
use mpi::{
    Rank, Tag,
    request::{self, LocalScope, Request},
    topology::SimpleCommunicator,
    traits::{Communicator, CommunicatorCollectives, Destination, Source},
};
use std::{cell::RefCell, mem::take};

const VALUES: Tag = 0;
const ALARM: Tag = 1;

pub(super) struct Post {
    pub mpi: SimpleCommunicator,
    /// The number of messages to each rank so far, and from each.
    sent: RefCell<Vec<u64>>,
    received: RefCell<Vec<u64>>,
}

impl Post {
    /// Nobody else may send point to point on `mpi`.
    pub fn new(mpi: SimpleCommunicator) -> Self {
        let none = RefCell::new(vec![0; mpi.size() as usize]);
        Self { mpi, sent: none.clone(), received: none }
    }

    /// Sends and receives values. On an alarm it returns the result of `agree`, which must call [`Self::agree`].
    pub fn trade(
        &self,
        outgoing: &[(Rank, &[f64])],
        incoming: &mut [(Rank, &mut [f64])],
        agree: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        request::scope(|scope| {
            let mut sends: Vec<_> =
                outgoing.iter().map(|&(rank, values)| self.send(scope, rank, values, VALUES)).collect();
            let is_done = incoming.iter_mut().all(|(rank, values)| self.wait_until(|| self.try_receive(*rank, values)))
                && self.wait_until(|| {
                    sends = take(&mut sends).into_iter().filter_map(|send| send.test().err()).collect();
                    sends.is_empty()
                });
            let outcome = if is_done { Ok(()) } else { agree() };
            sends.into_iter().for_each(Request::wait_without_status);
            outcome
        })
    }

    /// One reduction, which gives every rank the first failing rank's error, or else the largest `value`.
    pub fn agree(&self, mine: Option<&Error>, value: usize) -> Result<usize> {
        request::scope(|scope| {
            let others = (0..self.mpi.size()).filter(|&rank| mine.is_some() && rank != self.mpi.rank());
            let alarms: Vec<_> = others.map(|rank| self.send(scope, rank, &[], ALARM)).collect();
            let outcome = largest_or_failure(&self.mpi, mine, value, true).inspect_err(|_| self.discard_unread());
            alarms.into_iter().for_each(Request::wait_without_status);
            outcome
        })
    }

    fn send<'a, 'b>(
        &self,
        scope: &'b LocalScope<'a>,
        rank: Rank,
        values: &'a [f64],
        tag: Tag,
    ) -> Request<'a, [f64], &'b LocalScope<'a>> {
        self.sent.borrow_mut()[rank as usize] += 1;
        self.mpi.process_at_rank(rank).immediate_send_with_tag(scope, values, tag)
    }

    fn try_receive(&self, rank: Rank, values: &mut [f64]) -> bool {
        let arrived = self.mpi.process_at_rank(rank).immediate_matched_probe_with_tag(VALUES);
        let Some((message, _)) = arrived else { return false };
        message.matched_receive_into(values);
        self.received.borrow_mut()[rank as usize] += 1;
        true
    }

    /// False if an alarm came first.
    fn wait_until(&self, mut is_done: impl FnMut() -> bool) -> bool {
        while !is_done() {
            if self.mpi.any_process().immediate_probe_with_tag(ALARM).is_some() {
                return false;
            }
        }
        true
    }

    /// Receives all that any rank has sent here. Collective.
    fn discard_unread(&self) {
        let mut due = vec![0u64; self.mpi.size() as usize];
        self.mpi.all_to_all_into(&self.sent.borrow()[..], &mut due[..]);
        for (rank, (received, &due)) in (0..).zip(self.received.replace(due.clone()).into_iter().zip(&due)) {
            (received..due).for_each(|_| drop(self.mpi.process_at_rank(rank).receive_vec::<f64>()));
        }
    }
}
