//! Structural comparison, without recursion.

use std::cmp::Ordering;
use std::sync::Arc;

use pivm_bytecode::Test;
use smallvec::SmallVec;

use super::check::mismatch;
use super::{Abort, Kind, Meter, Parts, Value};

/// How much of an order a comparison needs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// Channels and objects are equal or not.
    Equality,
    /// Meeting a channel or object is a fault.
    Full,
}

impl Meter {
    #[inline(never)]
    pub(crate) fn compare(&mut self, a: &Value, test: Test, b: &Value) -> Result<bool, Abort> {
        let order = if matches!(test, Test::Eq | Test::Ne) { Order::Equality } else { Order::Full };
        Ok(self.order(a, b, order)?.map_or(test == Test::Ne, |ordering| test.admits(ordering)))
    }

    /// Left to right, up to the first difference. `None` if that has no order: a NaN, or two channels.
    pub fn order(&mut self, a: &Value, b: &Value, order: Order) -> Result<Option<Ordering>, Abort> {
        let mut later = SmallVec::<[(&[Value], &[Value]); 8]>::new();
        // The collections that are open, each with how much of `later` lies outside it.
        let mut collections = Vec::<(Parts, Parts, usize)>::new();
        let (mut a, mut b) = (a, b);
        loop {
            let ordering = self.shallow(a, b, order)?;
            if ordering != Some(Ordering::Equal) {
                return Ok(ordering);
            }
            // Equal so far, so both have as many fields, unless they are collections.
            let mut next = (a.fields(), b.fields());
            if a.kind().collection().is_some() {
                collections.push((a.parts(), b.parts(), later.len()));
                next = (&[], &[]);
            }
            (a, b) = loop {
                if let ([a, rest_a @ ..], [b, rest_b @ ..]) = next {
                    if !rest_a.is_empty() {
                        later.push((rest_a, rest_b));
                    }
                    break (a, b);
                }
                if let Some((left, right, _)) = collections.last_mut().filter(|it| it.2 == later.len()) {
                    match (left.next(), right.next()) {
                        (Some(a), Some(b)) => break (a, b),
                        (None, None) => _ = collections.pop(),
                        (a, b) => return Ok(Some(a.is_some().cmp(&b.is_some()))),
                    }
                } else {
                    let Some(rest) = later.pop() else { return Ok(ordering) };
                    next = rest;
                }
            };
        }
    }

    #[inline]
    fn shallow(&mut self, a: &Value, b: &Value, order: Order) -> Result<Option<Ordering>, Abort> {
        if a.kind() != b.kind() {
            // A channel that nothing uses has an open type, so the host may send any value in its place.
            let is_identity = order == Order::Equality && [a.kind(), b.kind()].contains(&Kind::Channel);
            return if is_identity { Ok(None) } else { Err(mismatch(a.kind(), b)) };
        }
        let shorter = |a: Option<&[u8]>, b: Option<&[u8]>| a.zip(b).map_or(0, |(a, b)| a.len().min(b.len()));
        let identity = |same: bool| match order {
            Order::Equality => Ok(same.then_some(Ordering::Equal)),
            Order::Full => Err(Abort::fault(format!("{} has no order", a.kind().noun()))),
        };
        self.spend(1)?;
        Ok(match a.kind() {
            Kind::Int => a.as_int().partial_cmp(&b.as_int()),
            Kind::Bool => a.as_bool().partial_cmp(&b.as_bool()),
            Kind::Float => a.as_float().partial_cmp(&b.as_float()),
            Kind::String | Kind::Bytes => {
                if let Some(ordering) = a.order_by_prefix(b) {
                    return Ok(Some(ordering));
                }
                let [a, b] = [a, b].map(|value| value.as_str().map(str::as_bytes).or(value.as_bytes()));
                self.scan(shorter(a, b))?;
                a.partial_cmp(&b)
            }
            Kind::Tuple | Kind::Data | Kind::List => {
                (a.id(), a.fields().len()).partial_cmp(&(b.id(), b.fields().len()))
            }
            Kind::Array | Kind::Queue if order == Order::Full => Some(Ordering::Equal),
            Kind::Array | Kind::Queue | Kind::Map | Kind::Set => a.part_count().partial_cmp(&b.part_count()),
            Kind::Channel => identity(a.address() == b.address())?,
            Kind::Object => {
                identity(a.as_object().zip(b.as_object()).is_some_and(|(a, b)| Arc::ptr_eq(a, b)))?
            }
            Kind::Function | Kind::Process => {
                return Err(Abort::fault(format!("{} cannot be compared", a.kind().noun())));
            }
        })
    }
}

/// Whether `value` equals a constant, which has no fields.
pub fn is_constant(value: &Value, constant: &Value) -> bool {
    value.kind() == constant.kind()
        && value.fields().is_empty()
        && (value.as_int(), value.as_bool(), value.as_float(), value.as_str())
            == (constant.as_int(), constant.as_bool(), constant.as_float(), constant.as_str())
}
