//! A lexically scoped symbol table.

use std::hash::Hash;

use hashbrown::HashMap;

pub struct Bindings<K, V> {
    current: HashMap<K, V>,
    /// What each binding shadowed, oldest first.
    shadowed: Vec<(K, Option<V>)>,
}

impl<K, V> Default for Bindings<K, V> {
    fn default() -> Self {
        Self { current: HashMap::new(), shadowed: Vec::new() }
    }
}

impl<K: Copy + Eq + Hash, V: Copy> Bindings<K, V> {
    pub fn get(&self, name: K) -> Option<V> {
        self.current.get(&name).copied()
    }

    pub fn names(&self) -> impl Iterator<Item = K> {
        self.current.keys().copied()
    }

    /// Returns the value that this shadows.
    pub fn bind(&mut self, name: K, value: V) -> Option<V> {
        let old = self.current.insert(name, value);
        self.shadowed.push((name, old));
        old
    }

    /// The number of bindings, shadowed or not, for [`Self::truncate`].
    pub fn depth(&self) -> usize {
        self.shadowed.len()
    }

    /// The bindings after the first `depth`, each with its current value.
    pub fn since(&self, depth: usize) -> impl Iterator<Item = (K, V)> {
        self.shadowed[depth..].iter().map(|&(name, _)| (name, self.current[&name]))
    }

    /// Ends every binding but the first `depth`.
    pub fn truncate(&mut self, depth: usize) {
        for (name, old) in self.shadowed.drain(depth..).rev() {
            match old {
                Some(value) => self.current.insert(name, value),
                None => self.current.remove(&name),
            };
        }
    }
}
