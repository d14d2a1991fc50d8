//! Arrays, maps, sets and queues, as they print.

use pivm_bytecode::interface::{Collection, Type, TypeId};
use pivm_bytecode::origin;
use pivm_checker::deeper;
use pivm_vm::Value;

use super::{LiteralParser, check_depth};

impl LiteralParser<'_> {
    /// The rest of `module::from_list([…])` after the `::`, and whether it has the type `id`.
    pub(super) fn collection(
        &mut self,
        module: &str,
        id: TypeId,
        depth: usize,
    ) -> Result<(Value, bool), String> {
        let Some(collection) = Collection::ALL.into_iter().find(|it| it.module() == module) else {
            return Err(format!("`{module}` is not `array`, `map`, `set` or `queue`"));
        };
        if !(self.eat_word("from_list") && self.eat('(') && self.eat('[')) {
            return Err(format!("expected `{module}::from_list([…])`"));
        }
        let (types, mut parts) = (self.part_types(collection, id), Vec::new());
        self.separated(Some(']'), |this, _| {
            if collection == Collection::Map {
                this.expect('(')?;
                this.entry(&types, depth, &mut parts)?;
                this.close()
            } else {
                this.part(types.first().copied(), depth).map(|item| parts.push(item))
            }
        })?;
        self.close()?;
        Ok((self.collect(collection, parts)?, !types.is_empty()))
    }

    /// Whether `word`, where the type `id` is wanted, starts a map as release 0.1 wrote it in a trace.
    pub(super) fn starts_tree(&self, word: &str, id: TypeId) -> bool {
        let is_open = matches!(self.types.get(id), Type::Unknown | Type::Param(_));
        let mut ctors = self.program.module.ctors.iter();
        word == "Map"
            && self.rest.trim_start().starts_with('(')
            && (!self.part_types(Collection::Map, id).is_empty()
                || is_open && !ctors.any(|ctor| ctor.name == word && ctor.origin != origin::standard("map")))
    }

    /// The rest of `Map(size, tree)`.
    pub(super) fn tree_map(&mut self, id: TypeId, depth: usize) -> Result<Value, String> {
        let (types, mut parts) = (self.part_types(Collection::Map, id), Vec::new());
        self.expect('(')?;
        self.part(None, depth)?;
        self.expect(',')?;
        self.tree(&types, depth + 1, &mut parts)?;
        self.close()?;
        self.collect(Collection::Map, parts)
    }

    /// `Leaf`, or `Node(left, key, value, rank, right)`.
    fn tree(&mut self, types: &[TypeId], depth: usize, parts: &mut Vec<Value>) -> Result<(), String> {
        if self.eat_word("Leaf") {
            return if self.eat('(') { self.expect(')') } else { Ok(()) };
        }
        if !(self.eat_word("Node") && self.eat('(')) {
            return Err("expected `map::from_list([…])`".into());
        }
        check_depth(depth)?;
        deeper(|| self.tree(types, depth + 1, parts))?;
        self.expect(',')?;
        self.entry(types, depth, parts)?;
        self.expect(',')?;
        self.part(None, depth)?;
        self.expect(',')?;
        deeper(|| self.tree(types, depth + 1, parts))?;
        self.close()
    }

    /// `key, value`.
    fn entry(&mut self, types: &[TypeId], depth: usize, parts: &mut Vec<Value>) -> Result<(), String> {
        parts.push(self.part(types.first().copied(), depth)?);
        self.expect(',')?;
        parts.push(self.part(types.last().copied(), depth)?);
        Ok(())
    }

    /// The type arguments of `id`, or none if it is not this collection.
    fn part_types(&self, collection: Collection, id: TypeId) -> Vec<TypeId> {
        let declared = self.types.collection(id).filter(|(declared, _)| *declared == collection);
        declared.map_or(Vec::new(), |(_, args)| args.into())
    }

    fn collect(&mut self, collection: Collection, parts: Vec<Value>) -> Result<Value, String> {
        let collected = self.meter.collect(collection, parts.into_iter());
        collected.map_err(|abort| abort.message().unwrap_or("the value is too large").into())
    }
}
