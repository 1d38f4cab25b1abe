//! The master's side of named graphs: finding one on the workers' shelves, and putting one there.

use bytes::Bytes;
use kith_common::ids::WorkerId;
use kith_proto::holdings::Holding;
use kith_proto::reply::Answer;
use kith_proto::request::Ask;
use kith_proto::shelve::Action;
use kith_proto::{Label, Shelve};

use super::{Crew, Engine, crew};
use crate::error::{Error, Result};

pub(crate) fn shelve(action: Action, label: &Label) -> Shelve {
    Shelve { action: action.into(), label: Some(label.clone()), ..Shelve::default() }
}

fn holdings(crew: &Crew) -> Result<Vec<(WorkerId, Holding)>> {
    let mut all = Vec::new();
    for (worker, answer) in
        (0..).map(WorkerId).zip(crew.ask_all(|_| Ask::Shelve(Shelve::default()))?)
    {
        let Answer::Holdings(answer) = answer else { return Err(crew::unexpected()) };
        all.extend(answer.holdings.into_iter().map(|holding| (worker, holding)));
    }
    Ok(all)
}

/// The worker that holds each partition of a named graph.
pub(super) fn holders(crew: &Crew, label: &Label, partitions: usize) -> Result<Vec<WorkerId>> {
    let mut holders = vec![None; partitions];
    for (worker, holding) in
        holdings(crew)?.into_iter().filter(|it| it.1.label.as_ref() == Some(label))
    {
        for partition in holding.partitions {
            holders
                .get_mut(partition as usize)
                .into_iter()
                .for_each(|holder| *holder = Some(worker));
        }
    }
    let lost = holders.iter().filter(|holder| holder.is_none()).count();
    holders.into_iter().collect::<Option<_>>().ok_or_else(|| Error::Stranded {
        cause: format!(
            "@{} has lost {lost} of its {partitions} partitions, whose only copy was on a worker \
             that is gone; bring that worker back with its data folder, or load the graph again",
            label.name
        ),
        checkpoint: None,
    })
}

impl Engine {
    /// The latest graph of this name, and the config that it was shelved with.
    pub fn find_shelved(&mut self, name: &str) -> Result<(Label, Vec<u8>)> {
        let labels =
            holdings(&self.crew)?.into_iter().filter_map(|(worker, it)| Some((worker, it.label?)));
        let latest = labels.filter(|(_, label)| label.name == name).max_by_key(|it| it.1.edition);
        let (worker, label) = latest.ok_or_else(|| {
            Error::Usage(format!(
                "there is no graph @{name}; `kith graphs` lists them, and `kith load` makes one"
            ))
        })?;
        let mut config = Vec::new();
        loop {
            let read = Shelve { offset: config.len() as u64, ..shelve(Action::Read, &label) };
            let answer = self.crew.ask(vec![(worker, Ask::Shelve(read))])?.pop();
            let Some(Answer::Saved(saved)) = answer else { return Err(crew::unexpected()) };
            config.extend_from_slice(&saved.bytes);
            if saved.last {
                return Ok((label, config));
            }
        }
    }

    /// Has the workers keep what the last superstep emitted, in place of any graph of that name.
    pub fn shelve(&mut self, name: &str, summary: Bytes) -> Result<()> {
        let now = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
        let label = Label { name: name.to_owned(), edition: now.as_nanos() as u64 };
        let keep = Shelve { summary, ..shelve(Action::Keep, &label) };
        self.surely(|engine| {
            engine.crew.ask_all(|_| Ask::Shelve(keep.clone()))?;
            engine.crew.ask_all(|_| Ask::Shelve(shelve(Action::DropOthers, &label))).map(drop)
        })
    }
}
