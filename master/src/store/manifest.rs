//! What a store says of itself: its settings, its ids, and the files of one generation.

use std::sync::Arc;

use kith_common::space::Space;
use kith_worker::programs::knn::Task;
use kith_worker::programs::knn::roles::Roles;
use serde::{Deserialize, Serialize};

use super::folder::Blob;
use super::graph::Form;
use super::patchwork::Patchwork;
use super::rows::Shape;
use crate::input::{Ids, Kind, PointOptions};
use crate::knn::Method;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Manifest {
    pub k: usize,
    pub method: Method,
    pub recall: f64,
    pub seed: u64,
    pub include_self: bool,
    pub kind: Kind,
    /// Fixed when the store is made, so that old keys and new ones compare.
    pub space: Space,
    pub few: bool,
    /// How the first rows were read, as JSON, which takes later options without a new version.
    reading: String,
    pub shape: Shape,
    pub ids: Arc<Ids>,
    pub rows: Patchwork,
    /// Absent until the first job on these rows has finished.
    pub graph: Option<Graph>,
    /// The queued changes that this generation has taken in.
    pub applied: Vec<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Graph {
    pub form: Form,
    /// Of the space that its keys were computed in.
    pub dimensions: usize,
    pub lists: Blob,
    pub regions: Option<Vec<Vec<f32>>>,
    /// The rows that there were when it was last built whole.
    pub built_rows: usize,
    pub recall: Option<f64>,
    pub exact: bool,
}

impl Manifest {
    /// For a store that is yet to get its rows.
    pub fn new(
        args: &crate::knn::Args,
        rows: &crate::input::Rows,
        (space, few): (Space, bool),
    ) -> Self {
        Self {
            k: args.k,
            method: args.method,
            recall: args.wanted_recall(),
            seed: args.job.seed,
            include_self: args.include_self,
            kind: rows.kind,
            space,
            few,
            reading: serde_json::to_string(&rows.alike.columns_only())
                .expect("options are plain data"),
            shape: Shape::empty_like(&rows.data),
            ids: Arc::default(),
            rows: Patchwork::default(),
            graph: None,
            applied: Vec::new(),
        }
    }

    /// That of a graph of the present rows.
    pub fn form(&self) -> Form {
        let others = self.shape.rows().saturating_sub(1);
        let k = others.min(self.k + (self.k / 5).max(3));
        Form { k, written: self.k.min(others), key_words: 1 + usize::from(self.few) }
    }

    /// The task of building that graph whole.
    pub fn task(&self) -> Task {
        let mut space = self.space.clone();
        if space.sparse {
            space.dimensions = self.shape.width();
        }
        Task { k: self.form().k, space, seed: self.seed, roles: Roles::Graph, for_store: true }
    }

    pub fn blobs(&self) -> impl Iterator<Item = &Blob> {
        self.rows.blobs.iter().chain(self.graph.as_ref().map(|graph| &graph.lists))
    }

    pub fn reading(&self) -> PointOptions {
        serde_json::from_str(&self.reading).unwrap_or_default()
    }
}
