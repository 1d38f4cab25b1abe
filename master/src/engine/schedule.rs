//! When checkpoints are taken.

use std::time::Instant;

use super::Engine;
use crate::error::Result;
use crate::progress;

/// The share of a run that checkpoints may take, kept below a tenth since their cost is a forecast.
const CHECKPOINT_SHARE: f64 = 0.07;

impl Engine {
    /// For a job whose supersteps are few and long. It needs a checkpoint folder to have any effect.
    pub fn checkpoint_each_superstep(&mut self) {
        self.options.checkpoint_every.get_or_insert(1);
    }

    /// For a job that writes as it goes: there is no checkpoint until [`Self::checkpoint_soon`].
    pub fn checkpoint_by_hand(&mut self) {
        self.by_hand = Some(false);
    }

    /// Asks for a checkpoint before the next superstep.
    pub fn checkpoint_soon(&mut self) {
        self.by_hand = Some(true);
    }

    /// Whether the user has asked for a checkpoint before the next superstep.
    pub fn will_checkpoint(&self) -> bool {
        let every = self.options.checkpoint_every;
        self.pause_at == Some(self.reached)
            || every.is_some_and(|every| self.reached.is_multiple_of(every))
    }

    pub(super) fn checkpoint_is_due(&mut self) -> bool {
        if let Some(asked) = &mut self.by_hand {
            return std::mem::take(asked);
        }
        let cost = self.report.seconds.checkpoint + self.next_checkpoint_cost.as_secs_f64();
        let affordable = cost <= CHECKPOINT_SHARE * self.started.elapsed().as_secs_f64();
        let every = self.options.checkpoint_every;
        self.checkpoints.is_some()
            && every.map_or(affordable, |every| self.reached.is_multiple_of(every))
    }

    pub(super) fn checkpoint(&mut self) -> Result<()> {
        let (Some(checkpoints), Some(attempt), Some(running)) =
            (&mut self.checkpoints, &self.attempt, &self.running)
        else {
            return Ok(());
        };
        progress::stage("checkpoint", None);
        let start = Instant::now();
        let saved = checkpoints.save(&self.crew, &attempt.owners, &running.spec, &self.position);
        self.next_checkpoint_cost = start.elapsed().max(self.next_checkpoint_cost / 2);
        self.report.seconds.checkpoint += start.elapsed().as_secs_f64();
        self.report.seconds.compute += start.elapsed().as_secs_f64();
        self.report.checkpoints += u32::from(saved.is_ok());
        saved
    }
}
