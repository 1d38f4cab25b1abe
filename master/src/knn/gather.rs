//! Gathering the graph in row order, a window at a time, while the window before is being written.

use std::ops::Range;
use std::sync::mpsc;

use bytemuck::cast_slice_mut;
use bytes::Bytes;
use kith_common::program::Fault;
use kith_common::space::Metric;
use kith_worker::programs::knn::{Task, result};

use super::Setting;
use crate::engine::Engine;
use crate::error::Result;
use crate::output::{Distances, KnnShape, KnnWriter, Target, Window};
use crate::progress;

const WINDOW_BYTES: usize = 4 << 20;

/// Writes the graph. If the setting has an audit, gives the recall that it finds.
pub(super) fn write(
    setting: &Setting,
    include_self: bool,
    target: &Target,
    engine: &mut Engine,
) -> Result<Option<f64>> {
    let Setting { task, rows, ids, audit } = setting;
    let (rows, double) = (*rows, task.space.metric == Metric::Geodesic);
    let mut writer =
        KnnWriter::create(target, KnnShape { rows, k: task.k, double, include_self }, ids.clone())?;
    let size = (WINDOW_BYTES / (task.k.max(1) * (4 + result::distance_bytes(task)))).max(1);
    progress::stage("writing", Some(rows));

    let (send, receive) = mpsc::sync_channel::<(Range<usize>, Vec<Bytes>)>(1);
    let (gathered, written) = std::thread::scope(|scope| {
        let writing = scope.spawn(|| -> Result<f64> {
            let distances =
                if double { Distances::Double(Vec::new()) } else { Distances::Single(Vec::new()) };
            let (mut window, mut recall) = (Window { indices: Vec::new(), distances }, 0.0);
            for (range, pieces) in receive {
                assemble(task, &range, &pieces, &mut window)?;
                recall +=
                    audit.as_ref().map_or(0.0, |audit| audit.share(range.start, task.k, &window));
                writer.write(&window)?;
                progress::advance(range.len());
            }
            Ok(recall)
        });
        let gather = move || -> Result<()> {
            for range in (0..rows).step_by(size).map(|start| start..rows.min(start + size)) {
                let request: result::Request = range.start as u32..range.end as u32;
                let pieces = if task.k > 0 { engine.collect(&request)? } else { Vec::new() };
                if send.send((range, pieces)).is_err() {
                    break;
                }
            }
            drop(send);
            Ok(())
        };
        (gather(), writing.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    let recall = gathered.and(written)?;
    writer.finish()?;
    Ok(audit.as_ref().map(|_| recall))
}

/// Puts each partition's rows in their places in the window.
fn assemble(
    task: &Task,
    range: &Range<usize>,
    pieces: &[Bytes],
    window: &mut Window,
) -> Result<()> {
    let edges = range.len() * task.k;
    window.indices.resize(edges, 0);
    let distances: &mut [u8] = match &mut window.distances {
        Distances::Single(values) => {
            values.resize(edges, 0.0);
            cast_slice_mut(values)
        }
        Distances::Double(values) => {
            values.resize(edges, 0.0);
            cast_slice_mut(values)
        }
    };
    let indices: &mut [u8] = cast_slice_mut(&mut window.indices);
    let mut filled = 0;
    for piece in pieces {
        for entry in result::entries(task, piece)?.filter(|it| range.contains(&(it.row as usize))) {
            let at = entry.row as usize - range.start;
            for (all, own) in
                [(&mut *indices, entry.neighbours), (&mut *distances, entry.distances)]
            {
                all[at * own.len()..][..own.len()].copy_from_slice(own);
            }
            filled += task.k;
        }
    }
    if filled != edges || window.indices.contains(&result::MISSING) {
        return Err(Fault::malformed("the workers' graph lacks some edges").into());
    }
    Ok(())
}
