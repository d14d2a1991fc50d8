//! Strongly connected components, by Tarjan's algorithm without recursion.

/// The component of each of `count` nodes. An edge never leads to a component with a higher number.
pub fn components<I: Iterator<Item = u32>>(count: usize, successors: impl Fn(u32) -> I) -> Vec<u32> {
    const NONE: u32 = u32::MAX;
    let (mut component, mut order, mut low) = (vec![NONE; count], vec![NONE; count], vec![0; count]);
    let (mut open, mut path, mut visited, mut closed) = (Vec::new(), Vec::new(), 0, 0);
    for root in 0..count as u32 {
        let mut next = (order[root as usize] == NONE).then_some(root);
        loop {
            if let Some(node) = next.take() {
                (order[node as usize], low[node as usize]) = (visited, visited);
                visited += 1;
                open.push(node as usize);
                path.push((node as usize, successors(node)));
            }
            let Some((node, rest)) = path.last_mut() else { break };
            let node = *node;
            match rest.next() {
                Some(child) if order[child as usize] == NONE => next = Some(child),
                Some(child) if component[child as usize] == NONE => {
                    low[node] = low[node].min(order[child as usize])
                }
                Some(_) => {}
                None => {
                    path.pop();
                    if low[node] == order[node] {
                        while let Some(member) = open.pop_if(|member| order[*member] >= order[node]) {
                            component[member] = closed;
                        }
                        closed += 1;
                    }
                    if let Some(&(parent, _)) = path.last() {
                        low[parent] = low[parent].min(low[node]);
                    }
                }
            }
        }
    }
    component
}

/// The members of each component in ascending order. A component comes after all that it has edges to.
pub fn groups(edges: &[Vec<usize>]) -> Vec<Vec<usize>> {
    let numbers = components(edges.len(), |node| edges[node as usize].iter().map(|&next| next as u32));
    let mut groups = vec![Vec::new(); numbers.iter().max().map_or(0, |&last| last as usize + 1)];
    for (node, &number) in numbers.iter().enumerate() {
        groups[number as usize].push(node);
    }
    groups
}
