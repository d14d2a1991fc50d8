//! The definitions that call each other: Tarjan's strongly connected components.

use crate::deeper;

/// The components of a graph, each sorted, and each after all that it has edges to.
pub(super) fn groups(edges: &[Vec<usize>]) -> Vec<Vec<usize>> {
    let mut search = Search { edges, depths: vec![None; edges.len()], stack: Vec::new(), groups: Vec::new() };
    for node in 0..edges.len() {
        search.visit(node);
    }
    search.groups
}

struct Search<'a> {
    edges: &'a [Vec<usize>],
    /// The place on the stack of each node that was visited, or `usize::MAX` once it is in a group.
    depths: Vec<Option<usize>>,
    stack: Vec<usize>,
    groups: Vec<Vec<usize>>,
}

impl Search<'_> {
    /// The lowest place on the stack that `node` reaches.
    fn visit(&mut self, node: usize) -> usize {
        if let Some(depth) = self.depths[node] {
            return depth;
        }
        let depth = self.stack.len();
        self.depths[node] = Some(depth);
        self.stack.push(node);
        let lowest =
            deeper(|| self.edges[node].iter().fold(depth, |lowest, &next| lowest.min(self.visit(next))));
        if lowest == depth {
            let mut group = self.stack.split_off(depth);
            group.iter().for_each(|&member| self.depths[member] = Some(usize::MAX));
            group.sort_unstable();
            self.groups.push(group);
        }
        lowest
    }
}
