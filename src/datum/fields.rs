//! The fields of records, which pass by name and never by position.

use pivm_bytecode::module::Ctor;

use super::{ConversionError, Datum};

/// Fails unless `names` are those of the fields of `record`, in any order. `place` is where they are, such as "Rust".
pub fn check_names(record: &Ctor, names: &[impl AsRef<str>], place: &str) -> Result<(), ConversionError> {
    let (Ctor { name, fields, .. }, names) = (record, || names.iter().map(AsRef::as_ref));
    let missing = fields.iter().find(|field| !names().any(|name| name == *field));
    let extra = names().find(|name| !fields.iter().any(|field| field == name));
    Err(ConversionError(match (missing, extra) {
        (None, None) if names().len() == fields.len() => return Ok(()),
        (None, None) => format!("`{name}` has a field twice in {place}"),
        (Some(pi), None) => format!("`{name}` has the field `{pi}` in Pi, and not in {place}"),
        (None, Some(other)) => format!("`{name}` has the field `{other}` in {place}, and not in Pi"),
        (Some(pi), Some(other)) => format!("`{name}` has the field `{pi}` in Pi, and `{other}` in {place}"),
    }))
}

/// Fails if fields without names could land in the wrong places of `ctor`. A lone one cannot.
pub fn check_positional(ctor: &Ctor) -> Result<(), ConversionError> {
    let [first, _, ..] = &ctor.fields[..] else { return Ok(()) };
    Err(ConversionError(format!(
        "`{}` has the field `{first}` in Pi, and fields without names in Rust",
        ctor.name
    )))
}

/// The `values`, which have these `names`, in the order in which `record` declares them.
pub fn in_declared_order(
    record: &Ctor,
    names: &[impl AsRef<str>],
    values: Vec<Datum>,
    place: &str,
) -> Result<Vec<Datum>, ConversionError> {
    if record.fields.iter().eq(names.iter().map(AsRef::as_ref)) {
        return Ok(values);
    }
    check_names(record, names, place)?;
    let mut named = Vec::from_iter(names.iter().zip(values));
    named.sort_by_cached_key(|(name, _)| record.fields.iter().position(|field| field == name.as_ref()));
    Ok(named.into_iter().map(|(_, value)| value).collect())
}
