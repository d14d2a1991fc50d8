//! The steps on records and collections.

use pivm_bytecode::primitive::Access;
use pivm_bytecode::{Arg, Dst, Instr, Primitive, Reg};

use super::cpu::{Cpu, Exit, Flow};
use crate::host::PRIMITIVE_COST;
use crate::sync::Mode;
use crate::value::{Kind, Value, array};

steps! { |cpu|
    leaf Field: Instr::Field { dst, src: src @ Arg::Copy(_), index } => {
        cpu.check_immediate::<LEAF>(dst)?;
        let field = cpu.or_else::<_, LEAF>(cpu.peek(src).field(index), || array::field(cpu.peek(src), index))?;
        cpu.finish::<M, LEAF>(dst, field.share(M::assume()))
    },
    full LastField: Instr::Field { dst, src, index } => {
        let field = cpu.attempt(array::field(cpu.peek(src), index))?.share(M::assume());
        cpu.release::<M>(src);
        cpu.finish::<M, false>(dst, field)
    },
    full SetField: Instr::SetField { dst, src, index, value } => {
        cpu.attempt(array::field(cpu.peek(src), index))?;
        let (mut record, value) = (cpu.take::<M>(src), cpu.take::<M>(value));
        cpu.eval().context.set_field(&mut record, index, value, M::assume());
        cpu.metered(Ok(()))?;
        cpu.finish::<M, false>(dst, record)
    },
    leaf DropPart: Instr::DropPart { holder, key, wanted } => {
        // A probe's states must not depend on what happens to be shared.
        let wanted = cpu.get(wanted);
        if !wanted.is_counted() || wanted.kind() == Kind::Channel || !cpu.eval().context.counts_all {
            return cpu.next();
        }
        if LEAF {
            return Err(Exit::Retry);
        }
        let key = cpu.take::<M>(key);
        cpu.eval().context.drop_part(cpu.frame.slot(holder.index()), &key, M::assume());
        key.release(M::assume());
        cpu.metered(Ok(()))?;
        cpu.next()
    },

    leaf ArrayGet: Instr::Primitive { dst, primitive: Primitive::ArrayGet, ref args } if !matches!(args[0], Arg::Move(_)) => {
        cpu.check_immediate::<LEAF>(dst)?;
        match cpu.peek(*args.get_unchecked(0)).item(cpu.peek(*args.get_unchecked(1))) {
            Some(item) => cpu.finish::<M, LEAF>(dst, item.share(M::assume())),
            None if LEAF => Err(Exit::Retry),
            None => cpu.read::<M>(dst, Primitive::ArrayGet, args),
        }
    },
    full ArraySet: Instr::Primitive { dst, primitive: Primitive::ArraySet, ref args } => {
        let [mut array, index, item] = [0, 1, 2].map(|index| cpu.take::<M>(*args.get_unchecked(index)));
        cpu.metered(cpu.eval().context.array_set(&mut array, &index, item, M::assume()))?;
        cpu.finish::<M, false>(dst, array)
    },
    full ArraySwap: Instr::Primitive { dst, primitive: Primitive::ArraySwap, ref args } => {
        let [mut array, i, j] = [0, 1, 2].map(|index| cpu.take::<M>(*args.get_unchecked(index)));
        cpu.metered(cpu.eval().context.array_swap(&mut array, [&i, &j], M::assume()))?;
        cpu.finish::<M, false>(dst, array)
    },
    full Read: Instr::Primitive { dst, primitive, ref args } if primitive.access() == Access::Read => {
        cpu.read::<M>(dst, primitive, args)
    },
    full Update: Instr::Primitive { dst, primitive, ref args } => {
        cpu.fuel -= PRIMITIVE_COST;
        let [a, b, c] = [0, 1, 2].map(|index| args.get(index).map_or(Value::UNIT, |&arg| cpu.take::<M>(arg)));
        let result = cpu.metered(cpu.eval().context.update(primitive, a, b, c, M::assume()))?;
        cpu.finish::<M, false>(dst, result)
    },
}

/// # Safety
/// Each method requires a valid [`Cpu`].
impl Cpu {
    /// The arguments are only borrowed, so that workers which read one collection do not fight over its count.
    #[inline(always)]
    unsafe fn read<M: Mode>(&mut self, dst: Dst, primitive: Primitive, args: &[Arg]) -> Flow {
        self.fuel -= PRIMITIVE_COST;
        // SAFETY: the `Cpu` is valid.
        unsafe {
            let any = self.get(Reg(dst.0));
            let [a, b, c] = [0, 1, 2].map(|index| args.get(index).map_or(any, |&arg| self.peek(arg)));
            let result = self.metered(self.eval().context.read(primitive, a, b, c, M::assume()))?;
            args.iter().for_each(|&arg| self.release::<M>(arg));
            self.finish::<M, false>(dst, result)
        }
    }

    /// Completes the reading of an argument that has only been looked at.
    #[inline(always)]
    unsafe fn release<M: Mode>(&self, arg: Arg) {
        if let Arg::Move(reg) = arg {
            // SAFETY: the `Cpu` is valid.
            unsafe { self.frame.slot(reg.index()).clear(M::assume()) };
        }
    }
}
