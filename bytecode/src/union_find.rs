//! Union-find with an undo log, for unifying the types of two programs.

use std::collections::BTreeMap;
use std::ops::Index;

/// Nodes that are numbered from 0, each with a `T`. Every change is provisional until [`commit`](Self::commit).
///
/// The caller decides which of two nodes becomes the representative, so there is no union by rank.
#[derive(Clone)]
pub struct UnionFind<T> {
    nodes: Vec<Node<T>>,
    /// The number of nodes at the last commit.
    committed: usize,
    /// The committed state of each of those nodes that has changed since.
    undo_log: BTreeMap<usize, Node<T>>,
}

#[derive(Clone)]
struct Node<T> {
    data: T,
    parent: Option<usize>,
}

impl<T: Clone> UnionFind<T> {
    /// A committed set for each item.
    pub fn new(items: impl IntoIterator<Item = T>) -> Self {
        let nodes = Vec::from_iter(items.into_iter().map(|data| Node { data, parent: None }));
        Self { committed: nodes.len(), nodes, undo_log: BTreeMap::new() }
    }

    /// The number of nodes.
    pub fn count(&self) -> usize {
        self.nodes.len()
    }

    pub fn push(&mut self, data: T) -> usize {
        self.nodes.push(Node { data, parent: None });
        self.nodes.len() - 1
    }

    /// The nodes from `id` up to its representative.
    pub fn path(&self, id: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(id), |&id| self.nodes.get(id)?.parent)
    }

    /// The representative of `id`. A node that has not been pushed yet is its own.
    pub fn find(&self, id: usize) -> usize {
        self.path(id).last().unwrap_or(id)
    }

    /// Merges the set of `from` into that of `to`, which must be a different one.
    pub fn link(&mut self, from: usize, to: usize) {
        self.root_mut(from).parent = Some(to);
    }

    /// The data of the representative of `id`.
    pub fn get_mut(&mut self, id: usize) -> &mut T {
        &mut self.root_mut(id).data
    }

    fn root_mut(&mut self, id: usize) -> &mut Node<T> {
        let id = self.find(id);
        if id < self.committed {
            self.undo_log.entry(id).or_insert_with(|| self.nodes[id].clone());
        }
        &mut self.nodes[id]
    }

    /// Whether any committed node has changed.
    pub fn has_changed(&self) -> bool {
        !self.undo_log.is_empty()
    }

    /// Makes the changes permanent, and compresses the paths of the new nodes.
    pub fn commit(&mut self) {
        for id in self.committed..self.nodes.len() {
            self.nodes[id].parent = self.nodes[id].parent.map(|parent| self.find(parent));
        }
        self.undo_log.clear();
        self.committed = self.nodes.len();
    }

    pub fn roll_back(&mut self) {
        while let Some((id, node)) = self.undo_log.pop_last() {
            self.nodes[id] = node;
        }
        self.nodes.truncate(self.committed);
    }
}

impl<T: Clone> Default for UnionFind<T> {
    fn default() -> Self {
        Self::new([])
    }
}

/// The data of the representative.
impl<T: Clone> Index<usize> for UnionFind<T> {
    type Output = T;

    fn index(&self, id: usize) -> &T {
        &self.nodes[self.find(id)].data
    }
}
