//! From a store's rows and some changes to its next rows, and from its graph to seeds for them.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use kith_worker::programs::knn::Task;
use kith_worker::programs::knn::result::MISSING;
use kith_worker::programs::knn::roles::NO_CELL;

use super::folder::{Folder, Manifest};
use super::queue::Change;
use super::rows::Shape;
use crate::error::{Doing, Result};
use crate::input::{Data, Id, Ids, Origin, Spool, Store};
use crate::knn::scatter::Seeds;
use crate::knn::summary::Changes;
use crate::progress;

/// A row of the store (source 0), or of one of the changes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Pick {
    source: u32,
    row: u32,
}

/// The rows after some changes.
pub(super) struct Next {
    picks: Vec<Pick>,
    pub data: Data,
    pub changes: Changes,
}

/// Writes the next rows, and notes them in the manifest. A changed row keeps its place, and new
/// ones come last; where ids are row numbers, rows are in their order.
pub(super) fn rows(
    folder: &Folder,
    manifest: &mut Manifest,
    old: Data,
    mut changes: Vec<Change>,
) -> Result<Next> {
    let mut shape = Shape::empty_like(&old);
    for part in changes.iter_mut().flat_map(|change| &mut change.upserted) {
        shape.take_items(&mut part.data)?;
    }
    let (old_ids, origin) = (manifest.ids.clone(), Origin::new(&folder.path));
    // What becomes of each id that a change names.
    let (mut fates, mut numbers) =
        (HashMap::<Id, Option<Pick>>::new(), old.rows() + old_ids.skipped());
    let mut are_numbers = !old_ids.are_labels();
    for (source, Change { removed, upserted }) in (1..).zip(&changes) {
        fates.extend(removed.iter().map(|id| (Id::Text(id).plain(), None)));
        let Some(part) = upserted else { continue };
        let most = (2 * (numbers + part.data.rows())) as i64;
        for row in 0..part.data.rows() {
            let id = if part.ids.are_labels() {
                part.ids.get(row).plain()
            } else {
                Id::Integer(numbers as i64)
            };
            match id {
                Id::Integer(number @ 0..) if number < most => {
                    numbers = numbers.max(number as usize + 1)
                }
                _ => are_numbers = false,
            }
            fates.insert(id, Some(Pick { source, row: row as u32 }));
        }
    }
    let (mut picks, mut counts) =
        (Vec::with_capacity(old.rows() + fates.len()), Changes::default());
    let mut names = BTreeMap::from_iter(fates.iter().filter_map(|(&id, &pick)| Some((pick?, id))));
    for row in 0..old.rows() {
        let fate = fates.remove(&old_ids.get(row).plain());
        counts.changed += usize::from(matches!(fate, Some(Some(_))));
        counts.removed += usize::from(matches!(fate, Some(None)));
        picks.extend(fate.unwrap_or(Some(Pick { source: 0, row: row as u32 })));
    }
    let mut unknown = fates.iter().filter(|(_, pick)| pick.is_none()).map(|(id, _)| id);
    if let Some(first) = unknown.clone().min() {
        progress::warn(format_args!(
            "{} ids to remove are not in the store, such as `{first}`",
            unknown.by_ref().count()
        ));
    }
    let mut added: Vec<Pick> = fates.into_values().flatten().collect();
    added.sort_unstable();
    counts.added = added.len();
    picks.append(&mut added);
    let id =
        |pick: &Pick| if pick.source == 0 { old_ids.get(pick.row as usize) } else { names[pick] };
    if are_numbers {
        picks.sort_by_key(id);
    }
    manifest.ids = Arc::new(match are_numbers {
        true => Ids::numbered(picks.iter().map(id), numbers),
        false => Ids::labelled(picks.iter().map(id), &origin)?,
    });
    names.clear();

    let (mut blob, mut buffer) = (folder.create("rows")?, Vec::new());
    for run in picks.chunk_by(|a, b| (a.source, a.row + 1) == (b.source, b.row)) {
        let upserted =
            (run[0].source as usize).checked_sub(1).and_then(|at| changes[at].upserted.as_ref());
        let first = run[0].row as usize;
        shape.append(
            upserted.map_or(&old, |part| &part.data),
            first..first + run.len(),
            &mut |bytes| {
                buffer.extend_from_slice(bytes);
                if buffer.len() >= 1 << 19 {
                    blob.write(&buffer)?;
                    buffer.clear();
                }
                Ok(())
            },
        )?;
    }
    blob.write(&buffer)?;
    let (written, store) = blob.finish(folder)?;
    let data = shape.open(origin, store)?;
    (manifest.rows, manifest.shape) = (written, shape);
    Ok(Next { picks, data, changes: counts })
}

impl Next {
    /// A seed for each row, without the edges to rows that are gone or changed, and how many ask.
    pub fn seeds(&self, task: &Task, old: &Store) -> Result<(Seeds, usize)> {
        let words = task.seed_words();
        let mut now = vec![MISSING; old.len() as usize / 4 / words];
        let kept = self.picks.iter().zip(0..).filter(|(pick, _)| pick.source == 0);
        kept.for_each(|(pick, row)| now[pick.row as usize] = row);
        let (mut all, mut askers, mut block) = (Spool::default(), 0, Vec::<u32>::new());
        let runs = self.picks.chunk_by(|a, b| (a.source, a.row + 1) == (b.source, b.row));
        for run in runs.flat_map(|run| run.chunks((1usize << 16).div_ceil(words))) {
            block.resize(run.len() * words, 0);
            if run[0].source == 0 {
                let offset = u64::from(run[0].row) * words as u64 * 4;
                old.read_at(offset, bytemuck::cast_slice_mut(&mut block))
                    .doing("cannot read the store's graph")?;
            } else {
                block.fill(NO_CELL);
            }
            for seed in block.chunks_mut(words) {
                seed[1..=task.k]
                    .iter_mut()
                    .for_each(|row| *row = now.get(*row as usize).copied().unwrap_or(MISSING));
                askers += usize::from(task.is_short(seed));
            }
            all.extend(block.iter().copied())?;
        }
        Ok((Seeds(words, all), askers))
    }
}
